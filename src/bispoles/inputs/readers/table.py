"""A catalogue's columns, whatever holds them, read a piece at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.inputs.fields import points
from bispoles.inputs.fields.arrays import Sliceable

NOT_NUMBERS = 0
MAX_TABLE_COLUMNS = 64


@dataclass(frozen=True)
class Table:
    """read(names) starts a pass, and yields those columns as [row] or [row, component]."""

    widths: dict[str, int]  # numbers in a row of each column: 1, 3 for a vector, or NOT_NUMBERS
    read: Callable[[Sequence[str]], Iterator[Sequence[np.ndarray]]]
    n_rows: int | None = None  # None where only a pass can tell
    units: dict[str, str] = field(default_factory=dict)
    named: bool = True  # otherwise the columns are called 0, 1, 2, ...


def row_slices(n: int) -> Iterator[slice]:
    step = points.CHUNK_POINTS
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def width_of(dtype: np.dtype, shape: tuple[int, ...]) -> int:
    """The number of values in each row of a column with this type and shape."""
    shape = tuple(n for n in (*shape, *dtype.shape) if n != 1)
    return NOT_NUMBERS if dtype.base.kind not in "biuf" or len(shape) > 1 else max(shape, default=1)


def numbered(n: int) -> list[str]:
    return [str(i) for i in range(n)]


class Transposed:
    """A (k, n) array as n rows."""

    def __init__(self, array: Sliceable) -> None:
        self._array = array
        self.shape = array.shape[::-1]
        self.dtype = array.dtype

    def __getitem__(self, rows: Any) -> np.ndarray:
        if hasattr(self._array, "transposed"):
            return self._array.transposed()[rows]
        return np.asarray(self._array[:, rows]).T


def from_columns(columns: Mapping[str, Sliceable], source: object) -> Table:
    """Separate arrays. Only those that are read must be equally long."""

    def read(names: Sequence[str]) -> Iterator[list[np.ndarray]]:
        lengths = {name: columns[name].shape[0] for name in names}
        if len(set(lengths.values())) > 1:
            raise BispolesError(
                f"The columns of {source} differ in length, {lengths}; write them again."
            )
        for rows in row_slices(max(lengths.values())):
            yield [columns[name][rows] for name in names]

    lengths = {array.shape[0] for array in columns.values()}
    widths = {name: width_of(array.dtype, array.shape[1:]) for name, array in columns.items()}
    return Table(widths, read, lengths.pop() if len(lengths) == 1 else None)


def from_rows(array: Sliceable) -> Table:
    """An array of records, or an (n, columns) array without names."""
    n = array.shape[0]
    fields = array.dtype.names
    if fields:
        widths = {name: width_of(array.dtype[name], ()) for name in fields}
    else:
        widths = dict.fromkeys(numbered(array.shape[1]), width_of(array.dtype, ()))

    def read(names: Sequence[str]) -> Iterator[list[np.ndarray]]:
        # Wide rows are read in shorter pieces, to keep the memory.
        step = max(1, min(points.CHUNK_POINTS, 2**25 // max(array.dtype.itemsize, 1)))
        for start in range(0, n, step):
            rows = array[start : min(start + step, n)]
            yield [rows[name] if fields else rows[:, int(name)] for name in names]

    return Table(widths, read, n, named=bool(fields))


def joined(tables: Sequence[Callable[[], Table]], first: Table, n_rows: int | None) -> Table:
    """The parts of one table, each opened only while it is read."""

    def read(names: Sequence[str]) -> Iterator[Sequence[np.ndarray]]:
        for open_part in tables:
            yield from open_part().read(names)

    return Table(first.widths, read, n_rows, first.units, first.named)
