"""The set of wave vectors whose modes a field is asked for."""

import math
from functools import cached_property

import numpy as np

from bispoles.core.settings.common import Settings

# Of the way from a sharp grid's reach to Nyquist: beyond it, its modes fade out.
UNFADED_SHARE = 0.25


class WaveVectors:
    """Some columns (ux, uy) across the line of sight, on the planes 0 <= n < n_planes.

    All are integer wave numbers along `settings.axes`, and column 0 is k_perp = 0. Modes come
    back as [plane, column]; those of negative planes are their conjugates.
    """

    # With an observer, a field also gives its modes times each harmonic of the line of sight:
    # of these degrees for itself, and for its points' squared weights.
    degrees: tuple[int, ...] = ()
    pair_degrees: tuple[int, ...] = ()
    keeps_grid = False  # whether the asker wants the field's sharp grid too

    def __init__(self, settings: Settings, ux: np.ndarray, uy: np.ndarray, n_planes: int) -> None:
        self.settings = settings
        self.ux = ux
        self.uy = uy
        self.n_planes = n_planes
        self.observer = settings.observer
        self.grid_reach = self.reach  # up to which a sharp grid must be true to the field

    @classmethod
    def of_grid(cls, settings: Settings, reach: list[int]) -> "WaveVectors":
        """Asks for no mode, but for a sharp grid."""
        waves = WaveVectors(settings, np.zeros(1, int), np.zeros(1, int), 1)
        waves.grid_reach = reach
        return waves

    @property
    def needs_grid(self) -> bool:
        """Whether the field must be held whole, as a `SharpGrid`."""
        return self.keeps_grid or self.observer is not None

    @property
    def power_reach(self) -> list[int]:
        return self.settings.reach(self.settings.power_thresholds[-1])

    @property
    def holds_power(self) -> bool:
        """Whether a sharp grid that is made for these is true as far as the shells of P."""
        nyquist = np.array(self.settings.shape)[list(self.settings.axes)] / 2
        true_to = self.grid_reach + UNFADED_SHARE * (nyquist - self.grid_reach)
        return not self.needs_grid or bool(np.all(self.power_reach <= true_to))

    def for_power(self) -> "WaveVectors":
        """Those to ask for in a pass of their own, for the power spectrum alone."""
        if self.observer is not None:
            return self.of_grid(self.settings, self.power_reach)
        return WaveVectors(self.settings, *ball(self.settings, self.settings.power_thresholds[-1]))

    @cached_property
    def with_power(self) -> "WaveVectors":
        """These, followed by the columns and the planes that only the power spectrum needs."""
        if self.needs_grid:  # the power then comes from the grid
            return self
        ux, uy, n_planes = ball(self.settings, self.settings.power_thresholds[-1])
        span = 2 * max(self.settings.shape)  # makes one number of a column's two
        is_new = ~np.isin(ux * span + uy, self.ux.astype(int) * span + self.uy)
        if not is_new.any() and n_planes <= self.n_planes:
            return self
        return WaveVectors(
            self.settings,
            np.concatenate([self.ux, ux[is_new].astype(self.ux.dtype)]),
            np.concatenate([self.uy, uy[is_new].astype(self.uy.dtype)]),
            max(self.n_planes, n_planes),
        )

    @property
    def reach(self) -> list[int]:
        """The highest wave number along each axis."""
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
        shape = self.settings.shape
        reach = sorted(self.reach)
        pruned = max(shape) * (2 * reach[2] + 3) * (reach[1] + 2)
        slices = 8 * 8 * threads * math.prod(shape) / min(shape)
        return pruned * self.settings.complex_type.itemsize + slices


def ball(settings: Settings, radius: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The columns and the number of planes that hold every mode up to this radius."""
    x, y, z = settings.reach(radius)
    ux, uy = (u.ravel() for u in np.mgrid[-x : x + 1, -y : y + 1])
    across = np.hypot(ux * settings.spacings[0], uy * settings.spacings[1])
    disc = np.flatnonzero(across <= max(radius, 0))
    disc = disc[np.argsort(across[disc] > 0, kind="stable")]
    return ux[disc], uy[disc], z + 1
