"""Arrays that lie in a file as plain bytes."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.compressed import FilePath
from bispoles.core.io.files import reading


@dataclass(frozen=True)
class RawArray:
    """An array at some offset in a file. Only the rows asked for enter memory."""

    path: FilePath
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"] = "C"
    gap: int = 0  # bytes between rows, such as Fortran's record markers

    def __getitem__(self, rows: Any) -> np.ndarray:
        first, stop, _ = rows.indices(self.shape[0])
        n = max(stop - first, 0)
        width = math.prod(self.shape[1:])
        if self.order == "F":
            columns = [self._run(i * self.shape[0] + first, n) for i in range(width)]
            return np.array(columns).reshape(*self.shape[:0:-1], n).T
        if self.gap:
            runs = [self._run(i * width, width, i * self.gap) for i in range(first, stop)]
            return np.array(runs).reshape(n, *self.shape[1:])
        return self._run(first * width, n * width).reshape(n, *self.shape[1:])

    def _run(self, start: int, count: int, skip: int = 0) -> np.ndarray:
        offset = self.offset + start * self.dtype.itemsize + skip
        with reading(self.path), open(self.path, "rb") as file:
            values = np.fromfile(file, self.dtype, count, offset=offset)
            if len(values) < count:
                raise EOFError("it ends early")
            return values

    def transposed(self) -> "RawArray":
        """The same bytes, with the axes in reverse."""
        return replace(self, shape=self.shape[::-1], order="C" if self.order == "F" else "F")

    def checked(self) -> "RawArray":
        require_bytes(self.path, self.shape, self.dtype, os.path.getsize(self.path) - self.offset)
        return self


def require_bytes(path: FilePath, shape: tuple[int, ...], dtype: np.dtype, held: int) -> None:
    needed = math.prod(shape) * dtype.itemsize
    if held < needed or min(shape, default=0) < 0:
        raise BispolesError(
            f"{path} is truncated: its header promises {shape} values of {dtype.name}, {needed} "
            f"bytes, but it holds {held}; copy or write it again."
        )
