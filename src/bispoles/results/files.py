"""Result files: HDF5 with everything, and CSV with the table, the settings and the power."""

import io
import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.errors import BispolesError
from bispoles.io import hdf5
from bispoles.io.files import check_writable, first_bytes, reading, write_bytes
from bispoles.io.text import encoding_of, open_text
from bispoles.results.table import ResultTable
from bispoles.version import __version__

HDF5_SUFFIXES = (".h5", ".hdf5")
_SPARSE_PARTS = ("data", "indices", "indptr")
_BINS = {
    False: ("k1_bin", "mu_bin", "t_bin", "n_triangles", "k1", "mu", "t"),
    True: ("k1_bin", "k2_bin", "k3_bin", "n_triplets", "k1", "k2", "k3"),  # shells
}
_TYPES = dict.fromkeys(("ell", "m", "chunk", *_BINS[False][:4], *_BINS[True][:4]), int) | {
    "unmixing": str
}


def check_output(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (*HDF5_SUFFIXES, ".csv"):
        raise BispolesError(f"Cannot tell the format of {path}; end its name in .h5 or .csv.")
    check_writable(Path(path))


def save(result: ResultTable, path: str | os.PathLike[str]) -> None:
    check_output(path)
    is_csv = Path(path).suffix.lower() == ".csv"
    write_bytes(Path(path), _csv_bytes(result) if is_csv else _hdf5_bytes(result))


def read_result(path: str | os.PathLike[str]) -> ResultTable:
    """Read a result file, HDF5 or CSV, with its settings."""
    path = Path(path)
    start = first_bytes(path)
    with reading(path):
        result = _load_hdf5(path) if hdf5.is_hdf5(start) else _load_csv(path, start)
        table, labels = result.to_frame(), ["ell", "m", *_BINS[result._has_shells]]
        if table.empty or not {*labels, "B"} <= set(table) or table[labels].isna().any(axis=None):
            raise ValueError("its table lacks rows or columns")
    return result


def _json(value: Any) -> str:
    return json.dumps(
        value, default=lambda item: item.tolist() if hasattr(item, "shape") else str(item)
    )


def _csv_bytes(result: ResultTable) -> bytes:
    table = result.to_frame()
    header = {
        "format": "bispoles result",
        "format_version": hdf5.FORMAT_VERSION,
        "package_version": __version__,
        "n_rows": len(table),
        "settings": result.settings,
        "about": result.about,
        "power": result.power.to_dict("list"),
    }
    lines = "".join(f"# {name}: {_json(value)}\n" for name, value in header.items())
    return (lines + table.to_csv(index=False, lineterminator="\n")).encode()


def _load_csv(path: Path, start: bytes) -> ResultTable:
    header, lines = {}, []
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
    table = text.astype({name: _TYPES.get(name, float) for name in text})
    if len(table) != header["n_rows"] or not lines[-1].endswith("\n"):
        raise ValueError(f"it has {len(table)} of {header['n_rows']} rows, or ends inside one")
    return ResultTable(table, header["settings"], header["about"], pd.DataFrame(header["power"]))


def _hdf5_bytes(result: ResultTable) -> memoryview:
    buffer = io.BytesIO()  # built in memory, so that a full disk meets one plain write
    with h5py.File(buffer, "w", libver=hdf5.CHECKSUMMED) as file:
        hdf5.stamp(file, "result", result.settings, result.about["seed"])
        file["about"] = hdf5.text(_json(result.about))
        for group_name, frame in (("multipoles", result.to_frame()), ("power", result.power)):
            group = file.create_group(group_name, track_order=True)
            for name, column in frame.items():
                values = column.to_numpy()
                group[name] = values.astype("S") if values.dtype == object else values
        for name, values in result.realizations.items():
            file[f"realizations/{name}"] = values
        for name, matrix in result._gaussian.items():
            for part in _SPARSE_PARTS:
                file[f"gaussian_covariance/{name}/{part}"] = getattr(matrix, part)
    return buffer.getbuffer()


def _load_hdf5(path: Path) -> ResultTable:
    def frame(group: h5py.Group) -> pd.DataFrame:
        columns = {name: dataset[()] for name, dataset in group.items()}
        return pd.DataFrame(
            {name: v.astype(str) if v.dtype.kind == "S" else v for name, v in columns.items()}
        )

    with hdf5.opened(path, "result") as file:
        table = frame(file["multipoles"])
        gaussian = {
            name: sparse.csr_array(tuple(group[p][()] for p in _SPARSE_PARTS), (len(table),) * 2)
            for name, group in file.get("gaussian_covariance", {}).items()
        }
        return ResultTable(
            table,
            json.loads(file.attrs["settings"]),
            json.loads(file["about"][()]),
            frame(file["power"]),
            {name: np.asarray(values) for name, values in file.get("realizations", {}).items()},
            gaussian,
        )
