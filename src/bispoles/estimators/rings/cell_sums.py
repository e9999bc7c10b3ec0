"""Step II: S, the sum of Δ Δ Δ over each cell's closed triangles (the paper's Eq. 8)."""

from collections.abc import Sequence

import numpy as np

from bispoles.core.compute import simd
from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.fft import empty_aligned
from bispoles.estimators.rings.cells import ORDERS
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.runs import list_runs, shorten
from bispoles.estimators.rings.tiles import collect, plan_tiles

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
    runs, places, n_sums = list_runs(cells, len(layout.rings))
    sums = np.zeros((2, n_sums))  # the real and the imaginary parts
    for level in sorted({level for level, _ in parts}):
        runs = runs[: shorten(runs, geometry.levels, level)]
        rows = layout.rows[level]
        field_rows = slot_fields * len(rows)
        tiles, n_tile_sums = plan_tiles(runs, len(layout.rings), rows.origin, field_rows)
        for imaginary in (False, True) if layout.settings.odd or whole else (False,):
            tile_sums = np.zeros(n_tile_sums)
            for blocks in (blocks for part_level, blocks in parts if part_level == level):
                products = empty_aligned((simd.PAIRS * blocks.shape[2],), blocks.dtype)
                products.fill(0)
                _sum_tiles(blocks, tiles, imaginary, products, tile_sums)
            collect(tiles, tile_sums, runs, imaginary, sums[int(imaginary)])
    means = np.empty(len(cells), complex)
    _divide(sums, places, cells, geometry.mean_factors, means)
    return means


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
def _divide(
    sums: np.ndarray, places: np.ndarray, cells: np.ndarray, factors: np.ndarray, means: np.ndarray
) -> None:
    for i in range(len(cells)):
        rings = cells[i].rings
        factor = factors[rings[0], rings[1], rings[2]]
        means[i] = complex(factor * sums[0, places[i]], factor * sums[1, places[i]])
