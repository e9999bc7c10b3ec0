"""A model's prediction as a likelihood asks for it: whitened, and split by its linear parameters.

`PlainPrediction` takes any model. `QuickPrediction` takes a model with terms. Its P is exact. Each
term of its B goes through the window beforehand, at a few values of what the model's `steps` name,
and is then a polynomial in those.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.likelihood.marginal import Prediction
from bispoles.likelihood.priors import Parameter, check_known
from bispoles.response.response import Response
from bispoles.theory.polynomial import Coefficient, Product, symbol, terms_of
from bispoles.theory.protocol import FittedModel, ModelWithTerms

DEGREE = 3  # of the polynomial in the parameters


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


def integrated_out(model: ModelWithTerms, parameters: Mapping[str, Parameter]) -> tuple[str, ...]:
    """The model's linear parameters whose prior allows a Gaussian integral."""
    for name in model.linear:
        check_known(name, parameters)
    return tuple(name for name in model.linear if parameters[name].is_gaussian)


def first_steps(model: ModelWithTerms, parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The model's steps for the free parameters in which its B is no polynomial."""
    start = {name: parameter.start for name, parameter in parameters.items()}
    steps = model.steps(start | model.derived(start))
    free = [name for name, parameter in parameters.items() if not parameter.is_fixed]
    return {name: step for name, step in steps.items() if name in free}


class QuickPrediction:
    """It is best near `centre`, within about the `steps` of the parameters that have one."""

    def __init__(
        self,
        model: ModelWithTerms,
        parameters: Mapping[str, Parameter],
        response: Response,
        whitening: np.ndarray,
        centre: Mapping[str, float],
        steps: Mapping[str, float],
    ) -> None:
        self.linear = integrated_out(model, parameters)
        self._symbols = {name: symbol(name) for name in self.linear}
        self._model = model
        self._n_rows = len(whitening)
        n_power = len(response.rows.power)
        of_power, of_bispectrum = np.hsplit(response.after_corrections(whitening), [n_power])
        self._power = None
        self._bispectrum = None
        if n_power:
            self._power = response.power_on_points()
            self._white_power = np.ascontiguousarray(of_power.T)
        if len(response.rows.bispectrum):
            expansion = _Expansion(model, parameters, centre, steps)
            self._bispectrum = _Bispectrum(model, parameters, expansion, response, of_bispectrum)

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        values = {**values, **self._model.derived(values)}
        if self._bispectrum is None:
            parts = np.zeros((1 + len(self.linear), self._n_rows))
        else:
            parts = self._bispectrum(values)
        if self._power is not None:
            k, mu, matrix = self._power
            try:
                terms = terms_of(self._model.power_terms(k, mu, values | self._symbols))
            except TypeError as error:
                raise BispolesError(
                    f"The model's P is not linear in {', '.join(self.linear)} ({error}); take the "
                    "parameter out of its `linear`."
                ) from error
            on_points = _stacked(list(terms.values()), k.shape)
            numbers = [_part_of(product, self.linear) for product in terms]
            parts[numbers] += on_points @ matrix.T @ self._white_power
        return parts


def _stacked(terms: Sequence[Coefficient], shape: tuple[int, ...]) -> np.ndarray:
    found = np.empty((len(terms), *shape))
    for number, term in enumerate(terms):
        found[number] = term
    return found


def _part_of(product: Product, linear: Sequence[str]) -> int:
    """The part to which a term belongs: 0, or 1 + the number of its linear parameter."""
    factors = [name for name in product if name in linear]
    if len(factors) > 1:
        raise BispolesError(
            f"The model has a term with {' times '.join(factors)}, so it is not linear in them; "
            "take one out of its `linear`."
        )
    return 1 + linear.index(factors[0]) if factors else 0


class _Expansion:
    """A polynomial around a centre: cubic in some parameters, and linear in some derived values.

    A point counts each in steps from the centre. `points` are those that fix the polynomial.
    """

    def __init__(
        self,
        model: ModelWithTerms,
        parameters: Mapping[str, Parameter],
        centre: Mapping[str, float],
        steps: Mapping[str, float],
    ) -> None:
        self.centre = {**centre, **model.derived(centre)}
        every_step = model.steps(self.centre)
        for name in every_step:
            check_known(name, self.centre)
        of_derived = {name: step for name, step in every_step.items() if name not in parameters}
        self.names = [*steps, *of_derived]
        self._in_logarithm = [name for name in steps if parameters[name].is_positive]
        self._steps = np.array([*steps.values(), *of_derived.values()])
        self._origin = self._coordinates(self.centre)

        n = len(steps)
        every = itertools.product(range(DEGREE + 1), repeat=n)
        self._exponents = np.array([powers for powers in every if sum(powers) <= DEGREE], int)
        # The rows are the edges of a regular simplex, so the points form a triangular lattice.
        edges = np.linalg.cholesky((np.eye(n) + 1) / 2)
        lattice = (self._exponents - DEGREE / (n + 1)) @ edges
        self.points = np.zeros((len(lattice) + len(of_derived), len(self.names)))
        self.points[: len(lattice), :n] = lattice
        self.points[len(lattice) :, n:] = np.eye(len(of_derived))

    def _coordinates(self, values: Mapping[str, float]) -> np.ndarray:
        logarithms = {name: math.log(values[name]) for name in self._in_logarithm}
        return np.array([logarithms.get(name, values[name]) for name in self.names])

    def point_of(self, values: Mapping[str, float]) -> np.ndarray:
        return (self._coordinates(values) - self._origin) / self._steps

    def values_at(self, point: np.ndarray) -> dict[str, float]:
        values = dict(zip(self.names, self._origin + self._steps * point, strict=True))
        return values | {name: math.exp(values[name]) for name in self._in_logarithm}

    def monomials(self, point: np.ndarray) -> np.ndarray:
        n = self._exponents.shape[1]
        return np.append(np.prod(point[:n] ** self._exponents, axis=1), point[n:])


class _Bispectrum:
    def __init__(
        self,
        model: ModelWithTerms,
        parameters: Mapping[str, Parameter],
        expansion: _Expansion,
        response: Response,
        whitening: np.ndarray,
    ) -> None:
        self._expansion = expansion
        linear = integrated_out(model, parameters)
        symbols = {name: symbol(name) for name in expansion.centre}
        fixed = {
            name: parameter.mean
            for name, parameter in parameters.items()
            if parameter.is_fixed and name not in linear
        }

        def terms_at(point: np.ndarray, *sides: np.ndarray) -> Mapping[Product, Coefficient]:
            values = {**symbols, **fixed, **expansion.values_at(point)}
            return terms_of(model.bispectrum_terms(sides[:3], sides[3:], values))

        try:
            products = list(terms_at(expansion.points[0], *np.ones((6, 1))))
        except TypeError as error:
            raise BispolesError(
                f"The model's B is no polynomial in one of its values ({error}); name that value "
                "in its `steps`."
            ) from error

        def measured_at(point: np.ndarray) -> np.ndarray:
            def terms(*sides: np.ndarray) -> np.ndarray:
                found = terms_at(point, *sides)
                shape = np.broadcast(*sides).shape
                return _stacked([found[product] for product in products], shape)

            return response.bispectrum_terms(terms)

        measured = np.array([measured_at(point) for point in expansion.points])
        to_coefficients = np.linalg.inv([expansion.monomials(point) for point in expansion.points])
        self._table = to_coefficients @ (measured @ whitening.T).reshape(len(measured), -1)

        self._names = sorted({name for product in products for name in product} - set(linear))
        self._exponents = np.array(
            [[product.count(name) for name in self._names] for product in products]
        )
        parts = [_part_of(product, linear) for product in products]
        self._in_part = np.arange(1 + len(linear))[:, None] == parts

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        terms = self._expansion.monomials(self._expansion.point_of(values)) @ self._table
        bases = np.array([values[name] for name in self._names])
        factors = np.prod(bases**self._exponents, axis=1)
        return (self._in_part * factors) @ terms.reshape(len(factors), -1)
