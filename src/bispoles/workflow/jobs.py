"""Threads, memory, disk and run time of each rule, from the size of the work."""

import math
from dataclasses import dataclass
from typing import Any

from bispoles.compute.machine import GB
from bispoles.fields.waves import WaveVectors

DEFAULT_BUDGET_GB = 4.0
START_SECONDS = 60  # enough to compile the kernels on a cold node
SLOW_NODE = 4  # run times allow for a node this much slower than ours
SECONDS_PER_SIMULATED_CELL = 6e-8
SECONDS_PER_FILE_BYTE = 1e-7  # for a catalogue, of which text is the slowest


@dataclass(frozen=True)
class Job:
    threads: int
    memory: float  # bytes
    disk: float  # bytes read and written
    seconds: float  # expected, on one core
    own_budget_gb: float | None = None  # in place of the run's

    def resources(self, budget_gb: float) -> dict[str, Any]:
        """For a rule's `resources`. A job that was killed is given more on its next attempt."""
        minutes = (START_SECONDS + SLOW_NODE * self.seconds / math.sqrt(self.threads)) / 60
        return {
            "mem_mb": lambda _, attempt: math.ceil(1.1 * self.memory / 1e6 * (1 + attempt) / 2),
            "disk_mb": math.ceil(self.disk / 1e6) + 1,
            "runtime": lambda _, attempt: math.ceil(minutes * attempt),
            "busy_cores": self.threads,
            "budget_gb": f"{self.own_budget_gb or budget_gb:g}",
        }


def field_bytes(waves: WaveVectors) -> float:
    return 4.0 * math.prod(waves.settings.shape)


def simulation_bytes(waves: WaveVectors, threads: int = 1) -> float:
    field = field_bytes(waves)
    return 0.2 * GB + field * (1.02 + 24 * threads / waves.settings.shape[0])


def budget_for(least_bytes: float, waves: WaveVectors) -> float:
    needs = 1.5 * least_bytes, 1.2 * simulation_bytes(waves)
    return max(DEFAULT_BUDGET_GB, math.ceil(max(needs) / GB))


def common_jobs(
    waves: WaveVectors, threads: int, table: float, n_realizations: int
) -> dict[str, Job]:
    """The rules that do not depend on the estimator. `table` is the result's size in bytes."""
    field, light = field_bytes(waves), 0.6 * GB + 6 * table
    seconds = SECONDS_PER_SIMULATED_CELL * field / 4
    return {
        "simulate": Job(threads, simulation_bytes(waves, threads), field, seconds),
        "tables": Job(1, light, 3 * table, 1),
        "fit": Job(1, light + 80 * n_realizations**2, table, 0.1 * n_realizations),
        "figures": Job(1, light, table + 1e7, 15),
    }
