"""Users' HDF5 datasets, read as their attributes say: packed, with gaps, or in other files."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import reading
from bispoles.core.io.hdf5 import open_hdf5, scalar, words
from bispoles.core.io.messages import log


class Hdf5Array:
    """A dataset whose read errors name the file. Missing values come out as NaN."""

    def __init__(self, dataset: h5py.Dataset, path: Path) -> None:
        self.dataset = dataset
        self._path = path
        self.shape = dataset.shape or ()
        self.dtype = dataset.dtype

    @cached_property
    def sources(self) -> list[Path]:
        """The files that hold its values. HDF5 would read a lost one as zeros."""
        if not self.dataset.is_virtual:
            return [self._path]
        found = []
        for source in self.dataset.virtual_sources():
            name = self._path.name if source.file_name == "." else source.file_name
            places = [Path(name)] if Path(name).is_absolute() else []
            places += [self._path.parent / name, self._path.with_name(Path(name).name), Path(name)]
            found.append(next((place for place in places if place.exists()), places[0]))
            if not found[-1].exists():
                raise BispolesError(
                    f"{found[-1]}, a part of {self._path}, is missing; copy it there."
                )
            with open_hdf5(found[-1]) as part, reading(found[-1]):
                if source.dset_name not in part:
                    raise KeyError(f"it lacks {source.dset_name}")
        return list(dict.fromkeys(found))

    @cached_property
    def packing(self) -> tuple[float, float, list[float]] | None:
        """NetCDF's scale, offset and marks of missing values, if it has any."""
        attributes = self.dataset.attrs
        scale, offset = (scalar(attributes, name) for name in ("scale_factor", "add_offset"))
        marks = [scalar(attributes, name) for name in ("_FillValue", "missing_value")]
        missing = [mark for mark in marks if mark is not None and mark == mark]
        is_netcdf = {"_NCProperties", "Conventions"} & set(self.dataset.file.attrs) or (
            {"DIMENSION_LIST", "add_offset", "_FillValue"} & set(attributes)
        )
        if scale is not None and self.dtype.kind == "f" and not is_netcdf:
            log.warning(
                "%s of %s has a scale_factor of %g, taken as the cosmic one and not as NetCDF's "
                "packing; if it is packing, add the attribute add_offset = 0.",
                self.dataset.name, self._path, scale,
            )  # fmt: skip
            scale = None
        if self.dtype.kind not in "iuf" or (scale is None and offset is None and not missing):
            return None
        return 1.0 if scale is None else scale, offset or 0.0, missing

    @cached_property
    def _checked(self) -> h5py.Dataset:
        dataset = self.dataset
        if (
            self.sources
            and dataset.size
            and not (dataset.id.get_storage_size() or dataset.is_virtual)
        ):
            raise BispolesError(
                f"{self._path} promises {dataset.name} of shape {self.shape}, but holds no "
                "values for it; write the file again."
            )
        stored = dataset.id.get_type()
        for i, name in enumerate(self.dtype.names or ()):
            # h5py widens a damaged number type in place, and HDF5 then writes past the row.
            is_number = self.dtype[name].kind in "fiu"
            if is_number and stored.get_member_type(i).get_size() != self.dtype[name].itemsize:
                raise ValueError(f"column {name} has no standard number type")
        if dataset.chunks or dataset.is_virtual:
            import hdf5plugin  # noqa: F401  (registers Blosc and other filters)
        return dataset

    def __getitem__(self, rows: Any) -> np.ndarray:
        with reading(self._path):
            stored = self._checked[rows]
            if self.packing is None:
                return stored
            scale, offset, missing = self.packing
            with np.errstate(all="ignore"):
                is_missing = np.isin(stored, np.array(missing).astype(self.dtype))
                if self.dtype.kind == "i" and re.match(
                    "true", words(self.dataset.attrs, "_Unsigned"), re.I
                ):
                    stored = stored.view(stored.dtype.str.replace("i", "u"))
                return np.where(is_missing, np.nan, stored.astype(float) * scale + offset)


def datasets(file: h5py.File, path: Path) -> dict[str, Hdf5Array]:
    found = {}

    def note(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):
            found[str(name)] = Hdf5Array(item, path)

    file.visititems(note)
    return found
