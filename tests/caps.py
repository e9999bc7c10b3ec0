"""Even patches of sky, as the caps of a survey."""

import numpy as np
import pandas as pd

import bispoles

NORTH = (150, 210), (0, 45), (650, 1200)  # the limits of RA, Dec and distance
SOUTH = (-20, 20), (-30, 15), (650, 1200)
EDGES = [0.01, 0.02, 0.03]
OPTIONS = {"n_grid": 32, "k_edges": EDGES, "power_edges": EDGES, "lmax": 0, "quiet": True}


def points(n, n_galaxies, limits, seed):
    """With the density of n_galaxies as NZ."""
    rng = np.random.default_rng(seed)
    ranges = np.radians(limits[0]), np.sin(np.radians(limits[1])), np.power(limits[2], 3.0)
    ra, sine, cube = (rng.uniform(*own, n) for own in ranges)
    distance = np.cbrt(cube)
    across = distance * np.sqrt(1 - sine**2)
    volume = np.prod([np.ptp(own) for own in ranges]) / 3
    positions = {"x": across * np.cos(ra), "y": across * np.sin(ra), "z": distance * sine}
    return pd.DataFrame(positions | {"NZ": n_galaxies / volume})


def cap(limits, box=1600, n=4000, seed=1, **options):
    """A result, and its randoms."""
    randoms = points(10 * n, n, limits, [seed, 1])
    galaxies = points(n, n, limits, [seed, 2])
    return bispoles.measure(galaxies, box, randoms=randoms, **OPTIONS | options), randoms


def rough_window(result, randoms):
    return bispoles.Window(result, randoms, precision=0.1, progress=False)
