"""The validation figures that need more than the paper's run.

python benchmarks/accuracy.py unmixing      noise-free, at the paper's size
python benchmarks/accuracy.py covariance    300 Gaussian realizations at N_g = 128
python benchmarks/accuracy.py information   1000 realizations of the test field at N_g = 128
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from common import PAPER
from ensembles import ensemble, prediction, templates

import bispoles
from bispoles import theory
from bispoles.core.compute.fft import wave_numbers
from bispoles.paper.fit import fit_realizations, summarise_fit

BIN = ["k1_bin", "mu_bin", "t_bin"]


def report_distance(name, table, columns):
    """By bin: the worst multipole's distance from the continuum, in units of the monopole."""
    monopole = table[table["ell"] == 0].set_index(BIN)["B_continuum"]
    for label, column in zip(("Eq. 13", "unmixed"), columns, strict=True):
        distance = (table[column] - table["B_continuum"]).abs().fillna(np.inf)
        worst = distance.groupby([table[key] for key in BIN]).max() / monopole.abs()
        median, most = np.quantile(worst, [0.5, 0.9], method="higher")
        print(
            f"{name}, {label}: median {median:.2%}, 9 in 10 {most:.2%}, last {worst.iloc[-1]:.0%}"
        )


def unmixing():
    """A field with Δ = Z / k has the bispectrum Z1 Z2 Z3 / (V k1 k2 k3), without noise."""
    n, box = PAPER.shape[0], PAPER.box_size[0]
    k = wave_numbers(n, box)
    kz = k[: n // 2 + 1] ** 2
    squared = k[:, None, None] ** 2 + k[:, None] ** 2 + kz
    squared[0, 0, 0] = np.inf
    field = np.fft.irfftn((1 + kz / squared) / np.sqrt(squared)) * (n / box) ** 3

    def model(k1, k2, k3, *cosines):
        return theory.models.kaiser(1, *cosines) / (box**3 * k1 * k2 * k3)

    result = bispoles.measure(field, box, k1_edges=PAPER.k1_edges, shape_bins=12)
    table = result.to_frame().assign(B_continuum=theory.discrete(model, result)["B_continuum"])
    report_distance("Δ = Z / k", table, ("B", "B_unmixed"))
    print(table["unmixing"].value_counts().to_dict())

    multipoles, predicted = prediction(replace(PAPER, shape_bins=(12,) * 4))
    table = pd.DataFrame(multipoles.rows | predicted.columns)
    report_distance("the paper's field", table, ("B_complete", "B_complete_unmixed"))


def covariance():
    result = ensemble(0, 300, seed=2)
    for column in ("B", "B_unmixed"):
        sample, gaussian = (
            np.diag(result.covariance(kind, column)) for kind in ("sample", "gaussian")
        )
        ratio = pd.Series(sample / gaussian)
        by_ell = ratio.groupby(result.to_frame()["ell"]).mean().round(3).to_dict()
        print(f"{column}: sample / Gaussian variance {ratio.mean():.3f}; by ell {by_ell}")


def information():
    result, shapes = ensemble(0.5, 1000, seed=3), templates()
    fits = fit_realizations(result, shapes)
    print(summarise_fit(fits, {"f_ng": 0.5, "beta1": 1}).round(4).to_string(index=False))
    every, zonal = (
        fits[fits["multipoles"] == name][["f_ng", "beta1"]].to_numpy()
        for name in ("all m", "m = 0")
    )
    for size in (1000, 50):
        draws = np.random.default_rng(0).integers(1000, size=(500, size))
        ratios = every[draws].std(axis=1) / zonal[draws].std(axis=1)
        print(f"all m / (m = 0), from {size}: {ratios.mean(0).round(3)} ± {ratios.std(0).round(3)}")


{"unmixing": unmixing, "covariance": covariance, "information": information}[sys.argv[1]]()
