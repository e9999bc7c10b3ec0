"""A survey beside Triumvirate, where that is installed; and a survey of today's size.

python benchmarks/survey.py peer GALAXIES.fits RANDOMS.fits
python benchmarks/survey.py large
python benchmarks/survey.py guards
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"  # read when Triumvirate loads

import numpy as np
import pandas as pd
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from common import seconds

import bispoles

OMEGA_M = 0.31


def positions(path):
    table = Table.read(path)
    ra, dec, z = (np.asarray(table[name], float) for name in ("RA", "DEC", "Z"))
    ra, dec, r = np.radians(ra), np.radians(dec), FlatLambdaCDM(100, OMEGA_M).comoving_distance(z)
    return r.value * np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def peer(galaxies, randoms, n_grid=192, box=500.0):
    """Triumvirate's B_000(k1, k2) is our monopole, averaged over every k3."""
    from triumvirate.catalogue import ParticleCatalogue
    from triumvirate.parameters import ParameterSet, fetch_paramset_template
    from triumvirate.threept import compute_bispec

    step, n, density = 0.03, 10, 0.02  # one n̄ for both codes, so that I_3 is the same
    points = [positions(path) for path in (galaxies, randoms)]
    settings = fetch_paramset_template("dict") | {
        "boxsize": dict.fromkeys("xyz", box), "ngrid": dict.fromkeys("xyz", n_grid),
        "assignment": "pcs", "catalogue_type": "survey", "statistic_type": "bispec",
        "degrees": {"ell1": 0, "ell2": 0, "ELL": 0}, "form": "full", "verbose": 60,
        "range": [step, (n + 1) * step], "num_bins": n, "fftw_scheme": "estimate",
    }  # fmt: skip
    start = time.perf_counter()
    catalogues = [ParticleCatalogue(*xyz, nz=density) for xyz in points]
    theirs = compute_bispec(*catalogues, paramset=ParameterSet(param_dict=settings))
    print(f"Triumvirate, {len(theirs['bk_raw'])} values: {time.perf_counter() - start:.1f} s")

    tables = [pd.DataFrame(xyz.T, columns=list("xyz")).assign(NZ=density) for xyz in points]
    edges = np.r_[1e-6, step * np.arange(1, 2 * n + 3)]  # every k3 that closes

    def measure(lmax):
        options = {"n_grid": n_grid, "k_edges": edges, "lmax": lmax, "threads": 1, "quiet": True}
        return bispoles.measure(tables[0], box, randoms=tables[1], **options)

    result = measure(0)
    table = result.to_frame().eval("total = (B + B_shot) * n_triplets")
    for lmax, count in ((0, len(table)), (4, 9 * len(table))):
        print(f"bispoles, {count} values: {seconds(lambda: measure(lmax)):.1f} s")  # noqa: B023

    # [total or count, shell, shell, shell], for every order of the sides
    sums, bins = np.zeros((2, *[len(edges)] * 3)), table[["k1_bin", "k2_bin", "k3_bin"]].to_numpy()
    for order in ((0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)):
        sums[:, *bins[:, order].T] = table[["total", "n_triplets"]].to_numpy().T
    i, j = ((theirs[name] // step).astype(int) for name in ("k1_bin", "k2_bin"))
    # Triumvirate also counts the pairs with k3 = 0, on which F vanishes.
    mine = sums[0].sum(axis=2)[i, j] / (theirs["nmodes_1"].astype(float) * theirs["nmodes_2"])
    print(f"raw monopoles differ by at most {abs(mine / theirs['bk_raw'].real - 1).max():.1e}")


def write_sky(path, n, n_galaxies):
    ra, sine, z = np.random.default_rng(n).uniform([110, 0, 0.43], [260, 0.85, 0.7], (n, 3)).T
    density = np.full(n, n_galaxies / 2.7e9)
    Table({"RA": ra, "DEC": np.degrees(np.arcsin(sine)), "Z": z, "NZ": density}).write(path)


def large():
    measure_large(10**6, 2 * 10**7, ["--n-grid", "256"])


def guards():
    """They work on samples, which the first pass over the catalogues of `large` has drawn."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("galaxies.fits", "randoms.fits")]
        write_sky(paths[0], 10**6, 10**6)
        write_sky(paths[1], 2 * 10**7, 10**6)
        survey = bispoles.read(paths[0], randoms=paths[1], omega_m=OMEGA_M, n_grid=256)
        print(f"The first pass takes {seconds(lambda: survey.alpha):.1f} s.")
        print(f"The guards take {seconds(lambda: survey._span):.1f} s.")


def measure_large(n_galaxies, n_randoms, more_flags):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("galaxies.fits", "randoms.fits", "survey.h5")]
        with multiprocessing.get_context("fork").Pool(1) as pool:  # a child inherits our peak
            for path, n in ((paths[0], n_galaxies), (paths[1], n_randoms)):
                pool.apply(write_sky, (path, n, n_galaxies))
        flags = ["--omega-m", str(OMEGA_M), *more_flags, "--fkp-p0", "1e4", "-o", paths[2]]
        command = [sys.executable, "-m", "bispoles", "measure", paths[0], "--randoms", paths[1]]
        subprocess.check_call([*command, *flags, "--dry-run"])
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([*command, *flags]).pid, 0)
    assert status == 0
    print(
        f"{time.perf_counter() - start:.0f} s, and a peak of {usage.ru_maxrss * 1024 / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    {"peer": peer, "large": large, "guards": guards}[sys.argv[1]](*sys.argv[2:])
