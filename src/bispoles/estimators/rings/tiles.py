"""Packs cells into tiles: four products D D, each dotted with one run of consecutive rings.

The run is taken along a cell's smallest ring, where the triangle inequality leaves the most
freedom, so that one product serves the most cells.
"""

import numpy as np

from bispoles.core.compute.compiled import inlined, kernel
from bispoles.core.compute.simd import PAIRS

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
    n_cells = len(rings)
    n_keys = 3 * n_rings * n_rings
    tiles = np.empty(n_cells, TILE)
    place, key_of = np.empty((2, n_cells), np.int32)
    by_key = np.empty((6, n_keys + 1), np.int32)
    by_key[0] = n_rings
    by_key[1] = -1
    n_tiles, n_sums = _pack(
        planes, rings, n_rings, origin, field_rows, tiles, place, key_of, *by_key
    )
    return tiles[:n_tiles], place, n_sums


@kernel
def _pack(
    planes: np.ndarray, rings: np.ndarray, n_rings: int, origin: np.ndarray, field_rows: np.ndarray,
    tiles: np.ndarray, place: np.ndarray, key_of: np.ndarray,
    low: np.ndarray, high: np.ndarray, base: np.ndarray,
    keys: np.ndarray, ranked: np.ndarray, bucket: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """A key is a slot and the rings of the other two; `low` and `high` are the ends of its run."""
    n_cells = len(rings)
    n_tiles = 0
    n_sums = 0
    start = 0
    while start < n_cells:
        # One plane triple: find the run that each pair of rings needs.
        a = planes[start, 0]
        b = planes[start, 1]
        stop = start
        n_pairs = 0
        while stop < n_cells and planes[stop, 0] == a and planes[stop, 1] == b:
            r0 = np.int64(rings[stop, 0])
            r1 = np.int64(rings[stop, 1])
            r2 = np.int64(rings[stop, 2])
            if r0 <= r1 and r0 <= r2:
                key = r1 * n_rings + r2
                third = r0
            elif r1 <= r2:
                key = (n_rings + r0) * n_rings + r2
                third = r1
            else:
                key = (2 * n_rings + r0) * n_rings + r1
                third = r2
            keys[n_pairs] = key
            n_pairs += high[key] < 0
            low[key] = min(low[key], third)
            high[key] = max(high[key], third)
            key_of[stop] = key
            place[stop] = PAIRS * third
            stop += 1

        _rank(keys, n_pairs, low, high, n_rings, bucket, ranked)
        row = origin[a + b], origin[a], origin[b]
        i = 0
        while i < n_pairs:
            slot = ranked[i] // (n_rings * n_rings)
            size, first, last = _gather(ranked, i, n_pairs, low, high, (slot + 1) * n_rings**2)
            left, right = (1, 2) if slot == 0 else (0, 3 - slot)
            tile = tiles[n_tiles]
            tile.n_pairs = size
            tile.conjugate = slot > 0
            tile.position = n_sums
            tile.first = field_rows[slot] + row[slot] + first
            tile.n_rows = last - first + 1
            for pair in range(size):
                key = ranked[i + pair]
                tile.left[pair] = field_rows[left] + row[left] + key // n_rings % n_rings
                tile.right[pair] = field_rows[right] + row[right] + key % n_rings
                base[key] = n_sums - PAIRS * first + pair
                low[key] = n_rings
                high[key] = -1
            n_tiles += 1
            n_sums += PAIRS * tile.n_rows
            i += size

        for cell in range(start, stop):
            position = place[cell] + base[key_of[cell]]
            place[cell] = position if key_of[cell] < n_rings * n_rings else -1 - position
        start = stop
    return n_tiles, n_sums


@inlined
def _rank(
    keys: np.ndarray,
    n_keys: int,
    low: np.ndarray,
    high: np.ndarray,
    n_rings: int,
    bucket: np.ndarray,
    ranked: np.ndarray,
) -> None:
    """Counting sort of the pairs by slot, then by the two ends of their run."""
    square = n_rings * n_rings
    for i in range(len(bucket)):
        bucket[i] = 0
    for i in range(n_keys):
        key = keys[i]
        bucket[key // square * square + low[key] * n_rings + high[key] + 1] += 1
    for i in range(1, len(bucket)):
        bucket[i] += bucket[i - 1]
    for i in range(n_keys):
        key = keys[i]
        rank = key // square * square + low[key] * n_rings + high[key]
        ranked[bucket[rank]] = key
        bucket[rank] += 1


@inlined
def _gather(
    keys: np.ndarray, start: int, stop: int, low: np.ndarray, high: np.ndarray, end: int
) -> tuple[int, int, int]:
    """Move the best partners of keys[start] up behind it; return their number and joint run."""
    first = low[keys[start]]
    last = high[keys[start]]
    size = 1
    while size < PAIRS:
        best = -1
        best_waste = 1 << 30
        for j in range(start + size, min(stop, start + SEARCH)):
            key = keys[j]
            if key >= end:
                break
            span = max(last, high[key]) - min(first, low[key])
            waste = size * (span - (last - first)) + span - (high[key] - low[key])
            if waste < best_waste:
                best = j
                best_waste = waste
                if waste == 0:
                    break
        if best < 0:
            break
        key = keys[best]
        for j in range(best, start + size, -1):
            keys[j] = keys[j - 1]
        keys[start + size] = key
        first = min(first, low[key])
        last = max(last, high[key])
        size += 1
    return size, first, last
