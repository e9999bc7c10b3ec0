"""Threads, memory, disk and run time of each rule, from the size of the work."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

from bispoles.binnings import Binning, make_binning
from bispoles.compute import machine
from bispoles.compute.budget import Limits
from bispoles.compute.machine import GB
from bispoles.errors import BispolesError
from bispoles.fields.waves import WaveVectors
from bispoles.workflow.config import Config
from bispoles.workflow.inputs import Sources

DEFAULT_BUDGET_GB = 4.0
CLUSTER_THREADS = 4
WINDOW_BYTES, WINDOW_SECONDS = 3.5 * GB, 1200  # of 20 shells with every m
SURVEY_BYTES = 96  # of a simulated galaxy and its randoms, on disk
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


def _default_budget(binning: Binning, input_bytes: float) -> float:
    """A few GB, or what the grid needs; never the machine's size, which nodes do not share."""
    needs = 1.5 * binning.default_bytes(input_bytes), 1.2 * simulation_bytes(binning.waves)
    return max(DEFAULT_BUDGET_GB, math.ceil(max(needs) / GB))


def _size_jobs(
    binning: Binning, limits: Limits, input_bytes: float, file_bytes: float,
    n_realizations: int, shards: int, predicts: bool,
) -> dict[str, Job]:  # fmt: skip
    costs, field = binning.costs(limits, input_bytes, predicts), field_bytes(binning.waves)
    sums, table = 1e5 + costs.sums_bytes, costs.table_bytes * (n_realizations + 40)
    geometry, light = 30 * sums, 0.6 * GB + 6 * table

    def job(rule: str, disk: float, memory: float = 0, seconds: float = 0, parts: int = 1) -> Job:
        seconds += costs.seconds[rule] / parts
        return Job(costs.threads, costs.memory[rule] + memory, disk, seconds)

    transform = job("transform", field + binning.store_bytes, 0, SECONDS_PER_FILE_BYTE * file_bytes)
    every_sum, simulation = (
        n_realizations * shards * sums,
        simulation_bytes(binning.waves, costs.threads),
    )
    whole = job(
        "accumulate", sums, field, transform.seconds + SECONDS_PER_SIMULATED_CELL * field / 4
    )
    return {
        "simulate": Job(costs.threads, simulation, field, SECONDS_PER_SIMULATED_CELL * field / 4),
        "geometry": job("geometry", geometry),
        "transform": transform,
        "rings": transform,  # its name in older copies of the workflow
        "accumulate": job("accumulate", binning.store_bytes + sums, parts=shards),
        "realizations": replace(whole, seconds=5 * whole.seconds),
        "ensemble": job("ensemble", geometry + table + every_sum, 3 * table, 0.05 * n_realizations),
        "predict": job("predict", geometry + table),
        "window": Job(costs.threads, WINDOW_BYTES, 1e9, WINDOW_SECONDS * (1 + 3 / shards) / 4),
        "tables": Job(1, light, 3 * table, 1),
        "fit": Job(1, light + 80 * n_realizations**2, table, 0.1 * n_realizations),
        "figures": Job(1, light, table + 1e7, 15),
    }


def size_timing(grids: list[int]) -> Job:
    """From the largest grid alone; the smaller ones at most double its time."""
    binning = make_binning(max(grids), 1.0, here=False)
    limits = Limits(1, _default_budget(binning, 0), here=False)
    seconds = binning.costs(limits, 0, predicts=False).seconds
    memory = binning.plan(limits).peak_bytes + field_bytes(binning.waves)
    return Job(
        1, memory, 1e4, 30 + 2 * (seconds["transform"] + seconds["accumulate"]), limits.memory_gb
    )


class Sizing:
    """How a run fits a machine. `cores` is that of a local run, and None on a cluster."""

    def __init__(
        self, config: Config, binning: Binning, sources: Sources, predicts: bool, cores: int | None
    ) -> None:
        n, simulates, waves = len(sources.realizations), sources.simulates, binning.waves
        input_bytes = sources.first.input_bytes(waves) if sources.first else 0
        self.budget_gb = config["memory_gb"] or _default_budget(binning, input_bytes)
        each = binning.store_bytes * 1.02 + (field_bytes(waves) if simulates else 0) + 1e6
        catalogues = SURVEY_BYTES * config["n_galaxies"] if sources.simulates_survey else 0
        each += catalogues
        can_join = simulates and not catalogues and config["shards"] == 1
        if config.get("in_memory") and not can_join:
            raise BispolesError("in_memory serves simulated boxes in one shard; leave it out.")
        is_worthwhile = bool(cores) and 0.5 * GB < each < 2 * GB and n >= 20
        self.in_memory = can_join and (
            is_worthwhile if config.get("in_memory") is None else config["in_memory"]
        )
        self.n_under_way = int(config["temp_gb"] * GB / each)  # realizations, at one time
        self.cores = min(cores or 1, machine.cores())
        spread = math.ceil(self.cores / max(min(self.n_under_way, n), 1))
        threads = config["threads"] or (spread if cores else CLUSTER_THREADS)
        threads = min(threads, self.cores) if cores else threads
        file_bytes = max(map(os.path.getsize, sources.inputs.values())) if input_bytes else 0
        self.jobs = _size_jobs(
            binning,
            Limits(threads, self.budget_gb, here=False),
            input_bytes,
            file_bytes,
            n,
            config["shards"],
            predicts,
        )
        for name in ("simulate", "transform", "predict") if catalogues else ():
            job = self.jobs[name]
            self.jobs[name] = replace(
                job,
                memory=job.memory + 0.5 * GB + 6 * catalogues,
                disk=job.disk + catalogues,
                seconds=job.seconds + SECONDS_PER_FILE_BYTE * catalogues,
            )
        if sources.randoms:
            transform, size = (
                self.jobs["transform"],
                max(sum(map(os.path.getsize, own)) for own in sources.randoms.values()),
            )
            seconds, grids = (
                transform.seconds + SECONDS_PER_FILE_BYTE * size,
                4 * field_bytes(waves),
            )
            self.jobs["randoms"] = replace(transform, seconds=seconds, disk=size + grids)
            if config["own_randoms"] is not False:
                self.jobs["transform"] = self.jobs["randoms"]
        for name in ("runtime", "runtime_full"):
            self.jobs[name] = size_timing(config[f"{name}_grids"] or [8])

        if simulates and (need := self.jobs["simulate"].memory / GB) > self.budget_gb:
            raise BispolesError(f"The simulation needs {need:.1f} GB; raise memory_gb.")
        if cores:
            self._check_disk(each, config["temp_gb"])
            self._check_memory(
                {
                    "simulate": simulates,
                    "realizations": self.in_memory,
                    "predict": predicts,
                    "window": bool(config["make_window"]),
                    "runtime_full": False,
                }
            )

    def _check_disk(self, temporary_bytes: float, temp_gb: float) -> None:
        if self.n_under_way < 1:
            room = math.ceil(temporary_bytes / GB)
            raise BispolesError(
                f"One realization needs {room} GB of temporary files, and temp_gb is "
                f"{temp_gb:g}; raise it to {room}, or lower the highest k1."
            )

    def _check_memory(self, used: dict[str, bool]) -> None:
        need = max(job.memory for name, job in self.jobs.items() if used.get(name, True))
        if need > machine.memory():
            raise BispolesError(
                f"A job needs {need / GB:.1f} GB of memory, and {machine.memory() / GB:.1f} GB is "
                "free; lower memory_gb or n_grid, or use a cluster profile."
            )
