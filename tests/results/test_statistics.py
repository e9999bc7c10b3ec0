"""The simulation, the covariance and the fit, on seeded ensembles."""

import numpy as np
import pandas as pd
import pytest
from helpers import largest
from predictions import POWER, prediction

import bispoles
from bispoles import theory
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings.settings import resolve
from bispoles.paper.fit import fit_realizations, summarise_fit
from bispoles.paper.quadratic_field import simulate

N, BOX = 48, 26.88
BINS = {"k1_edges": [2.4, 3.6], "shape_bins": 4, "lmax": 4}


def ensemble(f_ng, seed, count, **settings):
    estimator = bispoles.Estimator(N, BOX, threads=1, **BINS | settings)
    return [estimator.measure(simulate(N, BOX, POWER, f_ng, 1, seed, i)) for i in range(count)]


def test_a_realization_depends_on_seed_and_number_alone():
    def field(seed, number, threads=1):
        return simulate(15, 10, POWER, 0.5, 1, seed, number, workers=Workers(threads))

    np.testing.assert_array_equal(field(1, 2), field(1, 2, threads=3))
    assert abs(np.corrcoef(field(1, 2).ravel(), field(2, 1).ravel())[0, 1]) < 0.5


@pytest.mark.parametrize(("n", "los"), [(16, "z"), (15, "x"), (16, "y")])
def test_the_field_is_eqs_14_and_16(n, los):
    gaussian = simulate(n, 10, POWER, 0, 0, 3, 0).astype(float)
    k = np.meshgrid(*[np.fft.fftfreq(n)] * 3, indexing="ij")
    mu_squared = k["xyz".index(los)] ** 2 / np.maximum(np.sum(np.square(k), axis=0), 1e-30)
    real_space = gaussian + 0.5 * (gaussian**2 - np.mean(gaussian**2))
    expected = np.fft.ifftn(np.fft.fftn(real_space) * (1 + 0.7 * mu_squared)).real
    np.testing.assert_allclose(simulate(n, 10, POWER, 0.5, 0.7, 3, 0, los), expected, atol=1e-5)


def test_the_gaussian_field_has_the_input_power():
    power = bispoles.measure(simulate(64, 50, POWER, 0, 0, 4, 0), 50, lmax=0).power[2:]
    pulls = (power["P_0"] * power["k"] ** 2 - 1) * np.sqrt(power["n_modes"] / 2)
    assert np.sqrt(np.mean(pulls**2)) < 1.6


@pytest.mark.parametrize("column", ["B", "B_unmixed"])
def test_gaussian_covariance_matches_gaussian_realizations(column):
    results = ensemble(0, 5, 150, odd=True, lmax=3)
    values = np.array([result.realizations[column][0] for result in results])
    rows = np.isfinite(values[0])
    analytic = np.mean([result.covariance("gaussian", column, rows) for result in results], axis=0)
    sample, sigma = np.cov(values[:, rows].T), np.sqrt(np.diag(analytic))
    ratio = pd.Series(np.diag(sample) / sigma**2).groupby(
        results[0].to_frame()["ell"][rows].to_numpy()
    )
    np.testing.assert_allclose(ratio.mean(), 1, atol=0.1)

    # Off the diagonal, the sample's correlations scatter about the analytic ones.
    off = ~np.eye(len(sigma), dtype=bool)
    expected, found = ((c / np.outer(sigma, sigma))[off] for c in (analytic, sample))
    assert found @ expected / (expected @ expected) == pytest.approx(1, abs=0.15)


@pytest.fixture(scope="module")
def local_run():
    results = ensemble(0.5, 6, 100)
    merged = results[0]
    merged.realizations["B"] = np.array([result.realizations["B"][0] for result in results])
    return merged, *prediction(resolve(N, BOX, **BINS), theory.LocalQuadratic(POWER, 0.5, 1))


def test_the_complete_prediction_fits_and_the_linear_one_does_not(local_run):
    result, table, _ = local_run
    values = result.realizations["B"]
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    complete, linear = (
        (values.mean(axis=0) - table[c]) / error for c in ("B_complete", "B_linear")
    )
    assert np.sqrt(np.mean(complete**2)) < 1.25
    assert np.sqrt(np.mean(linear[table["ell"] == 0] ** 2)) > 3


def test_the_fit_recovers_the_input_with_honest_errors(local_run):
    result, _, templates = local_run
    summary = summarise_fit(fit_realizations(result, templates), {"f_ng": 0.5, "beta1": 1})
    informative = summary[summary["multipoles"] != "monopole"]
    assert largest(informative["pull mean"]) < 0.35  # 3.5 standard errors of 100 pulls
    # No unbiased fit beats the Gaussian errors, and a well-weighted one comes near them.
    ratio = (informative["error"] / informative["Gaussian error"]).to_numpy()
    assert np.all((ratio > 0.8) & (ratio < 3))
    assert largest(informative["error"]) < 0.3


def test_the_fit_does_not_start_from_the_answer(local_run):
    result, _, _ = local_run
    _, templates = prediction(resolve(N, BOX, **BINS), theory.LocalQuadratic(POWER, 2.0, 0.2))
    fits = fit_realizations(result, templates).query("multipoles == 'all m'")
    assert fits["f_ng"].mean() == pytest.approx(0.5, abs=0.03)
    assert fits["beta1"].mean() == pytest.approx(1, abs=0.08)
