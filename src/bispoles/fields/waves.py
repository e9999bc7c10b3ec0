"""The set of wave vectors whose modes a field is asked for."""

import math
from functools import cached_property

import numpy as np

from bispoles.settings.common import Settings


class WaveVectors:
    """Some columns (ux, uy) across the line of sight, on the planes 0 <= n < n_planes.

    All are integer wave numbers along `settings.axes`, and column 0 is k_perp = 0. Modes come
    back as [plane, column]; those of negative planes are their conjugates.
    """

    # With an observer, a field also gives its modes times each harmonic of the line of sight:
    # of these degrees for itself, and for its points' squared weights.
    observer: tuple[float, ...] | None = None
    degrees: tuple[int, ...] = ()
    pair_degrees: tuple[int, ...] = ()

    def __init__(self, settings: Settings, ux: np.ndarray, uy: np.ndarray, n_planes: int) -> None:
        self.settings, self.ux, self.uy, self.n_planes = settings, ux, uy, n_planes

    @property
    def reach(self) -> list[int]:
        return [int(abs(self.ux).max()), int(abs(self.uy).max()), self.n_planes - 1]

    @cached_property
    def radius(self) -> np.ndarray:
        """Each column's k_perp, in units of kappa."""
        return np.hypot(self.ux * self.settings.spacings[0], self.uy * self.settings.spacings[1])

    @property
    def modes_bytes(self) -> float:
        return self.n_planes * len(self.ux) * self.settings.complex_type.itemsize

    @property
    def self_pair_bytes(self) -> float:
        """What the asker needs to turn a catalogue's self-pair modes into shot noise."""
        return 0

    def transform_bytes(self, threads: int) -> float:
        """Beside the modes, while they are made: the pruned transform, and a few slices."""
        shape, reach = self.settings.shape, sorted(self.reach)
        pruned = max(shape) * (2 * reach[2] + 3) * (reach[1] + 2)
        slices = 8 * 8 * threads * math.prod(shape) / min(shape)
        return pruned * self.settings.complex_type.itemsize + slices
