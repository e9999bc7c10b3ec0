"""Fortran's unformatted files: each record lies between two copies of its length."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bispoles.core.io.files import damaged
from bispoles.core.io.raw import RawArray

MAX_RECORDS = 40_000


@dataclass(frozen=True)
class Record:
    path: Path
    offset: int
    size: int  # bytes
    byte_order: str

    def array(self, kind: str, shape: tuple[int, ...], skip: int = 0) -> RawArray:
        dtype = np.dtype(self.byte_order + kind)
        return RawArray(self.path, self.offset + skip, shape, dtype)

    def values(self, kind: str) -> list:
        return self.array(kind, (self.size // np.dtype(kind).itemsize,))[:].tolist()

    def float_kind(self, count: int) -> str | None:
        """The type, if the record is this many floats."""
        return {4 * count: "f4", 8 * count: "f8"}.get(self.size) if count > 0 else None


def read_records(path: Path) -> list[Record]:
    """Nothing, if the file does not start with a whole record."""
    end = os.path.getsize(path)
    with open(path, "rb") as file:

        def length_at(offset: int, width: int, order: str) -> int | None:
            file.seek(offset)
            marker = file.read(width)
            size = int.from_bytes(marker, "little" if order == "<" else "big")
            if offset + 2 * width + size > end:
                return None
            file.seek(offset + width + size)
            return size if file.read(width) == marker else None

        layouts = ((width, order) for width in (8, 4) for order in "<>")
        width, order = next((pair for pair in layouts if length_at(0, *pair)), (0, ""))
        records: list[Record] = []
        offset = 0
        while width and offset < end and len(records) < MAX_RECORDS:
            if (size := length_at(offset, width, order)) is None:
                raise damaged(path, f"Fortran record {len(records) + 1} is not whole")
            records.append(Record(path, offset + width, size, order))
            offset += size + 2 * width
    return records
