"""Sums of per-cell values against the angular columns, fine bin by fine bin."""

import math
from collections.abc import Iterator

import numpy as np

from bispoles.binning import Binning
from bispoles.cells import group_by_bin
from bispoles.compiled import kernel
from bispoles.harmonics import real_harmonics, row_table

CHUNK = 512  # cells whose columns stay in the L2 cache
MEANS = ("n_triangles", "k1", "mu", "t")  # N, then N times each


@kernel
def _columns(
    cells: np.ndarray,
    chosen: np.ndarray,
    scale: np.ndarray,
    row_of: np.ndarray,
    n_sloped: int,
    norm: np.ndarray,
) -> np.ndarray:
    """[column, cell]: Re Y, Re Y ln k1 and Re Y ln k3, each times the cell's scale."""
    n, n_multipoles = len(chosen), row_of.max() + 1
    work = np.empty((5, n))
    p_z, p_x, ln_k1, ln_k3, factor = work[0], work[1], work[2], work[3], work[4]
    for i in range(n):
        cell = cells[chosen[i]]
        p_z[i], p_x[i], ln_k1[i], ln_k3[i] = cell.p_z, cell.p_x, cell.k1, cell.k3
        factor[i] = scale[chosen[i]]
    for i in range(n):
        ln_k1[i], ln_k3[i] = math.log(ln_k1[i]), math.log(ln_k3[i])
    columns = np.empty((n_multipoles + 2 * n_sloped, n))
    real_harmonics(p_z, p_x, row_of, columns, norm)
    for row in range(n_multipoles):
        plain = columns[row]
        for i in range(n):
            plain[i] *= factor[i]
        if row < n_sloped:
            with_k1, with_k3 = columns[n_multipoles + row], columns[n_multipoles + n_sloped + row]
            for i in range(n):
                with_k1[i], with_k3[i] = plain[i] * ln_k1[i], plain[i] * ln_k3[i]
    return columns


@kernel
def _merge_ties(cells: np.ndarray, chosen: np.ndarray, columns: np.ndarray) -> None:
    """Add the columns of a cell's tied orders together: they share one sum, and its noise."""
    for i in range(len(chosen) - 1, 0, -1):
        if cells[chosen[i]].repeat and chosen[i - 1] == chosen[i] - 1:
            for row in range(len(columns)):
                columns[row, i - 1] += columns[row, i]
                columns[row, i] = 0


class BinnedCells:
    """A batch of cells, grouped by fine bin. Each sum has one entry for each of `bins`."""

    def __init__(self, cells: np.ndarray, binning: Binning) -> None:
        self.cells = cells
        self._binning = binning
        self._row_of = row_table(binning.ell, binning.m)
        self._order, start = group_by_bin(cells, binning.n_bins)
        self.bins = np.flatnonzero(np.diff(start))
        self._start = start

    def _chunks(self) -> Iterator[tuple[int, np.ndarray]]:
        repeat = self.cells["repeat"]
        for i, fine_bin in enumerate(self.bins.tolist()):
            start, stop = self._start[fine_bin : fine_bin + 2].tolist()
            while start < stop:
                end = min(start + CHUNK, stop)
                while end < stop and repeat[self._order[end]]:  # ties stay together
                    end += 1
                yield i, self._order[start:end]
                start = end

    def _columns(
        self, chosen: np.ndarray, scale: np.ndarray, norm: np.ndarray | None = None
    ) -> np.ndarray:
        norm = np.empty((0, 0)) if norm is None else norm
        return _columns(self.cells, chosen, scale, self._row_of, self._binning.n_sloped, norm)

    def moments(self, sums: np.ndarray) -> np.ndarray:
        """[bin, column, i]: columns times sums[cell, i]; Re for even ell, Im for odd."""
        copies = np.ascontiguousarray(self.cells["copies"])
        parts = np.ascontiguousarray(sums, dtype=complex).view(float)
        total = np.zeros((len(self.bins), self._binning.n_columns, parts.shape[1]))
        for i, chosen in self._chunks():
            total[i] += self._columns(chosen, copies) @ parts.take(chosen, axis=0)
        return np.where(self._binning.column_odd[:, None], total[..., 1::2], total[..., ::2])

    def means(self) -> np.ndarray:
        """[bin, MEANS]: the sums that give a bin's mean triangle."""
        cells = self.cells
        values = (1.0, cells["k1"], cells["mu"], cells["k2"] / cells["k1"])
        fine_bin, weight = cells["bin"].astype(np.intp), cells["n_triangles"].copy()
        return np.column_stack([np.bincount(fine_bin, weight * v)[self.bins] for v in values])

    def normal_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums of N |Y|^2, [bin, multipole], and of N column column, [bin, column, column]."""
        n_multipoles, n_columns = len(self._binning.ell), self._binning.n_columns
        norms = np.zeros((len(self.bins), n_multipoles))
        normal = np.zeros((len(self.bins), n_columns, n_columns))
        weight = self.cells["n_triangles"].copy()
        root = np.sqrt(weight)
        for i, chosen in self._chunks():
            norm = np.empty((n_multipoles, len(chosen)))
            columns = self._columns(chosen, root, norm)
            norms[i] += np.square(norm, out=norm) @ weight.take(chosen)
            normal[i] += columns @ columns.T
        return norms, normal

    def noise(self, variance: np.ndarray) -> np.ndarray:
        """[bin, column, column]: the moments' covariance, given that of one triangle a cell."""
        cells, n_columns = self.cells, self._binning.n_columns
        first = np.flatnonzero(cells["repeat"] == 0)
        n_orders = np.diff(first, append=len(cells))
        root = np.sqrt(variance * cells["n_triangles"] / np.repeat(n_orders, n_orders))
        total = np.zeros((len(self.bins), n_columns, n_columns))
        for i, chosen in self._chunks():
            columns = self._columns(chosen, root)
            _merge_ties(cells, chosen, columns)
            total[i] += columns @ columns.T
        return total
