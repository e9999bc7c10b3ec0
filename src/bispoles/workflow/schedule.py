"""How a run's jobs share one machine: its cores, its memory and its room for temporary files."""

import math
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace

from bispoles.core.compute import machine
from bispoles.core.compute.budget import Limits
from bispoles.core.compute.machine import GB
from bispoles.core.errors import BispolesError
from bispoles.workflow import jobs
from bispoles.workflow.jobs import SECONDS_PER_FILE_BYTE, Job
from bispoles.workflow.plan import Plan

CLUSTER_THREADS = 4
USABLE_MEMORY = 0.9  # of what is free; the rest is left to Snakemake and the system
LEAST_TEMP_GB = 10
SURVEY_BYTES = 96  # of a simulated galaxy and its randoms, on disk
OVER_FILES = ("simulate", "transform", "accumulate")
# Every other job waits for the first two, or they for the others. The prediction runs beside the
# realizations, and on one thread of a large machine it would outlast them all.
SHARE_OF_CORES = {"geometry": 1, "ensemble": 1, "predict": 1 / 8}


@dataclass(frozen=True)
class Host:
    """The cores and the memory that a local run may use."""

    cores: int
    memory_mb: int

    @classmethod
    def here(cls, cores: int, stated: Mapping[str, int]) -> "Host":
        """This machine, but for the resources `busy_cores` and `mem_mb` that the user stated."""
        busy_cores = stated.get("busy_cores", machine.cores())
        memory_mb = stated.get("mem_mb", int(USABLE_MEMORY * machine.memory() / 1e6))
        return cls(min(cores, busy_cores), memory_mb)


def threads_that_fill(cores: int, most_jobs: int) -> int:
    """The fewest threads a job with which that many jobs leave the fewest cores idle.

    Fewer threads are better, because a job's start uses only one of them.
    """

    def busy_cores(threads: int) -> int:
        return threads * min(most_jobs, cores // threads)

    fewest = max(cores // most_jobs, 1)
    return max(range(fewest, min(2 * fewest, cores) + 1), key=busy_cores)


def _size(path: str) -> int:
    """The file's size in bytes. One that a rule has yet to make counts for nothing."""
    return os.path.getsize(path) if os.path.exists(path) else 0


class Schedule:
    """The size of each rule's job, and how many realizations may be under way at once.

    `host` is None on a cluster, where the scheduler shares the machines.
    """

    def __init__(self, plan: Plan, host: Host | None) -> None:
        config = plan.config
        binning = plan.binning
        sources = plan.sources
        self._config = config
        self._binning = binning
        self._sources = sources
        self._predicts = plan.predicts
        self._has_window = plan.has_window
        self._host = host
        self._input_bytes = sources.first.input_bytes(binning.waves) if sources.first else 0
        self._catalogue_bytes = 0
        if sources.simulates_survey:
            self._catalogue_bytes = SURVEY_BYTES * config["n_galaxies"]

        self.budget_gb = config["memory_gb"] or jobs.default_budget(binning, self._input_bytes)
        self.temporary_bytes = self._bytes_of_a_realization()
        self.temp_gb = config["temp_gb"] or self._default_temp_gb()
        self.n_under_way = int(self.temp_gb * GB / self.temporary_bytes)
        if host and not config["in_memory"]:
            self._check_disk()

        self.jobs = self._size_jobs(self._threads())
        if host and not config["threads"]:
            for rule, share in SHARE_OF_CORES.items():
                threads = max(int(share * host.cores), self.jobs[rule].threads)
                wider = self._size_jobs(threads)[rule]
                if wider.memory_mb <= share * host.memory_mb:
                    self.jobs[rule] = wider
        for rule in ("runtime", "runtime_full"):
            self.jobs[rule] = jobs.size_timing(config[f"{rule}_grids"] or [8])
        self._check_memory()

    def describe(self) -> str:
        """The plan of a local run, in one line."""
        assert self._host is not None
        job = self.largest_job(self.jobs)
        at_once = min(self._most_at_once(self.jobs), self._host.cores // job.threads)
        on_disk = min(self.n_under_way, len(self._sources.realizations))
        disk = 0 if self._config["in_memory"] else on_disk * self.temporary_bytes
        return (
            f"on {self._host.cores} core(s): {at_once} realization(s) at a time, with "
            f"{job.threads} thread(s) each, in {at_once * job.memory_mb / 1000:.1f} GB of memory "
            f"and at most {disk / GB:.1f} GB of temporary files"
        )

    def _default_temp_gb(self) -> float:
        """So much that the files stay in the system's cache, and leave most of the disk free."""
        if self._host is None or self._config["scratch"]:
            return LEAST_TEMP_GB
        room = min(self._host.memory_mb * 1e6 / 2, shutil.disk_usage(".").free / 4)
        return max(room / GB, LEAST_TEMP_GB)

    def _bytes_of_a_realization(self) -> float:
        """Its temporary files, with a little room for their headers."""
        field = jobs.field_bytes(self._binning.waves) if self._sources.simulates else 0
        return 1.02 * self._binning.store_bytes + field + self._catalogue_bytes + 1e6

    def largest_job(self, sized: dict[str, Job]) -> Job:
        """The job of a realization that takes the most memory."""
        if self._config["in_memory"]:
            return sized["measure_in_memory"]
        rules = OVER_FILES if self._sources.simulates else OVER_FILES[1:]
        return max((sized[rule] for rule in rules), key=lambda job: job.memory)

    def _most_at_once(self, sized: dict[str, Job]) -> int:
        """How many realizations the memory and the temporary files have room for."""
        assert self._host is not None
        in_memory = int(self._host.memory_mb / self.largest_job(sized).memory_mb)
        most = min(in_memory, len(self._sources.realizations))
        if not self._config["in_memory"]:
            most = min(most, self.n_under_way)
        return max(most, 1)

    def _threads(self) -> int:
        """The threads of a realization's jobs: enough that those which fit keep every core busy."""
        if self._host is None:
            return self._config["threads"] or CLUSTER_THREADS
        if self._config["threads"]:
            return min(self._config["threads"], self._host.cores)
        threads = 1
        while True:  # more threads take more memory, and then fewer jobs may fit
            most_jobs = self._most_at_once(self._size_jobs(threads))
            needed = threads_that_fill(self._host.cores, most_jobs)
            if needed <= threads:
                return threads
            threads = needed

    def _size_jobs(self, threads: int) -> dict[str, Job]:
        sources = self._sources
        file_bytes = max(map(_size, sources.inputs.values())) if self._input_bytes else 0
        sized = jobs.size_jobs(
            self._binning,
            Limits(threads, self.budget_gb, here=False),
            input_bytes=self._input_bytes,
            file_bytes=file_bytes,
            n_realizations=len(sources.realizations),
            shards=self._config["shards"],
            predicts=self._predicts,
        )
        if sources.simulates and self._config["b1"] is not None:
            more = jobs.GRAVITY_BYTES_PER_CELL * math.prod(self._binning.settings.shape) + 0.3 * GB
            for rule in ("simulate", "measure_in_memory"):
                sized[rule] = replace(
                    sized[rule], memory=sized[rule].memory + more, seconds=5 * sized[rule].seconds
                )
        if sources.simulates_survey:
            for rule in ("simulate", "transform", "predict"):
                sized[rule] = self._with_catalogues(sized[rule])
        if sources.randoms:
            sized["randoms"] = self._with_randoms(sized["transform"])
            if self._config["own_randoms"] is not False:
                sized["transform"] = sized["randoms"]
        # Earlier copies of the workflow have these two rules.
        sized["rings"] = sized["transform"]
        in_memory = sized["measure_in_memory"]
        sized["realizations"] = replace(in_memory, seconds=5 * in_memory.seconds)
        return sized

    def _with_catalogues(self, job: Job) -> Job:
        """A simulated survey's job also holds its points, several times over."""
        return replace(
            job,
            memory=job.memory + 0.5 * GB + 6 * self._catalogue_bytes,
            disk=job.disk + self._catalogue_bytes,
            seconds=job.seconds + SECONDS_PER_FILE_BYTE * self._catalogue_bytes,
        )

    def _with_randoms(self, job: Job) -> Job:
        """The job also reads the largest set of randoms, and writes their grids."""
        file_bytes = max(sum(map(_size, paths)) for paths in self._sources.randoms.values())
        return replace(
            job,
            disk=file_bytes + 4 * jobs.field_bytes(self._binning.waves),
            seconds=job.seconds + SECONDS_PER_FILE_BYTE * file_bytes,
        )

    def _check_disk(self) -> None:
        if self.n_under_way < 1:
            room = math.ceil(self.temporary_bytes / GB)
            raise BispolesError(
                f"One realization needs {room} GB of temporary files, and temp_gb is "
                f"{self.temp_gb:.3g}; raise it to {room}, or lower the highest k1."
            )

    def _check_memory(self) -> None:
        simulation_gb = self.jobs["simulate"].memory / GB
        is_bounded = self._config["b1"] is None or self._config["memory_gb"]
        if self._sources.simulates and is_bounded and simulation_gb > self.budget_gb:
            raise BispolesError(f"The simulation needs {simulation_gb:.1f} GB; raise memory_gb.")
        if self._host is None:
            return
        rules = ["geometry", "ensemble", "tables", "fit", "runtime"]
        if self._predicts:
            rules.append("predict")
        if self._has_window:
            rules.append("window")
        need = max(self.largest_job(self.jobs).memory, *(self.jobs[rule].memory for rule in rules))
        free = self._host.memory_mb * 1e6 / USABLE_MEMORY
        if need > free:
            raise BispolesError(
                f"A job needs {need / GB:.1f} GB of memory, and {free / GB:.1f} GB is free; "
                "lower memory_gb or n_grid, or use a cluster profile."
            )
