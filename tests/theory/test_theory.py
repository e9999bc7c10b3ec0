"""Continuum, discrete and exact predictions, against closed forms and plain sums."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_same
from predictions import POWER, prediction

import bispoles
from bispoles import theory
from bispoles.estimators.rings.direct import triangle_multipoles
from bispoles.estimators.rings.settings import resolve
from bispoles.paper.templates import coefficients


def test_kaiser_multipoles():
    for (mu, t, beta1), rows in pd.read_csv(DATA / "kaiser_multipoles.csv").groupby(
        ["mu", "t", "beta1"]
    ):
        found = theory.continuum(theory.LocalQuadratic(POWER, 0.5, beta1), 1, mu, t)
        real_space = t**-2 + (1 + t**-2) / (1 - 2 * t * mu + t**2)
        np.testing.assert_allclose(found["B"] / real_space, rows["ratio"], rtol=1e-6, atol=1e-12)


def test_second_order_multipoles():
    table = pd.read_csv(DATA / "second_order_multipoles.csv")
    for (mu, t, beta1, b1, gamma2), rows in table.groupby(["mu", "t", "beta1", "b1", "gamma2"]):
        model = theory.SecondOrder(POWER, b1=b1, b2=gamma2 * b1, growth_rate=beta1 * b1)
        found = theory.continuum(model, 1, mu, t, lmax=8)
        np.testing.assert_allclose(found["B"], rows["B"], rtol=1e-6, atol=1e-9)


def test_tidal_bias_of_an_equilateral_triangle():
    """Each pair of sides has cos² - 1/3 = -1/12."""
    with_tides, without = (
        theory.continuum(theory.SecondOrder(POWER, b1=2, b_tidal=b), 1, 0.5, 1, lmax=0)["B"][0]
        for b in (0.7, 0)
    )
    assert with_tides - without == pytest.approx(3 * 2 * 2**2 * 0.7 * -1 / 12)


def test_a_model_for_single_numbers_and_odd_multipoles():
    def model(k1, k2, k3, mu1, mu2, mu3):
        return math.sqrt(k1) * (1 + 3j * mu1)

    found = theory.continuum(model, 4, 0.8, 0.9, lmax=1, odd=True, n_nodes=4)
    np.testing.assert_allclose(found["B"], [2, 6, 0], atol=1e-12)


def test_a_degenerate_triangle_is_refused():
    with pytest.raises(bispoles.BispolesError, match="third side"):
        theory.continuum(theory.LocalQuadratic(POWER, 1, 1), 1, 1, 1)


@pytest.fixture(scope="module")
def bins():
    return bispoles.measure(np.zeros((72, 72, 72)), 72, k1_edges=[1.7, 2.0], shape_bins=4, odd=True)


def test_unmixing_is_exact_within_its_own_model(bins):
    """Legendre polynomials in p_z, linear in ln k1 and ln k3, and one term in p_x."""

    def model(k1, k2, k3, mu1, mu2, mu3):
        mu = (k1**2 + k2**2 - k3**2) / (2 * k1 * k2)
        p_x = (mu2 + mu * mu1) / np.sqrt(np.maximum(1 - mu**2, 1e-10))
        return (2 + np.log(k1) - np.log(k3)) * (1 + mu1**6) + mu1 * p_x + 1j * mu1**3

    table = theory.discrete(model, bins)
    fitted = bins.to_frame()["unmixing"] == "gradient"
    assert fitted.mean() > 0.9
    # p_z p_x alone feeds B_2^1, and is undefined for the collinear cells of the continuum.
    table.loc[(table["ell"] == 2) & (table["m"] == 1), "B_continuum"] = -1 / np.sqrt(6)
    np.testing.assert_allclose(table["B_unmixed"][fitted], table["B_continuum"][fitted], atol=1e-6)
    assert (table["B"] - table["B_continuum"]).abs().max() > 0.05  # Eq. 13 leaks


def test_discreteness_weights(bins):
    model = theory.LocalQuadratic(POWER, 0.5, 1)
    table = theory.discrete(model, bins)
    row = table.query("ell == 2 and m == 2").iloc[5]
    centre = theory.continuum(model, row["k1"], row["mu"], row["t"]).query("ell == 2 and m == 2")
    assert row["w"] == pytest.approx(row["B"] / centre["B"].item())
    assert table.query("ell == 6 and m >= 5")["w"].isna().all()


def test_sparse_bins_say_how_they_were_unmixed():
    table = bispoles.measure(np.random.default_rng(0).normal(size=(24, 24, 24)), 100).to_frame()
    assert set(table["unmixing"]) == {"gradient", "constant", "none"}
    assert (table["B_unmixed"].isna() == (table["unmixing"] == "none")).all()


def exact_bispectrum(settings, f_ng, beta1, with_loop):
    """Δ Δ Δ of each triangle, with the f³ term as a sum over the whole periodic grid."""
    n, kappa, volume = settings.shape[0], settings.kappa, settings.volume
    k = kappa * np.linalg.norm(np.meshgrid(*[np.fft.fftfreq(n, 1 / n)] * 3), axis=0)
    grid = np.where(k > 0, k, np.inf) ** -2.0

    def product(u, v, w):
        p1, p2, p3 = (grid[*side.T] for side in (u, v, w))
        real_space = 2 * f_ng * (p1 * p2 + p2 * p3 + p3 * p1)
        if with_loop and len(u):
            pair = np.fft.fftn(grid * np.roll(grid, u[0], axis=(0, 1, 2)))
            loop = np.fft.ifftn(pair.conj() * np.fft.fftn(grid)).real
            real_space += 8 * f_ng**3 * loop[*v.T] / volume
        distortion = [1 + beta1 * side[:, 2] ** 2 / (side**2).sum(axis=1) for side in (u, v, w)]
        return volume * real_space * np.prod(distortion, axis=0)

    return triangle_multipoles(product, settings)


def test_the_linear_prediction_averages_over_each_cells_triangles():
    settings = resolve(24, 13.44, k1_edges=[2.4, 3.7], shape_bins=3, ring_edges=[0, 1, 2, 4, 8])
    table, _ = prediction(settings, theory.LocalQuadratic(POWER, 0.5, 1))
    assert_same(table.assign(B=table["B_linear"]), exact_bispectrum(settings, 0.5, 1, False), 1e-4)


def test_the_complete_prediction_against_a_sum_over_the_grid():
    """The f³ term is interpolated at cell radii, so it is good to a small part of itself."""
    settings = resolve(24, 13.44, k1_edges=[2.4, 3.7], shape_bins=3, lmax=2)
    table, templates = prediction(settings, theory.LocalQuadratic(POWER, 0.5, 1))
    monopole = table["ell"] == 0
    np.testing.assert_allclose(templates @ coefficients(0.5, 1), table["B_complete"], atol=1e-12)

    # The fit moves the templates to other parameters. Each term is judged on its own.
    linear, complete = (exact_bispectrum(settings, 0.4, 0.8, loop) for loop in (False, True))
    terms = templates * coefficients(0.4, 0.8)
    assert_same(table.assign(B=terms[:, :4].sum(axis=1))[monopole], linear[monopole], 3e-3)
    ratio = (terms[:, 4:].sum(axis=1) / (complete["B"] - linear["B"]))[monopole]
    assert ratio.median() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(ratio, 1, atol=0.1)  # the squeezed bin has k3 near 1 on this grid
