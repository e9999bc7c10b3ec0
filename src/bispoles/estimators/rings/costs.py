"""Memory and time of a measurement, and how to block it to fit a budget."""

import math
from dataclasses import dataclass

from bispoles.core.compute.budget import (
    INTERPRETER_BYTES,
    Plan,
    expected_seconds,
    memory_limit,
    thread_limit,
    too_large,
)
from bispoles.core.compute.machine import GB
from bispoles.estimators.rings.fine_bins import FineBins
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.nested_grids import Slab

BYTES_PER_CELL = 170  # its record, its mean and its place in the runs
SMALLEST_SLAB = 1024  # points; below this, listing the cells again outweighs summing them

WITH_AVX512 = 0.58  # the share of these times that such a core takes
SECONDS_PER_CELL_POINT = 7.5e-11
SECONDS_PER_CELL = 1.9e-7
SECONDS_PER_CELL_OF_GEOMETRY = 2e-7
SECONDS_PER_STORED_BYTE = 1.5e-9
SECONDS_PER_GRID_CELL = 1.5e-8


@dataclass(frozen=True)
class RingPlan(Plan):
    """How a measurement runs: each pass holds some slabs of the store at once."""

    passes: list[list[Slab]]
    allowance: float  # bytes of store in a pass


def working_bytes(layout: Layout, threads: int, bytes_per_cell: int = BYTES_PER_CELL) -> float:
    """Everything but fields and store: tables, sums by bin, and each thread's batch of cells."""
    binning = FineBins(layout.settings)
    n_rings = len(layout.rings)
    tables = 48 * n_rings**3 + 8 * n_rings * len(layout.rings.ux) * (1 + 2 * threads)
    by_bin = 7 * binning.n_bins * (binning.n_columns + 6) ** 2  # normal matrix and noise
    batch = bytes_per_cell * layout.batch_capacity(layout.batches[0])
    busy = min(threads, len(layout.batches))
    return INTERPRETER_BYTES + tables + 2 * by_bin + busy * (batch + by_bin)


def make_plan(
    layout: Layout,
    threads: int | None = None,
    memory_gb: float | None = None,
    n_fields: int = 1,
    input_bytes: float = 0,
    bytes_per_cell: int = BYTES_PER_CELL,
    here: bool = True,
) -> RingPlan:
    """Fit the work into the budget, with fewer threads if need be, or refuse.

    `input_bytes` is what making the modes needs beyond `transform_bytes`. With no budget,
    the plan uses up to half of the free memory, and more only if it must. A plan that is
    not for `here` ignores this machine's memory.
    """
    wanted = thread_limit(threads)
    limit = memory_limit(memory_gb, here)

    row_bytes = n_fields * len(layout.rows[0]) * layout.settings.complex_type.itemsize
    least_store = min(n_fields * layout.store_bytes, 2 * SMALLEST_SLAB * row_bytes)
    for n_threads in range(wanted, 0, -1):
        fixed = working_bytes(layout, n_threads, bytes_per_cell) + n_fields * layout.modes_bytes
        transform = layout.transform_bytes(n_threads) + input_bytes
        if fixed + max(transform, least_store) <= limit:
            break
    else:
        raise too_large(fixed + max(transform, least_store), limit)

    allowance = max(least_store, (limit / 2 if memory_gb is None else limit) - fixed)
    passes = _passes(layout, allowance / n_fields)
    store = n_fields * max(sum(map(layout.slab_bytes, slabs)) for slabs in passes)
    return RingPlan(n_threads, fixed + max(transform, store), passes, allowance)


def make_prediction_plan(
    layout: Layout, threads: int | None, memory_gb: float | None, here: bool = True
) -> RingPlan:
    """Two fields are stored, and each cell carries the eight templates of the fit."""
    return make_plan(layout, threads, memory_gb, 2, bytes_per_cell=3 * BYTES_PER_CELL, here=here)


def _passes(layout: Layout, allowance: float) -> list[list[Slab]]:
    passes: list[list[Slab]] = [[]]
    waiting = layout.slabs[::-1]
    room = allowance
    while waiting:
        slab = waiting.pop()
        size = layout.slab_bytes(slab)
        if size <= room:
            passes[-1].append(slab)
            room -= size
        elif slab.n_points > SMALLEST_SLAB and room > allowance / 4:
            waiting += slab.split()[::-1]
        else:
            passes.append([slab] if size <= allowance else [])
            room = allowance - size * len(passes[-1])
            waiting += [] if passes[-1] else [slab]
    return [slabs for slabs in passes if slabs]


def step_one_seconds(layout: Layout) -> float:
    transform = SECONDS_PER_GRID_CELL * math.prod(layout.settings.shape)
    return transform + SECONDS_PER_STORED_BYTE * layout.store_bytes


def step_two_seconds(layout: Layout, n_passes: int = 1) -> float:
    settings = layout.settings
    factor = (1 + settings.odd) * settings.real_type.itemsize / 4
    kernel = SECONDS_PER_CELL_POINT * factor * layout.cell_points
    return kernel + SECONDS_PER_CELL * layout.n_cells * n_passes


def geometry_seconds(layout: Layout) -> float:
    """One sweep of the cells for the normal matrix, or for the covariance, and the ring tables."""
    columns = max(1.0, FineBins(layout.settings).n_columns / 48) ** 2
    tables = 3e-8 * len(layout.rings) ** 2 * len(layout.rings.ux)
    return SECONDS_PER_CELL_OF_GEOMETRY * columns * layout.n_cells + tables


def total_seconds(layout: Layout, plan: RingPlan, n_fields: int = 1, reading: float = 0) -> float:
    step_two = (2 if n_fields > 1 else 1) * step_two_seconds(layout, len(plan.passes))
    one_core = n_fields * step_one_seconds(layout) + step_two + geometry_seconds(layout)
    return expected_seconds(one_core, plan.threads, reading, WITH_AVX512)


def describe(layout: Layout, plan: RingPlan, n_fields: int = 1, extra_seconds: float = 0) -> str:
    """What a dry run prints."""
    settings = layout.settings
    seconds = total_seconds(layout, plan, n_fields, extra_seconds)
    edges = settings.k1_edges
    return "\n".join(
        [
            f"grid      {' x '.join(map(str, settings.shape))}",
            f"k1        {edges[0]:.4g} to {edges[-1]:.4g} in {len(edges) - 1} bin(s)",
            f"rings     {len(layout.rings)} on {layout.rings.n_planes} planes",
            f"cells     about {layout.n_cells:.2g}",
            f"store     {n_fields * layout.store_bytes / GB:.3g} GB in {len(plan.passes)} pass(es)",
            f"memory    up to {plan.peak_bytes / GB:.2g} GB",
            f"time      about {seconds:.0f} s on {plan.threads} thread(s)",
        ]
    )
