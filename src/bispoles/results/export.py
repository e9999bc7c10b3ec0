"""Shell results as the plain text that likelihood codes read."""

import io
import os
from pathlib import Path

import numpy as np

from bispoles.errors import BispolesError
from bispoles.io.files import check_writable, write_bytes
from bispoles.io.messages import log
from bispoles.results.table import ResultData

DEGREES = (0, 2, 4)


def covariance_path(path: str | os.PathLike[str]) -> Path:
    return Path(path).with_name(f"{Path(path).stem}_covariance{Path(path).suffix}")


def export(result: ResultData, path: str | os.PathLike[str], covariance: str | None) -> list[Path]:
    if "k3_bin" not in result.tables["B"].labels:
        raise BispolesError("Only shells are binned in k1 k2 k3; measure with --binning shells.")
    if "chunks" in result.about:
        raise BispolesError(
            "This result has several chunks; measure one with --slices to export it."
        )
    if Path(path).suffix.lower() in (".h5", ".hdf5") or not Path(path).name:
        raise BispolesError(f"{path} would hold text; end its name in .txt or .dat.")
    rows = result.to_frame().query("m == 0 and ell in @DEGREES")
    groups = {f"B{ell}": group for ell, group in rows.groupby("ell")}
    k1, k2, k3 = (groups["B0"][k].to_numpy() for k in ("k1", "k2", "k3"))
    k1 = np.minimum(k1, (k2 + k3) * (1 - 2e-9))  # or round-off would leave a flat triangle open
    columns = [k1, k2, k3, *(group["B"] for group in groups.values())]
    header = "\n".join([" ".join(["k1 k2 k3", *groups]), *_notes(result)])
    texts = {Path(path): _text(np.column_stack(columns), header)}

    kind = covariance or _best_covariance(result, len(rows))
    if kind != "none":
        order = f"{kind} covariance of one realization: every row's {', then '.join(groups)}"
        texts[covariance_path(path)] = _text(result.covariance(kind, rows=rows.index), order)
        if kind == "sample" and (n := len(result.realizations["B"])) <= len(rows):
            log.warning("A covariance of %d values from %d realizations is singular.", len(rows), n)
    for target in texts:
        check_writable(target)
    for target, content in texts.items():
        write_bytes(target, content)
    return list(texts)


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
    if n > n_values or (n > 1 and not result.tables["B"].gaussian):
        return "sample"
    if not result.tables["B"].gaussian:
        cause = "One survey has" if n else "A CSV result holds"
        log.warning("%s no covariance, so only the values are written.", cause)
    return "gaussian" if result.tables["B"].gaussian else "none"


def _text(values: np.ndarray, header: str) -> memoryview:
    np.savetxt(buffer := io.BytesIO(), values, "%.10g", header=header, encoding="utf-8")
    return buffer.getbuffer()
