"""f_NL in the models, against a plain sum, and in fits."""

import numpy as np
import pandas as pd
import pytest
import spectra
from helpers import ROOT, largest

from bispoles import BispolesError, Likelihood, theory
from bispoles.theory.primordial import F_NL, local_biases

TABLE = pd.read_csv(ROOT / "tests/data/primordial.csv", comment="#")
SIDES = TABLE[["k1", "k2", "k3", "mu1", "mu2", "mu3"]].to_numpy().T
PRIMORDIAL = theory.Primordial(2.1e-9, 0.96, 0.7)
TRACER = {"b1": 2, "b2": -0.5, "b_tidal": -0.3, "growth_rate": 0.75}
LOCAL_BIASES = {"b_phi": 3, "b_phi_delta": 1.5}


def smooth(k):
    """It has no wiggles, and so nothing is damped."""
    return 2e6 * k / (1 + (k / 0.02) ** 2) ** 1.5


@pytest.fixture(scope="module")
def galaxies():
    return theory.Galaxies(smooth, 3e-4, PRIMORDIAL)


@pytest.mark.parametrize("name", F_NL)
def test_each_shape_meets_the_plain_sum(galaxies, name):
    values = TRACER | LOCAL_BIASES | {name: 100}
    expected = TABLE[name.replace("f_nl", "B")]
    size = np.maximum(expected.abs(), TABLE["B_gaussian"].abs())
    second_order = theory.SecondOrder(smooth, primordial=PRIMORDIAL, **values)
    for model in (second_order, galaxies.bispectrum(**values)):
        assert largest((model(*SIDES) - expected) / size) < 1e-6


def test_local_f_nl_changes_the_linear_term_of_p(galaxies):
    k, mu = SIDES[[2, 5]]
    change = galaxies.power(**TRACER, **LOCAL_BIASES, f_nl_local=100)(k, mu)
    change -= galaxies.power(**TRACER)(k, mu)
    found = (2 + 0.75 * mu**2) ** 2 * smooth(k) + change
    np.testing.assert_allclose(found, TABLE["P3_local"], rtol=1e-6)


def test_the_amplitude_scales_the_potential_and_not_the_transfer_function(galaxies):
    values = TRACER | dict.fromkeys(F_NL, 50)
    doubled = theory.Primordial(4 * 2.1e-9, 0.96, 0.7)
    expected = theory.SecondOrder(lambda k: 4 * smooth(k), primordial=doubled, **values)(*SIDES)
    np.testing.assert_allclose(galaxies.bispectrum(amplitude=2, **values)(*SIDES), expected, 1e-5)


def test_the_universal_relations_are_those_of_a_universal_mass_function():
    """For Press & Schechter's, φ changes σ by 2 f_NL φ, and the count is a function of δ_c / σ."""

    def count(delta, phi):
        height = (1.686 - delta) / (1 + 2 * phi)
        return height * np.exp(-(height**2) / 2)

    step = 1e-4
    values = count(*np.meshgrid(*[step * np.arange(-1, 2)] * 2, indexing="ij")) / count(0, 0)
    first = (values[2, 1] - values[0, 1]) / (2 * step)
    second = (values[2, 1] - 2 + values[0, 1]) / step**2
    of_phi = (values[1, 2] - values[1, 0]) / (2 * step)
    mixed = (values[2, 2] - values[2, 0] - values[0, 2] + values[0, 0]) / (2 * step) ** 2
    found = local_biases({"f_nl_local": 1, "b1": 1 + first, "b2": second + 8 / 21 * first})
    assert list(found.values()) == pytest.approx([of_phi, of_phi + mixed], rel=1e-5)


def test_a_cosmology_knows_its_potential():
    cosmology = theory.Cosmology(0.5)
    model = theory.Galaxies(cosmology, 3e-4)
    primordial = theory.Primordial(1e-10 * np.exp(3.2), 0.9649, 0.6736)
    table = theory.Galaxies(cosmology.linear_power(log_a=3.2), 3e-4, primordial)
    values = {"b1": 2, "f_nl_local": 100, "f_nl_orthogonal": 300}
    expected = table.bispectrum(growth_rate=cosmology.derived()["growth_rate"], **values)(*SIDES)
    np.testing.assert_allclose(model.bispectrum(log_a=3.2, **values)(*SIDES), expected, rtol=1e-4)


def test_a_joint_fit_shares_f_nl_and_finds_it(caplog):
    model = theory.Galaxies(spectra.linear, 3e-4, PRIMORDIAL)
    bins = {"power_edges": np.linspace(0.005, 0.1, 11), "k_edges": [0.01, 0.03, 0.05], "lmax": 2}
    truth = {"growth_rate": 0.75, "f_nl_local": 60, "f_nl_equilateral": -200}
    priors = {
        "amplitude": 1,
        "q_par": 1,
        "q_perp": 1,
        "f_nl_local": "free",
        "f_nl_equilateral": "free",
    }
    singles = {
        name: Likelihood.forecast(model, truth | {"b1": b1}, volume=2e10, priors=priors, **bins)
        for name, b1 in {"a": 1.6, "b": 2.4}.items()
    }
    best = Likelihood.joint(singles).maximise()
    for name in ("f_nl_local", "f_nl_equilateral"):
        assert abs(best.values[name] - truth[name]) < 0.01 * best.errors[name]
        assert best.errors[name] < singles["b"].maximise().errors[name]
    assert "misses" not in caplog.text
    assert "b_phi = 2 δ_c (b1 − 1)" in singles["a"].samples[0].assumptions[0]

    plain = Likelihood.forecast(model, {"growth_rate": 0.75, "b1": 2}, volume=2e10, **bins)
    assert not any("f_nl" in name for name in plain.parameters)
    mixed = Likelihood.joint({"a": singles["a"], "plain": plain})
    assert "f_nl_local" in mixed.samples[1].parameters


def test_f_nl_without_the_potential_is_refused():
    with pytest.raises(BispolesError, match="needs the potential"):
        theory.SecondOrder(smooth, 2, f_nl_local=1)
    with pytest.raises(BispolesError, match="needs the potential"):
        theory.Galaxies(smooth, 3e-4).power(**TRACER, f_nl_equilateral=1)
    with pytest.raises(BispolesError, match=r"such as 2\.1e-09"):
        theory.Primordial(3.044, 0.96, 0.7)
