"""Cubes as plain bytes: cbin, and raw binary whose shape and type the user gives."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.io.raw import RawArray, require_bytes
from bispoles.core.settings.checks import MAX_GRID, check_shape
from bispoles.inputs.readers import fortran
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions

CBIN_HEADER = 12


def open_file(path: Path, start: bytes, options: ReadOptions) -> Content | None:
    """cbin: three int32, then float32 or float64. It does not say in which order."""
    held = path.stat().st_size - CBIN_HEADER
    for byte_order, shape in _cbin_shapes(start):
        for size in (4, 8):
            if held == size * math.prod(shape):
                dtype = np.dtype(f"{byte_order}f{size}")
                cube = RawArray(path, CBIN_HEADER, shape, dtype, _cbin_order(path, options))
                return Content(f"cbin in {cube.order} order", cube, used=("raw_order",))
    return None


def refuse_damaged_cbin(path: Path, start: bytes) -> None:
    held = path.stat().st_size - CBIN_HEADER
    for _, shape in _cbin_shapes(start):
        require_bytes(path, shape, np.dtype("f4"), held)
        raise BispolesError(
            f"{path} starts like a cbin cube of shape {shape}, but its {held} further bytes fit "
            "neither float32 nor float64; copy it again, or give raw_shape and raw_dtype."
        )


def _cbin_shapes(start: bytes) -> list[tuple[str, tuple[int, ...]]]:
    orders = "<>" if len(start) >= CBIN_HEADER else ""
    shapes = [(order, tuple(np.frombuffer(start, f"{order}i4", 3).tolist())) for order in orders]
    return [
        (order, shape) for order, shape in shapes if min(shape) > 0 and max(shape) <= 4 * MAX_GRID
    ]


def _cbin_order(path: Path, options: ReadOptions) -> Literal["C", "F"]:
    """The ending .cbin stands for C order. C2Ray's densities look the same, but are Fortran's."""
    if options.raw_order or path.suffix == ".cbin":
        return _order(options)
    order: Literal["C", "F"] = "F" if re.search(r"\dn\w*_all\.dat$", path.name) else "C"
    log.warning(
        "%s does not tell the order of its axes, and is read in %s order; state --raw-order F "
        "for a file of C2Ray or CubeP3M, or C for ReionYuga and tools21cm.", path, order,
    )  # fmt: skip
    return order


def _order(options: ReadOptions) -> Literal["C", "F"]:
    return "F" if options.raw_order == "F" else "C"


def open_raw(path: Path, options: ReadOptions) -> Content:
    if options.raw_shape is None or options.raw_dtype is None:
        raise BispolesError("Raw binary needs both raw_shape and raw_dtype (such as '<f4').")
    shape = check_shape(options.raw_shape)
    used = ("raw_shape", "raw_dtype", "raw_order")
    try:
        dtype = np.dtype(options.raw_dtype)
    except (TypeError, ValueError, SyntaxError):
        raise BispolesError(
            f"raw_dtype is {options.raw_dtype!r}; give a NumPy type, such as '<f4'."
        ) from None
    cube = RawArray(path, 0, shape, dtype, _order(options))
    needed = math.prod(shape) * dtype.itemsize
    held = path.stat().st_size
    if held == needed:
        return Content(f"raw binary in {cube.order} order", cube, used=used)
    # Only Fortran writes records, so here its order is the default.
    if cube_in_records := fortran.find_cube(
        replace(cube, order="C" if options.raw_order == "C" else "F")
    ):
        return Content(
            f"Fortran records in {cube_in_records.order} order", cube_in_records, used=used
        )
    raise BispolesError(
        f"{path} holds {held} bytes, but {shape} values of {dtype.name} take {needed}; "
        "correct raw_shape or raw_dtype, or copy the file again if it is truncated."
    )
