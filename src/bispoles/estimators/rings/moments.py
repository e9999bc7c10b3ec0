"""Sums over cells against the angular columns, fine bin by fine bin.

Every sum is weighted by the cells' triangle counts N, and is additive over cells.
"""

import math
from dataclasses import dataclass

import numpy as np

from bispoles.core.compute import simd
from bispoles.core.compute.compiled import inlined, kernel
from bispoles.core.compute.fft import empty_aligned
from bispoles.core.compute.simd import PAIRS
from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.estimators.rings.cells import group_by_bin, shape_cosine
from bispoles.estimators.rings.fine_bins import FineBins

PIECE = 1544  # cells whose harmonics stay in the L2 cache; no power of two, which would collide
CHUNK = 192  # cells whose columns are multiplied at once
# Columns come in three groups, and each pair of groups gives a symmetric block of products.
_BLOCKS = np.array([(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)])
PADDING = 8  # doubles in the widest vector
AHEAD = 12  # cells fetched before their turn
# The lines of a piece. The last ones weight the sums: norms, normal, noise, and each value.
ONE, K1, K3, P_Z, P_X, SLOT, REPEAT, COUNT, ROOT_COUNT, ROOT_NOISE, VALUES = range(11)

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


def project(cells: np.ndarray, binning: FineBins, summands: Summands) -> tuple[np.ndarray, BinSums]:
    """The fine bins that hold these cells, and the sums in each."""
    order, bins = group_by_bin(cells, binning.n_bins)
    n_multipoles = len(binning.ell)
    n_packed = len(_BLOCKS) * _triangle_length(len(binning.ell))
    values = np.empty((len(cells), 0)) if summands.values is None else summands.values
    odd = binning.column_odd.any()
    parts = np.ascontiguousarray(values if odd else values.real, complex if odd else float).view(
        float
    )
    has_noise = summands.variance is not None
    variance = np.ascontiguousarray(summands.variance if has_noise else [], dtype=float)

    slot_of = np.zeros(binning.n_bins, np.int64)
    slot_of[bins] = range(len(bins))
    moments = np.zeros((len(bins), parts.shape[1], n_multipoles, PAIRS))
    means = np.zeros((len(bins), 4))
    norms = np.zeros((len(bins) * summands.weights, n_multipoles, PAIRS))
    normal, noise = (
        np.zeros((len(bins) * wanted, n_packed)) for wanted in (summands.weights, has_noise)
    )

    length = PIECE + 2 * PADDING
    rows = row_table(binning.ell, binning.m)
    lines = np.ones((VALUES + parts.shape[1], length))
    harmonics = np.zeros((n_multipoles, length))
    moduli = np.zeros((n_multipoles * summands.weights, length))
    padded = PAIRS * math.ceil(n_multipoles / PAIRS)
    scale, logs, columns = (
        empty_aligned((n * (CHUNK + PADDING),), lines.dtype) for n in (1, PAIRS, 3 * padded)
    )
    first = 0
    while first < len(cells):
        n = _line_up(cells, order, first, slot_of, variance, parts, lines, means)
        np.log(lines[K1 : K3 + 1, :n], out=lines[K1 : K3 + 1, :n])
        real_harmonics(lines[P_Z, :n], lines[P_X, :n], rows, harmonics, moduli)
        _add_piece(lines, n, harmonics, moduli, scale, logs, columns, moments, norms, normal, noise)
        first += n

    sums: BinSums = {}
    if summands.weights:
        sums |= {"means": means, "norms": norms[..., 0], "normal": normal}
    if has_noise:
        sums["noise"] = noise
    if summands.values is not None:
        found = moments[..., :3].swapaxes(1, 3).reshape(len(bins), 3 * n_multipoles, parts.shape[1])
        if odd:
            found = np.where(binning.column_odd[:, None], found[..., 1::2], found[..., ::2])
        sums["moments"] = found
    return bins, sums


def _triangle_length(n_multipoles: int) -> int:
    n_panels = math.ceil(n_multipoles / PAIRS)
    return PAIRS * PAIRS * n_panels * (n_panels + 1) // 2


def unpack(packed: np.ndarray, binning: FineBins) -> np.ndarray:
    """[..., column, column] from the blocks' upper triangles, stored in panels of four."""
    n = len(binning.ell)
    groups, multipoles = np.divmod(np.indices((3 * n, 3 * n)), n)
    block = np.empty((3, 3), dtype=int)
    for number, (i, j) in enumerate(_BLOCKS):
        block[i, j] = number
        block[j, i] = number
    row = multipoles.min(axis=0)
    panel, lane = np.divmod(multipoles.max(axis=0), PAIRS)
    within = PAIRS * (PAIRS * panel * (panel + 1) // 2 + row) + lane
    # A triangle and its negative cancel between an even and an odd multipole.
    same_parity = binning.column_odd[:, None] == binning.column_odd
    return packed[..., block[*groups] * _triangle_length(n) + within] * same_parity


@kernel
def _line_up(
    cells: np.ndarray,
    order: np.ndarray,
    first: int,
    slot_of: np.ndarray,
    variance: np.ndarray,
    parts: np.ndarray,
    lines: np.ndarray,
    means: np.ndarray,
) -> int:
    """Write the next piece of the ordered cells into `lines`, and count them."""
    for n in range(len(order) - first):
        i = order[first + n]
        upcoming = order[min(first + n + AHEAD, len(order) - 1)]
        simd.prefetch(cells, upcoming)  # a bin's cells are scattered
        simd.prefetch(parts, upcoming)
        simd.prefetch(variance, upcoming)
        cell = cells[i]
        if n >= PIECE and not cell.repeat:  # tied orders stay together
            return n
        slot = slot_of[cell.bin]
        count = cell.n_triangles
        lines[K1, n] = cell.k1
        lines[K3, n] = cell.k3
        lines[P_Z, n] = cell.p_z
        lines[P_X, n] = cell.p_x
        lines[SLOT, n] = slot
        lines[REPEAT, n] = cell.repeat != 0 and order[first + n - 1] == i - 1
        lines[COUNT, n] = count
        lines[ROOT_COUNT, n] = math.sqrt(count)
        if len(variance):
            lines[ROOT_NOISE, n] = math.sqrt(count / cell.n_orders * variance[i])
        for part in range(parts.shape[1]):
            lines[VALUES + part, n] = count * parts[i, part]
        means[slot, 0] += count
        means[slot, 1] += count * cell.k1
        means[slot, 2] += count * shape_cosine(cell.k1, cell.k2, cell.k3)
        means[slot, 3] += count * cell.k2 / cell.k1
    return len(order) - first


@kernel
def _add_piece(
    lines: np.ndarray, n_cells: int, harmonics: np.ndarray, moduli: np.ndarray,
    scale: np.ndarray, logs: np.ndarray, columns: np.ndarray,
    moments: np.ndarray, norms: np.ndarray, normal: np.ndarray, noise: np.ndarray,
) -> None:  # fmt: skip
    """One chunk of one bin at a time. Positions are flat offsets, and rows are n long."""
    n_multipoles, length = harmonics.shape
    first = 0
    padded = (n_multipoles + PAIRS - 1) // PAIRS * PAIRS
    while first < n_cells:
        slot = int(lines[SLOT, first])
        last = first + 1
        while last < n_cells and lines[SLOT, last] == slot:
            if last - first >= CHUNK and not lines[REPEAT, last]:
                break
            last += 1
        n = (last - first + PADDING - 1) // PADDING * PADDING
        for row in range(PAIRS):  # 1, ln k1, ln k3, and 1 again to fill the panel
            simd.times(lines, ONE, lines, row % 3 * length + first, logs, row * n, n)

        for line in range(COUNT if len(normal) else ROOT_NOISE, len(lines)):
            if line == ROOT_NOISE and not len(noise):
                continue
            simd.times(lines, ONE, lines, line * length + first, scale, 0, n)
            for i in range(last - first, n):
                scale[i] = 0
            source = moduli if line == COUNT else harmonics
            for row in range(padded):
                at = min(row, n_multipoles - 1) * length + first
                simd.times(source, at, scale, 0, columns, row * n, n)
            if line == COUNT or line >= VALUES:
                sums = norms[slot] if line == COUNT else moments[slot, line - VALUES]
                simd.dot_rows(columns, 0, n_multipoles, logs, 0, n, sums, 0)
                continue
            for row in range(padded, 3 * padded):
                simd.times(columns, row % padded * n, logs, row // padded * n, columns, row * n, n)
            if line == ROOT_NOISE:
                _merge_ties(lines, first, last, columns, 3 * padded, n)
            _add_products(columns, padded, n, noise if line == ROOT_NOISE else normal, slot)
        first = last


@inlined
def _add_products(columns: np.ndarray, padded: int, n: int, packed: np.ndarray, slot: int) -> None:
    at = slot * packed.shape[1]
    for block in range(len(_BLOCKS)):
        rows = _BLOCKS[block, 0] * padded * n
        panels = _BLOCKS[block, 1] * padded * n
        for top in range(0, padded, PAIRS):
            simd.dot_rows(columns, rows, top + PAIRS, columns, panels + top * n, n, packed, at)
            at += PAIRS * (top + PAIRS)


@inlined
def _merge_ties(
    lines: np.ndarray, first: int, last: int, columns: np.ndarray, n_rows: int, n: int
) -> None:
    """Add the columns of a cell's tied orders together: they share one sum, and its noise."""
    for i in range(last - first - 1, 0, -1):
        if lines[REPEAT, first + i]:
            for at in range(i, n_rows * n, n):
                columns[at - 1] += columns[at]
                columns[at] = 0
