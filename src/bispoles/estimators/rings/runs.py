"""Groups cells into runs: those that differ only in their smallest ring.

One product D D of the two larger rings then covers a whole run. The smallest ring is where the
triangle inequality leaves the most freedom, so these runs are the longest.
"""

import numpy as np

from bispoles.core.compute.compiled import inlined, kernel

RUN = np.dtype(
    [
        ("planes", "i2", 3),  # |n| of the left, the right and the smallest ring
        ("slot", "i2"),  # of the smallest ring
        ("left", "i2"),  # the rings of the other two slots, in order
        ("right", "i2"),
        ("low", "i2"),  # the first and the last of the smallest rings
        ("high", "i2"),
        ("origin", "i4"),  # the sum with ring r is number origin + r
    ],
    align=True,
)


def list_runs(cells: np.ndarray, n_rings: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The runs, plane triple by plane triple; the number of each cell's sum; and of all sums."""
    runs = np.empty(len(cells), RUN)
    places = np.empty(len(cells), np.int32)
    run_of_cell = np.empty(len(cells), np.int32)
    run_of_rings = np.full((3, n_rings, n_rings), -1, np.int32)
    n_runs, n_sums = _list_runs(cells, runs, places, run_of_cell, run_of_rings)
    return runs[:n_runs], places, n_sums


@kernel
def _list_runs(
    cells: np.ndarray,
    runs: np.ndarray,
    places: np.ndarray,
    run_of_cell: np.ndarray,
    run_of_rings: np.ndarray,
) -> tuple[int, int]:
    n_runs = 0
    first_run = 0  # of this plane triple; the earlier entries of `run_of_rings` are out of date
    for i in range(len(cells)):
        a = cells[i].planes[0]
        b = cells[i].planes[1]
        if i and (a != cells[i - 1].planes[0] or b != cells[i - 1].planes[1]):
            first_run = n_runs
        rings = cells[i].rings
        planes = a + b, np.int64(a), np.int64(b)
        slot = _smallest(rings[0], rings[1], rings[2])
        left, right = other_slots(slot)
        smallest = rings[slot]
        key = slot, rings[left], rings[right]

        if run_of_rings[key] < first_run:
            run_of_rings[key] = n_runs
            run = runs[n_runs]
            run.planes[0] = planes[left]
            run.planes[1] = planes[right]
            run.planes[2] = planes[slot]
            run.slot = slot
            run.left = rings[left]
            run.right = rings[right]
            run.low = smallest
            run.high = smallest
            n_runs += 1
        run_of_cell[i] = run_of_rings[key]
        run = runs[run_of_cell[i]]
        run.low = min(run.low, smallest)
        run.high = max(run.high, smallest)
        places[i] = smallest

    n_sums = 0
    for i in range(n_runs):
        runs[i].origin = n_sums - runs[i].low
        n_sums += runs[i].high - runs[i].low + 1
    for i in range(len(cells)):
        places[i] += runs[run_of_cell[i]].origin
    return n_runs, n_sums


@inlined
def _smallest(r0: int, r1: int, r2: int) -> int:
    if r0 <= r1 and r0 <= r2:
        return 0
    return 1 if r1 <= r2 else 2


@inlined
def other_slots(slot: int) -> tuple[int, int]:
    """The left and the right one."""
    left = 1 if slot == 0 else 0
    return left, 3 - slot - left


@kernel
def shorten(runs: np.ndarray, levels: np.ndarray, level: int) -> int:
    """Cut off the rings that do not need this level. Move the other runs up, and count them."""
    n = 0
    for i in range(len(runs)):
        run = runs[i]
        while run.low <= run.high and levels[run.left, run.right, run.low] < level:
            run.low += 1
        if run.low <= run.high:
            runs[n] = run
            n += 1
    return n
