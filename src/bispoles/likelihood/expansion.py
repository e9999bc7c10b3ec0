"""The polynomial in which a model's terms are interpolated, and the points that fix it."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bispoles.core.errors import Impossible
from bispoles.likelihood.priors import Parameter, check_known
from bispoles.theory.protocol import ModelWithTerms

DEGREE = 3  # of the polynomial in the parameters
# A slow model's P is interpolated too, and is measured far better than B. So it gets one more
# degree, unless it has so many free parameters that the set-up would take too long.
MOST_FOR_HIGHER_DEGREE = 5
STEP_IN_ERRORS = 1.5  # of a parameter, when the steps follow the posterior
STEP_FACTORS = 1 / 3, 5  # the least and the most by which they then differ from the model's
LEAST_WIDTH = 0.05  # of the steps' narrowest direction; in a narrower one, round-off would show
MOST_HALVINGS = 5


def stepped(model: ModelWithTerms, parameters: Mapping[str, Parameter]) -> list[str]:
    """The free parameters in which the model's terms are no polynomial."""
    start = {name: parameter.start for name, parameter in parameters.items()}
    steps = model.steps(start | model.derived(start))
    return [name for name in steps if name in parameters and not parameters[name].is_fixed]


@dataclass(frozen=True)
class Expansion:
    """It has its `degree` in the first `n_free` names, and is linear in some derived values.

    A point counts steps from the origin. Row i of `steps` is step i, which changes no later name.
    """

    centre: dict[str, float]  # every parameter, and the derived values
    names: list[str]
    n_free: int
    degree: int
    is_logarithm: np.ndarray  # whether each name's coordinate is its logarithm
    origin: np.ndarray
    steps: np.ndarray

    @classmethod
    def around(
        cls,
        model: ModelWithTerms,
        parameters: Mapping[str, Parameter],
        centre: Mapping[str, float],
        free: list[str],
        covariance: pd.DataFrame | None = None,
    ) -> "Expansion":
        """The steps are the model's own, or follow a posterior with this covariance."""
        centre = {name: centre[name] for name in parameters}
        centre |= model.derived(centre)
        every_step = model.steps(centre)
        for name in every_step:
            check_known(name, centre)
        names = [*free, *(name for name in every_step if name not in parameters)]
        is_logarithm = np.array(
            [name in free and parameters[name].is_positive for name in names], bool
        )
        values = np.array([centre[name] for name in names], float)
        origin = np.log(values, out=values.copy(), where=is_logarithm)
        steps = np.diag([float(every_step[name]) for name in names])
        n = len(free)
        if covariance is not None and n:
            units = np.where(is_logarithm, values, 1)[:n]
            in_coordinates = covariance.loc[free, free].to_numpy() / np.outer(units, units)
            steps[:n, :n] = _along_posterior(in_coordinates, steps.diagonal()[:n])
        degree = DEGREE + (model.is_slow and n <= MOST_FOR_HIGHER_DEGREE)
        expansion = cls(centre, names, n, degree, is_logarithm, origin, steps)
        return expansion.where_possible(model, parameters)

    def where_possible(
        self, model: ModelWithTerms, parameters: Mapping[str, Parameter]
    ) -> "Expansion":
        """The same, moved above the priors' lower limits, and shrunk until the model has values."""
        lowest = self.origin + (self.points @ self.steps).min(axis=0)
        shift = np.zeros(len(self.names))
        for i, name in enumerate(self.names[: self.n_free]):
            if not self.is_logarithm[i]:
                shift[i] = max(parameters[name].low - lowest[i], 0) * (1 + 1e-9)
        expansion = replace(self, origin=self.origin + shift)
        for _ in range(MOST_HALVINGS):
            try:
                for point in expansion.points:
                    model.derived(expansion.centre | expansion.values_at(point))
                break
            except Impossible:
                expansion = replace(expansion, steps=expansion.steps / 2)
        return expansion

    @cached_property
    def _exponents(self) -> np.ndarray:
        """[monomial, name]. The first name's changes fastest."""
        every = itertools.product(range(self.degree + 1), repeat=self.n_free)
        kept = [powers[::-1] for powers in every if sum(powers) <= self.degree]
        return np.array(kept, int).reshape(len(kept), self.n_free)

    @cached_property
    def _inverse_steps(self) -> np.ndarray:
        return np.linalg.inv(self.steps)

    @cached_property
    def points(self) -> np.ndarray:
        """Those that fix the polynomial."""
        n = self.n_free
        # The rows are the edges of a regular simplex, so the points form a triangular lattice.
        edges = np.linalg.cholesky((np.eye(n) + 1) / 2)
        lattice = (self._exponents - self.degree / (n + 1)) @ edges
        points = np.zeros((len(lattice) + len(self.names) - n, len(self.names)))
        points[: len(lattice), :n] = lattice
        points[len(lattice) :, n:] = np.eye(len(self.names) - n)
        return points

    def point_of(self, values: Mapping[str, float]) -> np.ndarray:
        coordinates = [
            math.log(values[name]) if is_logarithm else values[name]
            for name, is_logarithm in zip(self.names, self.is_logarithm, strict=True)
        ]
        return (coordinates - self.origin) @ self._inverse_steps

    def values_at(self, point: np.ndarray) -> dict[str, float]:
        coordinates = self.origin + point @ self.steps
        values = np.exp(coordinates, out=coordinates, where=self.is_logarithm)
        return dict(zip(self.names, values.tolist(), strict=True))

    def distance(self, values: Mapping[str, float]) -> float:
        """How many steps these parameters lie from the origin."""
        return float(np.linalg.norm(self.point_of({**self.centre, **values})[: self.n_free]))

    def monomials(self, point: np.ndarray) -> np.ndarray:
        of_free = np.prod(point[: self.n_free] ** self._exponents, axis=1)
        return np.concatenate([of_free, point[self.n_free :]])

    def coefficients(self, at_points: np.ndarray) -> np.ndarray:
        """[monomial, ...], from values [point, ...]."""
        monomials = np.array([self.monomials(point) for point in self.points])
        return np.tensordot(np.linalg.inv(monomials), at_points, 1)


def _along_posterior(covariance: np.ndarray, usual_steps: np.ndarray) -> np.ndarray:
    """Steps that have the posterior's shape, so that no point lies far from it."""
    errors = np.sqrt(covariance.diagonal())
    sizes = np.clip(STEP_IN_ERRORS * errors, *np.outer(STEP_FACTORS, usual_steps))
    correlation = covariance / np.outer(errors, errors) + LEAST_WIDTH**2 * np.eye(len(errors))
    # Cholesky's factor in the reverse order is the root whose row i changes no later name.
    return np.linalg.cholesky(correlation[::-1, ::-1]).T[::-1, ::-1] * sizes
