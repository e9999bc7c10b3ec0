"""The model of galaxies against the Nseries N-body mocks.

python benchmarks/nseries.py fits LINEAR_POWER_TABLE MEANS.csv COVARIANCE.npy
python benchmarks/nseries.py cosmology MEANS.csv COVARIANCE.npy
python benchmarks/nseries.py speed LINEAR_POWER_TABLE

The measurements are those of Philcox & Ivanov, github.com/oliverphilcox/Spectra-Without-Windows.
"""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import seconds

import bispoles
from bispoles import theory

DENSITY = 3e-4
N_MOCKS = 84
TRUTH = {"amplitude": 1, "growth_rate": 0.7575, "q_par": 1.0185, "q_perp": 1.0092}
WITH_SHOT_NOISE = dict.fromkeys(["noise_b", "noise_bf", "noise_b0"], (1, 2))  # B keeps it there


def empty_box(k_edges):
    """A box so large that its bins hold their triangles evenly."""
    options = {
        "k_edges": k_edges,
        "power_edges": np.linspace(0.02, 0.2, 37),
        "lmax": 4,
    }
    return bispoles.measure(np.zeros((200,) * 3, np.float32), 3000, quiet=True, **options)


def measured(means):
    table = pd.read_csv(means).rename(columns={"mean": "value"})
    return bispoles.DataVector.from_table(
        table, np.linspace(0.02, 0.2, 37), np.linspace(0.01, 0.08, 8)
    )


def cosmology(means, covariance):
    """Against the mocks' own, with the errors of 84 surveys."""
    every = measured(means)
    labels = every.labels
    model = theory.Galaxies(theory.Cosmology(0.56, 0.31), DENSITY)
    fixed = {"omega_b": 0.047 * 0.7**2, "n_s": 0.96, "m_nu": 0}
    truth = {"omega_cdm": (0.286 - 0.047) * 0.7**2, "h": 0.7, "sigma8": 0.82}
    is_power = labels["statistic"] == "P"
    for name, chosen in {
        "P and B": labels["ell"] >= 0,
        "P alone": is_power,
        "P to 0.15, and B": ~is_power | (labels["k"] < 0.15),
        "P, and B to 0.06": is_power | (labels["k1"] < 0.06),
    }.items():
        matrix = np.load(covariance) / N_MOCKS
        best = bispoles.Likelihood(
            every.select(chosen), matrix, model, priors=WITH_SHOT_NOISE | fixed
        ).maximise()
        found = [
            f"{key} {best.values[key]:.4f} ± {best.errors[key]:.4f} "
            f"({(best.values[key] - value) / best.errors[key]:+.1f} σ)"
            for key, value in truth.items()
        ]
        print(f"{name}: {', '.join(found)}; χ² {best.chi2:.0f} / {chosen.sum()}", flush=True)


def fits(table, means, covariance):
    model = theory.Galaxies(table, DENSITY)
    every = measured(means)
    rows = every.labels
    matrix = np.load(covariance) / N_MOCKS

    def fit(name, chosen, **priors):
        vector = every.select(chosen)
        likelihood = bispoles.Likelihood(vector, matrix, model, priors=WITH_SHOT_NOISE | priors)
        best = likelihood.maximise()
        found = [f"{own} {best.values[own]:.4f} ± {best.errors[own]:.4f}" for own in TRUTH]
        product = best.values["amplitude"] * best.values["growth_rate"] / TRUTH["growth_rate"]
        print(
            f"{name}: {', '.join(found)}; f A / truth {product:.3f}; χ² {best.chi2:.0f} / "
            f"{chosen.sum()}",
            flush=True,
        )

    is_power = rows["statistic"] == "P"
    everything = rows["ell"] >= 0
    fit("P, f fixed", is_power, growth_rate=TRUTH["growth_rate"])
    fit("P and B, f fixed", everything, growth_rate=TRUTH["growth_rate"])
    fit("P and B", everything)
    # Which part of the data pulls f away?
    fit("P alone", is_power)
    fit("P to 0.15, and B", ~is_power | (rows["k"] < 0.15))
    fit("P, and B to 0.06", is_power | (rows["k1"] < 0.06))
    fit("P, and B's monopole", is_power | (rows["ell"] == 0))
    fit("P, and B without its lowest shell", is_power | (rows["k3_bin"] > 0))
    fit(
        "P, and B without flat triangles",
        is_power | (rows["k1_bin"] < rows["k2_bin"] + rows["k3_bin"] + 1),
    )
    fit("B alone", ~is_power, q_par=TRUTH["q_par"], q_perp=TRUTH["q_perp"])


def step_seconds(likelihood, values):
    return seconds(lambda: [likelihood(**values) for _ in range(1000)]) / 1000


def example_model(galaxies):
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    return names["GrowingNoise"](galaxies.linear_power, galaxies.density)


def speed(table):
    """About 1000 rows, with the Gaussian errors of 5 (Gpc/h)³, on one core."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    result = empty_box(np.linspace(0.01, 0.09, 9))
    window = bispoles.Window(result, precision=0.01)
    model = theory.Galaxies(table, DENSITY)
    values = {"growth_rate": 0.75, "b1": 2, "b2": -0.5, "b_tidal": -0.3}
    result.power[["P_0", "P_2", "P_4"]] = window.power(model.power(**values))
    vector = result.vector()
    mean = vector.model(window, power=model.power(**values), bispectrum=model.bispectrum(**values))
    field = np.random.default_rng(0).standard_normal((200,) * 3, np.float32)
    white = bispoles.measure(
        field, quiet=True, **{key: own for key, own in result.settings.items() if key != "shape"}
    )
    labels = vector.labels
    gains = (
        np.interp(
            labels[["k", "k1", "k2", "k3"]], result.power["k"], result.power["P_0"] + 1 / DENSITY
        )
        / 15**3
    )
    gains = np.where(labels["statistic"] == "P", gains[:, 0], np.sqrt(gains[:, 1:].prod(axis=1)))
    covariance = white.vector().covariance() * np.outer(gains, gains) * 27 / 5
    data = (
        np.random.default_rng(1).multivariate_normal(
            mean / gains, covariance / np.outer(gains, gains), check_valid="ignore"
        )
        * gains
    )

    likelihood = bispoles.Likelihood(vector, covariance, model, window, data=data)
    print(f"{len(vector)} rows: set up and maximised in {seconds(likelihood.maximise):.1f} s")
    print(likelihood.maximise(), f"\nThe quick path misses by {likelihood._solved.miss:.3f} σ.")
    print(f"A step takes {1000 * step_seconds(likelihood, values):.2f} ms.")
    extended = bispoles.Likelihood(vector, covariance, example_model(model), window, data=data)
    extended.maximise()
    ratios = [step_seconds(extended, values) / step_seconds(likelihood, values) for _ in range(5)]
    print(f"With the architecture page's term it takes {np.median(ratios):.2f} times as long.")
    chains = []
    print(f"{seconds(lambda: chains.append(likelihood.sample())):.0f} s for {chains[0]}")
    some = chains[0].samples[likelihood.names].sample(20, random_state=0).to_numpy()
    solved = likelihood._solved
    misses = [solved.approximation.miss(solved.marginal, [point]) for point in some]
    print(f"Over 20 samples it misses by at most {max(misses):.3f} σ.")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
