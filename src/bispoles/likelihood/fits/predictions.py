"""A model's prediction as a likelihood asks for it: whitened, and split by its linear parameters.

`PlainPrediction` serves any model. `QuickPrediction` serves `Galaxies`. Its P is exact. Each term
of its B goes through the window beforehand, at a few values of the two q and of the damping, and is
then a polynomial in those four.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from bispoles.likelihood.fits.response import Response
from bispoles.theory.galaxies import LINEAR, Galaxies
from bispoles.theory.galaxy_terms import bispectrum_terms

Q_NAMES = ("q_par", "q_perp")
DEGREE = 3  # in the logarithms of the two q; the damping enters linearly
Q_POWERS = np.array(
    [own for own in itertools.product(range(DEGREE + 1), repeat=2) if sum(own) <= DEGREE]
)
# Ten points that fix such a polynomial: a triangular lattice around the centre, with a step of 1.
Q_POINTS = (Q_POWERS - 1) @ np.array([[1, 0], [0.5, 0.75**0.5]])
DAMPING_STEP = 0.1  # of the damping across the line of sight


class Prediction(Protocol):
    linear: tuple[str, ...]  # the parameters that are integrated out

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        """[part, row]: with the linear parameters at 0, and then what each of them multiplies."""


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

    def __init__(self, model: Any, response: Response, whitening: np.ndarray) -> None:
        self._model = model
        self._response = response
        self._whitening = whitening

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        return (self._whitening @ self._response.model(self._model, dict(values)))[None]


class QuickPrediction:
    """It is best near `centre`, within about `q_steps` in the two ln q. Steps of 0 fix the q."""

    linear = LINEAR

    def __init__(
        self,
        model: Galaxies,
        response: Response,
        whitening: np.ndarray,
        centre: Mapping[str, float],
        q_steps: np.ndarray,
    ) -> None:
        self._model = model
        n_power = len(response.vector._power_rows)
        self._n_rows = len(whitening)
        self._power = None
        self._bispectrum = None
        if n_power:
            self._power = response.power_on_points()
            self._white_power = np.ascontiguousarray(whitening[:, :n_power].T)
        if len(response.vector._rows):
            self._bispectrum = _Bispectrum(model, response, whitening[:, n_power:], centre, q_steps)

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        parts = (
            np.zeros((1 + len(LINEAR), self._n_rows))
            if self._bispectrum is None
            else self._bispectrum(values)
        )
        if self._power is not None:
            k, mu, matrix = self._power
            terms = self._model._power_terms(k, mu, values)
            numbers = [_part_of((name,)) for name in terms]
            parts[numbers] += np.array(list(terms.values())) @ matrix.T @ self._white_power
        return parts


def _part_of(names: tuple[str, ...]) -> int:
    """Of a term with these factors: 0, or 1 + the number of its linear parameter."""
    return next((1 + LINEAR.index(name) for name in names if name in LINEAR), 0)


class _Bispectrum:
    def __init__(
        self,
        model: Galaxies,
        response: Response,
        whitening: np.ndarray,
        centre: Mapping[str, float],
        q_steps: np.ndarray,
    ) -> None:
        self._centre = _shape_of(centre)
        is_q_free = q_steps.any()
        self._q_powers = Q_POWERS if is_q_free else Q_POWERS[:1]
        q_points = Q_POINTS if is_q_free else np.zeros((1, 2))
        self._steps = np.append(
            np.where(q_steps > 0, q_steps, 1e-3), [DAMPING_STEP * self._centre[2]] * 2
        )
        points = np.zeros((len(q_points) + 2, 4))
        points[:-2, :2] = q_points
        points[-2:, 2:] = np.eye(2)

        def seen_at(point: np.ndarray) -> np.ndarray:
            ln_par, ln_perp, across, along = self._centre + self._steps * point
            options = {"q": (np.exp(ln_par), np.exp(ln_perp)), "damping": (across, along)}
            return response.bispectrum_terms(
                lambda *sides: np.array(list(bispectrum_terms(model, *sides, **options).values()))
            )

        seen = np.array([seen_at(point) for point in points])
        to_powers = np.linalg.inv([self._powers(point) for point in points])
        self._table = to_powers @ (seen @ whitening.T).reshape(len(points), -1)

        products = list(bispectrum_terms(model, *np.ones(6), q=(1, 1), damping=(1, 1)))
        self._names = sorted({name for names in products for name in names} - set(LINEAR))
        self._exponents = np.array(
            [[names.count(name) for name in self._names] for names in products]
        )
        self._in_part = np.arange(1 + len(LINEAR))[:, None] == list(map(_part_of, products))

    def _powers(self, point: np.ndarray) -> np.ndarray:
        return np.append(np.prod(point[:2] ** self._q_powers, axis=1), point[2:])

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        terms = self._powers((_shape_of(values) - self._centre) / self._steps) @ self._table
        factors = np.prod(
            np.array([values[name] for name in self._names]) ** self._exponents, axis=1
        )
        factors /= (values["q_par"] * values["q_perp"] ** 2) ** 2
        return (self._in_part * factors) @ terms.reshape(len(factors), -1)


def _shape_of(values: Mapping[str, float]) -> np.ndarray:
    """The four numbers on which the terms depend."""
    scale = values["amplitude"] ** 2
    f = values["growth_rate"]
    return np.array([np.log(values["q_par"]), np.log(values["q_perp"]), scale, scale * f * (2 + f)])
