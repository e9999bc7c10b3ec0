"""The functions of release 0.1 that have no heir today, in terms of today's.

`moved.py` offers them under their old names. Nothing else may use them.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.compute.budget import Limits
from bispoles.core.compute.parallel import Workers
from bispoles.core.io import hdf5
from bispoles.estimators.binnings import ModeSummary
from bispoles.estimators.power_spectrum import power_multipoles
from bispoles.estimators.rings import files, tiles
from bispoles.estimators.rings.binning import RingBinning
from bispoles.estimators.rings.cells import CELL
from bispoles.estimators.rings.ring_steps import RingSteps
from bispoles.estimators.rings.runs import list_runs
from bispoles.workflow import jobs, stages

SEARCH = 24  # the length of a search for the partners of a tile, which is no longer needed


class Profile(ModeSummary):
    def __init__(self, scale: float, ring_power: Any, power: np.ndarray, shot: Any) -> None:
        super().__init__(scale, power, shot, {"ring_power": ring_power})

    @property
    def ring_power(self) -> np.ndarray:
        return self.noise["ring_power"]


def make_profile(geometry: Any, spectra: Sequence[Any], sides: Any, workers: Workers) -> Profile:
    shot, noise = RingSteps(geometry).summarise(spectra, sides, workers)
    scale = np.prod([spectra[i].modes.scale for i in sides]) / spectra[0].norm(3, geometry.settings)
    power = np.array([power_multipoles(spectrum, geometry.layout) for spectrum in spectra])
    return Profile(scale, noise["ring_power"], power, shot)


def read_profile(path: Path, kind: str, settings: Any) -> tuple[Profile, dict[str, Any]]:
    found, about = stages.read_summary(path, kind, settings)
    return Profile(found.scale, found.noise["ring_power"], found.power, found.shot), about


class Ensemble:
    def __init__(self, multipoles: Any, realizations: Iterable[Any]) -> None:
        self._multipoles = multipoles
        self._estimates = []
        self._powers = []
        total = np.zeros(1)
        for moments, summary in realizations:
            self._estimates.append(multipoles.estimates(moments, summary.shot))
            self._powers.append(summary.power)
            total = total + summary.noise["ring_power"]
        self.ring_power = total / len(self._powers)

    def result(self, settings: Any, noise: np.ndarray, about: dict[str, Any], scatter: bool) -> Any:
        from bispoles.public.result import as_result
        from bispoles.results.assembly import assemble

        multipoles = self._multipoles
        data = assemble(
            multipoles.rows, RingBinning.labels, self._estimates, multipoles.covariances(noise),
            {"unmixing": multipoles.unmixing}, np.array(self._powers), settings, about, scatter,
        )  # fmt: skip
        return as_result(data)


def write_geometry(path: Path, geometry: Any, sums: dict[str, np.ndarray]) -> None:
    with hdf5.created(path, "geometry", geometry.settings.to_dict(), None) as file:
        files.fill_geometry(file, geometry, sums)


def write_store(path: Path, store: Any, profile: Profile, settings: Any, about: Any) -> None:
    with hdf5.created_large(path, "store", settings.to_dict(), about["seed"], scratch=True) as file:
        stages.write_summary(file, profile, about)
        for parts in store:
            while parts:
                level, blocks = parts.pop(0)
                files.add_slab(file, level, blocks.shape, settings)[...] = blocks
                del blocks  # frees the slab before the next is made


def check_modes_fit(settings: Any, memory_gb: float | None) -> None:
    Limits(memory_gb=memory_gb).require(RingBinning.least_bytes(settings))


def default_budget(layout: Any, input_bytes: float) -> float:
    return jobs.default_budget(RingBinning(layout.settings), input_bytes)


def size_jobs(layout: Any, threads: int, budget_gb: float, *more: Any, **named: Any) -> Any:
    limits = Limits(threads, budget_gb, here=False)
    sized = jobs.size_jobs(RingBinning(layout.settings), limits, *more, **named)
    return sized | {"rings": sized["transform"]}


def plan_tiles(
    planes: np.ndarray, rings: np.ndarray, n_rings: int, origin: np.ndarray, field_rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """The tiles, each cell's place p among their sums (-1 - p if conjugated), and their number."""
    cells = np.zeros(len(rings), CELL)
    cells["planes"] = planes
    cells["rings"] = rings
    runs, places, n_run_sums = list_runs(cells, n_rings)
    found, n_sums = tiles.plan_tiles(runs, n_rings, origin, field_rows)
    # Collected as imaginary parts, the numbers p + 1 change sign where a tile conjugates.
    signed = np.zeros(n_run_sums)
    tiles.collect(found, np.arange(n_sums) + 1.0, runs, True, signed)
    positions = np.where(signed > 0, signed - 1, signed).astype(np.int32)
    return found, positions[places], n_sums


def read_realizations(paths: Any, settings: Any) -> Any:
    """Each realization's moments, its summary and its record."""
    from bispoles.workflow.stages import summed_shards

    return (found[1:] for found in summed_shards(paths, settings))
