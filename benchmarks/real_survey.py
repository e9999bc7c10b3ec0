"""Errors for a survey of BOSS's size: what they cost, and whether they hold.

python benchmarks/real_survey.py measure FOLDER    # first; it writes the catalogues too
python benchmarks/real_survey.py gaussian FOLDER [N_SURVEYS]
python benchmarks/real_survey.py mocks FOLDER LINEAR_POWER_TABLE [N_MOCKS]
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from astropy.table import Table
from common import seconds

import bispoles
from bispoles import workflow

N_GALAXIES = 550_000
K_EDGES = np.linspace(0.01, 0.08, 8)
POWER_EDGES = np.linspace(0.01, 0.2, 39)
READING = {"omega_m": 0.31, "n_grid": 320}


def catalogue(n, seed):
    """Unclustered points in 140° × 55°, from z = 0.45 to 0.7."""
    low = 115, 0, 0.45**3
    high = 255, 0.82, 0.7**3
    ra, sine, cube = np.random.default_rng(seed).uniform(low, high, (n, 3)).T
    return Table({"RA": ra, "DEC": np.degrees(np.arcsin(sine)), "Z": np.cbrt(cube)})


def run(folder, *words):
    """One command, with its time and its memory."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "bispoles", *map(str, words)], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    elapsed = time.perf_counter() - start
    print(f"{words[0]}: {elapsed:.0f} s, {usage.ru_maxrss / 1e6:.1f} GB", flush=True)


def measure(folder):
    catalogue(N_GALAXIES, 1).write(folder / "galaxies.fits", overwrite=True)
    catalogue(20 * N_GALAXIES, 2).write(folder / "randoms.fits", overwrite=True)
    flags = ["--omega-m", 0.31, "--n-grid", 320, "--lmax", 4, "-o", "survey.h5"]
    flags += ["--k-edges", *K_EDGES, "--power-edges", *POWER_EDGES]
    run(folder, "measure", "galaxies.fits", "--randoms", "randoms.fits", *flags)
    run(folder, "window", "survey.h5", "--randoms", "randoms.fits", "-o", "window.h5")


def mocks(folder, table, n=1000):
    """The README's commands."""
    table = Path(table).resolve()
    flags = ["--power-table", table, "--growth-rate", 0.75, "--b1", 2, "-o", "mocks.h5"]
    run(folder, "simulate", "survey.h5", "--randoms", "randoms.fits", "-n", n, *flags)
    flags = ["--covariance", "mocks.h5", "--power-table", table, "-o", "fit"]
    run(folder, "fit", "survey.h5", "--window", "window.h5", *flags)


def unseen_surveys(folder, result, n):
    """They are kept in the folder."""
    if (folder / "unseen.h5").exists():
        return bispoles.load(folder / "unseen.h5")
    box = result.settings["box_size"]
    options = {"k_edges": K_EDGES, "power_edges": POWER_EDGES, "lmax": 4, "observer": [0, 0, 0]}
    workflow.write_geometry(folder / "geometry.h5", [320] * 3, box, **options)
    first = bispoles.read(folder / "galaxies.fits", randoms=folder / "randoms.fits", **READING)
    workflow.open_stages(folder / "geometry.h5").share_randoms(first, folder / "randoms.h5")
    estimator = bispoles.Estimator(320, box, quiet=True, **options)
    reading = {"randoms": folder / "randoms.h5", "omega_m": 0.31}
    surveys = (estimator.measure(catalogue(N_GALAXIES, [3, i]), **reading) for i in range(n))
    unseen = bispoles.stack(surveys)
    unseen.save(folder / "unseen.h5")
    return unseen


def gaussian(folder, n=24):
    """χ² of surveys that the covariance has not seen, about their true mean of 0."""
    result = bispoles.load(folder / "survey.h5")
    window = bispoles.load(folder / "window.h5")
    unseen = unseen_surveys(folder, result, int(n)).vector()
    elapsed = seconds(lambda: result.vector().covariance(window=window))
    print(f"the covariance takes {elapsed:.0f} s")

    vector = result.vector()
    is_b = vector.labels["statistic"] == "B"
    for name, chosen in {
        "P": ~is_b,
        "the monopole": is_b & (vector.labels["ell"] == 0),
        "m = 0": is_b & (vector.labels["m"] == 0),
        "every m": is_b,
    }.items():
        inverse = vector.select(chosen).inverse_covariance("gaussian", window)
        values = unseen.select(chosen).realizations
        chi2 = np.einsum("ri,ij,rj->r", values, inverse, values, optimize=True) / chosen.sum()
        error = chi2.std(ddof=1) / np.sqrt(len(chi2))
        print(f"{name}: {chosen.sum()} rows, χ²/dof {chi2.mean():.3f} ± {error:.3f}", flush=True)


if __name__ == "__main__":
    command, folder, *arguments = sys.argv[1:]
    Path(folder).mkdir(exist_ok=True)
    globals()[command](Path(folder), *arguments)
