"""Threads, memory, disk and run time of each rule, from the size of the work."""

import math
from dataclasses import dataclass
from typing import Any

from bispoles.compute.machine import GB
from bispoles.rings import costs
from bispoles.rings.fine_bins import Binning
from bispoles.rings.layout import Layout
from bispoles.rings.settings import resolve

DEFAULT_BUDGET_GB = 4.0
START_SECONDS = 60  # enough to compile the kernels on a cold node
SLOW_NODE = 3  # run times allow for a node this much slower than ours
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


def default_budget(layout: Layout, input_bytes: float) -> float:
    """A few GB, or what the grid needs; never the machine's size, which nodes do not share."""
    least = costs.working_bytes(layout, 2) + 2 * layout.modes_bytes
    least += layout.transform_bytes(2) + input_bytes
    return max(
        DEFAULT_BUDGET_GB,
        math.ceil(1.5 * least / GB),
        math.ceil(1.2 * simulation_bytes(layout) / GB),
    )


def field_bytes(layout: Layout) -> float:
    return 4.0 * math.prod(layout.settings.shape)


def simulation_bytes(layout: Layout, threads: int = 1) -> float:
    field = field_bytes(layout)
    return 0.2 * GB + field * (1.02 + 24 * threads / layout.settings.shape[0])


def size_jobs(
    layout: Layout, threads: int, budget_gb: float, input_bytes: float, file_bytes: float,
    n_realizations: int, shards: int, predicts: bool,
) -> dict[str, Job]:  # fmt: skip
    plan = costs.make_plan(layout, threads, budget_gb, 1, input_bytes, here=False)
    cross = costs.make_prediction_plan(layout, threads, budget_gb, here=False) if predicts else plan
    threads, store, field = plan.threads, layout.store_bytes, field_bytes(layout)
    working, binning = costs.working_bytes(layout, threads), Binning(layout.settings)
    geometry = 16 * len(layout.rings) ** 3 + 5 * binning.n_bins * binning.n_columns**2
    moments = (
        1e5
        + 16 * binning.n_bins * binning.n_columns
        + 24 * len(layout.rings) * layout.rings.n_planes
    )
    table = 16 * binning.n_bins * len(binning.ell) * (n_realizations + 40)
    largest_slab = max(layout.slab_bytes(slab) for slabs in plan.passes for slab in slabs)
    step_one = layout.modes_bytes + max(largest_slab, layout.transform_bytes(threads) + input_bytes)
    step_two = costs.step_two_seconds(layout, len(plan.passes))
    sweep = costs.geometry_seconds(layout)
    light = 0.6 * GB + 6 * table
    return {
        "geometry": Job(threads, working, geometry, sweep),
        "simulate": Job(
            threads,
            simulation_bytes(layout, threads),
            field,
            SECONDS_PER_SIMULATED_CELL * field / 4,
        ),
        "rings": Job(
            threads,
            min(working + step_one, plan.peak_bytes),
            field + store,
            costs.step_one_seconds(layout) + SECONDS_PER_FILE_BYTE * file_bytes,
        ),
        "accumulate": Job(
            threads, working + min(store, plan.allowance), store + moments, step_two / shards
        ),
        "ensemble": Job(
            threads,
            working + 3 * table,
            geometry + table + n_realizations * shards * moments,
            sweep + 0.05 * n_realizations,
        ),
        "predict": Job(
            cross.threads,
            cross.peak_bytes,
            geometry + table,
            2 * costs.step_one_seconds(layout) + 6 * step_two + 1e-4 * binning.n_bins * 300,
        ),
        "tables": Job(1, light, 3 * table, 1),
        "fit": Job(1, light + 80 * n_realizations**2, table, 0.1 * n_realizations),
        "figures": Job(1, light, table + 1e7, 15),
    }


def size_timing(grids: list[int]) -> Job:
    """From the largest grid alone; the smaller ones at most double its time."""
    layout = Layout(resolve(max(grids), 1.0))
    budget_gb = default_budget(layout, 0)
    plan = costs.make_plan(layout, 1, budget_gb, here=False)
    seconds = costs.step_one_seconds(layout) + costs.step_two_seconds(layout, len(plan.passes))
    return Job(1, plan.peak_bytes + field_bytes(layout), 1e4, 30 + 2 * seconds, budget_gb)
