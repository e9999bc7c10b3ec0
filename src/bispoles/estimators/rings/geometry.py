"""The part of a measurement that no field changes: which cells exist, and in which bin."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from bispoles.core.compute.fft import empty_aligned
from bispoles.core.compute.parallel import Workers
from bispoles.core.settings.cuts import ModeCuts
from bispoles.estimators.rings.cells import CELL, count_triangles, list_cells
from bispoles.estimators.rings.closure import counts_and_radii
from bispoles.estimators.rings.fine_bins import FineBins
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.moments import BinSums, Summands, project
from bispoles.estimators.rings.settings import no_triangles


class Geometry:
    """Ring-triple tables, from which cells are streamed one batch at a time."""

    def __init__(self, layout: Layout, counts: np.ndarray, squared_radii: np.ndarray) -> None:
        self.layout = layout
        self.settings = layout.settings
        self.binning = FineBins(layout.settings)
        self.counts = counts
        self.squared_radii = squared_radii

    @classmethod
    def build(cls, layout: Layout, workers: Workers) -> "Geometry":
        return cls(layout, *counts_and_radii(layout.rings, layout.settings.cell_radii, workers))

    @cached_property
    def levels(self) -> np.ndarray:
        """[r1, r2, r3]: the level of the nested grids that a ring triple needs."""
        ring = np.arange(len(self.counts))
        return self.layout.lattice.level(ring[:, None, None], ring[:, None], ring)

    @cached_property
    def mean_factors(self) -> np.ndarray:
        """[r1, r2, r3]: what turns the sum of D D D over a ring triple's grid into S / N."""
        return 1 / (self.layout.lattice.n_points(self.levels) * np.maximum(self.counts, 1))

    def cells(self, batch: np.ndarray) -> np.ndarray:
        """The cells of some plane pairs (a, b), as records of type CELL."""
        capacity = self.layout.batch_capacity(batch)
        while True:
            cells = empty_aligned((capacity,), CELL)  # one cache line a cell
            if (n := self.count_cells(batch, cells)) <= capacity:
                return cells[:n]
            capacity = n

    def count_cells(self, batch: np.ndarray, cells: np.ndarray | None = None) -> int:
        """Also fills `cells`, as far as it goes."""
        shapes = self.binning.shape_edges, self.binning.shape_index, self.binning.n_shapes
        return list_cells(
            batch, *self.tables, *shapes, np.empty(0, CELL) if cells is None else cells
        )

    @property
    def tables(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        settings = self.settings
        rings = self.layout.rings
        return (
            settings.spacings[2],
            rings.per_plane,
            self.counts,
            self.squared_radii,
            settings.k1_thresholds,
        )

    def kept_share(self, workers: Workers) -> float:
        """The share of these bins' triangles that the cuts keep."""
        whole = Geometry.build(Layout(replace(self.settings, cuts=ModeCuts())), workers)
        kept, every = (count_triangles(g.layout.plane_pairs, *g.tables) for g in (self, whole))
        if not kept:
            raise no_triangles(self.settings)
        return kept / every

    def sweep(
        self,
        summands: Callable[[np.ndarray], Summands],
        workers: Workers,
        label: str,
        shard: tuple[int, int] = (0, 1),
    ) -> BinSums:
        """Sum what `summands` gives for each batch of cells, over shard i of n of the batches."""

        def work(cells: np.ndarray) -> tuple[np.ndarray, BinSums]:
            return project(cells, self.binning, summands(cells))

        _, empty = work(np.empty(0, dtype=CELL))
        n_bins = self.binning.n_bins
        totals = {name: np.zeros((n_bins, *part.shape[1:])) for name, part in empty.items()}
        batches = self.layout.batches[shard[0] :: shard[1]]
        for bins, parts in workers.map(lambda batch: work(self.cells(batch)), batches, label):
            for name, part in parts.items():
                totals[name][bins] += part
        return totals
