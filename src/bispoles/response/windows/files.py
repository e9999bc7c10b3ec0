"""A window's own file."""

import json
from dataclasses import fields
from pathlib import Path

import h5py
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import check_writable
from bispoles.response.windows.matrices import Matrix
from bispoles.response.windows.record import WindowData, WindowRegion
from bispoles.response.windows.survey_modes import SurveyModes
from bispoles.results.files import HDF5_SUFFIXES, fill_hdf5, from_hdf5

_SPARSE_PARTS = ("data", "indices", "indptr")


def check_output(path: Path) -> None:
    if path.suffix.lower() not in HDF5_SUFFIXES:
        raise BispolesError(f"A window is written as HDF5; end {path} in .h5.")
    check_writable(path)


def save(path: Path, window: WindowData) -> None:
    check_output(path)
    about = {
        "precision": window.precision,
        "seed": window.seed,
        "shard": window.shard,
        "shared_errors": window.shared_errors,
    }
    with hdf5.created(path, "window", window.result.settings, window.seed) as file:
        file["about"] = hdf5.text(json.dumps(about))
        fill_hdf5(file.create_group("result"), window.result)
        for name, matrix in window.matrices.items():
            _write_matrix(file.create_group(f"matrices/{name}"), matrix)
        for number, region in enumerate(window.regions):
            _write_region(file.create_group(f"regions/{number}"), region)


def read(path: Path) -> WindowData:
    with hdf5.opened(path, "window") as file:
        about = json.loads(file["about"][()])
        return WindowData(
            result=from_hdf5(file["result"]),
            matrices={name: _read_matrix(group) for name, group in file["matrices"].items()},
            regions=[_read_region(file[f"regions/{i}"]) for i in range(len(file["regions"]))],
            precision=about["precision"],
            seed=about["seed"],
            shard=tuple(about["shard"]),
            shared_errors=about.get("shared_errors", {}),
        )


def _write_matrix(group: h5py.Group, matrix: Matrix) -> None:
    for name, values in vars(matrix).items():
        if sparse.issparse(values):
            group.update({f"{name}/{part}": getattr(values, part) for part in _SPARSE_PARTS})
        else:
            group[name] = values


def _read_matrix(group: h5py.Group) -> Matrix:
    points = group["points"][()]
    multipoles = group["multipoles"][()]
    error = group["error"][()]

    def read_sparse(name: str) -> sparse.csr_array:
        parts = tuple(group[name][part][()] for part in _SPARSE_PARTS)
        matrix = sparse.csr_array(parts, (len(error), len(points) * len(multipoles)))
        matrix.check_format()
        return matrix

    return Matrix(read_sparse("values"), read_sparse("binning"), points, multipoles, error)


def _write_region(group: h5py.Group, region: WindowRegion) -> None:
    fill_hdf5(group.create_group("result"), region.result)
    group["norms"] = region.norm2, region.norm3
    for name, modes in (("modes", region.modes), ("power_modes", region.power_modes)):
        if modes:
            group.update(
                {
                    f"{name}/{attribute.name}": getattr(modes, attribute.name)
                    for attribute in fields(modes)
                }
            )


def _read_region(group: h5py.Group) -> WindowRegion:
    def read_modes(name: str) -> SurveyModes | None:
        arrays = {key: values[()] for key, values in group.get(name, {}).items()}
        return SurveyModes(**arrays) if arrays else None

    norm2, norm3 = group["norms"][()]
    result = from_hdf5(group["result"])
    return WindowRegion(result, read_modes("modes"), norm2, norm3, read_modes("power_modes"))
