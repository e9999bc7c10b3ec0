"""HDF5 and NetCDF-4: a snapshot, a box of 21cmFAST, a field of ours, or plain arrays."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.hdf5_arrays import Hdf5Array, datasets
from bispoles.inputs.readers import cmfast
from bispoles.inputs.readers.arrays import choose
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.snapshot import open_snapshot
from bispoles.inputs.readers.table import Table
from bispoles.inputs.readers.units import astropy_units


def simulation_record(settings: dict[str, Any], seed: int | None) -> dict[str, Any]:
    """What a result keeps of a test field: how it was made, and with which random numbers."""
    record: dict[str, Any] = {"simulation": settings}
    if seed is not None and "realization" in settings:
        number = settings["realization"]
        record["draws"] = [seed, 0, number, number + 1]  # a box has no regions
    return record


def open_file(path: Path, start: bytes, options: ReadOptions) -> Content | None:
    if not hdf5.is_hdf5(start):
        return None
    file = hdf5.open_hdf5(path)  # stays open for as long as its datasets are in use
    if snapshot := open_snapshot(file, path, options):
        return snapshot
    arrays = datasets(file, path)
    kind = hdf5.kind_of(file)
    if kind not in (None, "field"):
        raise BispolesError(
            f"{path} is a bispoles {kind} file, not a field; `bispoles plot` draws results."
        )
    usual = [name for name in cmfast.DEFAULT_DATASETS if name in arrays]
    if usual and options.dataset is None:
        arrays = {usual[0]: arrays[usual[0]]}
    content = choose(arrays, "HDF5", str(path), options)
    if kind:
        settings = json.loads(file.attrs["settings"])
        seed = hdf5.stamped_seed(file)
        return replace(
            content,
            format="bispoles field",
            box_size=(settings["box_size"],) * 3,
            seed=seed,
            los=settings.get("los"),
            record=simulation_record(settings, seed),
        )
    if isinstance(content.data, Table):
        lines = file.get(f"{content.dataset}.__table_column_meta__")
        if lines is None or lines.dtype.kind != "S":
            return content
        units = astropy_units(b"\n".join(lines[()]).decode(errors="replace"))
        return replace(content, data=replace(content.data, units=units))
    assert isinstance(content.data, Hdf5Array)
    form = "HDF5 with NetCDF's packing or gaps" if content.data.packing else "HDF5"
    content = replace(content, format=form, parts=tuple(content.data.sources))
    return cmfast.described(content, file, arrays[content.dataset].shape)
