"""Step II: S, the sum of Δ Δ Δ over each cell's closed triangles (the paper's Eq. 8)."""

from collections.abc import Sequence

import numpy as np

from bispoles.core.compute import simd
from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.fft import empty_aligned
from bispoles.estimators.rings.cells import ORDERS
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.tiles import plan_tiles

Part = tuple[int, np.ndarray]  # a level, and some of its blocks of D


def cell_means(
    geometry: Geometry,
    cells: np.ndarray,
    parts: Sequence[Part],
    sides: Sequence[int] = (0, 0, 0),
    whole: bool = False,
) -> np.ndarray:
    """What these parts of the store add to S / N; Im S only for odd multipoles, or if `whole`.

    `sides` says which of the stored fields sits on k1, k2 and k3.
    """
    slot_fields = np.asarray(sides)[np.argsort(ORDERS, axis=1)]
    placements = np.unique(slot_fields, axis=0)
    if len(placements) == 1:
        return _placed_means(geometry, cells, parts, placements[0], whole)
    sums = np.empty(len(cells), dtype=complex)
    for placement in placements:
        chosen = (slot_fields == placement).all(axis=1)[cells["order"]]
        sums[chosen] = _placed_means(geometry, cells[chosen], parts, placement, whole)
    return sums


def _placed_means(
    geometry: Geometry,
    cells: np.ndarray,
    parts: Sequence[Part],
    slot_fields: np.ndarray,
    whole: bool,
) -> np.ndarray:
    layout = geometry.layout
    sums = np.zeros((len(cells), 2))
    index = np.arange(len(cells), dtype=np.uint32)
    needs = np.empty(len(cells), np.uint8)
    planes = np.empty((len(cells), 2), np.int16)
    rings = np.empty((len(cells), 3), np.uint8)
    _unpack(cells, geometry.levels, planes, rings, needs)
    for level in sorted({level for level, _ in parts}):
        n = _keep_from(level, index, planes, rings, needs) if level else len(index)
        index = index[:n]
        planes = planes[:n]
        rings = rings[:n]
        needs = needs[:n]
        rows = layout.rows[level]
        tiles, place, n_sums = plan_tiles(
            planes, rings, len(layout.rings), rows.origin, slot_fields * len(rows)
        )
        share = 1 / layout.lattice.n_points(np.arange(len(layout.rows)))
        for imaginary in (False, True) if layout.settings.odd or whole else (False,):
            tile_sums = np.zeros(n_sums)
            for blocks in (blocks for part_level, blocks in parts if part_level == level):
                products = empty_aligned((simd.PAIRS * blocks.shape[2],), blocks.dtype)
                products.fill(0)
                _sum_tiles(blocks, tiles, imaginary, products, tile_sums)
            _collect(tile_sums, place, index, needs, share, imaginary, sums)
    _divide(sums, cells, geometry.counts)
    return sums.view(complex).ravel()


@kernel
def _unpack(
    cells: np.ndarray, levels: np.ndarray, planes: np.ndarray, rings: np.ndarray, needs: np.ndarray
) -> None:
    """The few fields that planning reads again on every level, in compact arrays."""
    for i in range(len(cells)):
        cell = cells[i]
        r0 = cell.rings[0]
        r1 = cell.rings[1]
        r2 = cell.rings[2]
        needs[i] = levels[r0, r1, r2]
        planes[i, 0] = cell.planes[0]
        planes[i, 1] = cell.planes[1]
        rings[i, 0] = r0
        rings[i, 1] = r1
        rings[i, 2] = r2


@kernel
def _keep_from(
    level: int, index: np.ndarray, planes: np.ndarray, rings: np.ndarray, needs: np.ndarray
) -> int:
    """Move the cells that need this level to the front, and count them."""
    n = 0
    for i in range(len(index)):
        index[n] = index[i]
        needs[n] = needs[i]
        for side in range(2):
            planes[n, side] = planes[i, side]
        for side in range(3):
            rings[n, side] = rings[i, side]
        n += needs[n] >= level
    return n


@kernel
def _sum_tiles(
    blocks: np.ndarray, tiles: np.ndarray, imaginary: bool, products: np.ndarray, sums: np.ndarray
) -> None:
    """Blocks of x are the outer loop, so every tile finds its rows in the cache."""
    n_blocks, n_rows, width = blocks.shape
    length = width // 2
    for block in range(n_blocks):
        start = block * n_rows * width
        for t in range(len(tiles)):
            tile = tiles[t]
            for pair in range(tile.n_pairs):
                a = start + tile.left[pair] * width
                b = start + tile.right[pair] * width
                if imaginary and tile.conjugate:
                    simd.multiply_conjugate_rotated(blocks, a, b, length, products, pair)
                elif imaginary:
                    simd.multiply_rotated(blocks, a, b, length, products, pair)
                elif tile.conjugate:
                    simd.multiply_conjugate(blocks, a, b, length, products, pair)
                else:
                    simd.multiply(blocks, a, b, length, products, pair)

            row = start + tile.first * width
            simd.dot_rows(blocks, row, tile.n_rows, products, 0, width, sums, tile.position)


@kernel
def _divide(sums: np.ndarray, cells: np.ndarray, counts: np.ndarray) -> None:
    for i in range(len(cells)):
        rings = cells[i].rings
        count = counts[rings[0], rings[1], rings[2]]
        sums[i, 0] /= count
        sums[i, 1] /= count


@kernel
def _collect(
    tile_sums: np.ndarray,
    place: np.ndarray,
    index: np.ndarray,
    needs: np.ndarray,
    share: np.ndarray,
    imaginary: bool,
    sums: np.ndarray,
) -> None:
    for i in range(len(place)):
        conjugated = place[i] < 0
        value = tile_sums[-1 - place[i] if conjugated else place[i]] * share[needs[i]]
        sums[index[i], int(imaginary)] += -value if imaginary and conjugated else value
