"""Arrays and tables that a program already holds: NumPy, pandas, astropy, Arrow, polars, lazy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.inputs.fields.arrays import Sliceable, as_array, check_real
from bispoles.inputs.readers import arrow
from bispoles.inputs.readers.arrays import from_array
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ARRAY_OPTIONS, ReadOptions, as_names
from bispoles.inputs.readers.table import Table, Transposed, from_columns
from bispoles.inputs.readers.units import parse_length

NAME = "The field"


class _Lazy:
    """Anything that gives arrays when sliced, such as a column of bigfile, HDF5 or dask."""

    def __init__(self, source: Any, name: str) -> None:
        self._source = source
        self._name = name
        first = self[0:1]
        shape = getattr(source, "shape", None)
        n = shape[0] if shape else len(source) if hasattr(source, "__len__") else source.size
        self.shape = (int(n), *first.shape[1:])
        self.dtype = first.dtype

    def __getitem__(self, rows: Any) -> np.ndarray:
        return as_array(self._source[rows], self._name)


def _sliceable(values: Any, name: str) -> Sliceable:
    is_loaded = isinstance(values, np.ndarray | np.generic) or hasattr(values, "to_numpy")
    if not is_loaded and hasattr(values, "dtype") and hasattr(values, "__getitem__"):
        return _Lazy(values, name)
    array = as_array(values, name)
    if array.dtype == object and array.ndim == 1 and len(array):
        try:  # pandas keeps vectors, and numbers with gaps, as objects
            return np.array(
                array.tolist() if np.ndim(array[0]) else values.to_numpy(float, na_value=np.nan),
                float,
            )
        except (TypeError, ValueError, AttributeError):
            pass
    return array


class _Column:
    """A table's column, converted only if it is used, so that gaps elsewhere do no harm."""

    def __init__(self, values: Any, name: str) -> None:
        self._values = values
        self._name = f"Column {name}"
        unmasked = _sliceable(np.ma.getdata(values) if np.ma.is_masked(values) else values, name)
        self.shape = unmasked.shape
        self.dtype = unmasked.dtype
        self._array = None if np.ma.is_masked(values) else unmasked

    def __getitem__(self, rows: Any) -> np.ndarray:
        return (as_array(self._values, self._name) if self._array is None else self._array)[rows]


def _table(source: Any) -> Table | None:
    if (
        hasattr(source, "__arrow_c_stream__")
        and not hasattr(source, "iloc")
        and hasattr(source, "schema")
    ):
        import pyarrow

        held = pyarrow.table(source)
        return arrow.from_batches(lambda _: held.to_batches(), len(held), NAME)
    is_table = isinstance(source, Mapping) or hasattr(source, "colnames") or hasattr(source, "iloc")
    if not is_table or getattr(source, "ndim", 2) != 2:
        return None
    keys = list(source.keys())
    if len(set(keys)) < len(keys):
        raise BispolesError(f"{NAME} has two columns of one name; rename one.")
    columns = {str(key): _Column(source[key], str(key)) for key in keys}
    table = from_columns({k: v for k, v in columns.items() if v.shape}, NAME)
    units = {str(key): getattr(source[key], "unit", None) for key in keys}
    return replace(table, units={name: str(unit) for name, unit in units.items() if unit})


def open_object(source: Any, options: ReadOptions) -> Content:
    data = _table(source) or from_array(_sliceable(source, NAME), NAME, options)
    is_table = isinstance(data, Table)
    unit = parse_length(getattr(source, "unit", None)) if is_table else None
    return Content("table" if is_table else "array", data, length=unit)


def with_arrays(table: Table, options: ReadOptions, source: str) -> tuple[Table, ReadOptions]:
    """Velocities and weights that were given as arrays become columns, and are named."""
    given = {name: getattr(options, name) for name in ARRAY_OPTIONS}
    extras = {}
    for name, values in given.items():
        if values is None or as_names(values) is not None:
            continue
        if source != NAME:
            raise BispolesError(
                f"An array of {name} goes with an array; name a column of {source}."
            )
        array = _sliceable(values, f"The array of {name}")
        check_real(array.dtype, f"The array of {name}")
        shape = (table.n_rows, 3) if name == "velocities" else (table.n_rows,)
        array = Transposed(array) if shape != array.shape == shape[::-1] else array
        if array.shape != shape:
            raise BispolesError(f"The {name} have shape {array.shape}; give shape {shape}.")
        extras[f"given {name}"] = array
    if not extras:
        return table, options

    def read(names: Sequence[str]) -> Iterator[list[np.ndarray]]:
        in_table = [name for name in names if name not in extras]
        start = 0
        for values in table.read(in_table):
            rows = slice(start, start + len(values[0]))
            start += len(values[0])
            yield [extras[n][rows] if n in extras else values[in_table.index(n)] for n in names]

    widths = table.widths | from_columns(extras, source).widths
    named: dict[str, Any] = {key.removeprefix("given "): key for key in extras}
    return replace(table, widths=widths, read=read), options.changed(**named)
