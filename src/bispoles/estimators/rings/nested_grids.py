"""Nested grids on which the sum over x of D D D is exact.

Level 0 is a base grid. Each further level doubles the points, by adding the centres of the
squares of the level before. A cell sums over the levels up to the first on which no three of
its modes can alias to zero.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bispoles.core.compute.machine import LANES
from bispoles.estimators.rings.annuli import Rings

# Points per block: long enough to stream, short enough that a tile's rows stay in the L1 cache.
SHORTEST_BLOCK = 160
LONGEST_BLOCK = 224


@dataclass(frozen=True)
class Slab:
    """A shifted regular grid that is part of one level; one FFT fills it."""

    level: int
    size: tuple[int, int]
    shift: tuple[float, float]  # in units of the box side

    @property
    def n_points(self) -> int:
        return self.size[0] * self.size[1]

    @cached_property
    def n_blocks(self) -> int:
        """The number that needs the least padding."""
        fewest = math.ceil(self.n_points / LONGEST_BLOCK)
        choices = range(fewest, max(fewest, self.n_points // SHORTEST_BLOCK) + 1)
        return min(choices, key=lambda n: n * math.ceil(self.n_points / n / LANES))

    @property
    def block_length(self) -> int:
        return LANES * math.ceil(self.n_points / self.n_blocks / LANES)

    def split(self) -> list["Slab"]:
        """The same points, as a few interleaved coarser grids."""
        axis = int(self.size[1] > self.size[0])
        n = self.size[axis]
        factor = next(p for p in range(2, n + 1) if n % p == 0)
        nx, ny = self.size
        x, y = self.shift
        if axis == 0:
            size = (nx // factor, ny)
            shifts = [(x + i / n, y) for i in range(factor)]
        else:
            size = (nx, ny // factor)
            shifts = [(x, y + i / n) for i in range(factor)]
        return [replace(self, size=size, shift=shift) for shift in shifts]


class Lattice:
    """The levels over one base grid, and which level each ring triple needs."""

    def __init__(self, rings: Rings, base: tuple[int, int]) -> None:
        self.base = base
        self._rings = rings
        x = np.abs(rings.ux) / base[0]
        y = np.abs(rings.uy) / base[1]
        self._reach = np.array([rings.reach(x), rings.reach(y), rings.reach(x + y) / 2])

    def level(self, r1: np.ndarray, r2: np.ndarray, r3: np.ndarray) -> np.ndarray:
        """The coarsest exact level. It never falls as a ring grows."""
        x, y, diagonal = (side[r1] + side[r2] + side[r3] for side in self._reach)
        # frexp's exponent is the least j with value < 2^j; the margin keeps equality unsafe.
        square = np.frexp(np.maximum(np.maximum(x, y) + 1e-9, 0.5))[1]
        centred = np.frexp(np.maximum(diagonal + 1e-9, 0.5))[1]
        return np.minimum(2 * square, 2 * centred + 1).astype(np.int8)

    def n_points(self, level: np.ndarray) -> np.ndarray:
        return self.base[0] * self.base[1] * 2.0**level

    def row_levels(self) -> np.ndarray:
        """[plane, ring]: the finest level on which a cell may need that D; -1 for none."""
        per_plane = self._rings.per_plane
        n_planes = len(per_plane)
        ring = np.arange(len(self._rings))
        levels = np.full((n_planes, len(ring)), -1, dtype=np.int8)
        for n in range(n_planes):
            # The other two planes are m, and one of |n - m| and n + m.
            m = np.tile(np.arange(n_planes), 2)
            other = np.abs(m + np.repeat([-n, n], n_planes))
            widest = per_plane[np.array([m, other])[:, other < n_planes]] - 1
            a, b = widest[:, widest.min(axis=0) >= 0, None]
            levels[n, : per_plane[n]] = self.level(a, b, ring[: per_plane[n]]).max(0, initial=-1)
        return levels

    def slabs(self, level: int) -> list[Slab]:
        """The points that `level` adds."""
        if level == 0:
            return [Slab(0, self.base, (0.0, 0.0))]
        nx, ny = (side << (level - 1) // 2 for side in self.base)
        shifts = [(0.5, 0.5)] if level % 2 else [(0.5, 0.0), (0.0, 0.5)]
        return [Slab(level, (nx, ny), (x / nx, y / ny)) for x, y in shifts]


def candidate_bases(rings: Rings) -> list[tuple[int, int]]:
    """Base grids that transform fast, with sides in proportion to the rings' extent."""
    hx, hy = (max(1, int(np.abs(u).max())) for u in (rings.ux, rings.uy))
    fast = [n for n in range(1, 257) if (2**8 * 3**5 * 5**3 * 7**2) % n == 0]
    return [
        (
            next(n for n in fast if n >= side * hx / max(hx, hy)),
            next(n for n in fast if n >= side * hy / max(hx, hy)),
        )
        for side in fast
        if 8 <= side <= 16 + 2 * max(hx, hy)
    ]
