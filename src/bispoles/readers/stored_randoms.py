"""Randoms that are already on their grid, so that many mocks can share them."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.fields.field import Field
from bispoles.fields.survey import Survey
from bispoles.fields.tracers import Assigned, Census, Gridding, Tracers
from bispoles.fields.waves import WaveVectors
from bispoles.io import hdf5
from bispoles.io.files import first_bytes, reading


def _describe(gridding: Gridding) -> dict[str, Any]:
    shape, box = list(gridding.shape), gridding.box.tolist()
    return {
        "shape": shape,
        "reach": gridding.reach,
        "box_size": box,
        "assignment": gridding.assignment,
        "interlace": gridding.interlace,
    }


def write(path: Path, survey: Field, waves: WaveVectors, workers: Workers) -> None:
    if not isinstance(survey, Survey) or waves.observer is None:
        raise BispolesError("There are no randoms to store; add --randoms, and use shells.")
    assigned, randoms = survey.assigned_randoms(waves, workers), survey.randoms
    with hdf5.created(path, "randoms", _describe(survey.gridding(waves)), None) as file:
        file["about"] = hdf5.text(json.dumps([randoms.name, randoms.record]))
        file.update({f"census/{name}": value for name, value in asdict(randoms.census).items()})
        file.update({f"grids/{i}": grid for i, grid in enumerate(assigned.grids)})
        file["totals"] = assigned.totals
        if assigned.norms is not None:
            file["norms"] = assigned.norms


def read(source: Any) -> Tracers | None:
    """None unless this is such a file."""
    if not isinstance(source, str | os.PathLike) or not hdf5.is_hdf5(first_bytes(Path(source))):
        return None
    with hdf5.open_hdf5(Path(source)) as file, reading(source):
        return _Stored(Path(source)) if hdf5.kind_of(file) == "randoms" else None


class _Stored(Tracers):
    def __init__(self, path: Path) -> None:
        self._path = path
        with hdf5.opened(path, "randoms") as file:
            self.name, self.record = json.loads(file["about"][()])
            self.census = Census(**{name: value[()] for name, value in file["census"].items()})
            self.census.count = int(self.census.count)

    def assign(self, gridding: Gridding, workers: Workers, with_norms: bool = False) -> Assigned:
        with hdf5.opened(self._path, "randoms") as file:
            hdf5.check_settings(file, _describe(gridding), self._path)
            grids, norms = [grid[()] for grid in file["grids"].values()], file.get("norms")
            return Assigned(grids, file["totals"][()], None if norms is None else norms[()])
