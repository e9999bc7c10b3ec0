"""Arrays stored as plain bytes: .npy, .npz, cbin and raw. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from bispoles.compute import machine
from bispoles.errors import BispolesError
from bispoles.io.files import reading
from bispoles.settings.checks import MAX_GRID, check_shape, one_of

NPY_MAGIC, ZIP_MAGIC = b"\x93NUMPY", b"PK"
CBIN_HEADER = 12


@dataclass(frozen=True)
class RawArray:
    """An array at some offset in a file. Only the rows asked for enter memory."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"] = "C"

    def __getitem__(self, rows: Any) -> np.ndarray:
        with reading(self.path):
            mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
            return np.array(mapped[rows])

    def transposed(self) -> "RawArray":
        """A Fortran-ordered array as the C-ordered one that has the same bytes."""
        return RawArray(self.path, self.offset, self.shape[::-1], self.dtype)


class ZippedArray:
    """A member of an .npz file, loaded whole when first read."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        self._path, self._member = path, member
        with archive.open(member) as file:
            self.shape, _, self.dtype = _npy_header(file)
            self.n_bytes = math.prod(self.shape) * self.dtype.itemsize
            self._held = member.file_size - file.tell()

    @cached_property
    def _values(self) -> np.ndarray:
        _require_bytes(self._path, self.shape, self.dtype, self._held)
        if self.n_bytes > machine.memory():
            raise BispolesError(
                f"{self._path} unpacks to {self.n_bytes / 1e9:.1f} GB, more than is free; save "
                "it as .npy or HDF5, which are read in pieces."
            )
        with reading(self._path), zipfile.ZipFile(self._path) as archive:  # noqa: SIM117
            with archive.open(self._member) as file:
                return np.lib.format.read_array(file, allow_pickle=False)

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self._values[rows]


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    formats = np.lib.format
    first = formats.read_magic(file)[0] == 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about headers written by Python 2
        shape, fortran, dtype = (
            formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        )(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape, fortran, dtype


def _require_bytes(path: Path, shape: tuple[int, ...], dtype: np.dtype, held: int) -> None:
    needed = math.prod(shape) * dtype.itemsize
    if held < needed:
        raise BispolesError(
            f"{path} is truncated: its header promises {shape} values of {dtype.name}, {needed} "
            f"bytes, but it holds {held}; copy or write it again."
        )


def open_npy(path: Path) -> RawArray:
    with open(path, "rb") as file:
        shape, fortran, dtype = _npy_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise BispolesError(
            f"{path} holds pickled Python objects, which are never loaded; save a numeric array."
        )
    _require_bytes(path, shape, dtype, path.stat().st_size - offset)
    return RawArray(path, offset, shape, dtype, "F" if fortran else "C")


def open_npz(path: Path) -> dict[str, ZippedArray]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise BispolesError(
                f"{path} is a zip archive without NumPy arrays, such as a spreadsheet; unpack "
                "it, or save it as CSV."
            )
        return {member.filename[:-4]: ZippedArray(path, archive, member) for member in members}


def open_cbin(path: Path, start: bytes) -> RawArray | None:
    """Three int32, then float32 or float64 in C order; None if the file does not start so."""
    if len(start) < CBIN_HEADER:
        return None
    held = path.stat().st_size - CBIN_HEADER
    for byte_order in "<>":
        shape = tuple(np.frombuffer(start, f"{byte_order}i4", 3).tolist())
        if min(shape) < 1 or max(shape) > 4 * MAX_GRID:
            continue
        for size in (4, 8):
            if held == size * math.prod(shape):
                return RawArray(path, CBIN_HEADER, shape, np.dtype(f"{byte_order}f{size}"))
        _require_bytes(path, shape, np.dtype("f4"), held)
        raise BispolesError(
            f"{path} starts like a cbin cube of shape {shape}, but its {held} further bytes fit "
            "neither float32 nor float64; copy it again, or give raw_shape and raw_dtype."
        )
    return None


def open_raw(path: Path, shape: Any, dtype: Any, order: str) -> RawArray:
    if shape is None or dtype is None:
        raise BispolesError("Raw binary needs both raw_shape and raw_dtype (such as '<f4').")
    one_of("raw_order", order, ("C", "F"))
    shape = check_shape(shape)
    try:
        dtype = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise BispolesError(f"raw_dtype is {dtype!r}; give a NumPy type, such as '<f4'.") from None
    needed, held = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if held != needed:
        raise BispolesError(
            f"{path} holds {held} bytes, but {shape} values of {dtype.name} take {needed}; "
            "correct raw_shape or raw_dtype, or copy the file again if it is truncated."
        )
    return RawArray(path, 0, shape, dtype, "F" if order == "F" else "C")
