"""A window's own file, and its export to lsstypes."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import check_writable, write_bytes
from bispoles.core.io.messages import log
from bispoles.likelihood import lsstypes
from bispoles.likelihood.export import beside
from bispoles.likelihood.windows.matrices import Matrix
from bispoles.likelihood.windows.survey_modes import SurveyModes
from bispoles.results.files import HDF5_SUFFIXES, fill_hdf5, from_hdf5
from bispoles.results.table import ResultData, ResultTable

_SPARSE_PARTS = ("data", "indices", "indptr")


@dataclass(frozen=True)
class Region:
    """What the Gaussian covariance needs of one region of a survey."""

    result: ResultData
    modes: SurveyModes | None  # None for a box
    norm2: float
    norm3: float


def outline(result: ResultData) -> ResultData:
    """A result's rows and settings without its realizations. B is NaN where no model is given."""
    table = result.tables["B"]
    rows = table.rows.loc[:, :"B"].copy()
    rows.loc[rows["ell" if "ell" in rows else "L"] % 2 == 1, "B"] = np.nan
    about = {key: value for key, value in result.about.items() if key != "footprint"}
    power = ResultTable(result.power.copy(), result.tables["P"].labels)
    return ResultData(
        ResultTable(rows, table.labels),
        result.settings,
        about | {"inputs": about["inputs"][:1]},
        power,
    )


def check_output(path: Path) -> None:
    if path.suffix.lower() not in HDF5_SUFFIXES:
        raise BispolesError(f"A window is written as HDF5; end {path} in .h5.")
    check_writable(path)


def save(
    path: Path,
    result: ResultData,
    matrices: dict[str, Matrix],
    regions: list[Region],
    about: dict[str, Any],
) -> None:
    check_output(path)
    with hdf5.created(path, "window", result.settings, about["seed"]) as file:
        file["about"] = hdf5.text(json.dumps(about))
        fill_hdf5(file.create_group("result"), result)
        for name, matrix in matrices.items():
            for part, value in vars(matrix).items():
                if sparse.issparse(value):
                    file.update(
                        {f"matrices/{name}/{part}/{k}": getattr(value, k) for k in _SPARSE_PARTS}
                    )
                else:
                    file[f"matrices/{name}/{part}"] = value
        for i, region in enumerate(regions):
            group = file.create_group(f"regions/{i}")
            fill_hdf5(group.create_group("result"), region.result)
            group["norms"] = region.norm2, region.norm3
            if region.modes:
                group.update(
                    {f"modes/{f.name}": getattr(region.modes, f.name) for f in fields(SurveyModes)}
                )


def read(path: Path) -> tuple[ResultData, dict[str, Matrix], list[Region], dict[str, Any]]:
    def matrix(group: h5py.Group) -> Matrix:
        points, multipoles, error = (group[name][()] for name in ("points", "multipoles", "error"))
        shape = len(error), len(points) * len(multipoles)
        values, binning = (
            sparse.csr_array(tuple(group[name][k][()] for k in _SPARSE_PARTS), shape)
            for name in ("values", "binning")
        )
        for own in (values, binning):
            own.check_format()
        return Matrix(values, binning, points, multipoles, error)

    def region(group: h5py.Group) -> Region:
        arrays = {name: values[()] for name, values in group.get("modes", {}).items()}
        return Region(
            from_hdf5(group["result"]),
            SurveyModes(**arrays) if arrays else None,
            *group["norms"][()],
        )

    with hdf5.opened(path, "window") as file:
        matrices = {name: matrix(group) for name, group in file["matrices"].items()}
        regions = [region(file[f"regions/{i}"]) for i in range(len(file["regions"]))]
        return from_hdf5(file["result"]), matrices, regions, json.loads(file["about"][()])


def export(path: Path, result: ResultData, matrices: dict[str, Matrix]) -> list[Path]:
    check_output(path)
    files = {beside(path, "power"): _window_matrix(matrices["P"], lsstypes.power(result), 2)}
    if "series" in matrices:
        files = {path: _window_matrix(matrices["series"], lsstypes.bispectrum(result), 3)} | files
    else:
        log.warning(
            "lsstypes has no columns for m ≠ 0, so only the window of P is written; use "
            "`matrix` and `nodes` for B."
        )
    for target, content in files.items():
        write_bytes(target, content)
    return list(files)


def _window_matrix(matrix: Matrix, observable: lsstypes.Tree, n_sides: int) -> memoryview:
    """Its theory is one multipole after another, each on a whole grid of nodes."""
    k, place = np.unique(matrix.points, return_inverse=True)
    shape = (len(k),) * (n_sides - 1)
    index = np.indices(shape).reshape(len(shape), -1).T.squeeze(axis=() if n_sides == 3 else 1)
    node = np.ravel_multi_index(tuple(place.reshape(matrix.points.shape).T), shape)
    columns = (node[:, None] + len(index) * np.arange(len(matrix.multipoles))).ravel()
    values = np.zeros((matrix.values.shape[0], len(index) * len(matrix.multipoles)))
    values[:, columns] = matrix.values.toarray()
    edges = lsstypes.bin_edges([k[0], *(k[1:] + k[:-1]) / 2, k[-1]], index)
    basis = {"basis": "sugiyama"} if n_sides == 3 else {}
    theory = [
        lsstypes.pole(n_sides, {"ell": own.squeeze(), **basis}, k[index], edges)
        for own in matrix.multipoles
    ]
    return lsstypes.to_bytes(
        {
            "name": "window_matrix",
            "value": values,
            "observable": observable,
            "theory": lsstypes.poles(n_sides, theory),
        }
    )
