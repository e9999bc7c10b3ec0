"""Simulated surveys in the footprint of a measured one."""
