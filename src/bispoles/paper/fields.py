"""The kinds of test field. Each can simulate itself, and predict what is measured of it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.paper.quadratic_field import QuadraticField
from bispoles.theory.power_models import PowerSpectrum

if TYPE_CHECKING:
    from bispoles.estimators.measurement import Measurement
    from bispoles.paper.templates import Prediction
    from bispoles.response.windows.window import WindowOperator


class SimulatedField(Protocol):
    def realization(
        self, n_grid: int, box_size: float, seed: int, number: int, los: str, workers: Workers
    ) -> np.ndarray:
        """The contrast in redshift space. It depends on the seed and the number alone."""

    def prediction(
        self, measurement: "Measurement", window: "WindowOperator | None"
    ) -> "Prediction":
        """The mean of the measurement, seen through a survey's window if there is one."""


def has_gravity(keys: Mapping[str, Any]) -> bool:
    return keys.get("b1") is not None


def field_of(keys: Mapping[str, Any], power: PowerSpectrum) -> SimulatedField:
    """The field that a config's keys describe."""
    if not has_gravity(keys):
        return QuadraticField(power, keys["f_ng"], keys["beta1"])
    from bispoles.paper.gravity_field import GravityField, tracer_of  # the paper is spared Numba

    return GravityField(power, tracer_of(keys), bool(keys.get("paired")))
