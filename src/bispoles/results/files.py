"""Result files: HDF5 with everything, and CSV with the table, the settings and the power."""

import io
import json
import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import check_writable, first_bytes, reading, write_bytes
from bispoles.core.io.text import encoding_of, open_text
from bispoles.core.version import __version__
from bispoles.results.table import ResultData, ResultTable, usual_labels

HDF5_SUFFIXES = (".h5", ".hdf5")
_SPARSE_PARTS = ("data", "indices", "indptr")
# Each table's rows and realizations in an HDF5 file.
_GROUPS = {"B": ("multipoles", "realizations"), "P": ("power", "power_realizations")}


def check_output(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (*HDF5_SUFFIXES, ".csv"):
        raise BispolesError(f"Cannot tell the format of {path}; end its name in .h5 or .csv.")
    check_writable(Path(path))


def save(result: ResultData, path: str | os.PathLike[str]) -> None:
    check_output(path)
    is_csv = Path(path).suffix.lower() == ".csv"
    write_bytes(Path(path), _csv_bytes(result) if is_csv else _hdf5_bytes(result))


def is_result_file(start: bytes) -> bool:
    """Whether a file that begins with these bytes is to be read as a result."""
    return hdf5.is_hdf5(start) or b'# format: "bispoles' in start[:99]


def read_result(path: str | os.PathLike[str]) -> ResultData:
    """Read a result file, HDF5 or CSV, with its settings."""
    path = Path(path)
    start = first_bytes(path)
    with reading(path):
        result = _load_hdf5(path) if hdf5.is_hdf5(start) else _load_csv(path, start)
        table = result.tables["B"]
        rows = table.rows
        labels = list(table.labels)
        is_whole = {*labels, "B", "k1", "k1_bin"} <= set(rows) and not rows.empty
        if not is_whole or rows[labels].isna().any(axis=None):
            raise ValueError("its table lacks rows or columns")
    return result


def _json(value: object) -> str:
    return json.dumps(
        value, default=lambda item: item.tolist() if hasattr(item, "shape") else str(item)
    )


def _csv_bytes(result: ResultData) -> bytes:
    table = result.to_frame()
    header = {
        "format": "bispoles result",
        "format_version": hdf5.FORMAT_VERSION,
        "package_version": __version__,
        "n_rows": len(table),
        "labels": {name: of_statistic.labels for name, of_statistic in result.tables.items()},
        "settings": result.settings,
        "about": result.about,
        "power": result.power.to_dict("list"),
    }
    lines = "".join(f"# {name}: {_json(value)}\n" for name, value in header.items())
    return (lines + table.to_csv(index=False, lineterminator="\n")).encode()


def _load_csv(path: Path, start: bytes) -> ResultData:
    header = {}
    lines = []
    if encoding_of(start):
        with open_text(path) as file:
            lines = file.readlines() if file.readline(99).startswith('# format: "bispoles') else []
    if not lines:
        raise BispolesError(
            f"{path} is not a bispoles result, or has lost its # lines; name the .h5 or .csv file "
            "as bispoles wrote it."
        )
    for line in lines:
        if line.startswith("# "):
            name, _, value = line[2:].partition(": ")
            header[name] = json.loads(value)
    hdf5.check_version(header["format_version"], path)
    # Python's own float() gives back every bit that was written.
    text = pd.read_csv(io.StringIO("".join(lines)), comment="#", dtype=object)
    labels = header.get("labels") or {"B": usual_labels(text), "P": usual_labels(header["power"])}
    whole = [name for name in text if name in labels["B"] or name.startswith("n_")]
    types = dict.fromkeys(whole, int) | {"unmixing": str}
    table = text.astype({name: types.get(name, float) for name in text})
    if len(table) != header["n_rows"] or not lines[-1].endswith("\n"):
        raise ValueError(f"it has {len(table)} of {header['n_rows']} rows, or ends inside one")
    power = ResultTable(pd.DataFrame(header["power"]), tuple(labels["P"]))
    return ResultData(
        ResultTable(table, tuple(labels["B"])), header["settings"], header["about"], power
    )


def _hdf5_bytes(result: ResultData) -> memoryview:
    def fill(file: h5py.File) -> None:
        hdf5.stamp(file, "result", result.settings, result.about["seed"])
        fill_hdf5(file, result)

    return hdf5.in_memory(fill)


def fill_hdf5(file: h5py.Group, result: ResultData) -> None:
    file.attrs["settings"] = hdf5.text(_json(result.settings))
    file["about"] = hdf5.text(_json(result.about))
    for key, table in result.tables.items():
        group = file.create_group(_GROUPS[key][0], track_order=True)
        group.attrs["labels"] = hdf5.text(_json(table.labels))
        for name, column in table.rows.items():
            values = column.to_numpy()
            group[name] = values.astype("S") if values.dtype == object else values
        for name, values in table.realizations.items():
            file[f"{_GROUPS[key][1]}/{name}"] = values
    for name, matrix in result.tables["B"].gaussian.items():
        for part in _SPARSE_PARTS:
            file[f"gaussian_covariance/{name}/{part}"] = getattr(matrix, part)


def _load_hdf5(path: Path) -> ResultData:
    with hdf5.opened(path, "result") as file:
        return from_hdf5(file)


def from_hdf5(file: h5py.Group) -> ResultData:
    table, power = (_load_table(file, *names) for names in _GROUPS.values())
    for name, group in file.get("gaussian_covariance", {}).items():
        parts = tuple(group[part][()] for part in _SPARSE_PARTS)
        table.gaussian[name] = sparse.csr_array(parts, (len(table.rows),) * 2)
    settings = json.loads(file.attrs["settings"])
    about = json.loads(file["about"][()])
    if not power.realizations and about["n_realizations"] == 1:  # version 1 kept only the mean
        power.realizations = {k: v.to_numpy()[None] for k, v in power.rows.items() if "P_" in k}
    return ResultData(table, settings, about, power)


def _load_table(file: h5py.File, rows: str, realizations: str) -> ResultTable:
    columns = {name: dataset[()] for name, dataset in file[rows].items()}
    stated = file[rows].attrs.get("labels")
    return ResultTable(
        pd.DataFrame({k: v.astype(str) if v.dtype.kind == "S" else v for k, v in columns.items()}),
        usual_labels(columns) if stated is None else tuple(json.loads(stated)),
        {name: np.asarray(values) for name, values in file.get(realizations, {}).items()},
    )
