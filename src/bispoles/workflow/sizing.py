"""How a run fits a machine: the jobs' sizes, and how many realizations are under way at once."""

import math
import os
from dataclasses import replace
from typing import Any

from bispoles.compute import machine
from bispoles.compute.machine import GB
from bispoles.errors import BispolesError
from bispoles.rings.layout import Layout
from bispoles.shells.octant import Octant
from bispoles.workflow import jobs, ring_jobs, shell_jobs
from bispoles.workflow.config import Config
from bispoles.workflow.sources import Sources

CLUSTER_THREADS = 4


class Sizing:
    """`cores` is the number given to a local run, and None on a cluster."""

    def __init__(
        self,
        config: Config,
        layout: Layout | Octant,
        sources: Sources,
        predicts: bool,
        cores: int | None,
    ) -> None:
        n, simulates = len(sources.realizations), sources.simulates
        own: Any = shell_jobs if isinstance(layout, Octant) else ring_jobs
        input_bytes = sources.first.input_bytes(layout) if sources.first else 0
        self.budget_gb = config["memory_gb"] or own.default_budget(layout, input_bytes)
        each = own.store_bytes(layout) * 1.02 + simulates * jobs.field_bytes(layout) + 1e6
        self.lanes = int(config["temp_gb"] * GB / each)
        self.cores = min(cores or 1, machine.cores())
        spread = math.ceil(self.cores / max(min(self.lanes, n), 1))
        threads = config["threads"] or (spread if cores else CLUSTER_THREADS)
        threads = min(threads, self.cores) if cores else threads
        file_bytes = max(map(os.path.getsize, sources.inputs.values())) if input_bytes else 0
        self.jobs = own.size_jobs(
            layout, threads, self.budget_gb, input_bytes, file_bytes, n, config["shards"], predicts
        )
        if sources.randoms:
            rings, size = self.jobs["rings"], sum(map(os.path.getsize, sources.randoms))
            seconds, grids = (
                rings.seconds + jobs.SECONDS_PER_FILE_BYTE * size,
                4 * jobs.field_bytes(layout),
            )
            self.jobs["randoms"] = replace(rings, seconds=seconds, disk=size + grids)
        for name in ("runtime", "runtime_full"):
            self.jobs[name] = ring_jobs.size_timing(config[f"{name}_grids"] or [8])

        if simulates and (need := self.jobs["simulate"].memory / GB) > self.budget_gb:
            raise BispolesError(f"The simulation needs {need:.1f} GB; raise memory_gb.")
        if cores:
            self._check_disk(each, config["temp_gb"])
            self._check_memory({"simulate": simulates, "predict": predicts, "runtime_full": False})

    def _check_disk(self, temporary_bytes: float, temp_gb: float) -> None:
        if self.lanes < 1:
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
