"""The measuring rules' way to an estimator: a geometry file, and the steps that use it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispoles.binnings import resolve_binning
from bispoles.compute.budget import Limits
from bispoles.io import hdf5
from bispoles.shells.settings import ShellSettings

if TYPE_CHECKING:  # a job imports only the estimator that it runs
    from bispoles.workflow.ring_stages import RingStages
    from bispoles.workflow.shell_stages import ShellStages


def write_geometry(
    path: Path,
    shape: list[int],
    box_size: list[float],
    threads: int | None = None,
    memory_gb: float | None = None,
    **settings: Any,
) -> str:
    """Build and store what no field changes, and describe it in one line."""
    chosen, limits = resolve_binning(shape, box_size, **settings), Limits(threads, memory_gb)
    if isinstance(chosen, ShellSettings):
        from bispoles.workflow import shell_stages

        return shell_stages.write_geometry(path, chosen, limits)
    from bispoles.workflow import ring_stages

    return ring_stages.write_geometry(path, chosen, limits)


def open_stages(
    geometry: Path, threads: int | None = None, memory_gb: float | None = None
) -> "RingStages | ShellStages":
    """The steps on a stored geometry.

    share_randoms(survey, path)            shells only: the randoms that mocks share
    step_one(field, store)                 a field's modes, as Step II reads them
    step_two(store, moments, (i, n))       shard i of n of the sums over triangles
    ensemble(moments)                      a `Result`, from every shard of every realization
    """
    with hdf5.opened(geometry, "geometry") as file:
        settings = resolve_binning(**json.loads(file.attrs["settings"]))
    if isinstance(settings, ShellSettings):
        from bispoles.workflow.shell_stages import ShellStages

        return ShellStages(geometry, settings, Limits(threads, memory_gb))
    from bispoles.workflow.ring_stages import RingStages

    return RingStages(geometry, Limits(threads, memory_gb))
