"""A user's program against release 4762deb. It wrote tests/data/results_4762deb.tar.xz."""

import sys
from pathlib import Path

import numpy as np

import bispoles

DATA = Path(__file__).parent / "data"
SURVEY = {"omega_m": 0.31, "n_grid": 24, "k_edges": [0.004, 0.011, 0.018], "lmax": 2}


def results():
    cube = np.load(DATA / "cube.npy")
    points = np.random.default_rng(0).uniform(0, 100, (500, 3))
    shells = bispoles.Estimator(24, 100, k_edges=[0.05, 0.2, 0.35], lmax=2, odd=True)
    return {
        "shells": shells.measure_cross([cube, points, points]),
        "observer": bispoles.measure(cube, 100, observer=[-20, 35, -60], k_edges=[0.1, 0.2, 0.3]),
        "survey": bispoles.measure(
            DATA / "survey_data.csv", 2000, randoms=DATA / "survey_randoms.csv", **SURVEY
        ),
        "cone": bispoles.measure(
            cube, 100, chunks=2, taper="hann", wedge=0.3, k1_edges=[0.2, 0.4], shape_bins=2, lmax=2
        ),
    }


if __name__ == "__main__":
    for name, result in results().items():
        for suffix in ("h5", "csv"):
            result.save(Path(sys.argv[1], f"{name}.{suffix}"))
