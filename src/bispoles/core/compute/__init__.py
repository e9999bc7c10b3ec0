"""Threads, FFTs, compiled kernels and the machine. No physics lives here."""
