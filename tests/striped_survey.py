"""The survey of data/window_*.csv: a striped patch of sky, blurred by 20 Mpc/h."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

DATA = Path(__file__).parent / "data"
SIDE, BLUR, N_CELLS, N_GALAXIES = 1600.0, 20.0, 160, 119_800
CORNER = np.array([1290, 0, 1350 * np.sin(np.radians(5))]) - SIDE / 2
EDGES = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]
OPTIONS = {"box_size": SIDE, "n_grid": 64, "k_edges": EDGES, "power_edges": EDGES}
BINNINGS = {"shells": OPTIONS | {"lmax": 2}, "tripolar": OPTIONS | {"binning": "tripolar"}}


def amplitude(k, mu):
    return 200 * 0.015 * k / (0.015**2 + k**2) * np.exp(-((k / 0.07) ** 4)) * (1 + mu**2 / 2)


def power(k, mu):
    return amplitude(k, mu) ** 2


def bispectrum(k1, k2, k3, mu1, mu2, mu3):
    return amplitude(k1, mu1) * amplitude(k2, mu2) * amplitude(k3, mu3)


def radial(distance):
    return 4e-4 * np.exp(-(((distance - 1300) / 250) ** 2) / 2)


def sharp_points(n, rng):
    """Even on the sky, and in depth by the inverse of the cumulative count."""
    ra = np.radians(rng.uniform(-22, 22, 2 * n))
    dec = np.arcsin(rng.uniform(*np.sin(np.radians([-12, 22])), 2 * n))
    kept = np.flatnonzero(abs(np.degrees(dec) - 6) >= 2)[:n]
    ra, dec, steps = ra[kept], dec[kept], np.linspace(1100, 1600, 5001)
    count = np.cumsum(steps**2 * radial(steps))
    distance = np.interp(rng.uniform(count[0], count[-1], n), count, steps)
    return (distance * [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]).T


@cache
def density():
    x, y, z = np.ix_(*CORNER[:, None] + SIDE / N_CELLS * np.arange(N_CELLS))
    distance = np.sqrt(x**2 + y**2 + z**2)
    ra, dec = np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z / distance))
    on_sky = (abs(ra) < 22) & (dec > -12) & (dec < 22) & (abs(dec - 6) >= 2)
    sharp = radial(distance) * on_sky * (distance > 1100) * (distance < 1600)
    # Linear interpolation adds a variance of a sixth of a cell squared.
    return ndimage.gaussian_filter(
        sharp, np.sqrt((BLUR * N_CELLS / SIDE) ** 2 - 1 / 6), mode="wrap"
    )


def at(grid, places):
    cells = (places - CORNER).T * len(grid) / SIDE
    return ndimage.map_coordinates(grid, cells, order=1, mode="grid-wrap")


def points(n, seed):
    rng = np.random.default_rng(seed)
    places = sharp_points(n, rng) + rng.normal(0, BLUR, (n, 3))
    return pd.DataFrame(places, columns=list("xyz")).assign(NZ=at(density(), places) + 1e-12)


def table(name):
    return pd.read_csv(DATA / f"window_{name}.csv")


def misses(expected, found):
    """The rms of each multipole, in units of each bin's monopole, which comes first."""
    bins = np.sort(expected.filter(like="_bin"), axis=1)
    monopole = expected["B"].groupby(list(bins.T)).transform("first")
    multipole = [expected[name] for name in ("ell", "m", "L") if name in expected]
    squares = ((found - expected["B"]) / monopole) ** 2
    return np.sqrt(squares.groupby(multipole).agg(lambda own: own.to_numpy().mean()).to_numpy())
