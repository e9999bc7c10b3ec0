"""Any model with terms takes the quick path, and any other the plain one."""

import pickle
import re

import numpy as np
import predictions
import pytest
import spectra
from helpers import ROOT, largest

import bispoles
from bispoles import BispolesError, Likelihood, theory
from bispoles.likelihood.predictions import PlainPrediction
from bispoles.likelihood.priors import with_priors
from bispoles.response.corrections import Corrections
from bispoles.response.response import Response
from bispoles.theory.polynomial import symbol


@pytest.fixture(scope="module")
def vector():
    edges = [0.02, 0.04, 0.06, 0.08]
    options = {"k_edges": edges, "power_edges": edges, "lmax": 2, "quiet": True}
    return bispoles.measure(np.zeros((24,) * 3), 600, **options).vector()


@pytest.fixture(scope="module")
def window(vector):
    return bispoles.Window(vector.rows.result)


def likelihood_of(vector, window, model, truth, **options):
    """Its data are the model's own, with errors of about a percent."""
    data = vector.model(window, power=model.power(**truth), bispectrum=model.bispectrum(**truth))
    sizes = vector.labels.assign(size=abs(data)).groupby("statistic")["size"].transform("max")
    covariance = np.diag((0.01 * sizes) ** 2)
    return Likelihood(vector, covariance, model, window, data=data, **options)


class Tilted(theory.ModelWithTerms):
    """It has a linear parameter, a polynomial one, and one that is neither."""

    linear = ("offset",)

    def __init__(self):
        self.parameters = {
            "bias": {"default": 1, "low": 0, "high": 5},
            "tilt": {"default": 0, "low": -1, "high": 1},
            "offset": {"default": 0, "mean": 0, "width": 10},
        }

    def steps(self, values):
        return {"tilt": 0.1}

    def power_terms(self, k, mu, values):
        return values["bias"] ** 2 * (k / 0.05) ** values["tilt"] + values["offset"] * mu**2

    def bispectrum_terms(self, k, mu, values):
        shape = ((k[0] + k[1] + k[2]) / 0.15) ** values["tilt"]
        return values["bias"] ** 3 * shape - values["offset"] / 2


def test_a_polynomial_has_the_values_of_its_formula():
    def formula(a, b):
        return (2 - a * np.arange(3)) ** 3 / 4 - (-b) * (a - 1) + np.ones(3) * b

    values = {"a": 0.7, "b": -1.3}
    terms = formula(symbol("a"), symbol("b")).terms
    total = sum(np.prod([values[name] for name in names]) * term for names, term in terms.items())
    np.testing.assert_allclose(total, formula(**values))


def test_a_model_of_ones_own_is_quick_and_agrees_with_its_plain_self(vector, window):
    class Plain(Tilted):
        def power(self, **parameters):
            return super().power(**parameters)

    truth = {"bias": 1.4, "tilt": -0.3, "offset": 0.5}
    quick, plain = (likelihood_of(vector, window, kind(), truth) for kind in (Tilted, Plain))
    assert quick.names == ["bias", "tilt"]
    assert plain.names == ["bias", "tilt", "offset"]
    found, expected = quick.maximise(), plain.maximise()
    for name, value in truth.items():
        assert found.values[name] == pytest.approx(value, abs=0.05 * found.errors[name])
        assert found.errors[name] == pytest.approx(expected.errors[name], rel=0.01)


def test_the_example_of_the_architecture_page_recovers_its_term(vector, window):
    page = (ROOT / "docs" / "architecture.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", page, re.S)
    assert len(code.splitlines()) < 30
    example = {}
    exec(code, example)
    model = example["GrowingNoise"](spectra.linear, 3e-4)
    truth = {"growth_rate": 0.75, "b1": 2, "noise_b2": 40}
    priors = model.parameters["default"].dropna().to_dict() | {"noise_b2": (0, 1e4)}
    likelihood = likelihood_of(vector, window, model, truth, priors=priors)
    assert likelihood.names == ["growth_rate", "b1"]
    assert likelihood.maximise().values["noise_b2"] == pytest.approx(40, abs=1)


def test_an_overridden_bispectrum_is_never_taken_from_the_parents_terms(vector, window):
    class Doubled(Tilted):
        def bispectrum(self, **parameters):
            parent = super().bispectrum(**parameters)
            return lambda *sides: 2 * parent(*sides)

    class Child(Doubled):
        def power_terms(self, k, mu, values):
            return super().power_terms(k, mu, values)

    patched = Tilted()
    patched.bispectrum = Doubled().bispectrum
    for model in (Doubled(), Child(), patched):
        assert likelihood_of(vector, window, model, {}).maximise().chi2 < 1e-3


def test_a_likelihood_can_be_sent_to_another_process(vector, window):
    likelihood = likelihood_of(vector, window, Tilted(), {})
    expected = likelihood(bias=1.1)
    assert pickle.loads(pickle.dumps(likelihood))(bias=1.1) == expected


def test_a_linear_parameter_with_limits_is_sampled(vector, window):
    model = Tilted()
    model.parameters["offset"]["low"] = -1
    assert "offset" in likelihood_of(vector, window, model, {}).names


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": lambda values: {}}, "name that value in its `steps`"),
        ({"linear": ("offset", "tillt")}, "tillt is no parameter"),
        ({"bispectrum_terms": lambda k, mu, values: values["offset"] ** 2}, "not linear"),
        ({"power_terms": lambda k, mu, values: np.exp(values["offset"])}, "not linear"),
        ({"bispectrum_terms": lambda k, mu, values: 1 if values["bias"] else 2}, "no polynomial"),
    ],
)
def test_terms_that_are_not_as_stated_are_refused(vector, window, change, message):
    model = Tilted()
    vars(model).update(change)
    with pytest.raises(BispolesError, match=message):
        Likelihood(vector, np.eye(len(vector)), model, window).maximise()


def test_both_paths_apply_corrections_in_their_order(vector, window):
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(len(vector), len(vector)))
    shift = rng.normal(size=len(vector))
    corrections = [lambda values: values + shift, lambda values: values @ mixing.T]
    response = Response(vector.rows, window, Corrections(of_rows=corrections), for_fit=True)
    model = Tilted()
    values = {"bias": 2, "tilt": 0, "offset": 0}
    uncorrected = vector.model(
        window, power=model.power(**values), bispectrum=model.bispectrum(**values)
    )
    expected = mixing @ (uncorrected + shift)
    unit = np.eye(len(vector))
    parameters = with_priors(model.parameters, {"tilt": 0})
    quick = predictions.quick_at(values, model, parameters, response)
    for prediction in (quick, PlainPrediction(model, response, unit)):
        found = prediction(values)[0] + response.offset
        assert largest(found - expected) < 1e-4 * largest(expected)
