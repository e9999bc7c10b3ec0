"""A model's prediction as a likelihood asks for it: whitened, and split by its linear parameters.

`PlainPrediction` takes any model. `QuickPrediction` takes a model with terms, which have gone
through the window beforehand. Unless the model is slow, its P is exact at every step.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.likelihood.marginal import Prediction
from bispoles.likelihood.term_tables import TermTables, stacked
from bispoles.response.response import Response
from bispoles.theory.polynomial import Product, symbol, terms_of
from bispoles.theory.protocol import FittedModel, ModelWithTerms


class Joined:
    """The predictions of independent samples, one after another."""

    def __init__(
        self,
        predictions: Sequence[Prediction],
        names: Sequence[Mapping[str, str]],
        sizes: Sequence[int],
        linear: tuple[str, ...],
    ) -> None:
        """For each sample: the joint name of each of its parameters, and its number of rows."""
        self.linear = linear
        self._n_rows = sum(sizes)
        self._samples = []
        for number, (prediction, joint) in enumerate(zip(predictions, names, strict=True)):
            parts = [0, *(1 + linear.index(joint[name]) for name in prediction.linear)]
            rows = slice(sum(sizes[:number]), sum(sizes[: number + 1]))
            self._samples.append((prediction, joint, parts, rows))

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        joined = np.zeros((1 + len(self.linear), self._n_rows))
        for prediction, joint, parts, rows in self._samples:
            of_sample = {name: values[other] for name, other in joint.items() if other in values}
            joined[parts, rows] = prediction(of_sample)
        return joined


class Rewhitened:
    """A prediction under a covariance that differs a little from the one it was whitened with."""

    def __init__(self, prediction: Prediction, change: Callable[[np.ndarray], np.ndarray]) -> None:
        self.linear = prediction.linear
        self._prediction = prediction
        self._change = change

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        return self._change(self._prediction(values))


class PlainPrediction:
    """It calls the model on the window's nodes at every step."""

    linear: tuple[str, ...] = ()

    def __init__(self, model: FittedModel, response: Response, whitening: np.ndarray) -> None:
        self._model = model
        self._response = response
        self._whitening = whitening

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        measured = self._response.of_model(self._model, values)
        return (self._whitening @ (measured - self._response.offset))[None]


class QuickPrediction:
    """It is best within a few steps of the centre of the tables' expansion."""

    def __init__(
        self,
        model: ModelWithTerms,
        linear: tuple[str, ...],
        tables: TermTables,
        response: Response,
        whitening: np.ndarray,
    ) -> None:
        self.linear = linear
        self._symbols = {name: symbol(name) for name in linear}
        self._model = model
        self._expansion = tables.expansion
        self._n_rows = len(whitening)
        n_power = len(response.rows.power)
        by_statistic = np.hsplit(response.after_corrections(whitening), [n_power])
        whitenings = dict(zip("PB", by_statistic, strict=True))
        self._power = None
        if n_power and "P" not in tables.products:
            self._power = response.power_on_points()
            self._white_power = np.ascontiguousarray(whitenings["P"].T)

        products = [product for of_one in tables.products.values() for product in of_one]
        n_monomials = len(tables.expansion.points)
        white = [tables.coefficients[name] @ whitenings[name].T for name in tables.products]
        self._table = np.hstack([np.empty((n_monomials, 0, self._n_rows)), *white])
        self._table = self._table.reshape(n_monomials, -1)
        self._names = sorted({name for product in products for name in product} - set(linear))
        exponents = [[product.count(name) for name in self._names] for product in products]
        self._exponents = np.array(exponents, int).reshape(len(products), len(self._names))
        parts = [_part_of(product, linear) for product in products]
        self._in_part = np.arange(1 + len(linear))[:, None] == np.array(parts)

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        values = {**values, **self._model.derived(values)}
        terms = self._expansion.monomials(self._expansion.point_of(values)) @ self._table
        bases = np.array([values[name] for name in self._names])
        factors = np.prod(bases**self._exponents, axis=1)
        parts = (self._in_part * factors) @ terms.reshape(len(factors), self._n_rows)
        if self._power is not None:
            k, mu, matrix = self._power
            try:
                of_power = terms_of(self._model.power_terms(k, mu, values | self._symbols))
            except TypeError as error:
                raise BispolesError(
                    f"The model's P is not linear in {', '.join(self.linear)} ({error}); take the "
                    "parameter out of its `linear`."
                ) from error
            on_points = stacked(list(of_power.values()), k.shape)
            numbers = [_part_of(product, self.linear) for product in of_power]
            parts[numbers] += on_points @ matrix.T @ self._white_power
        return parts


def _part_of(product: Product, linear: Sequence[str]) -> int:
    """The part to which a term belongs: 0, or 1 + the number of its linear parameter."""
    factors = [name for name in product if name in linear]
    if len(factors) > 1:
        raise BispolesError(
            f"The model has a term with {' times '.join(factors)}, so it is not linear in them; "
            "take one out of its `linear`."
        )
    return 1 + linear.index(factors[0]) if factors else 0
