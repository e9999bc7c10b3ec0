"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import struct
import warnings
import zipfile
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.compressed import PIECE, FilePath, Unpacked
from bispoles.core.io.files import reading
from bispoles.core.io.raw import RawArray, require_bytes
from bispoles.inputs.readers.arrays import choose, from_array
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK"


def open_file(path: Path, start: bytes, options: ReadOptions) -> Content | None:
    if start.startswith(NPY_MAGIC):
        return Content("npy", from_array(open_npy(path), str(path), options))
    if start.startswith(ZIP_MAGIC) and start[2:4] in (b"\3\4", b"\5\6"):
        return choose(open_npz(path), "npz", str(path), options)
    return None


class ZippedArray:
    """A member of an .npz file. A compressed one is unpacked to disk when first read."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        self._path = path
        self._member = member
        with archive.open(member) as file:
            self.shape, fortran, self.dtype = _npy_header(file)
            self._start = file.tell()
            self.order = "F" if fortran else "C"

    @cached_property
    def _values(self) -> RawArray:
        path = self._path
        member = self._member
        require_bytes(path, self.shape, self.dtype, member.file_size - self._start)
        with reading(path), zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            holder: FilePath = path
            if member.compress_type != zipfile.ZIP_STORED:
                holder = Unpacked(stream, str(path))
                offset = 0
            else:
                while stream.read(PIECE):  # to the end, where the checksum is tested
                    pass
                with open(path, "rb") as file:
                    file.seek(member.header_offset + 26)
                    offset = member.header_offset + 30 + sum(struct.unpack("<2H", file.read(4)))
        order: Any = self.order
        return RawArray(holder, offset + self._start, self.shape, self.dtype, order)

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self._values[rows]

    def transposed(self) -> RawArray:
        return self._values.transposed()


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


def open_npy(path: FilePath) -> RawArray:
    with open(path, "rb") as file:
        shape, fortran, dtype = _npy_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise BispolesError(
            f"{path} holds pickled Python objects, which are never loaded; save a numeric array."
        )
    return RawArray(path, offset, shape, dtype, "F" if fortran else "C").checked()


def open_npz(path: Path) -> dict[str, ZippedArray]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise BispolesError(
                f"{path} is a zip archive without NumPy arrays, such as a spreadsheet; unpack "
                "it, or save it as CSV."
            )
        return {member.filename[:-4]: ZippedArray(path, archive, member) for member in members}
