"""Covariance matrices that users give: their files, their checks, and which row is which.

A row of a result has one number. Every P_0, P_2 and P_4 comes first, and then the table of B.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import first_bytes, reading
from bispoles.core.io.messages import log
from bispoles.core.io.text import encoding_of
from bispoles.core.io.text_table import TextTable
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.covariance import layouts
from bispoles.covariance.row_order import check_order
from bispoles.results import likeness
from bispoles.results.files import is_result_file, read_result
from bispoles.results.foreign import NO_ROW, ForeignResult, Key, keys_of
from bispoles.results.lsstypes_reading import poles_in
from bispoles.results.table import ResultData

ROUND_OFF = 1e-3  # of a correlation matrix's entries and eigenvalues


@dataclass(frozen=True)
class GivenMatrix:
    """A matrix, with what its file says of it."""

    values: Any
    name: str = "The covariance"
    layout: str | None = None  # of an export, as `layouts.py` names them
    notes: dict[str, list[float]] = field(default_factory=dict)  # an export's, of its origin
    keys: list[Key] | None = None  # which row each is, where the file says so

    @property
    def n_mocks(self) -> int | None:
        """The number of realizations, if this is known to be their sample covariance."""
        return int(self.notes["realizations"][0]) if "realizations" in self.notes else None

    def for_rows(self, result: ResultData, rows: np.ndarray) -> np.ndarray:
        """The checked covariance of the rows of this result that have these numbers."""
        matrix = self._as_array()
        places = self._places(result, rows, len(matrix))
        matrix = matrix[np.ix_(places, places)].astype(float)
        if not np.isfinite(matrix).all():
            raise BispolesError(f"{self.name} is not finite in every entry; give one that is.")
        sigma = np.sqrt(np.abs(np.diag(matrix)))
        sigma[sigma == 0] = 1
        correlation = matrix / np.outer(sigma, sigma)
        is_symmetric = np.abs(correlation - correlation.T).max() < ROUND_OFF
        if not is_symmetric or np.linalg.eigvalsh(correlation)[0] < -ROUND_OFF:
            raise BispolesError(
                f"{self.name} is not symmetric and positive; give one that is, or give the mocks "
                "themselves."
            )
        if isinstance(result, ForeignResult) and self.keys is None:
            check_order(matrix, result, rows, self.name)
        return matrix

    def _as_array(self) -> np.ndarray:
        try:
            matrix = (
                self.values.toarray() if sparse.issparse(self.values) else np.asarray(self.values)
            )
        except ValueError:  # rows of unequal length
            matrix = np.empty(0)
        if matrix.ndim != 2 or len(set(matrix.shape)) > 1 or matrix.dtype.kind not in "iuf":
            raise BispolesError(
                f"{self.name} has shape {matrix.shape}; give a square matrix of numbers, or mocks, "
                "or the name of a kind."
            )
        return matrix

    def _places(self, result: ResultData, rows: np.ndarray, size: int) -> np.ndarray:
        """Where these rows stand in the matrix."""
        if self.layout is None and size == len(rows):
            return np.arange(size)
        stated = {name: edges for name, edges in self.notes.items() if name != "realizations"}
        if not isinstance(result, ForeignResult):
            edges = layouts.edges_of(result)
            orders = layouts.exported(result, self.layout) if self.layout else _uncut_orders(result)
        elif self.keys is None:
            edges = stated | result.stated_edges
            orders = result.covariance_orders()
        else:
            edges = stated
            number_of = {key: number for number, key in enumerate(keys_of(result))}
            orders = [np.array([number_of.get(key, NO_ROW) for key in self.keys])]
        difference = likeness.first_difference(stated, edges) if stated else None
        if difference:
            raise BispolesError(
                f"{self.name} and the result differ in {difference}; export it from this result."
            )
        fitting = {tuple(order) for order in orders if len(order) == size}
        if len(fitting) != 1:
            raise BispolesError(
                f"{self.name} has shape {(size, size)}; give a matrix for the {len(rows)} rows "
                "that are fitted, or for all the rows of the result."
            )
        place_of = {row: place for place, row in enumerate(fitting.pop())}
        n_missing = sum(row not in place_of for row in rows)
        if n_missing:
            raise BispolesError(
                f"{self.name} lacks {n_missing} of the {len(rows)} rows that are fitted. An export "
                "holds m = 0 only, and P only with --power; give mocks or the name of a kind, or "
                "measure with --mmax 0, or leave P out with a power_range of 0 0."
            )
        if self.layout is None:
            log.info(
                "the covariance has all the result's rows, and is cut to those that are fitted"
            )
        return np.array([place_of[row] for row in rows])


def _uncut_orders(result: ResultData) -> list[np.ndarray]:
    """The rows of `Result.covariance`, with P and without, and those of an uncut data vector."""
    n_power = len(POWER_DEGREES) * len(result.power)
    values = result.tables["B"].rows["B"]
    every = np.arange(n_power + len(values))
    is_known = np.append(np.ones(n_power, bool), values.notna())
    return [every, every[n_power:], every[is_known]]


def read_covariance(path: Path) -> ResultData | GivenMatrix:
    """Mocks, or a matrix as NumPy's .npy, as text, or in the layout of lsstypes."""
    start = first_bytes(path)
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        with reading(path):
            return GivenMatrix(np.load(path), str(path))
    if hdf5.is_hdf5(start):
        with hdf5.open_hdf5(path) as file, reading(path):
            if hdf5.kind_of(file) is None and "observable" in file:
                return _read_lsstypes(file.get("covariance", file), path)
    if is_result_file(start):
        return read_result(path)
    if not encoding_of(start):
        raise BispolesError(f"{path} holds no covariance; give mocks, or a matrix as .npy or text.")
    return _read_text(path)


def _read_lsstypes(group: h5py.Group, path: Path) -> GivenMatrix:
    if "theory" in group:
        raise BispolesError(f"{path} is a window; name the file of the covariance.")
    stated = [name for name in layouts.NOTES if name in group.attrs]
    notes = {name: np.ravel(group.attrs[name]).tolist() for name in stated}
    if "nobs" in group.attrs:  # as lsstypes notes the number of mocks
        notes["realizations"] = np.ravel(group.attrs["nobs"]).tolist()
    keys = [key for pole in poles_in(group["observable"]) for key in pole.keys]
    return GivenMatrix(group["value"][()], str(path), layouts.LSSTYPES, notes, keys)


def _read_text(path: Path) -> GivenMatrix:
    table = TextTable(path, min_columns=1)
    header = "\n".join(table.preamble)
    if re.search(r"inverse|precision matrix|correlation|\bicov", header, re.I):
        raise BispolesError(
            f"The header of {path} speaks of an inverse or a correlation; give the covariance "
            "itself, under a header that says just that."
        )
    columns = [number for number, text in enumerate(table.first_row) if text]
    chunks = list(table.chunks(columns, len(table.first_row))) if columns else []
    values = np.concatenate(chunks) if chunks else np.empty(0)
    layout, kind, notes = layouts.read_header(header)
    if kind == "sample" and "realizations" not in notes:
        log.warning(
            "%s is a sample covariance, and does not say of how many mocks, so the errors will be "
            "too small; give the mocks themselves, or export it again.",
            path,
        )
    return GivenMatrix(values, str(path), layout, notes)
