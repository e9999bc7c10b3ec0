"""Results as the files that likelihood codes read: plain text, or those of lsstypes."""

import io
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import check_writable, write_bytes
from bispoles.core.io.messages import log
from bispoles.likelihood import lsstypes
from bispoles.results.table import ResultData

DEGREES = (0, 2, 4)


def beside(path: str | os.PathLike[str], part: str) -> Path:
    return Path(path).parent / (f"{Path(path).stem}_{part}{Path(path).suffix}")


def export(
    result: ResultData,
    path: str | os.PathLike[str],
    covariance: str | None,
    matrix_of: Callable[..., np.ndarray],
    power: bool,
) -> list[Path]:
    """`matrix_of` gives a kind of covariance for some rows, after those of P if `power`."""
    if "k2_bin" not in result.tables["B"].labels:
        raise BispolesError(
            "Only shells and tripolar multipoles have bins of k2; measure with --binning shells."
        )
    if "chunks" in result.about:
        raise BispolesError(
            "This result has several chunks; measure one with --slices to export it."
        )
    if not Path(path).name:
        raise BispolesError(f"{path} names no file; end its name in .txt, or in .h5 for lsstypes.")
    is_hdf5 = Path(path).suffix.lower() in (".h5", ".hdf5")
    rows = lsstypes.exported_rows(result)
    if is_hdf5:
        files = {Path(path): lsstypes.to_bytes(lsstypes.bispectrum(result))}
        if "field" not in result.power:
            files[beside(path, "power")] = lsstypes.to_bytes(lsstypes.power(result))
    else:
        rows = rows.query("ell in @DEGREES") if "ell" in rows else rows
        files = {Path(path): _table_text(result, rows)}

        if power:
            header = f"{' '.join(result.power)}\nP_shot is subtracted."
            files[beside(path, "power")] = _text(result.power.to_numpy(), header)
    kind = covariance or _best_covariance(result, len(rows) + 3 * len(result.power) * power)
    if kind != "none":
        matrix = matrix_of(kind, rows=rows.index)
        if is_hdf5:
            tree = {
                "name": "covariance_matrix",
                "value": matrix,
                "observable": lsstypes.joint(result) if power else lsstypes.bispectrum(result),
            }
            files[beside(path, "covariance")] = lsstypes.to_bytes(tree)
        else:
            order = "the table's rows"
            if "ell" in rows:
                order = "every row's " + ", then ".join(f"B{ell}" for ell in rows["ell"].unique())
            order = "every P_0, then P_2, then P_4, then " * power + order
            files[beside(path, "covariance")] = _text(
                matrix, f"{kind} covariance of one realization: {order}"
            )
        if kind == "sample" and (n := len(result.realizations["B"])) <= len(matrix):
            log.warning(
                "A covariance of %d values from %d realizations is singular.", len(matrix), n
            )
    for target in files:
        check_writable(target)
    for target, content in files.items():
        write_bytes(target, content)
    return list(files)


def _table_text(result: ResultData, rows: pd.DataFrame) -> memoryview:
    if "k3" in rows:
        groups = {f"B{ell}": group for ell, group in rows.groupby("ell")}
        k1, k2, k3 = (groups["B0"][k].to_numpy() for k in ("k1", "k2", "k3"))
        k1 = np.minimum(k1, (k2 + k3) * (1 - 2e-9))  # or round-off would leave a flat triangle open
        columns = {"k1": k1, "k2": k2, "k3": k3} | {name: own["B"] for name, own in groups.items()}
    else:
        columns = {name: rows[name] for name in [*result.tables["B"].multipole, "k1", "k2", "B"]}
    header = "\n".join([" ".join(columns), *_notes(result)])
    return _text(np.column_stack(list(columns.values())), header)


def _notes(result: ResultData) -> list[str]:
    unit = repr(result.about.get("length_unit") or "the unit of the box")[1:-1]
    field = "" if result.about.get("dimensionless") else " times the field's unit cubed"
    shot = "is subtracted" if "B_shot" in result.to_frame() else "is not subtracted from a grid"
    return [
        f"Each k is a mean over the bin, in 1 / ({unit}). B is in ({unit})^6{field}.",
        f"Shot noise {shot}.",
        f"Edges: {' '.join(f'{edge:.10g}' for edge in result.settings['k_edges'])}",
    ]


def _best_covariance(result: ResultData, n_values: int) -> str:
    n = len(result.realizations.get("B", ()))
    is_known = (
        n > 0
        and "survey" not in result.about
        and (result.tables["B"].gaussian or "field" not in result.power)
    )
    if n > n_values or (n > 1 and not is_known):
        return "sample"
    if not is_known:
        cause = "Without a window, this result has" if n else "A CSV result holds"
        log.warning("%s no covariance, so only the values are written.", cause)
    return "gaussian" if is_known else "none"


def _text(values: np.ndarray, header: str) -> memoryview:
    np.savetxt(buffer := io.BytesIO(), values, "%.10g", header=header, encoding="utf-8")
    return buffer.getbuffer()
