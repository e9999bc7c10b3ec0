"""What the quick mocks' shortcuts cost, against mocks at full resolution.

python benchmarks/quick_mocks.py compare FOLDER LINEAR_POWER_TABLE deep|stripe
python benchmarks/quick_mocks.py randoms FOLDER LINEAR_POWER_TABLE deep|stripe

Mocks that the folder already holds are used as they are, so they may come from another code.
"""

import sys
from pathlib import Path

import numpy as np
from common import seconds

import bispoles

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import caps

BOX = 1000
DENSITY = 4e-4
FOOTPRINTS = {
    "deep": ((165, 195), (-15, 15), (650, 1050)),
    "stripe": ((155, 205), (-1.5, 1.5), (600, 1000)),
}
# The first has bins that barely close.
K_EDGES = {"deep": np.linspace(0.02, 0.08, 5), "stripe": np.linspace(0.02, 0.08, 4)}
OPTIONS = {
    "n_grid": 96,
    "power_edges": np.linspace(0.02, 0.2, 13),
    "lmax": 4,
    "quiet": True,
}
TRACER = {"growth_rate": 0.75, "b1": 2.0}


def survey(name, randoms_per_galaxy=20):
    """An unclustered one, which gives the mocks their bins and shot noise; and its randoms."""
    limits = FOOTPRINTS[name]
    n = round(DENSITY / caps.points(1, 1, limits, 0)["NZ"][0])
    randoms = caps.points(randoms_per_galaxy * n, n, limits, 1)
    galaxies = caps.points(n, n, limits, 2)
    result = bispoles.measure(galaxies, BOX, randoms=randoms, k_edges=K_EDGES[name], **OPTIONS)
    return result, randoms


def mocks_in(path, name, table, n, **options):
    if not path.exists():
        bispoles.simulate(*survey(name), n, linear_power=table, **TRACER, **options).save(path)
    return bispoles.load(path).vector()


def compare(folder, table, name):
    """χ² and amplitudes of 200 full mocks, under the banded covariance of 1000 quick ones."""
    quick = mocks_in(folder / f"{name}_quick.h5", name, table, 1000)
    full = mocks_in(folder / f"{name}_full.h5", name, table, 200, seed=1, full_resolution=True)
    labels = quick.labels
    is_b = labels["statistic"] == "B"
    inverse = quick.inverse_covariance("banded")
    residuals = full.realizations - quick.values
    chi2 = np.einsum("ri,ij,rj->r", residuals, inverse, residuals, optimize=True) / len(quick)
    print(
        f"{name}: {len(quick)} rows, χ²/dof {chi2.mean():.3f} ± {chi2.std() / len(chi2) ** 0.5:.3f}"
    )
    sigmas = quick.realizations.std(axis=0) / full.realizations.std(axis=0)
    for part, rows in {"P": ~is_b, "B": is_b}.items():
        # The template must not share the noise of either set, so it is a smooth monopole.
        is_monopole = rows & (labels["ell"] == 0)
        sides = labels.loc[is_monopole, ["k1", "k2", "k3"] if part == "B" else ["k"]]
        design = np.column_stack([np.ones(len(sides)), np.log(sides)])
        slopes = np.linalg.lstsq(design, np.log(np.abs(quick.values[is_monopole])), rcond=None)[0]
        template = np.zeros(len(labels))
        template[is_monopole] = np.exp(design @ slopes)
        weights = inverse @ template / (template @ inverse @ template)
        amplitudes = residuals @ weights
        error = (template @ inverse @ template) ** -0.5
        print(
            f"  {part}: scatter / error {amplitudes.std(ddof=1) / error:.2f}; mean amplitude of "
            f"full less quick {amplitudes.mean():+.3f} ± {error / len(amplitudes) ** 0.5:.3f}; "
            f"σ of quick / full {sigmas[rows].mean():.3f}"
        )


def randoms(folder, table, name):
    """The time of each further mock, for two numbers of randoms."""
    for per_galaxy in (10, 100):
        arguments = survey(name, per_galaxy)

        def simulate(n, arguments=arguments):
            bispoles.simulate(*arguments, n, linear_power=table, threads=1, **TRACER)

        simulate(1)
        each = (seconds(lambda: simulate(31)) - seconds(lambda: simulate(1))) / 30
        print(f"{per_galaxy} randoms for each galaxy: {each:.2f} s for a mock")


if __name__ == "__main__":
    command, folder, *arguments = sys.argv[1:]
    Path(folder).mkdir(exist_ok=True)
    globals()[command](Path(folder), *arguments)
