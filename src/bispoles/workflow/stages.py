"""The measuring rules' way to an estimator: a geometry file, and the steps that use it."""

from pathlib import Path
from typing import Any

from bispoles.compute.budget import Limits
from bispoles.rings.settings import resolve
from bispoles.workflow import ring_stages


def write_geometry(
    path: Path,
    shape: list[int],
    box_size: list[float],
    threads: int | None = None,
    memory_gb: float | None = None,
    **settings: Any,
) -> str:
    """Build and store what no field changes, and describe it in one line."""
    return ring_stages.write_geometry(
        path, resolve(shape, box_size, **settings), Limits(threads, memory_gb)
    )


def open_stages(
    geometry: Path, threads: int | None = None, memory_gb: float | None = None
) -> ring_stages.RingStages:
    """The steps on a stored geometry.

    step_one(field, store)                 a field's modes, as Step II reads them
    step_two(store, moments, (i, n))       shard i of n of the sums over triangles
    ensemble(moments)                      a `Result`, from every shard of every realization
    """
    return ring_stages.RingStages(geometry, Limits(threads, memory_gb))
