"""Galaxies and randoms as one field: their columns, weights, norms and checks."""
