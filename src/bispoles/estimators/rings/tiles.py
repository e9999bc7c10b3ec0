"""Packs runs into tiles: four products D D, each dotted with the same consecutive rings."""

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.simd import PAIRS
from bispoles.estimators.rings.runs import other_slots

TILE = np.dtype(
    [
        ("left", "i4", PAIRS),  # the rows multiplied
        ("right", "i4", PAIRS),
        ("runs", "i4", PAIRS),  # their numbers
        ("n_pairs", "i2"),
        ("conjugate", "i2"),  # 1: left is slot 0, and right is conjugated in its place
        ("first_ring", "i2"),  # of the consecutive ones
        ("n_rows", "i2"),
        ("first", "i4"),  # the row of that ring
        ("position", "i4"),  # of the tile's sums, [row, pair]
    ]
)


def plan_tiles(
    runs: np.ndarray, n_rings: int, origin: np.ndarray, field_rows: np.ndarray
) -> tuple[np.ndarray, int]:
    """The tiles, and the number of their sums.

    The row of a ring in slot s is field_rows[s] + origin[plane] + ring.
    """
    # Runs can share a tile if their smallest rings lie in one slot and on one plane. Those with
    # like ends waste the least. Keys of 16 bits get a radix sort.
    ends = runs["low"].astype(np.uint16) * n_rings + runs["high"].astype(np.uint16)
    group = (3 * runs["planes"][:, 2] + runs["slot"]).astype(np.uint16)
    tiles = np.empty(len(runs), TILE)
    n_tiles, n_sums = _pack(runs, np.lexsort((ends, group)), group, origin, field_rows, tiles)
    return tiles[:n_tiles], n_sums


@kernel
def _pack(
    runs: np.ndarray,
    order: np.ndarray,
    group: np.ndarray,
    origin: np.ndarray,
    field_rows: np.ndarray,
    tiles: np.ndarray,
) -> tuple[int, int]:
    n_tiles = 0
    n_sums = 0
    start = 0
    while start < len(runs):
        first = runs[order[start]]
        left_slot, right_slot = other_slots(first.slot)
        low = first.low
        high = first.high
        tile = tiles[n_tiles]
        size = 0
        for number in order[start : start + PAIRS]:
            if group[number] != group[order[start]]:
                break
            run = runs[number]
            tile.runs[size] = number
            tile.left[size] = field_rows[left_slot] + origin[run.planes[0]] + run.left
            tile.right[size] = field_rows[right_slot] + origin[run.planes[1]] + run.right
            high = max(high, run.high)
            size += 1
        tile.n_pairs = size
        tile.conjugate = first.slot > 0
        tile.first_ring = low
        tile.n_rows = high - low + 1
        tile.first = field_rows[first.slot] + origin[first.planes[2]] + low
        tile.position = n_sums
        n_tiles += 1
        n_sums += PAIRS * tile.n_rows
        start += size
    return n_tiles, n_sums


@kernel
def collect(
    tiles: np.ndarray, tile_sums: np.ndarray, runs: np.ndarray, imaginary: bool, sums: np.ndarray
) -> None:
    """Add the tiles' sums to those of their runs."""
    for t in range(len(tiles)):
        tile = tiles[t]
        sign = -1.0 if imaginary and tile.conjugate else 1.0
        for pair in range(tile.n_pairs):
            run = runs[tile.runs[pair]]
            for ring in range(run.low, run.high + 1):
                position = tile.position + PAIRS * (ring - tile.first_ring) + pair
                sums[uint64(run.origin + ring)] += sign * tile_sums[uint64(position)]
