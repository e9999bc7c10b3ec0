"""The kinds of test field. Each can simulate itself, and predict what is measured of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.settings.options import OPTIONS
from bispoles.paper.quadratic_field import QuadraticField
from bispoles.theory.blur import Blur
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
        self, measurement: "Measurement", window: "WindowOperator | None", blur: Blur
    ) -> "Prediction":
        """The mean of the measurement, seen through a survey's window if there is one."""


def has_gravity(keys: Mapping[str, Any]) -> bool:
    return keys.get("b1") is not None


@dataclass(frozen=True)
class ObservedField:
    """A field that is blurred, and then gets white noise of this power."""

    field: SimulatedField
    blur: Blur
    noise: float

    def realization(
        self, n_grid: int, box_size: float, seed: int, number: int, los: str, workers: Workers
    ) -> np.ndarray:
        values = self.field.realization(n_grid, box_size, seed, number, los, workers)
        if self.blur:
            values = self.blur.of_box(values, [box_size] * 3, "xyz".index(los))
        if self.noise:
            rms = math.sqrt(self.noise * (n_grid / box_size) ** 3)
            rng = stream("thermal noise", seed, number)
            for plane in values:
                plane += rms * rng.standard_normal(plane.shape, np.float32)
        return values

    def prediction(
        self, measurement: "Measurement", window: "WindowOperator | None"
    ) -> "Prediction":
        """Gaussian noise adds nothing to the mean of B."""
        return self.field.prediction(measurement, window, self.blur)


def field_of(keys: Mapping[str, Any], power: PowerSpectrum) -> ObservedField:
    """The field that a config's keys describe."""
    field: SimulatedField
    if has_gravity(keys):
        from bispoles.paper.gravity_field import GravityField, tracer_of  # it brings Numba

        field = GravityField(power, tracer_of(keys), bool(keys.get("paired")))
    else:
        field = QuadraticField(power, keys["f_ng"], keys["beta1"])
    return ObservedField(field, Blur.of(keys), OPTIONS["noise"].checked(keys.get("noise") or 0))
