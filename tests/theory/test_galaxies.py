"""The model of galaxies, against velocileptors itself, tree level and closed forms."""

import numpy as np
import pytest
import spectra
from helpers import largest
from scipy.interpolate import CubicSpline
from scipy.special import eval_legendre
from velocileptors.EPT.ept_fullresum_fftw import REPT
from velocileptors.LPT.lpt_rsd_fftw import LPT_RSD

import bispoles
from bispoles import BispolesError, theory
from bispoles.theory.lagrangian import Tracer
from bispoles.theory.loop_power import SAMPLED_K
from bispoles.theory.models import z2_kernel
from bispoles.theory.no_wiggle import smooth_share
from bispoles.theory.polynomial import symbol

VALUES = {
    "amplitude": 1.15, "growth_rate": 0.8, "q_par": 1.04, "q_perp": 0.98, "b1": 1.9, "b2": -0.6,
    "b_tidal": -0.4, "b3": 0.7, "alpha0": 12, "alpha2": -25, "alpha4": 9, "alpha_fog": 40,
    "noise_p": 0.3, "noise_p2": -7, "c1": 35, "noise_b": 0.5, "noise_bf": 0.8, "noise_b0": -0.4,
    "noise_p4": 90,
}  # fmt: skip
LEAST = {"growth_rate": 0.8, "b1": 1.9}


def triangles(n=200):
    """The lengths and the cosines of random closed triangles."""
    first, second = np.random.default_rng(0).normal(0, 0.04, (2, 3, n))
    sides = np.array([first, second, -first - second])
    k = np.linalg.norm(sides, axis=1)
    return (*k, *(sides[:, 2] / k))


@pytest.fixture(scope="module")
def rept():
    power = VALUES["amplitude"] ** 2 * spectra.linear(SAMPLED_K)
    smooth = power * smooth_share(spectra.linear, SAMPLED_K)
    with np.errstate(all="ignore"):
        return REPT(SAMPLED_K, power, smooth, kmin=5e-3, kmax=0.3, nk=300, beyond_gauss=True)


def test_the_smooth_spectrum_is_the_one_under_the_wiggles():
    """The wiggles reach 4% here. Below 0.06 h/Mpc one of them is wider than the smoothing."""
    k = np.geomspace(0.06, 1, 200)
    found = spectra.linear(k) * smooth_share(spectra.linear, k)
    assert largest(found / spectra.smooth(k) - 1) < 0.01


@pytest.mark.parametrize(
    "power",
    [theory.PowerLaw(-2), theory.PowerLaw(0), spectra.smooth, lambda k: k / (1 + 1e5 * k**3)],
)
def test_a_spectrum_without_wiggles_gets_none(power):
    assert np.all(smooth_share(power, SAMPLED_K) == 1)


def test_a_lagrangian_model_that_needs_no_smooth_spectrum_is_found_again(galaxies):
    """P is velocileptors' LPT_RSD, with the errors of 84 surveys like BOSS. B is our own."""
    edges = {"k_edges": np.linspace(0.02, 0.08, 4), "power_edges": np.linspace(0.02, 0.2, 19)}
    result = bispoles.measure(np.zeros((72, 72, 72)), 1000, lmax=2, mmax=0, quiet=True, **edges)
    tracer = Tracer(b1=2, b2=-0.3, growth_rate=0.76)
    k = np.linspace(0.004, 0.23, 80)
    with np.errstate(all="ignore"):
        lagrangian = LPT_RSD(SAMPLED_K, spectra.linear(SAMPLED_K), kIR=0.2)
        lagrangian.make_pltable(tracer.growth_rate, kv=k)
    # Real galaxies have fingers of God, whose noise grows as k² μ² and k⁴ μ⁴.
    noise = [0, -10 / 3e-4, 200 / 3e-4]
    _, *poles = lagrangian.combine_bias_terms_pkell([*tracer.lagrangian, *[0] * 6, *noise])
    spline = CubicSpline(k, np.transpose(poles))

    def power(k, mu):
        return sum(spline(k)[..., i] * eval_legendre(2 * i, mu) for i in range(3))

    vector = result.vector()
    data = vector.model(power=power, bispectrum=galaxies.bispectrum(**tracer.parameters))
    labels = vector.labels
    total = spline(labels[["k", "k1", "k2", "k3"]])[..., 0] + 1 / 3e-4
    volume = 84 * 2e9
    n_modes = volume * labels["k"] ** 2 * 0.01 / (2 * np.pi**2)
    triangles = 8 * np.pi**2 * labels[["k1", "k2", "k3"]].prod(axis=1) * 0.02**3 / (2 * np.pi) ** 6
    of_power = 2 * total[:, 0] ** 2 / n_modes
    of_bispectrum = 2 * total[:, 1:].prod(axis=1) / (volume * triangles)
    variance = (2 * labels["ell"] + 1) * of_power.fillna(of_bispectrum)
    best = bispoles.Likelihood(vector, np.diag(variance), galaxies, data=data).maximise()
    for name in ("amplitude", "growth_rate", "q_par", "q_perp"):
        assert abs(best.values[name] - tracer.parameters[name]) < best.errors[name]


@pytest.mark.parametrize("mu", [0, 0.6, 1])
def test_power_is_that_of_velocileptors(galaxies, rept, mu):
    names = "b1", "b2", "b_tidal", "b3", "alpha0", "alpha2", "alpha4"
    pars = [*map(VALUES.get, names), 0, 0.3 / 3e-4, -7 / 3e-4, 90 / 3e-4]
    k, expected = rept.compute_redshift_space_power_at_mu(pars, 0.8, mu, 1.04, 0.98, bFoG=40)
    found = galaxies.power(**VALUES)(k, mu)
    assert largest((k * (found - expected))[5:-5]) < 2e-4 * largest(k * expected)


def test_the_bispectrum_is_tree_level_with_damped_wiggles(galaxies, rept):
    sides = triangles()
    tree = {"b1": 1.9, "b2": -0.6, "b_tidal": -0.4, "growth_rate": 0.8}
    faint = galaxies.bispectrum(amplitude=1e-3, **tree)(*sides)
    expected = theory.SecondOrder(spectra.linear, **tree)(*sides)
    assert largest(faint * 1e12 - expected) < 1e-5 * largest(expected)

    # The noise alone, for a triangle along the line of sight.
    k = rept.kv[200]
    damping = np.exp(-(k**2) * rept.sigma_squared_bao * 1.8**2 / 2)
    long = np.interp(
        k / 2,
        rept.kv,
        rept.plin_nw + rept.plin_w * np.exp(-(rept.kv**2) * rept.sigma_squared_bao * 1.8**2 / 2),
    )
    powers = rept.plin_nw[200] + damping * rept.plin_w[200] + 2 * long
    values = [
        galaxies.bispectrum(amplitude=1.15, **LEAST, **noise)(k, k / 2, k / 2, 1, -1, -1)
        for noise in ({}, {"noise_b": 0.5, "noise_bf": 2, "noise_b0": 3})
    ]
    expected = (1.9 * 0.5 + 0.8 * 2) * 2.7 * powers / 3e-4 + 3 / 3e-4**2
    assert values[1] - values[0] == pytest.approx(expected, rel=2e-4)


def test_distances_stretch_the_sides_and_the_volume(galaxies):
    k1, k2, k3, *cosines = triangles()
    k = np.array([k1, k2, k3])
    along = k * cosines / 1.04
    true = np.hypot(along, k * np.sqrt(1 - np.square(cosines)) / 0.98)
    plain = galaxies.bispectrum(**VALUES | {"q_par": 1, "q_perp": 1})(*true, *(along / true))
    found = galaxies.bispectrum(**VALUES)(*k, *cosines)
    np.testing.assert_allclose(found, plain / (1.04 * 0.98**2) ** 2, rtol=1e-9)


def test_fingers_of_god_are_a_change_of_the_linear_kernel(galaxies):
    """Each Z1 loses c1 k² μ², to first order."""
    sides = 0.02, 0.02, 0.02 * np.sqrt(2), 1, 0, -np.sqrt(0.5)
    plain, changed = (galaxies.bispectrum(**LEAST, amplitude=1e-3, c1=c1)(*sides) for c1 in (0, 50))
    tree = theory.SecondOrder(lambda k: 1e-6 * spectra.linear(k), 1.9, growth_rate=0.8)
    k, mu = np.reshape(sides, (2, 3))
    share = 50 * (k * mu) ** 2 / (1.9 + 0.8 * mu**2)
    orders = [[0, 1, 2], [1, 2, 0], [2, 0, 1]]
    linear = (1.9 + 0.8 * mu**2) * tree.power(k)
    expected = sum(
        2
        * z2_kernel(k[order], mu[order], vars(tree))
        * linear[order[:2]].prod()
        * share[order[:2]].sum()
        for order in orders
    )
    assert plain - changed == pytest.approx(expected, rel=1e-4)


def test_the_terms_add_up_to_the_bispectrum(galaxies):
    sides = triangles()
    values = VALUES | galaxies.derived(VALUES)
    symbols = {name: symbol(name) for name in values if name not in galaxies.steps(values)}
    terms = galaxies.bispectrum_terms(sides[:3], sides[3:], values | symbols).terms
    total = sum(np.prod([values[name] for name in names]) * term for names, term in terms.items())
    expected = galaxies.bispectrum(**VALUES)(*sides)
    np.testing.assert_allclose(total, expected, rtol=1e-9)


def test_bad_parameters_and_tables_are_refused(galaxies, tmp_path):
    for values, message in [
        (LEAST | {"sigma8": 1}, "sigma8 is no parameter"),
        ({"b1": 2}, "growth_rate has no default"),
        (LEAST | {"b2": "0"}, "give a number"),
        (LEAST | {"q_par": 0}, "ratio of lengths"),
    ]:
        with pytest.raises(BispolesError, match=message):
            galaxies.power(**values)
    in_mpc = theory.read_power_table(spectra.write_table(tmp_path / "pk.txt"), "h/Mpc", "Mpc", 0.7)
    with pytest.raises(BispolesError, match="lengths in Mpc,"):
        theory.Galaxies(in_mpc, 3e-4)
    with pytest.raises(BispolesError, match="density is 0"):
        theory.Galaxies(spectra.linear, 0)
