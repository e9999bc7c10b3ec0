"""Recognises a file by its content, and finds the grid or the points in it."""

import json
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bispoles.errors import BispolesError
from bispoles.fields.arrays import Sliceable
from bispoles.fields.points import Points, from_arrays
from bispoles.io import hdf5
from bispoles.io.files import first_bytes, reading
from bispoles.io.text import encoding_of
from bispoles.readers import binary, cmfast, gadget
from bispoles.readers.columns import joined_points, table_points, text_points
from bispoles.readers.options import ReadOptions

log = logging.getLogger("bispoles")
MAX_TABLE_COLUMNS = 64
_VELOCITIES, _WEIGHTS = r"v|vel|velocit(y|ies)", r"w|weights?"


@dataclass(frozen=True)
class Content:
    """What a source holds, and what it says about itself."""

    data: Sliceable | Points
    box_size: tuple[float, ...] | None = None
    length_unit: str | None = None
    seed: int | None = None
    snapshot: gadget.Snapshot | None = None


def open_file(path: Path, options: ReadOptions) -> Content:
    start = first_bytes(path)
    with reading(path):
        if options.raw_shape is not None or options.raw_dtype is not None:
            return Content(
                binary.open_raw(path, options.raw_shape, options.raw_dtype, options.raw_order)
            )
        if hdf5.is_hdf5(start):
            return _open_hdf5(path, options)
        if start.startswith(binary.ZIP_MAGIC) and start[2:4] in (b"\3\4", b"\5\6"):
            return Content(_choose(binary.open_npz(path), str(path), options)[1])
        if options.dataset is not None:
            raise BispolesError(f"{path} is not HDF5 or .npz, and has no datasets; drop dataset.")
        if start.startswith(binary.NPY_MAGIC):
            return Content(from_array(binary.open_npy(path), str(path), options))
        if not start:
            raise BispolesError(f"{path} is empty; copy or write it again.")
        if cube := binary.open_cbin(path, start):
            return Content(cube)
        if encoding_of(start):
            return Content(text_points(path, options.columns))
    raise BispolesError(
        f"{path} is not .npy, .npz, HDF5, cbin or text. If it is compressed, unpack it; if it is "
        "raw binary, give its shape and type, as in --raw-shape 256 256 256 --raw-dtype '<f4'."
    )


def from_array(array: Sliceable, name: str, options: ReadOptions) -> Sliceable | Points:
    """A 3D array is a grid; a table of points is a catalogue."""
    if len(array.shape) == 3:
        return array
    if _is_table(array, options):
        return table_points(array, options.columns, name)
    raise BispolesError(
        f"{name} is a {len(array.shape)}D array of shape {array.shape}; give a 3D grid, or an "
        "(n, 3) array of positions together with n_grid."
    )


def _is_table(array: Sliceable, options: ReadOptions) -> bool:
    if array.dtype.names:
        return len(array.shape) == 1
    as_points = options.n_grid is not None or options.columns is not None
    return len(array.shape) == 2 and 3 <= array.shape[1] <= (MAX_TABLE_COLUMNS if as_points else 3)


def _open_hdf5(path: Path, options: ReadOptions) -> Content:
    file = hdf5.open_hdf5(path)  # stays open for as long as its dataset is in use
    arrays = hdf5.datasets(file, path)
    has_particles = any(re.fullmatch(r"PartType\d/Coordinates", name) for name in arrays)
    if gadget.is_snapshot(file) and (has_particles or not arrays):
        snapshot = gadget.open_snapshot(file, path, options.dataset)
        return Content(snapshot.points, snapshot.box_size, snapshot=snapshot)
    kind = hdf5.kind_of(file)
    if kind == "field":
        box = json.loads(file.attrs["settings"])["box_size"]
        return Content(arrays["field"], (box,) * 3, seed=hdf5.stamped_seed(file))
    if kind:
        raise BispolesError(
            f"{path} is a bispoles {kind} file, not a field; `bispoles plot` draws results."
        )

    usual = [name for name in cmfast.DEFAULT_DATASETS if name in arrays]
    if usual and options.dataset is None:
        log.info("Reading %s of %s.", usual[0], path)
        arrays = {usual[0]: arrays[usual[0]]}
    name, data = _choose(arrays, str(path), options)
    box = None if isinstance(data, Points) else cmfast.box_size(file, name, data.shape)
    return Content(data, box, "Mpc" if box else None)


def _choose(
    arrays: Mapping[str, Sliceable], source: str, options: ReadOptions
) -> tuple[str, Sliceable | Points]:
    """The named array, or else the only grid, or else the only set of points."""

    def base(name: str) -> str:
        return name.rpartition("/")[2]

    def listing(names: list[str]) -> str:
        return ", ".join(f"{name} {arrays[name].shape}" for name in names[:12]) or "nothing"

    if options.dataset is not None:
        wanted = options.dataset.strip("/")
        if wanted in arrays:
            pool = [wanted]
        else:  # a last name alone, or a group
            pool = [
                name for name in arrays if base(name) == wanted or name.startswith(wanted + "/")
            ]
    else:
        pool = list(arrays)
    grids = [name for name in pool if len(arrays[name].shape) == 3]
    tables = [name for name in pool if _is_table(arrays[name], options)]
    if options.dataset is None or len(pool) > 1:
        tables = [name for name in tables if not re.fullmatch(_VELOCITIES, base(name), re.I)]
    candidates = (tables or grids) if options.n_grid is not None else (grids or tables)
    if len(candidates) > 1:
        raise BispolesError(
            f"{source} has {len(candidates)} candidate datasets: {listing(candidates)}; choose "
            f"one, as in --dataset {candidates[0]}."
        )
    if not candidates:
        columns = {name: arrays[name] for name in pool if len(arrays[name].shape) == 1}
        if points := joined_points(columns, source):
            return "", points
        raise BispolesError(
            f"{source} has no 3D grid and no (n, 3) positions"
            f"{f' named {options.dataset}' if options.dataset else ''}; it holds "
            f"{listing(list(arrays))}. Name or save an array of one of those shapes."
        )

    name = candidates[0]
    if arrays[name].shape[1:] != (3,) or options.columns:
        return name, from_array(arrays[name], f"{source}:{name}", options)

    def beside(pattern: str) -> Sliceable | None:
        group = re.escape(name.removesuffix(base(name)))
        found = (other for other in arrays if re.fullmatch(f"{group}({pattern})", other, re.I))
        return next((arrays[other] for other in found), None)

    return name, from_arrays(source, arrays[name], beside(_VELOCITIES), beside(_WEIGHTS))
