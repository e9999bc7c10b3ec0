"""Results as the files that likelihood codes read: plain text, or those of lsstypes."""

import io
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.linalg

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import beside, check_writable, first_bytes, write_files
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import one_of
from bispoles.covariance import layouts
from bispoles.covariance.kinds import covariance_of
from bispoles.results import lsstypes
from bispoles.results.files import HDF5_SUFFIXES
from bispoles.results.foreign_text import SURVEY_NOTE
from bispoles.results.rows import Rows, of_rows
from bispoles.results.table import ResultData

if TYPE_CHECKING:
    from bispoles.response.windows.window import WindowOperator

# How the files that an export puts beside its table begin.
SIGNS = {
    "covariance": rb"# \w+ covariance of one realization|\x89HDF",
    "power": rb"# (k n_modes P_0|k P0 P2 P4)|\x89HDF",
}


@dataclass(frozen=True)
class Form:
    """One way to write a result: its files, and the rows and the file of its covariance."""

    files: dict[Path, memoryview]
    rows: Rows
    covariance_file: Callable[[np.ndarray, str], memoryview]  # from the matrix and its kind


def export(
    result: ResultData,
    path: str | os.PathLike[str],
    covariance: str | None,
    *,
    power: bool,
    window: "WindowOperator | None",
    distinct: bool | None,
    layout: str | None,
) -> list[Path]:
    """Write what `Result.export` describes, and nothing until every file's content is ready."""
    _check(result, path)
    path = Path(path)
    check_writable(path)
    if layout is not None:
        one_of("layout", layout, ("class-pt",))
        form = _for_class_pt(result, path)
    elif path.suffix.lower() in HDF5_SUFFIXES:
        form = _for_lsstypes(result, path, power)
    else:
        form = _as_text(result, path, power)

    files = dict(form.files)
    kind = covariance or _best_covariance(result, len(form.rows), window)
    if kind != "none":
        matrix = covariance_of(form.rows, kind, window, distinct=distinct)
        files[beside(path, "covariance")] = form.covariance_file(matrix, kind)
    n_realizations = result.record.n_realizations
    if kind == "sample" and n_realizations <= len(form.rows):
        log.warning(
            "A covariance of %d values from %d realizations is singular.",
            len(form.rows),
            n_realizations,
        )
    written = write_files(files)
    _remove_stale(path, written)
    return written


def _remove_stale(path: Path, written: list[Path]) -> None:
    """An earlier export's other files would pass for those of this one."""
    for part, sign in SIGNS.items():
        other = beside(path, part)
        if other in written or not other.is_file():
            continue
        if re.match(sign, first_bytes(other)):
            other.unlink()
            log.warning("%s belonged to an earlier export, and is removed.", other)
        else:
            log.warning("%s is not part of this export; do not use the two together.", other)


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


def _for_lsstypes(result: ResultData, path: Path, power: bool) -> Form:
    of_bispectrum = lsstypes.bispectrum(result)
    files = {path: lsstypes.to_bytes(of_bispectrum.tree)}
    observables = [of_bispectrum]
    if power or not result.record.is_cross:
        of_power = lsstypes.power(result)
        files[beside(path, "power")] = lsstypes.to_bytes(of_power.tree)
        observables = [of_power, of_bispectrum] if power else observables

    def covariance_file(matrix: np.ndarray, kind: str) -> memoryview:
        tree = lsstypes.covariance(observables, matrix)
        return lsstypes.to_bytes(tree | {"attrs": layouts.notes(result, kind)})

    rows = of_bispectrum.rows[of_bispectrum.rows >= 0]
    return Form(files, of_rows(result, rows, power), covariance_file)


def _as_text(result: ResultData, path: Path, power: bool) -> Form:
    rows = layouts.text_rows(result)
    columns = _shell_columns(rows) if "k3" in rows else rows[["ell1", "ell2", "L", "k1", "k2", "B"]]
    header = "\n".join([" ".join(columns), *_notes(result, "a mean over")])
    files = {path: _text(columns.to_numpy(), header)}
    if power:
        header = "\n".join([" ".join(result.power), "P_shot is subtracted.", *_power_notes(result)])
        files[beside(path, "power")] = _text(result.power.to_numpy(), header)
    order = _order(rows)
    if power:
        order = f"every P_0, then P_2, then P_4, then {order}"
    return Form(
        files,
        of_rows(result, rows.index.to_numpy(), power),
        lambda matrix, kind: _text(matrix, layouts.header(result, kind, order)),
    )


def _for_class_pt(result: ResultData, path: Path) -> Form:
    edges = np.array(result.settings["k_edges"])
    widths = np.diff(edges)
    is_text = path.suffix.lower() not in HDF5_SUFFIXES
    if (
        "k3_bin" not in result.tables["B"].labels
        or result.record.is_cross
        or not is_text
        or np.ptp(widths) > 1e-6 * edges[-1]
    ):
        raise BispolesError(
            "CLASS-PT reads one field, in shells of equal width, from text; measure it with such "
            "--k-edges, and end the name in .txt."
        )
    rows = layouts.class_pt_rows(result)
    columns = _shell_columns(rows)
    columns["k1"] = rows.loc[rows["ell"] == 0, "k1"].to_numpy()
    k = lsstypes.bin_edges(result.power_edges(), result.power_bins()).mean(axis=1)
    power = np.column_stack([k, result.power[["P_0", "P_2", "P_4"]]])
    header = "\n".join([" ".join(columns), *_notes(result, "the centre of")])
    of_power = ["k P0 P2 P4", "Shot noise is subtracted.", *_power_notes(result)]
    files = {
        path: _text(columns.to_numpy(), header),
        beside(path, "power"): _text(power, "\n".join(of_power)),
    }

    # Between P and B it expects Q0, which is P at μ = 0.
    with_q0 = np.kron([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1 / 2, 3 / 8]], np.eye(len(k)))
    widen = scipy.linalg.block_diag(with_q0, np.eye(len(rows)))
    order = f"every P0, then P2, P4 and Q0, then {_order(rows)}"

    def covariance_file(matrix: np.ndarray, kind: str) -> memoryview:
        return _text(widen @ matrix @ widen.T, layouts.header(result, kind, order))

    return Form(files, of_rows(result, rows.index.to_numpy(), power=True), covariance_file)


def _shell_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """A line for each bin: its sides, and then its multipoles."""
    columns = rows.loc[rows["ell"] == 0, ["k1", "k2", "k3"]].reset_index(drop=True)
    # Rounding to ten digits must not leave a flat triangle open.
    columns["k1"] = np.minimum(columns["k1"], (columns["k2"] + columns["k3"]) * (1 - 2e-9))
    for ell, multipole in rows.groupby("ell"):
        columns[f"B{ell}"] = multipole["B"].to_numpy()
    return columns


def _order(rows: pd.DataFrame) -> str:
    """The rows of B in a covariance, in words."""
    if "ell" not in rows:
        return "the table's rows"
    return "every row's " + ", then ".join(f"B{ell}" for ell in rows["ell"].unique())


def _notes(result: ResultData, meaning_of_k: str) -> list[str]:
    record = result.record
    unit = repr(record.length_unit or "the unit of the box")[1:-1]  # it must stay on one line
    field = "" if record.is_dimensionless else " times the field's unit cubed"
    shot = "is subtracted" if "B_shot" in result.to_frame() else "is not subtracted"
    return [
        f"Each k is {meaning_of_k} the bin, in 1 / ({unit}). B is in ({unit})^6{field}.",
        f"Shot noise {shot}.",
        *_bin_notes(result, result.settings["k_edges"]),
    ]


def _power_notes(result: ResultData) -> list[str]:
    return _bin_notes(result, result.power_edges())


def _bin_notes(result: ResultData, edges: Iterable[float]) -> list[str]:
    """What `DataVector.from_table` needs to model the rows."""
    of_edges = f"Edges: {' '.join(f'{edge:.10g}' for edge in edges)}"
    return [of_edges, SURVEY_NOTE] if result.record.survey else [of_edges]


def _best_covariance(result: ResultData, n_values: int, window: "WindowOperator | None") -> str:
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
