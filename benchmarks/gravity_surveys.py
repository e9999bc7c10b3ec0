"""Surveys with gravity: their banded covariance, the radial constraint, and fits of them.

python benchmarks/gravity_surveys.py make FOLDER LINEAR_POWER_TABLE    # first; it keeps the mocks
python benchmarks/gravity_surveys.py covariance|radial|fits|errors FOLDER LINEAR_POWER_TABLE
"""

import copy
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import seconds

import bispoles
from bispoles import theory
from bispoles.covariance.banded import banded

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import caps

LIMITS = (145, 215), (-28, 28), (650, 1350)  # 0.83 (Gpc/h)³
BOX = [1050, 1750, 1450]
N_GALAXIES = 250_000
# Of the table's power. Terms beyond tree level are then 3% of the monopole at k = 0.08.
POWER_SHARE = 0.5
TRACER = {"growth_rate": 0.75, "b1": 2.0, "b2": 0.0}
OPTIONS = {"n_grid": [72, 120, 96], "power_edges": np.linspace(0.01, 0.15, 29), "quiet": True}
SHELLS = {"k_edges": np.linspace(0.01, 0.08, 8), "lmax": 4}


def linear_power(table):
    whole = theory.read_power_table(table, "h/Mpc", "Mpc/h")
    return lambda k: POWER_SHARE * whole(k)


def survey(**binning):
    """An unclustered one, which gives the mocks their bins and shot noise; and its randoms."""
    randoms = caps.points(4 * N_GALAXIES, N_GALAXIES, LIMITS, 1)
    galaxies = caps.points(N_GALAXIES, N_GALAXIES, LIMITS, 2)
    return bispoles.measure(galaxies, BOX, randoms=randoms, **OPTIONS | binning), randoms


def make(folder, table, n_training=1000, n_others=200):
    result, randoms = survey(**SHELLS)
    model = TRACER | {"linear_power": linear_power(table)}
    for seed, (name, n) in enumerate({"others": n_others, "training": n_training}.items()):

        def simulate(seed=seed, name=name, n=n):
            bispoles.simulate(result, randoms, int(n), seed=seed, **model).save(
                folder / f"{name}.h5"
            )

        print(f"{n} mocks take {seconds(simulate):.0f} s", flush=True)
    bispoles.Window(result, randoms).save(folder / "window.h5")


def covariance(folder, table):
    """χ² and amplitudes of 200 mocks, under the banded covariance of 1000 others."""
    training = bispoles.load(folder / "training.h5").vector()
    others = bispoles.load(folder / "others.h5").vector()
    labels = training.labels
    is_b = labels["statistic"] == "B"
    for name, chosen in {
        "P, and B with every m": labels["ell"] >= 0,
        "P, and B with m = 0": labels["m"] == 0,
        "P_0 and B_0": labels["ell"] == 0,
    }.items():
        own = training.select(chosen)
        inverse = own.inverse_covariance("banded")
        residuals = others.select(chosen).realizations - own.values
        chi2 = np.einsum("ri,ij,rj->r", residuals, inverse, residuals, optimize=True)
        line = f"{name}: {len(own)} rows, χ²/dof {chi2.mean() / len(own):.3f}; scatter / error"
        # The templates are tree level's, which do not share the noise of the mocks' mean.
        model = _tree_level(training, folder, table)
        for part, rows in {
            "P": ~is_b,
            "B": is_b,
            "B_0": is_b & (labels["ell"] == 0),
            "B_2^0": is_b & (labels["ell"] == 2) & (labels["m"] == 0),
            "B_2^2": is_b & (labels["ell"] == 2) & (labels["m"] == 2),
        }.items():
            template = (model * rows)[chosen]
            if template.any():
                weights = inverse @ template
                ratio = (residuals @ weights).std(ddof=1) / np.sqrt(template @ weights)
                line += f" {part}: {ratio:.2f}"
        print(line, flush=True)


def _tree_level(vector, folder, table):
    power = linear_power(table)
    f = TRACER["growth_rate"]
    b1 = TRACER["b1"]
    return vector.model(
        folder / "window.h5",
        power=lambda k, mu: (b1 + f * mu**2) ** 2 * power(k),
        bispectrum=theory.SecondOrder(power, b_tidal=-2 / 7 * (b1 - 1), **TRACER),
    )


def radial(folder, table, n=60):
    """The correction for the radial constraint, in units of one survey's errors."""
    result, randoms = survey(**SHELLS)
    model = TRACER | {"linear_power": linear_power(table)}
    mocks = bispoles.simulate(result, randoms, int(n), seed=2, radial_constraint=True, **model)
    training = bispoles.load(folder / "training.h5").vector()
    nothing = {"power": lambda k, mu: 0 * k, "bispectrum": lambda k, *others: 0 * k}
    change = training.model(folder / "window.h5", radial=mocks, **nothing)
    table = training.labels.assign(
        sigmas=change / training.realizations.std(axis=0), change=change, value=training.values
    )
    for (statistic, ell), rows in table.groupby(["statistic", "ell"]):
        worst = rows.loc[rows["sigmas"].abs().idxmax()]
        share = rows["change"] @ rows["value"] / (rows["value"] @ rows["value"])
        print(f"{statistic}_{ell}: {share:+.1%} overall, and at most {worst['sigmas']:+.2f} σ")


def only_binning(window):
    """A window that leaves out the footprint."""
    matrices = {
        name: replace(matrix, values=matrix.binning)
        for name, matrix in window.data.matrices.items()
    }
    unwindowed = copy.copy(window)
    unwindowed.data = replace(window.data, matrices=matrices)
    return unwindowed


def fits(folder, table, n_patches=10, fixed="", n=100):
    """Pulls of 100 surveys, with the window and without it.

    A survey is the mean of so many mocks, like one with as many separate patches. Each half of the
    mocks is fitted with the covariance of the other half. The parameters in `fixed`, with commas
    between, are held at 0.
    """
    n_patches = int(n_patches)
    training = bispoles.load(folder / "training.h5")
    vector = training.vector()
    window = bispoles.load(folder / "window.h5")
    model = theory.Galaxies(linear_power(table), 1 / training.power["P_shot"].mean())
    mocks = np.vstack(
        [vector.realizations, bispoles.load(folder / "others.h5").vector().realizations]
    )
    halves = np.split(mocks, 2)
    covariances = [banded(half, vector.labels) / n_patches for half in halves[::-1]]
    truth = {"growth_rate": TRACER["growth_rate"], "amplitude": 1, "b1": TRACER["b1"]}
    priors = dict.fromkeys(filter(None, fixed.split(",")), 0)
    for name, own in {"with the window": window, "without it": only_binning(window)}.items():
        tables = []
        for half, matrix in zip(halves, covariances, strict=True):
            surveys = half.reshape(-1, n_patches, len(vector)).mean(axis=1)[: int(n) // 2]
            likelihood = bispoles.Likelihood(
                vector, matrix, model, own, priors, data=half.mean(axis=0)
            )
            tables.append(likelihood.fit_each(surveys, truth))
        each = pd.concat(tables)
        print(f"{name}: χ²/dof {each['chi2'].mean() / likelihood.maximise().dof:.3f}")
        for parameter, value in truth.items():
            offsets = each[parameter] - value
            plain = offsets / each[f"sigma_{parameter}"]
            pulls = each[f"pull_{parameter}"]
            print(
                f"  {parameter}: offset {offsets.mean():+.3f} ± {offsets.std():.3f}; pulls "
                f"{pulls.mean():+.2f} ± {pulls.std():.2f}; offset / error {plain.mean():+.2f} ± "
                f"{plain.std():.2f}",
                flush=True,
            )


def errors(folder, table, n_patches=10, n_tripolar=250):
    """What B adds to P. The errors are those of a chain on the mocks' mean, for so many patches."""
    training = bispoles.load(folder / "training.h5")
    model = theory.Galaxies(linear_power(table), 1 / training.power["P_shot"].mean())
    if not (folder / "tripolar.h5").exists():
        result, randoms = survey(k_edges=np.linspace(0.02, 0.08, 13), diagonal=True)
        options = TRACER | {"linear_power": linear_power(table)}
        bispoles.simulate(result, randoms, int(n_tripolar), **options).save(folder / "tripolar.h5")
        bispoles.Window(result, randoms, precision=0.01).save(folder / "tripolar_window.h5")
    tripolar = bispoles.load(folder / "tripolar.h5")
    every = training.vector()
    cases = {
        "P alone": (training.vector(k_range=(0, 0)), "window.h5"),
        "diagonal B_000, B_202": (tripolar.vector(), "tripolar_window.h5"),
        "shells, m = 0": (every.select(every.labels["m"] == 0), "window.h5"),
        "shells, every m": (every, "window.h5"),
    }
    for name, (vector, window) in cases.items():
        likelihood = bispoles.Likelihood(
            vector, vector.covariance("banded") / int(n_patches), model, folder / window
        )
        best = likelihood.maximise()
        start = time.perf_counter()
        chain = likelihood.sample(max_steps=5000)
        samples = chain.samples.assign(
            f_A=chain.samples["growth_rate"] * chain.samples["amplitude"]
        )
        print(f"{name}: {len(vector)} rows; {chain} in {time.perf_counter() - start:.0f} s")
        print("  chain:    ", samples[[*likelihood.names, "f_A"]].std().round(3).to_dict())
        print(
            "  curvature:",
            {own: round(best.errors[own], 3) for own in likelihood.names},
            flush=True,
        )


if __name__ == "__main__":
    command, folder, *arguments = sys.argv[1:]
    Path(folder).mkdir(exist_ok=True)
    globals()[command](Path(folder), *arguments)
