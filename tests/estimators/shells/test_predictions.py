"""Models and Gaussian errors on shell bins."""

import numpy as np
import pytest
from helpers import largest
from shell_sums import BIN, Triplets, multipoles

import bispoles
from bispoles import theory
from bispoles.paper.quadratic_field import simulate

POWER = theory.PowerLaw(-2)


def worst_miss(found, expected):
    """In units of the bin's monopole."""
    monopole = expected.groupby(BIN)["B"].transform("first")
    np.testing.assert_array_equal(found["B"].isna(), expected["B"].isna())
    return largest(((found["B"] - expected["B"]) / monopole)[expected["B"].notna()])


@pytest.mark.parametrize("box", [100, [90, 100, 120]])
def test_any_model_against_every_triplet(box):
    def model(k1, k2, k3, mu1, mu2, mu3):
        damping = np.exp(-3 * ((k1 * mu1) ** 2 + (k2 * mu2) ** 2 + (k3 * mu3) ** 2))
        tree = theory.SecondOrder(POWER, b1=2, b2=8, growth_rate=0.8)(k1, k2, k3, mu1, mu2, mu3)
        return tree * damping * (1 + 0.5j * mu3)

    edges = [0.04, 0.13, 0.2, 0.27, 0.36]
    every = Triplets((16, 16, 16), box, edges)
    values = model(*every.length, *every.k[..., 0] / every.length)
    bins = bispoles.measure(np.zeros((16, 16, 16)), box, k_edges=edges, odd=True, los="x")
    assert (
        worst_miss(theory.discrete(model, bins), every.along("x", multipoles(4, True), values))
        < 1e-9
    )


def test_a_sample_of_triplets_against_a_field_without_noise(monkeypatch):
    """Δ = Z / k has the bispectrum Z1 Z2 Z3 / (V k1 k2 k3)."""
    monkeypatch.setattr("bispoles.response.binned.shell_bins.ALL_PAIRS", 0)
    k = np.meshgrid(*[np.fft.fftfreq(72, 1 / 72)] * 3, indexing="ij")
    squared = np.where(np.any(k, axis=0), np.sum(np.square(k), axis=0), np.inf)
    field = (
        np.fft.ifftn((1 + k[2] ** 2 / squared) / np.sqrt(squared)).real * (72 / (2 * np.pi)) ** 3
    )
    result = bispoles.measure(field, 2 * np.pi, k_edges=[14, 20, 23, 26], precision="double")

    def model(k1, k2, k3, *cosines):
        return theory.models.kaiser(1, *cosines) / ((2 * np.pi) ** 3 * k1 * k2 * k3)

    assert worst_miss(theory.discrete(model, result), result.to_frame()) < 3e-3


@pytest.mark.parametrize("cross", [False, True])
def test_gaussian_covariance_matches_gaussian_realizations(cross):
    estimator = bispoles.Estimator(
        24, 2 * np.pi, k_edges=[3, 5, 7, 9], lmax=2, odd=True, threads=1, quiet=True
    )
    results = []
    for i in range(200):
        a, b = (simulate(24, 2 * np.pi, POWER, 0, 1, seed, i) for seed in (7, 8))
        results.append(estimator.measure_cross([a, a + b if cross else a, a]))
    sample = np.cov([result.realizations["B"][0] for result in results], rowvar=False)
    analytic, table = (
        np.mean([result.covariance() for result in results], axis=0),
        results[0].to_frame(),
    )
    table["ratio"] = np.diag(sample) / np.diag(analytic)
    table = table[np.diag(analytic) > 1e-9 * np.diag(analytic).max()]
    # Nine or ten bins of 200 realizations fix each mean to 3%.
    np.testing.assert_allclose(table.groupby(["ell", "m"])["ratio"].mean(), 1, atol=0.12)
    sigma, off = np.sqrt(np.diag(analytic)[table.index]), ~np.eye(len(table), dtype=bool)
    expected, found = (
        (c[np.ix_(*[table.index] * 2)] / np.outer(sigma, sigma))[off] for c in (analytic, sample)
    )
    assert found @ expected / (expected @ expected) == pytest.approx(1, abs=0.2)
