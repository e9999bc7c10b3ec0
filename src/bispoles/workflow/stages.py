"""The measuring rules' way to an estimator: a geometry file, and the steps that use it."""

import json
from pathlib import Path
from typing import Any

from bispoles.binnings import resolve_binning
from bispoles.compute.budget import Limits
from bispoles.io import hdf5
from bispoles.shells.settings import ShellSettings
from bispoles.workflow import ring_stages, shell_stages

Stages = ring_stages.RingStages | shell_stages.ShellStages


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
        return shell_stages.write_geometry(path, chosen, limits)
    return ring_stages.write_geometry(path, chosen, limits)


def open_stages(
    geometry: Path, threads: int | None = None, memory_gb: float | None = None
) -> Stages:
    """The steps on a stored geometry.

    share_randoms(survey, path)            shells only: the randoms that mocks share
    step_one(field, store)                 a field's modes, as Step II reads them
    step_two(store, moments, (i, n))       shard i of n of the sums over triangles
    ensemble(moments)                      a `Result`, from every shard of every realization
    """
    with hdf5.opened(geometry, "geometry") as file:
        settings = resolve_binning(**json.loads(file.attrs["settings"]))
    if isinstance(settings, ShellSettings):
        return shell_stages.ShellStages(geometry, settings, Limits(threads, memory_gb))
    return ring_stages.RingStages(geometry, Limits(threads, memory_gb))
