"""The threads and the resources of the rules' jobs, and the limits of a local run."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

from bispoles.core.errors import stopping
from bispoles.workflow.engine import Engine
from bispoles.workflow.jobs import Job
from bispoles.workflow.locks import sign_in
from bispoles.workflow.plan import Plan
from bispoles.workflow.schedule import OVER_FILES, Host, Schedule

SIZED_AS = {"joining": "window", "covariance": "window"}
IN_SHARDS = ("window", "mocks")
TIMINGS = ("runtime_full",)  # it claims every core, so that no other job disturbs it
RESOURCES = ("mem_mb", "disk_mb", "runtime", "busy_cores", "budget_gb", "temp_mb", "scratch_mb")


class Wildcards(Protocol):
    run: str


class Jobs:
    """Gives a rule its `threads` and its `resources`, as functions of the wildcards.

    Snakemake calls those once it knows its executor, which it does not while it reads the rules.
    """

    def __init__(self, runs: Mapping[str, Plan], engine: Engine, check: Callable[[], None]) -> None:
        self._check = check  # of what is known only once every rule has been read
        self._has_started = False
        self._runs = runs
        self._first = next(iter(runs))
        self._engine = engine
        self._schedules: dict[str, Schedule] = {}

    @cached_property
    def _host(self) -> Host | None:
        cores = self._engine.local_cores()
        stated = self._engine.stated_limits("busy_cores", "mem_mb")
        return None if cores is None else Host.here(cores, stated)

    def _schedule(self, run: str) -> Schedule:
        if run not in self._schedules:
            with stopping():
                self._schedules[run] = Schedule(self._runs[run], self._host)
        return self._schedules[run]

    def start(self, wildcards: Wildcards) -> list[str]:
        """Take over a killed run, and set this machine's limits, whatever --cores says.

        It is used as an input function that gives no file, since those run before any job does.
        """
        if not self._has_started:
            self._has_started = True
            with stopping():
                self._start()
        return []

    def _start(self) -> None:
        if self._engine.is_main_process():
            self._check()
            sign_in(local=self._host is not None)
        if self._host is None:
            return
        schedules = [self._schedule(run) for run in self._runs]  # they refuse what does not fit
        print(f"bispoles: {self._schedule(self._first).describe()}", file=sys.stderr)
        temp_gb = max(schedule.temp_gb for schedule in schedules)
        limits = {"busy_cores": self._host.cores, "mem_mb": self._host.memory_mb}
        limits["temp_mb"] = math.ceil(1000 * temp_gb)
        for name in limits.keys() - self._engine.stated_limits(*limits).keys():
            self._engine.set_limit(name, limits[name])

    def _job(self, kind: str, run: str) -> Job:
        schedule = self._schedule(run)
        job = schedule.jobs[SIZED_AS.get(kind, kind)]
        if kind == "joining":
            return replace(job, threads=1)
        if self._host is None:
            return job
        if kind in OVER_FILES:
            # If the three ask for the same, a finished job's room always goes to the next step of
            # its realization, which has the higher priority. So temporary files cannot pile up.
            steps = OVER_FILES if self._runs[run].simulates else OVER_FILES[1:]
            return replace(job, memory=max(schedule.jobs[step].memory for step in steps))
        if kind in IN_SHARDS:
            return replace(
                job, threads=max(job.threads, self._host.cores // self._runs[run].config["shards"])
            )
        if kind in (*TIMINGS, "fit_galaxies", "covariance"):
            return replace(job, threads=self._host.cores)
        return job

    def threads(self, kind: str) -> Callable[[Wildcards], int]:
        return lambda wildcards: self._job(kind, wildcards.run).threads

    def resources(self, kind: str) -> dict[str, Callable[..., Any]]:
        """A job that was killed is given more memory and time on its next attempt."""
        has_scratch = kind in OVER_FILES and self._runs[self._first].config["scratch"]
        names = (*RESOURCES, "slurm_extra") if has_scratch or kind in TIMINGS else RESOURCES

        def resource(name: str) -> Callable[..., Any]:
            return lambda wildcards, attempt: self._needs(kind, wildcards.run, attempt)[name]

        return {name: resource(name) for name in names}

    def _needs(self, kind: str, run: str, attempt: int) -> dict[str, Any]:
        schedule = self._schedule(run)
        asked = self._job(kind, run).resources(schedule.budget_gb)
        needs = {
            name: need(None, attempt) if callable(need) else need for name, need in asked.items()
        }
        # The three rules of a realization are one job on a cluster, and must ask for the same disk.
        temporary_mb = schedule.temporary_bytes / 1e6 if kind in OVER_FILES else 0
        needs["temp_mb"] = math.ceil(temporary_mb)
        needs["scratch_mb"] = needs["temp_mb"] if self._runs[run].config["scratch"] else 0
        needs["slurm_extra"] = "--exclusive" if kind in TIMINGS else f"--tmp={needs['scratch_mb']}M"
        return needs
