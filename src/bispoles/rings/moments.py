"""Sums over cells against the angular columns, fine bin by fine bin.

Every sum is weighted by the cells' triangle counts N, and is additive over cells.
"""

import math
from dataclasses import dataclass

import numpy as np

from bispoles.compute import simd
from bispoles.compute.compiled import kernel
from bispoles.compute.simd import PAIRS
from bispoles.fields.harmonics import real_harmonics, row_table
from bispoles.rings.cells import group_by_bin, shape_cosine
from bispoles.rings.fine_bins import Binning

CHUNK = 192  # cells whose columns stay in cache
# Columns come in three groups, and each pair of groups gives a symmetric block of products.
_BLOCKS = np.array([(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)])
PADDING = 8  # doubles in the widest vector

BinSums = dict[str, np.ndarray]
"""Arrays over fine bins:

moments [bin, column, i]   value i times each column; its Re for even ell, Im for odd
means   [bin, 4]           1, k1, mu and t
norms   [bin, multipole]   |Y|^2
normal  [bin, packed]      column times column, as `unpack` reads it
noise   [bin, packed]      the same times the variance: the covariance of the moments
"""


@dataclass(frozen=True)
class Summands:
    """What to sum over a batch of cells."""

    values: np.ndarray | None = None  # [cell, i], a mean over the cell's triangles: "moments"
    variance: np.ndarray | None = None  # [cell], of one triangle's value: "noise"
    weights: bool = False  # "means", "norms" and "normal"


def project(cells: np.ndarray, binning: Binning, summands: Summands) -> tuple[np.ndarray, BinSums]:
    """The fine bins that hold these cells, and the sums in each."""
    order, start = group_by_bin(cells, binning.n_bins)
    bins = np.flatnonzero(np.diff(start))
    n_multipoles, n_packed = len(binning.ell), len(_BLOCKS) * _triangle_length(len(binning.ell))
    values = np.empty((len(cells), 0)) if summands.values is None else summands.values
    odd = binning.column_odd.any()
    parts = np.ascontiguousarray(values if odd else values.real, complex if odd else float).view(
        float
    )
    has_noise = summands.variance is not None
    variance = np.ascontiguousarray(summands.variance if has_noise else [], dtype=float)

    moments = np.zeros((len(bins), parts.shape[1], n_multipoles, PAIRS))
    means = np.zeros((len(bins) * summands.weights, 4))
    norms = np.zeros((len(means), n_multipoles))
    normal = np.zeros((len(means), n_packed))
    noise = np.zeros((len(bins) * has_noise, n_packed))
    rows = row_table(binning.ell, binning.m)
    outputs = moments, means, norms, normal, noise
    _project(cells, order, start, bins, rows, parts, variance, outputs)

    sums: BinSums = {"means": means, "norms": norms, "normal": normal} if summands.weights else {}
    if has_noise:
        sums["noise"] = noise
    if summands.values is not None:
        columns = (
            moments[..., :3].swapaxes(1, 3).reshape(len(bins), 3 * n_multipoles, parts.shape[1])
        )
        if odd:
            columns = np.where(binning.column_odd[:, None], columns[..., 1::2], columns[..., ::2])
        sums["moments"] = columns
    return bins, sums


def _triangle_length(n_multipoles: int) -> int:
    n_panels = math.ceil(n_multipoles / PAIRS)
    return PAIRS * PAIRS * n_panels * (n_panels + 1) // 2


def unpack(packed: np.ndarray, binning: Binning) -> np.ndarray:
    """[..., column, column] from the blocks' upper triangles, stored in panels of four."""
    n = len(binning.ell)
    groups, multipoles = np.divmod(np.indices((3 * n, 3 * n)), n)
    block = np.empty((3, 3), dtype=int)
    block[*_BLOCKS.T] = block[*_BLOCKS.T[::-1]] = range(len(_BLOCKS))
    row, (panel, lane) = multipoles.min(axis=0), np.divmod(multipoles.max(axis=0), PAIRS)
    within = PAIRS * (PAIRS * panel * (panel + 1) // 2 + row) + lane
    # A triangle and its negative cancel between an even and an odd multipole.
    same_parity = binning.column_odd[:, None] == binning.column_odd
    return packed[..., block[*groups] * _triangle_length(n) + within] * same_parity


@kernel
def _project(
    cells: np.ndarray,
    order: np.ndarray,
    start: np.ndarray,
    bins: np.ndarray,
    row_of: np.ndarray,
    parts: np.ndarray,
    variance: np.ndarray,
    outputs: tuple[np.ndarray, ...],
) -> None:
    moments, means, norms, normal, noise = outputs
    n_multipoles = norms.shape[1]
    for b in range(len(bins)):
        first, stop = start[bins[b]], start[bins[b] + 1]
        while first < stop:
            last = min(first + CHUNK, stop)
            while last < stop and cells[order[last]].repeat:  # tied orders stay together
                last += 1
            chosen, first = order[first:last], last
            n = (len(chosen) + PADDING - 1) // PADDING * PADDING

            work = np.zeros((6, n))
            p_z, p_x, ln_k1, ln_k3, weight, scale = (
                work[0], work[1], work[2], work[3], work[4], work[5],
            )  # fmt: skip
            for i in range(len(chosen)):
                cell = cells[chosen[i]]
                p_z[i], p_x[i], weight[i] = cell.p_z, cell.p_x, cell.n_triangles
                ln_k1[i], ln_k3[i] = cell.k1, cell.k3
            for i in range(len(chosen)):
                ln_k1[i], ln_k3[i] = math.log(ln_k1[i]), math.log(ln_k3[i])
                # A bin's cells are scattered, so the next ones are fetched behind the logarithms.
                upcoming = order[min(last + i, len(order) - 1)]
                simd.prefetch(cells, upcoming)
                simd.prefetch(parts, upcoming)
                simd.prefetch(variance, upcoming)
            harmonics = np.empty((n_multipoles, n))
            moduli = np.empty((n_multipoles if len(norms) else 0, n))
            real_harmonics(p_z, p_x, row_of, harmonics, moduli)

            four = np.zeros((PAIRS, n))
            for part in range(parts.shape[1]):
                for i in range(len(chosen)):
                    four[0, i] = weight[i] * parts[chosen[i], part]
                _multiply(four[0], ln_k1, four[1])
                _multiply(four[0], ln_k3, four[2])
                simd.dot_rows(harmonics, 0, n_multipoles, four, 0, n, moments[b, part], 0)

            if len(means):
                _add_means(cells, chosen, means[b])
                _add_norms(moduli, weight, norms[b])
                for i in range(n):
                    scale[i] = math.sqrt(weight[i])
                _add_products(_columns(harmonics, ln_k1, ln_k3, scale), normal[b])

            if len(noise):
                for i in range(len(chosen)):
                    share = weight[i] / cells[chosen[i]].n_orders
                    scale[i] = math.sqrt(share * variance[chosen[i]])
                columns = _columns(harmonics, ln_k1, ln_k3, scale)
                _merge_ties(cells, chosen, columns)
                _add_products(columns, noise[b])


@kernel
def _add_means(cells: np.ndarray, chosen: np.ndarray, means: np.ndarray) -> None:
    count = k1 = mu = t = 0.0
    for i in chosen:
        cell = cells[i]
        count += cell.n_triangles
        k1 += cell.n_triangles * cell.k1
        mu += cell.n_triangles * shape_cosine(cell.k1, cell.k2, cell.k3)
        t += cell.n_triangles * cell.k2 / cell.k1
    means[0] += count
    means[1] += k1
    means[2] += mu
    means[3] += t


@kernel
def _add_norms(moduli: np.ndarray, weight: np.ndarray, norms: np.ndarray) -> None:
    n_multipoles, n = moduli.shape
    four, sums = np.zeros((PAIRS, n)), np.zeros((n_multipoles, PAIRS))
    for i in range(n):
        four[0, i] = weight[i]
    simd.dot_rows(moduli, 0, n_multipoles, four, 0, n, sums, 0)
    for row in range(n_multipoles):
        norms[row] += sums[row, 0]


@kernel
def _columns(
    harmonics: np.ndarray, ln_k1: np.ndarray, ln_k3: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Re Y, Re Y ln k1 and Re Y ln k3, times the scale; each group is padded to whole panels."""
    n_multipoles, n = harmonics.shape
    padded = (n_multipoles + PAIRS - 1) // PAIRS * PAIRS
    columns = np.empty((3 * padded, n))
    for row in range(padded):
        _multiply(harmonics[min(row, n_multipoles - 1)], scale, columns[row])
        _multiply(columns[row], ln_k1, columns[padded + row])
        _multiply(columns[row], ln_k3, columns[2 * padded + row])
    return columns


@kernel
def _multiply(a: np.ndarray, b: np.ndarray, product: np.ndarray) -> None:
    """Alone in its loop: with more arrays in it, LLVM no longer vectorises."""
    for i in range(len(product)):
        product[i] = a[i] * b[i]


@kernel
def _add_products(columns: np.ndarray, packed: np.ndarray) -> None:
    padded, n, at = len(columns) // 3, columns.shape[1], 0
    for block in range(len(_BLOCKS)):
        rows, panels = _BLOCKS[block, 0] * padded * n, _BLOCKS[block, 1] * padded * n
        for first in range(0, padded, PAIRS):
            simd.dot_rows(columns, rows, first + PAIRS, columns, panels + first * n, n, packed, at)
            at += PAIRS * (first + PAIRS)


@kernel
def _merge_ties(cells: np.ndarray, chosen: np.ndarray, columns: np.ndarray) -> None:
    """Add the columns of a cell's tied orders together: they share one sum, and its noise."""
    for i in range(len(chosen) - 1, 0, -1):
        if cells[chosen[i]].repeat and chosen[i - 1] == chosen[i] - 1:
            for row in range(len(columns)):
                columns[row, i - 1] += columns[row, i]
                columns[row, i] = 0
