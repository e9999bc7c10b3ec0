"""How the work is laid out: rings, nested grids, rows of the store and batches of planes.

It needs no compiled code, so the workflow and a dry run can size a job in a moment.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bispoles.estimators.rings.annuli import make_rings
from bispoles.estimators.rings.nested_grids import Lattice, Slab, candidate_bases
from bispoles.estimators.rings.settings import RingSettings, no_triangles
from bispoles.inputs.fields.waves import WaveVectors

BATCH_CELLS = 700_000
SAMPLED_PLANE_TRIPLES = 32
# Prices in units of one point of one cell, for choosing the base grid.
LEVEL_PRICE = 200.0
STORED_POINT_PRICE = 60


@dataclass(frozen=True)
class Rows:
    """Where D(ring, plane) is kept on one level: in row `origin[plane] + ring`."""

    plane: np.ndarray
    ring: np.ndarray
    origin: np.ndarray

    def __len__(self) -> int:
        return len(self.plane)


class Layout(WaveVectors):
    """Everything about a measurement's size that follows from its settings."""

    settings: RingSettings

    def __init__(self, settings: RingSettings, base: tuple[int, int] | None = None) -> None:
        self._base = base  # given by a stored geometry, so that every node uses the same grids
        self.rings = make_rings(settings)
        n = self.rings.n_planes
        super().__init__(settings, self.rings.ux, self.rings.uy, n)
        a, b = np.tril_indices(n)
        self.plane_pairs = np.column_stack([a, b])[a + b < n]  # the planes are -a-b, a, b
        a, b = self.plane_pairs.T
        self.plane_pairs = self.plane_pairs[
            self.rings.per_plane[np.array([a + b, a, b])].all(axis=0)
        ]
        if not len(self.plane_pairs):
            raise no_triangles(settings)
        self._ring_triples, self._cells_per_triple, self._most_cells = self._sample_cells()
        self.n_cells = float(self._cells_per_triple.sum())  # an estimate

    @property
    def self_pair_bytes(self) -> float:
        return 8 * (1 + self.settings.odd) * len(self.rings) ** 3 * self.n_planes

    def _sample_cells(self) -> tuple[tuple[np.ndarray, ...], np.ndarray, int]:
        """Roughly how many cells each ring triple has, from a sample of plane triples."""
        rings = self.rings
        low, high = self.settings.k1_thresholds[[0, -1]]
        inner, outer = (rings.reduce(f, rings.radius) for f in (np.minimum, np.maximum))
        slack = outer[:, None, None] + outer[:, None] - inner + 1e-9
        closes = (slack >= 0) & (slack.transpose(0, 2, 1) >= 0) & (slack.transpose(2, 1, 0) >= 0)
        triples = np.nonzero(closes)
        squares = rings.mean(rings.radius**2)
        # Golden-ratio steps spread the sample without falling in step with the rows of (a, b).
        n_pairs = len(self.plane_pairs)
        picks = (np.arange(SAMPLED_PLANE_TRIPLES) * 0.6180339887 % 1 * n_pairs).astype(int)
        hits = np.zeros(len(triples[0]))
        most = 1
        for a, b in self.plane_pairs[picks]:
            sides = (np.sqrt(squares + (n * self.settings.spacings[2]) ** 2) for n in (a + b, a, b))
            k1 = np.maximum.reduce([k[r] for k, r in zip(sides, triples, strict=True)])
            binned = (k1 >= low) & (k1 < high)
            for n, ring in zip((a + b, a, b), triples, strict=True) if self.settings.cuts else ():
                binned &= (ring >= rings.first) & (ring < rings.per_plane[n])
            hits += binned
            most = max(most, int(binned.sum()))
        seen = hits > 0
        return tuple(r[seen] for r in triples), hits[seen] * n_pairs / len(picks), most

    @cached_property
    def lattice(self) -> Lattice:
        """The nested grids that make Steps I and II cheapest."""
        if self._base is not None:
            return Lattice(self.rings, self._base)
        per_ring = (self.rings.per_plane[:, None] > np.arange(len(self.rings))).sum(axis=0)
        widest = np.array(len(self.rings) - 1)

        def price(lattice: Lattice) -> float:
            level = lattice.level(*self._ring_triples)
            stored = lattice.n_points(lattice.level(np.arange(len(self.rings)), widest, widest))
            step_two = self._cells_per_triple @ (lattice.n_points(level) + LEVEL_PRICE * level)
            return float(step_two + STORED_POINT_PRICE * per_ring @ stored)

        return min((Lattice(self.rings, base) for base in candidate_bases(self.rings)), key=price)

    @cached_property
    def cell_points(self) -> float:
        """About how many (cell, point) terms Step II adds."""
        level = self.lattice.level(*self._ring_triples)
        return float(self._cells_per_triple @ self.lattice.n_points(level))

    @cached_property
    def rows(self) -> list[Rows]:
        """The rows of the store, level by level."""
        levels = self.lattice.row_levels()
        result = []
        for level in range(int(levels.max()) + 1):
            plane, ring = np.nonzero(levels >= level)
            origin = np.zeros(self.rings.n_planes, dtype=np.int64)
            origin[plane] = np.arange(len(plane)) - ring
            result.append(Rows(plane, ring, origin))
        return result

    @property
    def slabs(self) -> list[Slab]:
        return [slab for level in range(len(self.rows)) for slab in self.lattice.slabs(level)]

    def slab_bytes(self, slab: Slab) -> int:
        """The size of one field's D on this slab."""
        values = len(self.rows[slab.level]) * slab.n_blocks * slab.block_length
        return values * self.settings.complex_type.itemsize

    @property
    def store_bytes(self) -> int:
        return sum(map(self.slab_bytes, self.slabs))

    @cached_property
    def batches(self) -> list[np.ndarray]:
        """Square patches of (a, b), largest first: many plane triples on few planes."""
        side = min(max(math.isqrt(BATCH_CELLS // self._most_cells), 1), 13)
        _, patch = np.unique(self.plane_pairs // side, axis=0, return_inverse=True)
        order = np.argsort(patch.ravel(), kind="stable")
        patches = np.split(self.plane_pairs[order], np.cumsum(np.bincount(patch.ravel()))[:-1])
        return sorted(patches, key=len, reverse=True)

    def batch_capacity(self, batch: np.ndarray) -> int:
        """A generous guess at the number of cells in a batch."""
        return int(1.3 * self._most_cells * len(batch)) + 1000
