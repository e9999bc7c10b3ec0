"""A model's parameters, with the priors that a user chose."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.theory.protocol import ParameterTable, rows_of

COLUMNS = ("default", "start", "low", "high", "mean", "width", "label")
FREE = "free"  # in place of a prior: flat within the parameter's limits
Priors = Mapping[str, float | Sequence[float] | str]


@dataclass(frozen=True)
class Parameter:
    """Its prior is Gaussian within its limits. An infinite width makes it flat; 0 fixes it."""

    label: str  # in LaTeX
    default: float  # NaN if it has none
    start: float  # of the search for the best fit
    low: float
    high: float
    mean: float
    width: float

    @property
    def is_fixed(self) -> bool:
        return self.width == 0

    @property
    def is_gaussian(self) -> bool:
        """Whether the prior is a whole Gaussian. A fixed value counts as one without width."""
        has_limits = math.isfinite(self.low) or math.isfinite(self.high)
        return self.is_fixed or (math.isfinite(self.width) and not has_limits)

    @property
    def is_positive(self) -> bool:
        return self.low > 0

    @property
    def prior(self) -> tuple[float, ...]:
        """What tells two priors apart."""
        return self.low, self.high, self.width, self.mean if math.isfinite(self.width) else 0

    def of_sample(self, name: str) -> "Parameter":
        """The same with a sample's name in its label."""
        return replace(self, label=rf"{self.label}\ (\mathrm{{{_as_latex(name)}}})")

    @property
    def spread(self) -> float:
        """The prior's standard deviation, roughly."""
        return min(self.width, (self.high - self.low) / math.sqrt(12))


def with_priors(table: ParameterTable | None, priors: Priors | None) -> dict[str, Parameter]:
    """Read a model's table. A number in `priors` fixes one, and a pair makes it Gaussian."""
    parameters = {name: _from_row(name, row) for name, row in rows_of(table).items()}
    if not isinstance(priors, Mapping | None):
        raise BispolesError(f'priors is {priors!r}; give a dict, such as {{"b1": 2}}.')
    for name, prior in (priors or {}).items():
        check_known(name, parameters)
        parameters[name] = _with_prior(name, parameters[name], prior)
    return parameters


def check_known(name: str, parameters: Mapping[str, object]) -> None:
    if name not in parameters:
        raise BispolesError(
            f"{name} is no parameter of the model; choose from {', '.join(parameters)}."
        )


def _from_row(name: str, row: Mapping[str, Any]) -> Parameter:
    if not isinstance(name, str) or not name.strip():
        raise BispolesError(f"A parameter is named {name!r}; give each a name in words.")
    for column in row.keys() - set(COLUMNS):
        raise BispolesError(
            f"The parameter {name} has a column {column}; use {', '.join(COLUMNS)}."
        )
    low = float(row.get("low", -math.inf))
    high = float(row.get("high", math.inf))
    default = float(row.get("default", math.nan))
    starts = [row.get("start", math.nan), default, row.get("mean", math.nan), (low + high) / 2]
    start = float(next((value for value in starts if math.isfinite(value)), math.nan))
    width = float(row.get("width", math.inf))
    if not (low <= start <= high and low < high and width >= 0):
        raise BispolesError(
            f"The parameter {name} has no value to start from; give it a default between its low "
            "and its high, and no negative width."
        )
    label = str(row.get("label", _as_latex(name)))
    return Parameter(label, default, start, low, high, float(row.get("mean", start)), width)


def _as_latex(name: str) -> str:
    """The name as it is, for Matplotlib and for GetDist. A sign that either would obey is a dot."""
    harmless = re.sub(r"[^\w %${}+\-/().,=]", ".", name)
    return re.sub(r"([_ %${}])", r"\\\1", harmless)


def _with_prior(name: str, parameter: Parameter, prior: object) -> Parameter:
    if isinstance(prior, str) and prior == FREE and math.isfinite(parameter.high - parameter.low):
        return replace(parameter, width=math.inf)
    values = np.asarray((prior, 0) if isinstance(prior, numbers.Real) else prior)
    is_pair = values.shape == (2,) and values.dtype.kind in "iuf" and np.isfinite(values).all()
    if not is_pair or values[1] < 0:
        raise BispolesError(
            f"The prior of {name} is {prior!r}; give a number to fix it, or a Gaussian's mean and "
            f'its width, or "{FREE}" for one that has limits.'
        )
    mean, width = map(float, values)
    if width > 0 and not parameter.low <= mean <= parameter.high:
        raise BispolesError(
            f"The prior of {name} is centred on {mean:g}; keep that between {parameter.low:g} and "
            f"{parameter.high:g}."
        )
    if mean <= 0 < parameter.low:
        raise BispolesError(f"{name} is fixed at {mean:g}; give a positive value.")
    if not parameter.low <= mean <= parameter.high:
        log.warning(
            "%s is fixed at %g, outside its range of %g to %g; check that value.",
            name,
            mean,
            parameter.low,
            parameter.high,
        )
    return replace(parameter, start=mean, mean=mean, width=width)
