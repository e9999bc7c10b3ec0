"""Results as the files that likelihood codes read: plain text, or those of lsstypes."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import beside, check_writable, write_bytes
from bispoles.core.io.messages import log
from bispoles.likelihood import lsstypes, vector
from bispoles.results.files import HDF5_SUFFIXES
from bispoles.results.table import ResultData

if TYPE_CHECKING:
    from bispoles.likelihood.windows.window import Window

TEXT_DEGREES = (0, 2, 4)  # the columns of B that likelihood codes expect


def export(
    result: ResultData,
    path: str | os.PathLike[str],
    covariance: str | None,
    power: bool,
    window: "Window | None",
) -> list[Path]:
    """As `Result.export` describes. Nothing is written until every file's content is ready."""
    _check(result, path)
    is_hdf5 = Path(path).suffix.lower() in HDF5_SUFFIXES
    rows = lsstypes.exported_rows(result)
    if is_hdf5:
        files = _lsstypes_files(result, Path(path))
    else:
        rows = rows[rows["ell"].isin(TEXT_DEGREES)] if "ell" in rows else rows
        files = _text_files(result, rows, Path(path), power)

    exported = vector.of_rows(result, rows.index.to_numpy(), power)
    kind: Any = covariance or _best_covariance(result, len(exported), window)
    if kind != "none":
        matrix = exported.covariance(kind, window)
        if is_hdf5:
            content = lsstypes.to_bytes(lsstypes.covariance(result, matrix, power))
        else:
            content = _text(matrix, f"{kind} covariance of one realization: {_order(rows, power)}")
        files[beside(path, "covariance")] = content
    n_realizations = result.record.n_realizations
    if kind == "sample" and n_realizations <= len(exported):
        log.warning(
            "A covariance of %d values from %d realizations is singular.",
            len(exported),
            n_realizations,
        )
    for target in files:
        check_writable(target)
    for target, content in files.items():
        write_bytes(target, content)
    return list(files)


def _check(result: ResultData, path: str | os.PathLike[str]) -> None:
    if "k2_bin" not in result.tables["B"].labels:
        raise BispolesError(
            "Only shells and tripolar multipoles have bins of k2; measure with --binning shells."
        )
    if result.record.n_chunks:
        raise BispolesError(
            "This result has several chunks; measure one with --slices to export it."
        )
    if not Path(path).name:
        raise BispolesError(f"{path} names no file; end its name in .txt, or in .h5 for lsstypes.")


def _lsstypes_files(result: ResultData, path: Path) -> dict[Path, memoryview]:
    files = {path: lsstypes.to_bytes(lsstypes.bispectrum(result))}
    if not result.record.is_cross:
        files[beside(path, "power")] = lsstypes.to_bytes(lsstypes.power(result))
    return files


def _text_files(
    result: ResultData, rows: pd.DataFrame, path: Path, power: bool
) -> dict[Path, memoryview]:
    columns = _shell_columns(rows) if "k3" in rows else rows[["ell1", "ell2", "L", "k1", "k2", "B"]]
    header = "\n".join([" ".join(columns), *_notes(result)])
    files = {path: _text(columns.to_numpy(), header)}
    if power:
        header = f"{' '.join(result.power)}\nP_shot is subtracted."
        files[beside(path, "power")] = _text(result.power.to_numpy(), header)
    return files


def _shell_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """A line for each bin: its sides, and then its multipoles."""
    columns = rows.loc[rows["ell"] == 0, ["k1", "k2", "k3"]].reset_index(drop=True)
    # Rounding to ten digits must not leave a flat triangle open.
    columns["k1"] = np.minimum(columns["k1"], (columns["k2"] + columns["k3"]) * (1 - 2e-9))
    for ell, multipole in rows.groupby("ell"):
        columns[f"B{ell}"] = multipole["B"].to_numpy()
    return columns


def _order(rows: pd.DataFrame, power: bool) -> str:
    """The rows of a covariance, in words."""
    order = "the table's rows"
    if "ell" in rows:
        order = "every row's " + ", then ".join(f"B{ell}" for ell in rows["ell"].unique())
    return f"every P_0, then P_2, then P_4, then {order}" if power else order


def _notes(result: ResultData) -> list[str]:
    record = result.record
    unit = repr(record.length_unit or "the unit of the box")[1:-1]  # it must stay on one line
    field = "" if record.is_dimensionless else " times the field's unit cubed"
    shot = "is subtracted" if "B_shot" in result.to_frame() else "is not subtracted from a grid"
    return [
        f"Each k is a mean over the bin, in 1 / ({unit}). B is in ({unit})^6{field}.",
        f"Shot noise {shot}.",
        f"Edges: {' '.join(f'{edge:.10g}' for edge in result.settings['k_edges'])}",
    ]


def _best_covariance(result: ResultData, n_values: int, window: "Window | None") -> str:
    """The sample's if it can be inverted, else the Gaussian one if that is known."""
    if window is not None:
        return "gaussian"
    record = result.record
    n_realizations = len(result.realizations.get("B", ()))
    is_summed_or_simple = bool(result.tables["B"].gaussian) or not record.is_cross
    has_gaussian = n_realizations > 0 and record.survey is None and is_summed_or_simple
    if n_realizations > n_values or (n_realizations > 1 and not has_gaussian):
        return "sample"
    if has_gaussian:
        return "gaussian"
    cause = "Without a window, this result has" if n_realizations else "A CSV result holds"
    log.warning("%s no covariance, so only the values are written.", cause)
    return "none"


def _text(values: np.ndarray, header: str) -> memoryview:
    buffer = io.BytesIO()
    np.savetxt(buffer, values, "%.10g", header=header, encoding="utf-8")
    return buffer.getbuffer()
