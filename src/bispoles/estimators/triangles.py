"""The modes of spherical shells, and triangles of them, one by one. Lengths are in units of kappa.

Models, windows and covariances are all means over a bin's triangles. `Triangles` gives those the
same view of every statistic.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from bispoles.core.compute.compiled import kernel, vectorised
from bispoles.core.compute.parallel import Workers
from bispoles.core.settings.common import Settings


class Shells:
    """Wave vectors are [axis, number], along `settings.axes`."""

    def __init__(self, settings: Settings, thresholds: np.ndarray) -> None:
        self.settings = settings
        self.thresholds = thresholds
        self.spacings = np.array(settings.spacings)[:, None]
        x, y, z = self.components()
        self.k = np.sqrt(x**2 + y**2 + z**2)
        self.shell_at = (np.searchsorted(thresholds, self.k, side="right") - 1).astype(np.int16)
        is_out = (self.shell_at == len(self)) | (self.k == 0) | ~settings.keeps(np.hypot(x, y), z)
        self.shell_at[is_out] = -1
        self.copies = ((1 + (x > 0)) * (1 + (y > 0)) * (1 + (z > 0))).astype(np.int8)
        self.counts = self.totals(1.0)
        self.modes = lru_cache(maxsize=8)(self._all_modes)

    def __len__(self) -> int:
        return len(self.thresholds) - 1

    def components(self) -> tuple[np.ndarray, ...]:
        """The components of the wave vectors in the positive octant, ready to broadcast."""
        reach = self.settings.reach(self.thresholds[-1])
        steps = self.settings.spacings
        return np.ix_(*(step * np.arange(n + 1) for step, n in zip(steps, reach, strict=True)))

    def cosines(self) -> np.ndarray:
        """μ of each mode of the octant, for a fixed line of sight."""
        return self.components()[2] / np.maximum(self.k, 1e-30)

    def totals(self, values: np.ndarray | float) -> np.ndarray:
        """The sum over each shell's modes of values on the octant, which a mode's images share."""
        weights = (self.copies * np.asarray(values, float)).ravel()
        return np.bincount(self.shell_at.ravel() + 1, weights, len(self) + 1)[1:]

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.totals(values) / np.maximum(self.counts, 1)

    @cached_property
    def _sorted(self) -> list[np.ndarray]:
        order = np.argsort(self.shell_at.ravel(), kind="stable")
        starts = np.searchsorted(self.shell_at.ravel()[order], np.arange(len(self) + 1))
        u = np.array(np.unravel_index(order, self.shell_at.shape), np.int16)
        return [u[:, a:b] for a, b in itertools.pairwise(starts)]

    def octant_modes(self, shell: int) -> np.ndarray:
        return self._sorted[shell]

    def _all_modes(self, shell: int) -> np.ndarray:
        """The integer wave numbers of all its modes."""
        octant = self._sorted[shell]
        signs = 1 - 2 * np.indices((2, 2, 2), np.int16).reshape(3, 8, 1)
        is_new = ((signs > 0) | (octant[:, None] > 0)).all(axis=0)
        return np.ascontiguousarray((signs * octant[:, None])[:, is_new])

    def draw(self, shell: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """n of those, each as often as any other, in a random order."""
        if self.counts[shell] > 8 * n:  # listing them all would take longer than using them
            octant = self._sorted[shell].take(
                rng.integers(self._sorted[shell].shape[1], size=2 * n), axis=1
            )
            signs = 1 - 2 * rng.integers(2, size=octant.shape, dtype=np.int16)
            modes = (signs * octant)[:, ((signs > 0) | (octant > 0)).all(axis=0)][:, :n]
            if modes.shape[1] == n:
                return modes
        modes = self.modes(shell)
        whole = np.tile(np.arange(modes.shape[1]), n // modes.shape[1])
        index = np.append(whole, rng.choice(modes.shape[1], n - len(whole), replace=False))
        return modes.take(rng.permutation(index), axis=1)

    def symmetries(self) -> np.ndarray:
        """[number, axis, axis]: reflections, and turns from axis to axis, that keep each shell."""
        is_cubic = np.ptp(self.spacings) == 0 and np.array_equal(
            self.shell_at, self.shell_at.transpose(1, 2, 0)
        )
        turns = [np.roll(np.eye(3), turn, axis=0) for turn in range(3 if is_cubic else 1)]
        return np.array([turn * (x, y, 1) for turn in turns for x in (1, -1) for y in (1, -1)])

    def shell_of(self, u: np.ndarray) -> np.ndarray:
        """-1 where there is none."""
        return _shell_of(self.shell_at, np.ascontiguousarray(u, np.int32))


@kernel
def _shell_of(shell_at: np.ndarray, u: np.ndarray) -> np.ndarray:
    shells = np.full(u.shape[1], -1, np.int32)
    for i in range(len(shells)):
        x = abs(u[0, i])
        y = abs(u[1, i])
        z = abs(u[2, i])
        if x < shell_at.shape[0] and y < shell_at.shape[1] and z < shell_at.shape[2]:
            shells[i] = shell_at[x, y, z]
    return shells


class Triangles(ABC):
    """A statistic as Σ weight Δ Δ Δ / N over its bins' triangles; for P they have two sides.

    Sides are integer wave numbers [side, axis, triangle], and lines of sight are [axis, triangle].
    """

    shells: Shells
    bins: np.ndarray  # [bin, binned side]: their shells
    counts: np.ndarray  # N of each bin
    row_of: np.ndarray  # [bin, multipole]: the row of the table, or -1
    is_odd: np.ndarray  # [multipole]: whether it is an imaginary part
    monopole: int | None = 0  # which multipole has the weight 1
    n_sides: int = 3
    carrier: int = 0  # the side at whose place the line of sight is taken
    series_poles: Sequence[tuple[int, ...]] = ()  # if models come as a series of its own kind

    def series(self, sides: np.ndarray, los: np.ndarray) -> np.ndarray:
        """[series pole, triangle]: what multiplies each in the model. The sides are in kappa."""
        raise NotImplementedError

    @abstractmethod
    def draw(self, bin: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """n of a bin's triangles, all equally likely."""

    def draw_weighted(
        self, bin: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same with more of those on which B is largest, and weights that make up for it."""
        return self.draw(bin, n, rng), np.ones(n)

    @abstractmethod
    def every(self, bin: int) -> np.ndarray:
        """All of them."""

    @abstractmethod
    def weights(self, sides: np.ndarray, los: np.ndarray, bins: np.ndarray | int) -> np.ndarray:
        """What each triangle adds to each multipole, as [multipole, triangle]."""

    def mean_weights(self, directions: np.ndarray, workers: Workers) -> np.ndarray | None:
        """[bin, multipole]: the exact mean of `weights` along these directions, if it is known."""
        return None

    def symmetric_weights(
        self, sides: np.ndarray, los: np.ndarray, bin: int, fixed: int | None = None
    ) -> np.ndarray:
        """The mean weights over swaps of sides in a shell, bar `fixed`; terms cancel exactly."""
        shells = self.bins[bin]
        orders = [
            [*order, *range(len(shells), len(sides))]
            for order in itertools.permutations(range(len(shells)))
            if (shells[list(order)] == shells).all()
        ]
        orders = [order for order in orders if fixed is None or order[fixed] == fixed]
        total = self.weights(sides, los, bin)
        for order in orders[1:]:
            total += self.weights(sides[order], los, bin)
        return total / len(orders)

    @cached_property
    def _bin_at(self) -> np.ndarray:
        table = np.full((len(self.shells) + 1,) * self.bins.shape[1], -1, np.int32)
        table[*self.bins.T] = np.arange(len(self.bins))
        return table

    def bin_of(self, sides: Sequence[np.ndarray]) -> np.ndarray:
        """-1 where a triangle is in none."""
        return self._bin_at[*map(self.shells.shell_of, sides[: self.bins.shape[1]])]

    def monopole_row(self, bin: int) -> int:
        """That of the bin with these shells in falling order, which has the same monopole."""
        return int(self.row_of[self._bin_at[*np.sort(self.bins[bin])[::-1]], self.monopole])

    def shortest_side(self, bin: int) -> float:
        shells = self.bins[bin]
        edges = self.shells.thresholds
        lowest = edges[shells.min()]
        return (
            lowest
            if len(shells) != 2
            else min(lowest, edges[shells.max()] - edges[shells.min() + 1])
        )

    @property
    def longest_side(self) -> float:
        is_all_binned = self.bins.shape[1] != 2
        return self.shells.thresholds[-1] * (1 if is_all_binned else 2)

    @property
    def n_rows(self) -> int:
        return int(self.row_of.max()) + 1


def along_z(n: int) -> np.ndarray:
    """[axis, n]: the fixed line of sight, once for each of n triangles."""
    return np.repeat([[0.0], [0.0], [1.0]], n, axis=1)


def closed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[side, axis, triangle], with the third side that closes each."""
    return np.array([first, second, -first - second], np.int32)


@vectorised
def in_frame(
    first: np.ndarray, second: np.ndarray, los: np.ndarray, spacings: np.ndarray
) -> np.ndarray:
    """The cosine and sine between two sides, and the line of sight's z and x in their frame."""
    found = np.empty((4, first.shape[1]))
    dx = spacings[0, 0]
    dy = spacings[1, 0]
    dz = spacings[2, 0]
    for i in range(first.shape[1]):
        ax = first[0, i] * dx
        ay = first[1, i] * dy
        az = first[2, i] * dz
        bx = second[0, i] * dx
        by = second[1, i] * dy
        bz = second[2, i] * dz
        a = 1 / math.sqrt(ax * ax + ay * ay + az * az + 1e-30)
        b = 1 / math.sqrt(bx * bx + by * by + bz * bz + 1e-30)
        cosine = (ax * bx + ay * by + az * bz) * a * b
        sine = math.sqrt(max(1 - cosine * cosine, 1e-24))
        p_z = (ax * los[0, i] + ay * los[1, i] + az * los[2, i]) * a
        along = (bx * los[0, i] + by * los[1, i] + bz * los[2, i]) * b
        found[0, i] = cosine
        found[1, i] = sine
        found[2, i] = p_z
        found[3, i] = (along - cosine * p_z) / sine
    return found
