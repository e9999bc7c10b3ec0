"""`Cosmology` against closed forms, and against the model for a table."""

import numpy as np
import pytest
from scipy.integrate import quad

from bispoles import BispolesError, theory

WITHOUT_NEUTRINOS = {"m_nu": 0, "omega_cdm": 0.11, "h": 0.7, "log_a": 3.2}


def test_the_background_and_sigma8_meet_their_integrals():
    values = WITHOUT_NEUTRINOS | {"w0": -0.8, "wa": -0.5}
    omega_m = (0.11 + 0.02237) / 0.7**2

    def rate(z, omega_m, w0=-1, wa=0):
        dark = (1 + z) ** (3 * (1 + w0 + wa)) * np.exp(-3 * wa * z / (1 + z))
        return np.sqrt(omega_m * (1 + z) ** 3 + (1 - omega_m) * dark)

    def distance(*arguments):
        return quad(lambda z: 1 / rate(z, *arguments), 0, 0.8)[0]

    true = omega_m, -0.8, -0.5
    found = theory.Cosmology(0.8, 0.35).derived(**values)
    # The closed forms leave out radiation, which is 3e-4 of the matter.
    assert found["Omega_m"] == pytest.approx(omega_m, rel=1e-6)
    assert found["q_par"] == pytest.approx(rate(0.8, 0.35) / rate(0.8, *true), rel=5e-4)
    assert found["q_perp"] == pytest.approx(distance(*true) / distance(0.35), rel=5e-4)
    matter = omega_m * 1.8**3 / rate(0.8, *true) ** 2
    assert found["growth_rate"] == pytest.approx(matter**0.55, rel=0.005)  # Linder (2005)

    k = np.geomspace(1e-4, 3, 3000)
    top_hat = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    today = theory.Cosmology(0).linear_power(**values)(k)
    variance = np.trapezoid(k**2 * today * top_hat**2, k) / (2 * np.pi**2)
    assert found["sigma8"] == pytest.approx(np.sqrt(variance), rel=1e-3)


def test_the_spectrum_is_that_of_cold_matter_and_sigma8_that_of_all():
    """At 8 Mpc/h these neutrinos cluster in part, so the two differ by a part of their share."""
    cosmology = theory.Cosmology(0)
    found = cosmology.derived(m_nu=0.6)
    k = np.geomspace(1e-4, 3, 3000)
    top_hat = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    cold = np.trapezoid(k**2 * cosmology.linear_power(m_nu=0.6)(k) * top_hat**2, k) / (2 * np.pi**2)
    share = 0.6 / 93.14 / (found["Omega_m"] * 0.6736**2)
    assert 0.1 * share < 1 - found["sigma8"] / np.sqrt(cold) < share


def test_galaxies_of_a_cosmology_are_those_of_its_table():
    cosmology = theory.Cosmology(0.8, 0.35)
    values = WITHOUT_NEUTRINOS | {"w0": -0.8, "wa": -0.5}
    derived = cosmology.derived(**values)
    biases = {"b1": 2, "b2": -0.5, "b_tidal": 0.3, "b3": 1, "alpha2": 10, "c1": 5, "noise_b": 1}
    of_table = biases | {name: derived[name] for name in ("growth_rate", "q_par", "q_perp")}
    table = theory.Galaxies(cosmology.linear_power(**values), 3e-4)
    model = theory.Galaxies(cosmology, 3e-4)
    k = np.linspace(0.01, 0.3, 30)
    np.testing.assert_allclose(
        model.power(**values, **biases)(k, 0.7), table.power(**of_table)(k, 0.7), rtol=1e-4
    )
    sides = k, k, k, 0.6, -0.3, -0.3
    np.testing.assert_allclose(
        model.bispectrum(**values, **biases)(*sides),
        table.bispectrum(**of_table)(*sides),
        rtol=1e-4,
    )
    model.power(**values, **biases, sigma8=derived["sigma8"])
    with pytest.raises(BispolesError, match="sigma8 follows from"):
        model.power(**values, **biases, sigma8=0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.Cosmology(-1), "redshift is -1"),
        (lambda: theory.Cosmology().derived(), "no redshift"),
        (lambda: theory.Cosmology(1).derived(w0=-0.5, wa=1), r"w0 \+ wa"),
        (lambda: theory.Cosmology(1).derived(omega_b=1e-6), "CAMB fails at"),
        (lambda: theory.Cosmology(1).derived(sigma8=0.8), "no parameter"),
        (lambda: theory.Cosmology(1, 0.3).of_sample(1, 0.31), "measured with omega_m = 0.31"),
    ],
)
def test_impossible_cosmologies_are_refused(call, message):
    with pytest.raises(BispolesError, match=message):
        call()
