"""Randoms that are already on their grid, so that many mocks can share them."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import first_bytes, reading
from bispoles.inputs.fields.field import Field
from bispoles.inputs.fields.point_grids import PointGrids
from bispoles.inputs.fields.waves import WaveVectors
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.surveys.density import MeanDensity
from bispoles.inputs.surveys.survey import Survey
from bispoles.inputs.surveys.tracers import SAMPLED, Census, Gridding, Sample, Tracers

# These shaped what is stored.
FIXED_OPTIONS = ("omega_m", "z_range", "fkp_p0", "density_power", "norm_cell", "position_scale")


def _describe(gridding: Gridding) -> dict[str, Any]:
    shape = list(gridding.shape)
    box = gridding.box.tolist()
    return {
        "shape": shape,
        "reach": gridding.reach,
        "box_size": box,
        "assignment": gridding.assignment,
        "interlace": gridding.interlace,
    }


def write(path: Path, survey: Field, waves: WaveVectors, workers: Workers) -> None:
    """Store this survey's randoms, on the grid that these wave vectors need."""
    if not isinstance(survey, Survey):
        raise BispolesError("There are no randoms to store; add --randoms.")
    randoms = survey.randoms
    survey.norms(workers)
    gridding = survey.gridding(waves)
    grids = gridding.grids()
    randoms.assign(grids, gridding, 1.0, workers)
    with hdf5.created_large(path, "randoms", _describe(gridding), None) as file:
        file["about"] = hdf5.text(json.dumps([randoms.name, randoms.record]))
        file["options"] = hdf5.text(json.dumps({k: survey.options.get(k) for k in FIXED_OPTIONS}))
        census = vars(randoms.census).copy()
        sample = census.pop("sample").thinned(SAMPLED)
        file["sample"] = sample.values
        file["share"] = sample.share
        file.update({f"census/{name}": value for name, value in census.items()})
        if survey.mean_density:
            file.update({f"density/{k}": v for k, v in vars(survey.mean_density()).items()})
        for power in (1, 2):
            file[f"grids/{power - 1}"] = grids.sharp(power, gridding.reach, workers)
        file["totals"] = grids.totals
        if randoms.norms is not None:
            file["norms"] = randoms.norms


def read(source: object) -> "StoredRandoms | None":
    """None unless this is such a file."""
    if not isinstance(source, str | os.PathLike) or not hdf5.is_hdf5(first_bytes(Path(source))):
        return None
    with hdf5.open_hdf5(Path(source)) as file, reading(source):
        return StoredRandoms(Path(source)) if hdf5.kind_of(file) == "randoms" else None


class StoredRandoms(Tracers):
    def __init__(self, path: Path) -> None:
        self._path = path
        with hdf5.opened(path, "randoms") as file:
            self.name, self.record = json.loads(file["about"][()])
            self.census = Census(**{name: value[()] for name, value in file["census"].items()})
            self.census.count = int(self.census.count)
            self.norms = file["norms"][()] if "norms" in file else None
            # Release 4762deb stored none of the rest.
            self.options = json.loads(file["options"][()]) if "options" in file else {}
            if "sample" in file:
                self.census.sample = Sample(file["sample"][()], file["share"][()])
            stored = {name: value[()] for name, value in file.get("density", {}).items()}
            self.mean_density = MeanDensity(**stored) if stored else None
        self.chunks = lambda: iter(())

    def check(self, options: ReadOptions) -> None:
        if not self.options and (
            options.fkp_in_alpha or options.density_power or options.norm_cell
        ):
            raise BispolesError(f"{self._path} is older than these weights; store it again.")
        for name, stored in self.options.items():
            if getattr(options, name) != stored:
                raise BispolesError(
                    f"{self._path} was stored with {name} {stored}, not {getattr(options, name)}; "
                    "give the same, or name the catalogue of randoms itself."
                )

    def assign(
        self, grids: PointGrids, gridding: Gridding, factor: float, workers: Workers
    ) -> None:
        def add(power: int, values: np.ndarray) -> None:
            with hdf5.opened(self._path, "randoms") as file:
                for x, plane in enumerate(file[f"grids/{power - 1}"]):
                    values[x] += factor**power * plane

        with hdf5.opened(self._path, "randoms") as file:
            stored = json.loads(file.attrs["settings"])
            wanted = _describe(gridding)
            # Grids that are true to higher wave numbers will do as well.
            is_enough = np.all(np.greater_equal(stored["reach"], gridding.reach))
            hdf5.check_settings(
                file, wanted | {"reach": stored["reach"]} if is_enough else wanted, self._path
            )
            grids.totals += factor ** np.arange(1, 4) * file["totals"][()]
        grids.stored.append(add)
