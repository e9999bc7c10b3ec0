"""The size of the ring estimator's jobs."""

from bispoles.rings import costs
from bispoles.rings.fine_bins import Binning
from bispoles.rings.layout import Layout
from bispoles.rings.settings import resolve
from bispoles.workflow.jobs import SECONDS_PER_FILE_BYTE, Job, budget_for, common_jobs, field_bytes


def store_bytes(layout: Layout) -> float:
    return layout.store_bytes


def default_budget(layout: Layout, input_bytes: float) -> float:
    """A few GB, or what the grid needs; never the machine's size, which nodes do not share."""
    least = costs.working_bytes(layout, 2) + 2 * layout.modes_bytes
    least += layout.transform_bytes(2) + input_bytes
    return budget_for(least, layout)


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
    return common_jobs(layout, threads, table, n_realizations) | {
        "geometry": Job(threads, working, geometry, sweep),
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
    }


def size_timing(grids: list[int]) -> Job:
    """From the largest grid alone; the smaller ones at most double its time."""
    layout = Layout(resolve(max(grids), 1.0))
    budget_gb = default_budget(layout, 0)
    plan = costs.make_plan(layout, 1, budget_gb, here=False)
    seconds = costs.step_one_seconds(layout) + costs.step_two_seconds(layout, len(plan.passes))
    return Job(1, plan.peak_bytes + field_bytes(layout), 1e4, 30 + 2 * seconds, budget_gb)
