"""The points on which the sum over x of three shells' fields is exact, and the waves on them.

The sum is exact if no three modes add up to an alias. Aliases on a face-centred lattice keep
that distance with the fewest points: two interleaved grids, with 1/√2 of a plain grid's points.

Across x, only a quarter of each period is listed. The other three follow from the even and odd
wave numbers of the cosines and sines, which quarters the work of a transform.
"""

import math

import numpy as np

from bispoles.core.compute.machine import LANES, PAIRS
from bispoles.estimators.shells.octant import Octant, SortedModes

# The tiles of the inner loops, which fill the registers.
VECTORS = 3  # of values along y, in the transform along y
Z_ROWS = 3  # values of z, in the transform along z
FIRST_SIDES = 3  # shells of side 1, in the products with side 3


def _round_up(n: int, step: int) -> int:
    return -(-n // step) * step


class SamplePoints:
    """The points at which fields are multiplied. If all are `mirrored`, an octant is enough."""

    def __init__(self, octant: Octant, mirrored: bool, dtype: np.dtype) -> None:
        self.mirrored = mirrored
        self.dtype = dtype
        self._reach = octant.reach
        self.n_classes = 1 if mirrored else 2  # of waves along an axis: cosines and sines
        distance = 3 * octant.settings.k_thresholds[-1] / math.sqrt(2)
        self.sides = [_round_up(int(distance / step) + 1, 2) for step in octant.settings.spacings]
        self.n_y = self.sides[1] // 4 + 1
        self.n_z = _round_up(self.sides[2] // 4 + 1, Z_ROWS)
        images = 2 * self.n_classes
        # A strip is LANES values of y with every z. Those of all the fields fit the cache.
        self.n_strips = _round_up(images * self.n_y, LANES) // LANES
        self.block_length = Z_ROWS * images * LANES  # a few values of z, with their images
        self.n_points = 2 * math.prod(self.sides)

    @property
    def slabs(self) -> list[tuple[int, float, float]]:
        """The grid, the x and the weight of each plane of points."""
        n = self.sides[0]
        share = (8 if self.mirrored else 1) / self.n_points
        planes = [(grid, (2 * i + grid) / (2 * n)) for grid in (0, 1) for i in range(n)]
        if not self.mirrored:
            return [(grid, x, share) for grid, x in planes]
        return [(grid, x, share / 2 if x in (0, 0.5) else share) for grid, x in planes if x <= 0.5]

    def waves(
        self, axis: int, positions: np.ndarray, weights: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """[parity, u, class, position]. An odd field has the waves' derivatives, over 2 pi u."""
        angle = 2 * np.pi * np.outer(np.arange(self._reach[axis] + 2), positions)
        cos = np.cos(angle) * weights
        sin = np.sin(angle) * weights
        waves = [[cos], [-sin]] if self.mirrored else [[cos, sin], [cos, -sin]]
        return np.ascontiguousarray(np.swapaxes(waves, 1, 2), self.dtype)

    def quarter_waves(self, axis: int, grid: int) -> np.ndarray:
        n = self.sides[axis]
        doubled = 2 * np.arange(_round_up(self.n_y, LANES) if axis == 1 else self.n_z) + grid
        # The ends of the quarter are their own images. Each of three fields takes a cube root.
        weights = np.select([(doubled == 0) | (2 * doubled == n), 2 * doubled < n], [0.5, 1], 0)
        return self.waves(axis, doubled / (2 * n), np.cbrt(weights))

    def workspace(self, modes: SortedModes, n_fields: int) -> list[tuple[int, ...]]:
        """What each thread holds."""
        n = self.n_classes
        per_field = len(modes.counts) | 1  # an odd stride spreads the fields over the cache's sets
        return [
            (n * n * int(np.diff(modes.first).max()),),
            (n * n * LANES * int(np.diff(modes.first_run).max()),),
            (n, (self.n_strips + 1) * LANES),  # the last image's padding needs room
            (self.n_strips, n_fields, int((modes.n_z + modes.n_z % 2).sum()), n, LANES),
            (self.n_z // Z_ROWS, n_fields * per_field + PAIRS, self.block_length),
            (FIRST_SIDES * PAIRS * self.block_length,),
        ]
