"""Fortran records: C2Ray's cubes, fast-food catalogues, and counted columns."""

import math
from dataclasses import replace
from pathlib import Path

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import damaged
from bispoles.core.io.messages import log
from bispoles.core.io.raw import RawArray
from bispoles.core.io.records import Record, read_records
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.table import from_columns, numbered

FAST_FOOD_HEADER = [20, 36, 4]


def open_file(path: Path, start: bytes, options: ReadOptions) -> Content | None:
    if not (records := read_records(path)):
        return None
    sizes = [record.size for record in records]
    if sizes[0] == 12 and (cube := _c2ray(records, options)):
        return Content(f"Fortran records in {cube.order} order", cube, used=("raw_order",))
    if sizes[:3] == FAST_FOOD_HEADER:
        columns = _columns(records[3:], records[0].values("i4")[1])
        if len(columns) < 3:
            raise damaged(path, "it lacks x, y or z")
        names = ["x", "y", "z", *(f"record_{i}" for i in range(7, 4 + len(columns)))]
        table = from_columns(dict(zip(names, columns, strict=True)), path)
        box = records[1].values("f4")[0]
        return Content("fast-food", table, box_size=(box,) * 3 if 0 < box < math.inf else None)
    if sizes[0] in (4, 8):
        columns = _columns(records[1:], records[0].values(f"i{sizes[0]}")[0])
        if len(columns) == len(records) - 1 >= 3:
            table = from_columns(dict(zip(numbered(len(columns)), columns, strict=True)), path)
            return Content("Fortran records", replace(table, named=False))
    raise BispolesError(
        f"{path} has Fortran records of {', '.join(map(str, sizes[:8]))} bytes, in a layout that "
        "it does not explain, or is truncated. For a cube, give raw_shape and raw_dtype; for "
        "Gadget-4's own binary format, write the snapshot as HDF5."
    )


def _columns(records: list[Record], n: int) -> list[RawArray]:
    """The leading records that are n floats each."""
    columns = []
    for record in records:
        if not (kind := record.float_kind(n)):
            break
        columns.append(record.array(kind, (n,)))
    return columns


def _c2ray(records: list[Record], options: ReadOptions) -> RawArray | None:
    shape = tuple(records[0].values("i4"))
    total = sum(record.size for record in records[1:])
    kind = replace(records[0], size=total).float_kind(math.prod(shape))
    if not kind or min(shape) < 1:
        return None
    if options.raw_order == "C":
        log.warning("%s was written by Fortran, but is read in C order as asked.", records[0].path)
    cube = replace(records[0].array(kind, shape), order="C" if options.raw_order == "C" else "F")
    return find_cube(cube)


def find_cube(cube: RawArray) -> RawArray | None:
    """The cube at the end of a file of records: in one record, or in one for each plane."""
    records = read_records(Path(cube.path))
    needed = math.prod(cube.shape) * cube.dtype.itemsize
    n_planes = cube.shape[-1 if cube.order == "F" else 0]
    if len(whole := [record for record in records if record.size == needed]) == 1:
        return replace(cube, offset=whole[0].offset)
    planes = [record for record in records if record.size == needed // n_planes]
    if len(planes) == n_planes > 1 and planes == records[-n_planes:]:
        gap = planes[1].offset - planes[0].offset - planes[0].size
        return replace(cube, offset=planes[0].offset, gap=gap)
    return None
