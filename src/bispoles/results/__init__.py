"""The table of multipoles, its files and its statistics."""
