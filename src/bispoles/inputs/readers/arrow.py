"""Parquet and Arrow, in files or in memory, through pyarrow."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import damaged, first_bytes, reading
from bispoles.inputs.fields.points import CHUNK_POINTS
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.table import NOT_NUMBERS, Table, row_slices
from bispoles.inputs.readers.units import astropy_units

if TYPE_CHECKING:
    import pyarrow
MAGIC = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")
Batches = Callable[
    [list[str] | None], Iterable["pyarrow.RecordBatch"]
]  # of these columns, or of all


@contextmanager
def _arrow_errors(source: object) -> Iterator[None]:
    import pyarrow

    with reading(source):
        try:
            yield
        except pyarrow.ArrowException as error:  # also its refusal of a size that damage made up
            raise damaged(source, error) from None


def open_file(path: Path, start: bytes, options: ReadOptions) -> Content | None:
    if not start.startswith(MAGIC):
        return None
    import pyarrow
    from pyarrow import ipc, parquet

    def open_parquet() -> "pyarrow.parquet.ParquetFile":
        return parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False)

    def parquet_batches(columns: list[str] | None) -> Iterator["pyarrow.RecordBatch"]:
        with open_parquet() as file:
            yield from file.iter_batches(CHUNK_POINTS // 4, columns=columns, use_threads=False)

    def arrow_batches(_: list[str] | None) -> Iterator["pyarrow.RecordBatch"]:
        with pyarrow.OSFile(str(path)) as file:
            if start.startswith(b"ARROW1"):
                reader = ipc.open_file(file)
                yield from map(reader.get_batch, range(reader.num_record_batches))
            else:
                yield from ipc.open_stream(file)

    with _arrow_errors(path):
        if start.startswith(b"PAR1"):
            with open_parquet() as file:
                return Content(
                    "Parquet", from_batches(parquet_batches, file.metadata.num_rows, path)
                )
        return Content("Arrow", from_batches(arrow_batches, None, path))


def open_folder(path: Path, options: ReadOptions) -> Content | None:
    """The parts of one table, as Dask, Spark and pyarrow write them."""
    files = sorted(p for p in path.rglob("*") if p.is_file() and not p.name.startswith(("_", ".")))
    if not files or not all(first_bytes(file, 8).startswith(MAGIC) for file in files):
        return None
    from pyarrow import dataset

    form = "parquet" if first_bytes(files[0], 4) == b"PAR1" else "arrow"

    def batches(columns: list[str] | None) -> Iterator["pyarrow.RecordBatch"]:
        parts = dataset.dataset(path, format=form, partitioning="hive")
        return parts.to_batches(columns=columns, batch_size=CHUNK_POINTS // 4, use_threads=False)

    with _arrow_errors(path):
        return Content(form.capitalize(), from_batches(batches, None, path), parts=tuple(files))


def from_batches(batches: Batches, n_rows: int | None, source: object) -> Table:
    first = next((batch for batch in batches(None) if len(batch)), None)
    if first is None:
        raise BispolesError(f"{source} is an empty catalogue; give rows of x y z.")
    widths = {name: _width(column) for name, column in _flat(first).items()}
    if len(set(first.schema.names)) < len(first.schema.names):
        raise BispolesError(f"{source} has two columns of one name; rename one.")

    def read(names: Sequence[str]) -> Iterator[list[np.ndarray]]:
        stored = [n if n in first.schema.names else n.rpartition(".")[0] for n in names]
        with _arrow_errors(source):
            for batch in batches(list(dict.fromkeys(stored))):
                batch.validate(full=True)
                for rows in row_slices(len(batch)):
                    columns = _flat(batch[rows])
                    yield [_numbers(columns[name], widths[name], name, source) for name in names]

    description = (first.schema.metadata or {}).get(b"table_meta_yaml", b"")
    return Table(widths, read, n_rows, astropy_units(description.decode(errors="replace")))


def _flat(batch: Any) -> dict[str, Any]:
    """A struct's fields count as columns: pos.x, pos.y, pos.z."""
    from pyarrow import types

    columns: dict[str, Any] = {}
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if types.is_struct(column.type):
            columns |= {
                f"{name}.{f.name}": c for f, c in zip(column.type, column.flatten(), strict=True)
            }
        elif types.is_dictionary(column.type):
            columns[name] = column.dictionary_decode()
        else:
            columns[name] = column
    return columns


def _width(column: "pyarrow.DataType") -> int:
    from pyarrow import types

    def is_number(kind: "pyarrow.DataType") -> bool:
        return types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)

    if is_number(column.type):
        return 1
    is_list = hasattr(column.type, "value_type") and is_number(column.type.value_type)
    column.validate(full=True)
    return (column.value_lengths()[0].as_py() or 3) if is_list else NOT_NUMBERS


def _numbers(column: "pyarrow.Array", width: int, name: str, source: object) -> np.ndarray:
    """Missing values come out as NaN."""
    if not hasattr(column, "value_lengths"):
        return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
    if np.any(column.value_lengths().to_numpy(zero_copy_only=False) != width):
        raise BispolesError(
            f"Column {name} of {source} lacks {width} values in some rows; remove them."
        )
    return _numbers(column.flatten(), 1, name, source).reshape(-1, width)
