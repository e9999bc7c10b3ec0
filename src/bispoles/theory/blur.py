"""Blur: redshift errors and beams multiply each of a field's modes by a factor G(k∥, k⊥)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
from numpy import ndarray as Array

from bispoles.core.compute.fft import wave_numbers
from bispoles.core.errors import BispolesError, refuse_unknown
from bispoles.core.settings.options import OPTIONS
from bispoles.theory.models import Model, PowerModel, evaluate, evaluate_power

BlurFunction = Callable[[Array, Array], Array]  # of |k∥| and k⊥


class BlurKeywords(TypedDict, total=False):
    redshift_error: float | None
    beam: float | None
    blur: BlurFunction | None


BLUR_KEYWORDS = tuple(BlurKeywords.__annotations__)


@dataclass(frozen=True)
class Blur:
    """G = exp(-(k∥² redshift_error² + k⊥² beam²) / 2), times any `function`. No blur is false."""

    redshift_error: float = 0.0
    beam: float = 0.0
    function: BlurFunction | None = None

    @classmethod
    def of(cls, keys: Mapping[str, Any], recorded_beam: float = 0.0) -> "Blur":
        """Check a user's keywords, or a config's keys. A beam that is not given is the recorded."""
        function = keys.get("blur")
        if function is not None and not callable(function):
            raise BispolesError(
                f"blur is {function!r}; give a function G(k_par, k_perp), or the rms lengths "
                "redshift_error and beam."
            )
        redshift_error = OPTIONS["redshift_error"].checked(keys.get("redshift_error") or 0)
        beam = recorded_beam if keys.get("beam") is None else OPTIONS["beam"].checked(keys["beam"])
        return cls(redshift_error, beam, function)

    @classmethod
    def of_keywords(cls, keywords: Mapping[str, Any], recorded_beam: float = 0.0) -> "Blur":
        """The same for a function's `**blur`, which must hold nothing else."""
        refuse_unknown(keywords, BLUR_KEYWORDS, "keyword")
        return cls.of(keywords, recorded_beam)

    def __bool__(self) -> bool:
        return bool(self.redshift_error or self.beam or self.function)

    def __call__(self, k: Array, mu: Array) -> Array:
        k_par = np.abs(k * mu)
        k_perp = k * np.sqrt(np.maximum(1 - np.square(mu), 0))
        gain = np.exp(-((k_par * self.redshift_error) ** 2 + (k_perp * self.beam) ** 2) / 2)
        if self.function is None:
            return gain
        try:
            values = np.asarray(self.function(k_par, k_perp))
        except TypeError as error:
            raise BispolesError(
                f"blur failed ({error}); give a function G(k_par, k_perp) that takes arrays."
            ) from None
        if values.dtype.kind not in "iufb" or not np.isfinite(values).all():
            raise BispolesError("blur is not real and finite at every k; let it be, at 0 too.")
        return gain * values

    def of_triangle(self, k: Sequence[Array], mu: Sequence[Array]) -> Array:
        return self(k[0], mu[0]) * self(k[1], mu[1]) * self(k[2], mu[2])

    def power(self, model: PowerModel) -> PowerModel:
        """P takes G²."""
        if not self:
            return model
        return lambda k, mu: evaluate_power(model, k, mu) * self(k, mu) ** 2

    def bispectrum(self, model: Model) -> Model:
        """B takes G1 G2 G3."""
        if not self:
            return model
        return lambda *sides: evaluate(model, *sides) * self.of_triangle(sides[:3], sides[3:])

    def of_box(self, values: Array, box_size: Sequence[float], los: int) -> Array:
        """A periodic grid, blurred along and across one of its axes."""
        import scipy.fft  # which the paper's own fields are spared

        modes = scipy.fft.rfftn(values)
        kx, ky, kz = map(wave_numbers, values.shape, box_size)
        for plane, along_x in zip(modes, kx, strict=True):
            waves = np.broadcast_arrays(along_x, ky[:, None], kz[: modes.shape[2]])
            k = np.linalg.norm(waves, axis=0)
            plane *= self(k, waves[los] / np.maximum(k, 1e-30))
        return scipy.fft.irfftn(modes, values.shape, overwrite_x=True)


SHARP = Blur()
