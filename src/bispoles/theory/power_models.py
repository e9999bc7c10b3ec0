"""Model power spectra P(k), for simulations and predictions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bispoles.core.errors import BispolesError

PowerSpectrum = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class PowerLaw:
    """P = amplitude k^index.

    Parameters
    ----------
    index : float
    amplitude : float
        P at k = 1, in length³.

    Examples
    --------
    >>> PowerLaw(index=-2, amplitude=8)(2.0)
    2.0
    """

    index: float = -2.0
    amplitude: float = 1.0

    def __call__(self, k: np.ndarray) -> np.ndarray:
        return self.amplitude * k**self.index


@dataclass(frozen=True, eq=False)
class PowerTable:
    """A table, interpolated linearly in ln k and ln P."""

    k: np.ndarray
    power: np.ndarray
    name: str = "The power spectrum table"
    length_unit: str | None = None
    path: Path | None = None
    redshifts: tuple[float, ...] = ()  # those that its header names
    warning: str | None = None  # what reading it warned of

    def __call__(self, k: np.ndarray) -> np.ndarray:
        if np.size(k):
            self.require(float(np.min(k)), float(np.max(k)))
        return np.exp(np.interp(np.log(k), np.log(self.k), np.log(self.power)))

    def require(self, low: float, high: float) -> None:
        if low < self.k[0] * (1 - 1e-5) or high > self.k[-1] * (1 + 1e-5):
            raise BispolesError(
                f"{self.name} covers k from {self.k[0]:.4g} to {self.k[-1]:.4g}, but {low:.4g} "
                f"to {high:.4g} is needed; extend the table, or change the box or the grid."
            )


def grid_k_range(shape: Sequence[int], box_size: Sequence[float]) -> tuple[float, float]:
    """The range of k from the longest wave to the corner of the Fourier grid."""
    corner = (2 * math.pi * (n // 2) / side for n, side in zip(shape, box_size, strict=True))
    return 2 * math.pi / max(box_size), math.hypot(*corner)


def on_modes(power: PowerSpectrum, k: np.ndarray) -> np.ndarray:
    """P at these wave numbers, and 0 for the mean."""
    if k.min() > 0:
        return power(k)
    values = np.zeros(k.shape)
    values[k > 0] = power(k[k > 0])
    return values
