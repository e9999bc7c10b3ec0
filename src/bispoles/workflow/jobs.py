"""Threads, memory, disk and run time of each rule, from the size of the work."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bispoles.core.compute.budget import Limits
from bispoles.core.compute.machine import GB
from bispoles.estimators.binnings import Binning, make_binning
from bispoles.inputs.fields.waves import WaveVectors

DEFAULT_BUDGET_GB = 4.0
START_SECONDS = 60  # enough to compile the kernels on a cold node
SLOW_NODE = 4  # run times allow for a node this much slower than ours
MEMORY_MARGIN = 1.1  # a scheduler kills a job that takes more than it asked for
SECONDS_PER_SIMULATED_CELL = 6e-8
SECONDS_PER_FILE_BYTE = 1e-7  # for a catalogue, of which text is the slowest
TABLE_JOB_BYTES = 0.6 * GB  # Python with pandas and Matplotlib
# A window of 20 shells with every m. Every shard must first transform the randoms.
WINDOW_BYTES = 3.5 * GB
WINDOW_RANDOMS_SECONDS = 300
WINDOW_SAMPLING_SECONDS = 900
MOCKS_SECONDS = 3600  # a thousand with gravity, and P to 0.15 h/Mpc
GRAVITY_BYTES_PER_CELL = 80


@dataclass(frozen=True)
class Job:
    """What one job of a rule needs."""

    threads: int
    memory: float  # bytes
    disk: float  # bytes read and written
    seconds: float  # expected, on one core
    own_budget_gb: float | None = None  # in place of the run's

    @property
    def memory_mb(self) -> float:
        return MEMORY_MARGIN * self.memory / 1e6

    def resources(self, budget_gb: float) -> dict[str, Any]:
        """The `resources` of a rule. A job that was killed is given more on its next attempt."""
        minutes = (START_SECONDS + SLOW_NODE * self.seconds / math.sqrt(self.threads)) / 60
        return {
            "mem_mb": lambda _, attempt: math.ceil(self.memory_mb * (1 + attempt) / 2),
            "disk_mb": math.ceil(self.disk / 1e6) + 1,
            "runtime": lambda _, attempt: math.ceil(minutes * attempt),
            "busy_cores": self.threads,
            "budget_gb": f"{self.own_budget_gb or budget_gb:g}",
        }


def field_bytes(waves: WaveVectors) -> float:
    """A simulated field, in single precision."""
    return 4.0 * math.prod(waves.settings.shape)


def simulation_bytes(waves: WaveVectors, threads: int = 1) -> float:
    """Python, the field, and the slices that each thread works on."""
    field = field_bytes(waves)
    one_slice = field / waves.settings.shape[0]
    return 0.2 * GB + 1.02 * field + 24 * threads * one_slice


def default_budget(binning: Binning, input_bytes: float) -> float:
    """A few GB, or what the grid needs; never the machine's size, which nodes do not share."""
    measuring = 1.5 * binning.default_bytes(input_bytes)
    simulating = 1.2 * simulation_bytes(binning.waves)
    return max(DEFAULT_BUDGET_GB, math.ceil(max(measuring, simulating) / GB))


def size_jobs(
    binning: Binning,
    limits: Limits,
    input_bytes: float,
    file_bytes: float,
    n_realizations: int,
    shards: int,
    predicts: bool,
) -> dict[str, Job]:
    """The job of each rule. `input_bytes` is the memory, and `file_bytes` the size, of a file."""
    costs = binning.costs(limits, input_bytes, predicts)
    field = field_bytes(binning.waves)
    sums = 1e5 + costs.sums_bytes
    every_sum = n_realizations * shards * sums
    geometry = 30 * sums
    table = costs.table_bytes * (n_realizations + 40)  # the realizations, and the other columns
    table_memory = TABLE_JOB_BYTES + 6 * table

    def job(rule: str, disk: float, more_memory: float = 0, more_seconds: float = 0) -> Job:
        memory = costs.memory[rule] + more_memory
        return Job(costs.threads, memory, disk, costs.seconds[rule] + more_seconds)

    simulate = Job(
        threads=costs.threads,
        memory=simulation_bytes(binning.waves, costs.threads),
        disk=field,
        seconds=SECONDS_PER_SIMULATED_CELL * math.prod(binning.settings.shape),
    )
    transform = job(
        "transform",
        disk=field + binning.store_bytes,
        more_seconds=SECONDS_PER_FILE_BYTE * file_bytes,
    )
    accumulate = job("accumulate", disk=binning.store_bytes + sums)
    in_memory = job(
        "accumulate",
        disk=sums,
        more_memory=field,
        more_seconds=simulate.seconds + transform.seconds,
    )
    ensemble = job(
        "ensemble",
        disk=geometry + table + every_sum,
        more_memory=3 * table,
        more_seconds=0.05 * n_realizations,
    )
    window_seconds = WINDOW_RANDOMS_SECONDS + WINDOW_SAMPLING_SECONDS / shards
    return {
        "geometry": job("geometry", disk=geometry),
        "simulate": simulate,
        "transform": transform,
        "accumulate": replace(accumulate, seconds=accumulate.seconds / shards),
        "measure_in_memory": in_memory,
        "ensemble": ensemble,
        "predict": job("predict", disk=geometry + table),
        "window": Job(costs.threads, WINDOW_BYTES, disk=GB, seconds=window_seconds),
        "mocks": Job(costs.threads, WINDOW_BYTES, disk=GB, seconds=MOCKS_SECONDS / shards),
        "fit_galaxies": Job(costs.threads, WINDOW_BYTES, disk=GB, seconds=MOCKS_SECONDS),
        "tables": Job(1, table_memory, disk=3 * table, seconds=1),
        "fit": Job(1, table_memory + 80 * n_realizations**2, table, seconds=0.1 * n_realizations),
        "figures": Job(1, table_memory, disk=table + 1e7, seconds=15),
    }


def size_timing(grids: list[int]) -> Job:
    """Size the timing job from the largest grid; the smaller ones at most double its time."""
    binning = make_binning(max(grids), 1.0, here=False)
    limits = Limits(1, default_budget(binning, 0), here=False)
    seconds = binning.costs(limits, 0, predicts=False).seconds
    return Job(
        threads=1,
        memory=binning.plan(limits).peak_bytes + field_bytes(binning.waves),
        disk=1e4,
        seconds=30 + 2 * (seconds["transform"] + seconds["accumulate"]),
        own_budget_gb=limits.memory_gb,
    )
