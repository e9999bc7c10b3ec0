"""A survey's Gaussian covariance, tried on Poisson catalogues that it has not seen.

python benchmarks/survey_covariance.py shells|fewer|tripolar|diagonal unclustered|clustered [N]
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy.fft
from common import seconds
from scipy.ndimage import map_coordinates

import bispoles
from bispoles import workflow
from bispoles.covariance import surveys
from bispoles.paper.sky import distort

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import caps

BOX = 1600.0
N_GALAXIES = 100_000
N_CELLS = 64  # of the field that the galaxies sample
BINNINGS = {
    "shells": {"k_edges": 0.012 + 0.005 * np.arange(12), "lmax": 4},
    "fewer": {"k_edges": 0.012 + 0.005 * np.arange(10), "lmax": 2},
    "tripolar": {
        "k_edges": 0.012 + 0.004 * np.arange(11),
        "poles": ["000", "110", "220", "202", "112"],
    },
    "diagonal": {"k_edges": 0.012 + 0.004 * np.arange(11), "diagonal": True},
}
POWER_EDGES = 0.012 + 0.005 * np.arange(17)


def clustered(number):
    """Galaxies of a Gaussian field, distorted along each line of sight."""
    rng = np.random.default_rng([1, number])
    waves = 2 * np.pi * np.fft.fftfreq(N_CELLS, BOX / N_CELLS)
    k = np.sqrt(sum(own**2 for own in np.ix_(waves, waves, waves[: N_CELLS // 2 + 1])))
    power = 1.5e4 * 0.04 * k / (0.02**2 + k**2) * np.exp(-((k / 0.08) ** 4))
    modes = scipy.fft.rfftn(rng.standard_normal((N_CELLS,) * 3, np.float32))
    field = scipy.fft.irfftn(modes * np.sqrt(power * (N_CELLS / BOX) ** 3).astype("f4"))
    corner = np.array([-1500, -800, -400])[:, None]
    field = distort(field, corner + BOX / N_CELLS * np.arange(N_CELLS), 0.4)
    trials = caps.points(2 * N_GALAXIES, N_GALAXIES, caps.NORTH, [2, number])
    cells = (trials[list("xyz")].to_numpy().T - corner) * N_CELLS / BOX
    chance = (1 + map_coordinates(field, cells, order=1, mode="grid-wrap")) / 2
    return trials[rng.random(len(trials)) < chance]


def unclustered(number):
    return caps.points(N_GALAXIES, N_GALAXIES, caps.NORTH, [3, number])


def report(name, vector, window):
    """χ² about the true mean, which is 0, and the scatter of fitted amplitudes."""
    inverse = vector.inverse_covariance("gaussian", window)
    values = vector.realizations
    chi2 = np.einsum("ri,ij,rj->r", values, inverse, values, optimize=True) / len(vector)
    line = f"{name}: {len(vector)} rows, χ²/dof {chi2.mean():.3f}; scatter / promised error"
    labels = vector.labels
    shape = 1 / (labels["k1"] * labels["k2"])
    for multipole, rows in labels.groupby(
        [own for own in ("ell1", "ell2", "ell", "m") if own in labels]
    ):
        if multipole in [(0, 0), (2, 0), (2, 2), (0, 0, 0), (2, 0, 2)]:
            template = shape * labels.index.isin(rows.index)
            weights = inverse @ template
            ratio = (values @ weights).std(ddof=1) / np.sqrt(template @ weights)
            line += f" {''.join(str(int(own)) for own in multipole)}: {ratio:.2f}"
    print(line, flush=True)


def main(binning, kind, n_catalogues=200):
    galaxies = {"clustered": clustered, "unclustered": unclustered}[kind]
    randoms = caps.points(10 * N_GALAXIES, N_GALAXIES, caps.NORTH, 4)
    options = BINNINGS[binning] | {"power_edges": POWER_EDGES, "observer": [0, 0, 0]}
    with tempfile.TemporaryDirectory() as folder:
        geometry = Path(folder, "geometry.h5")
        stored = Path(folder, "randoms.h5")
        workflow.write_geometry(geometry, [64] * 3, [BOX] * 3, **options)
        first = bispoles.read(galaxies(0), randoms=randoms, n_grid=64)
        workflow.open_stages(geometry).share_randoms(first, stored)
        estimator = bispoles.Estimator(64, BOX, threads=1, quiet=True, **options)
        with ThreadPoolExecutor(2) as pool:
            mocks = bispoles.stack(
                pool.map(
                    lambda i: estimator.measure(galaxies(i), randoms=stored),
                    range(int(n_catalogues)),
                )
            )
    window = bispoles.Window(mocks, randoms, precision=0.5)
    every = mocks.vector(power_range=(0, 0))
    elapsed = seconds(lambda: every.covariance(window=window))
    print(f"{binning}, {kind}: the covariance takes {elapsed:.0f} s")
    labels = every.labels
    report("all", every, window)
    if binning in ("tripolar", "diagonal"):
        diagonal = every.select((labels["k1_bin"] == labels["k2_bin"]) & (labels["ell2"] == 0))
        report("diagonal 000 and 202", diagonal, window)
        surveys.QUICK_CELLS = 0  # as on a grid of DESI's size
        report("the same, by sampled pairings", diagonal, window)
        return
    report("monopole", every.select(labels["ell"] == 0), window)
    report("m = 0", every.select(labels["m"] == 0), window)


if __name__ == "__main__":
    main(*sys.argv[1:])
