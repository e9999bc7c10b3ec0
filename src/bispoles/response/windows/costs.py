"""The memory and the time of a window, before its randoms are read."""

from bispoles.core.compute import machine
from bispoles.core.compute.budget import INTERPRETER_BYTES, Limits, memory_limit, thread_limit
from bispoles.core.compute.machine import GB
from bispoles.core.io.messages import duration
from bispoles.response.windows import random_grids
from bispoles.response.windows.record import settings_of
from bispoles.results.table import ResultData

RANDOMS_BYTES = 5e8  # of the points that are kept, and of those that are being read
BYTES_PER_ROW = 6e4  # of the finished matrices at a precision of 0.01, and of their copies
# On one core that multiplies float32 matrices at 100 GFlop/s; see docs/methods/performance.md.
SECONDS_PER_RANDOM = 1.2e-6
SECONDS_PER_GRID_BYTE = 1e-8
CHECK_SECONDS = 20  # at a precision of 0.003
SECONDS_PER_BIN = {3: 0.9, 2: 7}  # likewise, by its number of binned sides
LEAST_EFFORT = 0.05  # of that, for the first batches


def matrix_bytes(result: ResultData, precision: float, n_shards: int) -> float:
    return BYTES_PER_ROW * len(result.tables["B"].rows) / n_shards * (0.01 / precision) ** 0.5


def grids_budget(limits: Limits) -> float:
    """The memory that is left for the grids of the randoms."""
    return memory_limit(limits.memory_gb, limits.here) - INTERPRETER_BYTES - RANDOMS_BYTES


def describe(result: ResultData, precision: float, shard: tuple[int, int], limits: Limits) -> str:
    """One line. The time is rough, since each bin is sampled until it has converged."""
    rows = result.tables["B"].rows
    n_rows = len(rows)
    n_bins, n_sides = rows.filter(like="_bin").drop_duplicates().shape
    effort = (0.003 / precision) ** 2
    seconds = n_bins / shard[1] * SECONDS_PER_BIN[n_sides] * (LEAST_EFFORT + effort)
    peak = matrix_bytes(result, precision, shard[1])
    reading = 0.0
    if survey := result.record.survey:
        reach = random_grids.choose_reach(settings_of(result), grids_budget(limits), precision)
        grids = random_grids.grid_bytes(reach)
        peak = max(peak, grids + RANDOMS_BYTES)
        seconds += SECONDS_PER_GRID_BYTE * grids + CHECK_SECONDS * min(effort, 1) * (shard[0] == 0)
        reading = SECONDS_PER_RANDOM * survey.randoms.count
    threads = thread_limit(limits.threads)
    time = duration(reading + seconds / min(threads, machine.cores()))
    return (
        f"a window of {n_rows} rows, to {precision:.2g} of the monopole, takes roughly {time} on "
        f"{threads} thread(s), and {(INTERPRETER_BYTES + peak) / GB:.2g} GB"
    )
