"""A measurement as separate jobs that hand files to each other."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from bispoles.core.compute.budget import Limits
from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import refuse_overwrite
from bispoles.core.settings.checks import whole_number
from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import AUTO, Arrays, ModeSummary, make_binning
from bispoles.estimators.measurement import Measurement
from bispoles.inputs.fields.field import Field

if TYPE_CHECKING:  # it brings pandas, which the jobs of a realization are spared
    from bispoles.public.result import Result

SAME_FIELD = 1e-4  # of P, between shards whose store was written twice


def write_geometry(
    path: Path,
    shape: list[int],
    box_size: list[float],
    threads: int | None = None,
    memory_gb: float | None = None,
    **settings: Any,
) -> str:
    """Build and store what no field changes, and describe it in one line."""
    binning = make_binning(shape, box_size, memory_gb, **settings)
    measurement = Measurement(binning, Limits(threads, memory_gb))
    with hdf5.created_large(path, "geometry", binning.settings.to_dict(), None) as file:
        return measurement.steps.save(file, measurement.workers())


def open_stages(
    geometry: Path, threads: int | None = None, memory_gb: float | None = None
) -> "Stages":
    """The steps on a stored geometry.

    share_randoms(survey, path)            the randoms that mocks share
    step_one(field, store, axis=None)      a field's modes, or a box's as seen along one axis
    step_two(store, moments, (i, n))       shard i of n of the sums over triangles
    both_steps(make_field, moments, seed)  the two in memory, for the field that a function makes
    ensemble(moments, paired, axes)        a `Result`, from every shard of every realization
    """
    with hdf5.opened(geometry, "geometry") as file:
        binning = make_binning(memory_gb=memory_gb, **json.loads(file.attrs["settings"]))
    stages = Stages(binning, Limits(threads, memory_gb))
    stages.steps = binning.load(geometry)
    return stages


class Stages(Measurement):
    """The driver's steps, each from files to a file."""

    @property
    def geometry(self) -> Any:
        return self.steps.geometry

    def share_randoms(self, survey: Field, path: Path) -> None:
        """Store a survey's randoms on their grid. `read` takes that file as `randoms`."""
        from bispoles.inputs.surveys import stored_randoms

        waves = self.binning.waves
        stored_randoms.write(
            path, survey, waves if waves.holds_power else waves.for_power(), self.workers([survey])
        )

    def step_one(self, field: Field, store: Path, axis: str | None = None) -> None:
        refuse_overwrite(store, [field.name, *field.parts])
        if axis is not None:
            if self.settings.los != "z":
                raise BispolesError("An axis is turned to lie along z; give the geometry that los.")
            field = field.turned(axis, self.settings)
        field.check(self.settings)
        plan = self.plan([field])
        workers = self.limits.workers(plan.threads)
        (spectrum,), summary, about = self.transform([field], AUTO, workers)
        settings = self.settings.to_dict()
        with hdf5.created_large(store, "store", settings, about["seed"], scratch=True) as file:
            write_summary(file, summary, about)
            self.steps.write_store(file, spectrum, plan, workers)

    def step_two(self, store: Path, moments: Path, shard: tuple[int, int]) -> None:
        whole_number("shard", shard[0], 0, shard[1] - 1)
        summary, about = read_summary(store, "store", self.settings)
        sums = self.steps.stored_sums(store, summary, self.plan(), self.workers(), shard)
        write_moments(moments, sums, shard, summary, self.settings, about)

    def both_steps(
        self, make_field: Callable[[], Field], moments: Path, seed: int | None = None
    ) -> None:
        field = make_field()
        field.check(self.settings)
        plan = self.plan([field])
        workers = self.limits.workers(plan.threads)
        spectra, summary, about = self.transform([field], AUTO, workers)
        del field  # makes room for the store
        sums = self.steps.bare_sums(spectra, summary, plan, workers)
        write_moments(moments, sums, (0, 1), summary, self.settings, about | {"seed": seed})

    def ensemble(self, moments: Sequence[Path], paired: bool = False, axes: str = "") -> "Result":
        from bispoles.public.result import as_result
        from bispoles.results.assembly import power_only
        from bispoles.results.realizations import Ensemble, refuse_copies

        records: list[dict[str, Any]] = []
        names: list[str] = []
        # The geometry fixes the box, and a file need not state its unit.
        members = Ensemble("average only fields of one kind.", ignored=["the unit of length"])

        def fields() -> Iterator[tuple[Arrays, ModeSummary]]:
            for path, sums, summary, about in summed_shards(moments, self.settings):
                names.append(f"{path} (of {about['inputs'][0]['name']})")
                members.admit(names[-1], power_only(summary.power, self.settings, about))
                records.append(about)
                yield {"sums": sums}, summary

        n_views = 2 if paired else max(len(axes), 1)
        result = self.make_result(fields(), {}, self.workers(), scatter=True, n_views=n_views)
        refuse_copies(result, names[::n_views])
        inputs = [record["inputs"][0] for record in records[::n_views]]
        result.about |= records[0] | self.about_cuts() | {"inputs": inputs}
        if paired:
            result.about["paired"] = True
        if axes:
            result.about["axes"] = axes
        return as_result(result)


def write_summary(file: h5py.File, summary: ModeSummary, about: dict[str, Any]) -> None:
    file["about"] = hdf5.text(json.dumps(about))
    arrays = {"scale": summary.scale, "power": summary.power, "shot": summary.shot} | summary.noise
    for name, values in arrays.items():
        if values is not None:
            file[f"profile/{name}"] = values


def read_summary(path: Path, kind: str, settings: Settings) -> tuple[ModeSummary, dict[str, Any]]:
    with hdf5.opened(path, kind) as file:
        hdf5.check_settings(file, settings.to_dict(), path)
        arrays = {name: data[()] for name, data in file["profile"].items()}
        scale = arrays.pop("scale")
        power = arrays.pop("power")
        shot = arrays.pop("shot", None)
        return ModeSummary(scale, power, shot, arrays), json.loads(file["about"][()])


def write_moments(
    path: Path,
    moments: np.ndarray,
    shard: tuple[int, int],
    summary: ModeSummary,
    settings: Settings,
    about: dict[str, Any],
) -> None:
    """One shard of one realization's sums, with all that the ensemble needs of its field."""
    with hdf5.created(path, "moments", settings.to_dict(), about["seed"]) as file:
        write_summary(file, summary, about)
        file["moments"] = moments
        file.attrs["shard"] = shard


def summed_shards(
    paths: Iterable[Path], settings: Settings
) -> Iterator[tuple[Path, np.ndarray, ModeSummary, dict[str, Any]]]:
    """Each realization's first file, and the sum of its shards, which must come in order."""
    remaining = iter(paths)
    for first in remaining:
        total, (shard, n_shards), summary, about = _read_shard(first, settings)
        if shard != 0:
            raise BispolesError(f"{first} is not shard 0 of its realization; list shards in order.")
        for expected in range(1, n_shards):
            path = next(remaining, None)
            if path is None:
                raise BispolesError(
                    f"Shard {expected} of the last realization is missing; list them all."
                )
            sums, place, other, _ = _read_shard(path, settings)
            tolerance = SAME_FIELD * np.abs(summary.power).max(axis=1, keepdims=True)
            is_same_field = np.all(np.abs(other.power - summary.power) <= tolerance)
            if place != (expected, n_shards) or not is_same_field:
                raise BispolesError(
                    f"{path} is not shard {expected} of the {n_shards} that begin with {first}; "
                    "list the shards of one field and of one split, in order."
                )
            total = total + sums
        yield first, total, summary, about


def _read_shard(
    path: Path, settings: Settings
) -> tuple[np.ndarray, tuple[int, ...], ModeSummary, dict[str, Any]]:
    summary, about = read_summary(path, "moments", settings)
    with hdf5.opened(path, "moments") as file:
        sums = file["moments"][()].astype(np.result_type(float, file["moments"].dtype))
        return sums, tuple(file.attrs["shard"].tolist()), summary, about
