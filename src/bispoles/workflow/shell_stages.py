"""The shell estimator as separate jobs. The store holds modes, and shards split the points."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.compute.budget import Limits
from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.fields.field import Field, provenance
from bispoles.fields.modes import Modes
from bispoles.fields.survey import Survey
from bispoles.io import hdf5
from bispoles.readers import stored_randoms
from bispoles.settings.checks import whole_number
from bispoles.shells import costs, steps
from bispoles.shells.geometry import ShellGeometry
from bispoles.shells.multipole_sums import field_sums
from bispoles.shells.octant import Octant
from bispoles.shells.settings import ShellSettings
from bispoles.workflow import stage_files

if TYPE_CHECKING:  # it brings pandas, which the jobs of a realization are spared
    from bispoles.results.result import Result

AUTO = (0, 0, 0)


def write_geometry(path: Path, settings: ShellSettings, limits: Limits) -> str:
    octant = Octant(settings)
    workers = Workers(costs.make_plan(octant, limits.threads, limits.memory_gb).threads)
    geometry = ShellGeometry.build(octant, workers)
    with hdf5.created(path, "geometry", settings.to_dict(), None) as file:
        file["totals"] = geometry.totals
    return f"{len(geometry.bins)} bins of {geometry.counts.sum():.4g} triplets"


class ShellStages:
    def __init__(self, path: Path, settings: ShellSettings, limits: Limits) -> None:
        self.settings, self.limits = settings, limits
        with hdf5.opened(path, "geometry") as file:
            self.geometry = ShellGeometry(Octant(settings), file["totals"][()])

    def share_randoms(self, survey: Field, path: Path) -> None:
        """Store a survey's randoms on their grid. `read` takes that file as `randoms`."""
        if not isinstance(survey, Survey):
            raise BispolesError("There are no randoms to store; add --randoms.")
        workers = self.workers(survey.input_bytes(self.geometry.octant))
        stored_randoms.write(path, survey, self.geometry.octant, workers)

    def step_one(self, field: Field, store: Path) -> None:
        field.check(self.settings)
        workers = self.workers(field.input_bytes(self.geometry.octant))
        spectrum = field.spectrum(self.geometry.octant, workers)
        profile = steps.make_profile(self.geometry, [spectrum], AUTO, workers)
        about = provenance([field], self.settings)
        with hdf5.created(store, "store", self.settings.to_dict(), about["seed"]) as file:
            stage_files.write_profile(file, profile, about)
            file["modes"] = spectrum.modes.values
            for ell, values in spectrum.modes.local.items():
                file[f"local/{ell}"] = values

    def step_two(self, store: Path, moments: Path, shard: tuple[int, int]) -> None:
        whole_number("shard", shard[0], 0, shard[1] - 1)
        profile, about = stage_files.read_profile(store, "store", self.settings, steps.ShellProfile)
        with hdf5.opened(store, "store") as file:
            local = {int(ell): values[()] for ell, values in file.get("local", {}).items()}
            modes = Modes(file["modes"][()], 1.0, local)
        sums = field_sums(self.geometry, [modes], AUTO, self.workers(), shard) * profile.scale
        stage_files.write_moments(moments, sums, shard, profile, self.settings, about)

    def ensemble(self, moments: Sequence[Path]) -> "Result":
        from bispoles.shells.ensemble import make_result

        records: list[dict[str, Any]] = []

        def realizations() -> Iterator[tuple[np.ndarray, steps.ShellProfile]]:
            for sums, profile, about in stage_files.read_realizations(
                moments, self.settings, steps.ShellProfile
            ):
                records.append(about)
                yield sums, profile

        result = make_result(self.geometry, realizations(), {}, self.workers(), scatter=True)
        result.about |= stage_files.merged_about(records, self.geometry)
        return result

    def workers(self, input_bytes: float = 0) -> Workers:
        limits = self.limits.threads, self.limits.memory_gb
        return Workers(costs.make_plan(self.geometry.octant, *limits, 1, input_bytes).threads)
