"""A user's program against release 25d4675. It wrote tests/data/results_25d4675.tar.xz."""

import sys
from pathlib import Path

import numpy as np

import bispoles

EDGES = [0.01, 0.02, 0.03]
SURVEY = {"n_grid": 24, "box_size": 1000, "k_edges": EDGES, "power_edges": EDGES}
BINNINGS = {"shells": {"lmax": 2}, "tripolar": {"binning": "tripolar", "diagonal": True}}
MODEL = bispoles.theory.LocalQuadratic(bispoles.theory.PowerLaw(-1), 0.5, 1)


def power(k, mu):
    return (1 + mu**2) ** 2 / k


def points(n, seed, side=1):
    """An even block of sky, on one side of the observer or on the other."""
    x, y, z = np.random.default_rng(seed).uniform([900, -300, -250], [1400, 300, 250], (n, 3)).T
    return {"x": side * x, "y": y, "z": z, "NZ": np.full(n, 3000 / 1.5e8)}


def cap(binning, side=1):
    """A result and its window."""
    randoms = points(30_000, 10 + side, side)
    galaxies = points(3000, 20 + side, side)
    result = bispoles.measure(galaxies, randoms=randoms, **SURVEY, **BINNINGS[binning])
    return result, bispoles.Window(result, randoms, precision=0.03)


def numbers(result, window):
    """What a likelihood takes from them."""
    return {
        "B": window.bispectrum(MODEL),
        "P": window.power(power).to_numpy(),
        "covariance": result.covariance(power=True, window=window, distinct=True),
    }


if __name__ == "__main__":
    north, south = cap("tripolar"), cap("tripolar", side=-1)
    both = [bispoles.combine(pair) for pair in zip(north, south, strict=True)]
    for name, (result, window) in {"shells": cap("shells"), "north": north, "both": both}.items():
        result.save(Path(sys.argv[1], f"{name}.h5"))
        result.save(Path(sys.argv[1], f"{name}.csv"))
        window.save(Path(sys.argv[1], f"{name}_window.h5"))
        np.savez(Path(sys.argv[1], f"{name}.npz"), **numbers(result, window))
