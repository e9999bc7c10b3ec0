"""Packs cells into tiles: four products D D, each dotted with one run of consecutive rings.

The run is taken along a cell's smallest ring, where the triangle inequality leaves the most
freedom, so that one product serves the most cells.
"""

import numpy as np

from bispoles.compute.compiled import kernel
from bispoles.compute.simd import PAIRS

SEARCH = 24  # how many of the following pairs are tried as a tile's partners

TILE = np.dtype(
    [
        ("left", "i4", PAIRS),  # the rows multiplied
        ("right", "i4", PAIRS),
        ("n_pairs", "i2"),
        ("conjugate", "i2"),  # 1: left is slot 0, and right is conjugated in its place
        ("first", "i4"),  # the run of rows
        ("n_rows", "i4"),
        ("position", "i4"),  # of the tile's sums, [row, pair]
    ]
)


@kernel
def plan_tiles(
    planes: np.ndarray,
    rings: np.ndarray,
    n_rings: int,
    origin: np.ndarray,
    field_rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int]:
    """The tiles, each cell's place among their sums, and the number of sums.

    A cell's row in slot s is field_rows[s] + origin[plane] + ring. The place p is stored as
    -1 - p where the tile computes the complex conjugate of the cell's sum.
    """
    n_cells, n_keys = len(rings), 3 * n_rings * n_rings
    tiles = np.empty(n_cells, TILE)
    place = np.empty(n_cells, np.int32)
    key_of = np.empty(n_cells, np.int32)
    low, high = np.full(n_keys, n_rings, np.int32), np.full(n_keys, -1, np.int32)
    base, keys = np.empty(n_keys, np.int32), np.empty(n_keys, np.int32)
    ranked = np.empty(n_keys, np.int64)
    bucket = np.empty(n_keys + 1, np.int32)
    row = np.empty(3, np.int64)
    n_tiles = n_sums = start = 0
    while start < n_cells:
        # One plane triple: find the run that each pair of rings needs.
        a, b = planes[start, 0], planes[start, 1]
        stop, n_pairs = start, 0
        while stop < n_cells and planes[stop, 0] == a and planes[stop, 1] == b:
            r0, r1, r2 = (
                np.int64(rings[stop, 0]),
                np.int64(rings[stop, 1]),
                np.int64(rings[stop, 2]),
            )
            if r0 <= r1 and r0 <= r2:
                key, third = r1 * n_rings + r2, r0
            elif r1 <= r2:
                key, third = (n_rings + r0) * n_rings + r2, r1
            else:
                key, third = (2 * n_rings + r0) * n_rings + r1, r2
            keys[n_pairs] = key
            n_pairs += high[key] < 0
            low[key], high[key] = min(low[key], third), max(high[key], third)
            key_of[stop], place[stop] = key, PAIRS * third
            stop += 1

        _rank(keys[:n_pairs], low, high, n_rings, bucket, ranked)
        row[0], row[1], row[2] = origin[a + b], origin[a], origin[b]
        i = 0
        while i < n_pairs:
            slot = ranked[i] // (n_rings * n_rings)
            size, first, last = _gather(ranked[i:n_pairs], low, high, (slot + 1) * n_rings**2)
            left, right = (1, 2) if slot == 0 else (0, 3 - slot)
            tile = tiles[n_tiles]
            tile.n_pairs, tile.conjugate, tile.position = size, slot > 0, n_sums
            tile.first, tile.n_rows = field_rows[slot] + row[slot] + first, last - first + 1
            for pair in range(size):
                key = ranked[i + pair]
                tile.left[pair] = field_rows[left] + row[left] + key // n_rings % n_rings
                tile.right[pair] = field_rows[right] + row[right] + key % n_rings
                base[key] = n_sums - PAIRS * first + pair
                low[key], high[key] = n_rings, -1
            n_tiles += 1
            n_sums += PAIRS * tile.n_rows
            i += size

        for cell in range(start, stop):
            position = place[cell] + base[key_of[cell]]
            place[cell] = position if key_of[cell] < n_rings * n_rings else -1 - position
        start = stop
    return tiles[:n_tiles], place, n_sums


@kernel
def _rank(
    keys: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    n_rings: int,
    bucket: np.ndarray,
    ranked: np.ndarray,
) -> None:
    """Counting sort of the pairs by slot, then by the two ends of their run."""
    square = n_rings * n_rings
    bucket[:] = 0
    for key in keys:
        bucket[key // square * square + low[key] * n_rings + high[key] + 1] += 1
    for i in range(1, len(bucket)):
        bucket[i] += bucket[i - 1]
    for key in keys:
        rank = key // square * square + low[key] * n_rings + high[key]
        ranked[bucket[rank]] = key
        bucket[rank] += 1


@kernel
def _gather(keys: np.ndarray, low: np.ndarray, high: np.ndarray, end: int) -> tuple[int, int, int]:
    """Move the best partners of keys[0] up behind it; return their number and joint run."""
    first, last = low[keys[0]], high[keys[0]]
    size = 1
    while size < PAIRS:
        best, best_waste = -1, 1 << 30
        for j in range(size, min(len(keys), SEARCH)):
            key = keys[j]
            if key >= end:
                break
            span = max(last, high[key]) - min(first, low[key])
            waste = size * (span - (last - first)) + span - (high[key] - low[key])
            if waste < best_waste:
                best, best_waste = j, waste
                if waste == 0:
                    break
        if best < 0:
            break
        key = keys[best]
        for j in range(best, size, -1):
            keys[j] = keys[j - 1]
        keys[size] = key
        first, last = min(first, low[key]), max(last, high[key])
        size += 1
    return size, first, last
