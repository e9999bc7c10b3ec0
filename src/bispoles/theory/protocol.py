"""What a likelihood asks of a model: its parameters, its terms, and which parameters are linear."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy import ndarray as Array

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.theory.models import Model, PowerModel
from bispoles.theory.polynomial import Value

ParameterTable: TypeAlias = pd.DataFrame | Mapping[str, Mapping[str, float | str | None]]
# A number, or a symbol of `polynomial.py`. A formula is written as if all were numbers.
Values = Mapping[str, Any]
SAME_REPORTED = 2e-3  # a fit interpolates what it reports, to better than this


class FittedModel(Protocol):
    """The least that a likelihood needs. It may also state its `length_unit`."""

    parameters: ParameterTable

    def power(self, **parameters: float) -> PowerModel: ...

    def bispectrum(self, **parameters: float) -> Model: ...


@dataclass(frozen=True)
class Ridge:
    """Parameters that the data fix far better in products with one `scale` than alone."""

    scale: str
    powers: Mapping[str, int]  # of the scale, in each parameter's product
    quoted: str | None  # the parameter whose product with the scale a summary gives
    is_log_power: bool = False  # whether the scale's parameter is the logarithm of its square


@dataclass(frozen=True)
class Reported:
    """A positive value that follows from the parameters, and that a fit gives beside them."""

    label: str  # in LaTeX
    in_place_of: str  # the parameter that it replaces in a corner plot


@dataclass(frozen=True)
class KLimit:
    trusted: float  # beyond it, a fit warns
    highest: float  # beyond it, a fit is refused


class ModelWithTerms:
    """Derive a model from this, and a likelihood evaluates it in about a millisecond.

    Give it `parameters`, and write `power_terms` and `bispectrum_terms` as plain formulas. A
    likelihood calls them with symbols in place of some `values`, and so learns the terms. A symbol
    can be added, multiplied, and raised to a whole power. In P only the linear parameters are
    symbols. In B all free ones are, except those that `steps` names.

    A subclass that overrides `power` or `bispectrum` is evaluated through those, at every step.

    Attributes
    ----------
    parameters : pandas.DataFrame or dict of dicts
        A row for each: its `default`, and its prior, which is flat from `low` to `high` or has a
        `mean` and a `width`.
    linear : tuple of str
        P and B are linear in all of these together. Those with a Gaussian prior and no limits are
        integrated out.
    optional : dict of dicts
        Further parameters. They are among the `values` only if a prior or a call names them.
    shared : tuple of str
        The parameters that have one value for all the samples of a joint fit.
    length_unit : str, optional
        A result in another unit is refused.

    Examples
    --------
    >>> class Flat(ModelWithTerms):
    ...     parameters = {"level": {"mean": 0, "width": 10}}
    ...     linear = ("level",)
    ...
    ...     def power_terms(self, k, mu, values):
    ...         return values["level"] * (1 + mu**2)
    >>> float(Flat().power(level=3)(0.1, 1))
    6.0
    """

    parameters: ParameterTable
    linear: tuple[str, ...] = ()
    length_unit: str | None = None
    k_limits: Mapping[str, KLimit] | None = None  # of "P" and of "B"
    ridge: Ridge | None = None
    optional: Mapping[str, Mapping[str, float | str]] = MappingProxyType({})
    shared: tuple[str, ...] = ()
    of_long_waves: tuple[str, ...] = ()  # parameters that the lowest k decide, and that may be 0
    # A slow model has `slow_values`, and its P is interpolated as its B is.
    is_slow = False
    reported: Mapping[str, Reported] = MappingProxyType({})  # among those values

    def power_terms(self, k: Array, mu: Array, values: Values) -> Value:
        """P at flat arrays of the observed k and μ."""
        raise BispolesError("The model has no power_terms; write them, or leave out the rows of P.")

    def bispectrum_terms(self, k: Sequence[Array], mu: Sequence[Array], values: Values) -> Value:
        """B at the three observed sides and their three cosines."""
        raise BispolesError(
            "The model has no bispectrum_terms; write them, or leave out the rows of B."
        )

    def derived(self, values: Mapping[str, float]) -> dict[str, float]:
        """Further `values`, which follow from the parameters that are not linear."""
        return {}

    def slow_values(self, values: Mapping[str, float]) -> dict[str, float]:
        """Further `values` that take too long for every step. They follow from those in `steps`."""
        return {}

    def prepare(self, points: Sequence[Mapping[str, float]], workers: Workers) -> None:
        """Called before the terms at these values are needed, so that cores can share slow work."""

    def of_sample(self, redshift: float, assumed_omega_m: float | None) -> Self:
        """The model for data that know this of themselves. An unknown redshift is NaN."""
        return self

    def assumptions(self, names: Collection[str]) -> list[str]:
        """Sentences for a fit's summary, on what a fit with these parameters takes for granted."""
        return []

    def steps(self, values: Mapping[str, float]) -> dict[str, float]:
        """The `values` in which B is smooth but no polynomial, each with a small typical change.

        B's terms are interpolated: linearly in a derived value, and by a cubic in a parameter.
        If the parameter's `low` is positive, that is in its logarithm, and so is the step.
        """
        return {}

    def power(self, **parameters: float) -> PowerModel:
        """The function P(k, mu) at these parameters. Those with a default may be left out."""
        values = self._complete(parameters)

        def model(k: Array, mu: Array) -> Array:
            k, mu = np.broadcast_arrays(np.asarray(k, float), mu)
            total = self.power_terms(k.ravel(), mu.ravel(), values) + np.zeros(k.size)
            return np.asarray(total).reshape(k.shape)

        return model

    def bispectrum(self, **parameters: float) -> Model:
        """The function B(k1, k2, k3, mu1, mu2, mu3) at these parameters."""
        values = self._complete(parameters)

        def model(k1: Array, k2: Array, k3: Array, mu1: Array, mu2: Array, mu3: Array) -> Array:
            return np.asarray(self.bispectrum_terms((k1, k2, k3), (mu1, mu2, mu3), values))

        return model

    def _complete(self, given: Mapping[str, float]) -> dict[str, float]:
        # A best fit's values can be given whole, although they hold what the fit reports too.
        parameters = {name: value for name, value in given.items() if name not in self.reported}
        values = completed(parameters_of(self, parameters), parameters)
        values |= self.derived(values)
        values |= self.slow_values(values)
        check_reported(given, {name: values[name] for name in self.reported})
        return values


def parameters_of(model: object, named: Collection[str]) -> dict[str, dict[str, Any]]:
    """A model's table, with those of its optional parameters that are named."""
    optional = model.optional if isinstance(model, ModelWithTerms) else {}
    rows = rows_of(getattr(model, "parameters", None))
    return rows | {name: dict(row) for name, row in optional.items() if name in named}


def completed(table: ParameterTable, given: Mapping[str, float]) -> dict[str, float]:
    """The checked values of every parameter, with defaults for those that are not given."""
    values = {name: row.get("default", math.nan) for name, row in rows_of(table).items()}
    for name, value in given.items():
        if name not in values:
            raise BispolesError(f"{name} is no parameter; choose from {', '.join(values)}.")
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise BispolesError(f"{name} is {value!r}; give a number.")
        values[name] = float(value)
    for name, value in values.items():
        if math.isnan(value):
            raise BispolesError(f"{name} has no default; give it.")
    return values


def check_reported(given: Mapping[str, float], reported: Mapping[str, float]) -> None:
    """Refuse a value that is given as if it could be chosen."""
    for name in given.keys() & reported.keys():
        if not math.isclose(given[name], reported[name], rel_tol=SAME_REPORTED):
            raise BispolesError(
                f"{name} follows from the parameters, which make it {reported[name]:.4g} and not "
                f"{given[name]:.4g}; leave it out, and change those."
            )


def with_terms(model: FittedModel) -> ModelWithTerms | None:
    """The model itself, if its P and B are sure to be the sums of its terms."""
    if not isinstance(model, ModelWithTerms):
        return None
    for name in ("power", "bispectrum"):
        if getattr(getattr(model, name), "__func__", None) is not getattr(ModelWithTerms, name):
            return None
    return model


def rows_of(table: ParameterTable | None) -> dict[str, dict[str, Any]]:
    """What a table of parameters states of each."""
    if isinstance(table, pd.DataFrame):
        table = table.to_dict("index")
    rows = table.values() if isinstance(table, Mapping) else [None]
    if table is None or not all(isinstance(row, Mapping) for row in rows):
        raise BispolesError(
            "The model has no table `parameters`; give it a DataFrame like that of "
            'theory.Galaxies, or a dict such as {"b1": {"default": 2, "low": 0, "high": 5}}.'
        )
    return {
        name: {column: value for column, value in row.items() if not pd.isna(value)}
        for name, row in table.items()
    }
