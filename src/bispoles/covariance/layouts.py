"""The order of the rows in each exported covariance, and what its header says.

`export.py` writes these files, and `matrices.py` reads them back. Rows are numbered as there.
"""

import re

import numpy as np
import pandas as pd

from bispoles.core.settings.common import POWER_DEGREES
from bispoles.results import lsstypes
from bispoles.results.foreign import NO_ROW
from bispoles.results.table import ResultData

TEXT = "text"
CLASS_PT = "class-pt"
LSSTYPES = "lsstypes"
TEXT_DEGREES = (0, 2, 4)  # the columns of B that likelihood codes expect
NOTES = ("k_edges", "power_edges", "realizations")


def text_rows(result: ResultData) -> pd.DataFrame:
    """The rows of B that text has."""
    rows = lsstypes.exported_rows(result)
    return rows[rows["ell"].isin(TEXT_DEGREES)] if "ell" in rows else rows


def class_pt_rows(result: ResultData) -> pd.DataFrame:
    """That likelihood knows a bin by its centre, and integrates only over bins that close."""
    rows = text_rows(result)
    edges = np.array(result.settings["k_edges"])
    centres = edges[:-1] + np.diff(edges) / 2
    rows = rows.assign(**{side: centres[rows[f"{side}_bin"]] for side in ("k1", "k2", "k3")})
    return rows[rows["k1"] <= (rows["k2"] + rows["k3"]) * (1 + 1e-9)]


def exported(result: ResultData, layout: str) -> list[np.ndarray]:
    """The orders of rows that this layout can have for this result: with P, and without."""
    labels = result.tables["B"].labels
    if "k2_bin" not in labels or (layout == CLASS_PT and "k3_bin" not in labels):
        return []
    power = np.arange(len(POWER_DEGREES) * len(result.power))
    if layout == CLASS_PT:
        q0 = np.full(len(result.power), NO_ROW)
        return [np.concatenate([power, q0, len(power) + class_pt_rows(result).index])]
    if layout == TEXT:
        bispectrum = len(power) + text_rows(result).index.to_numpy()
    else:
        rows = lsstypes.bispectrum(result).rows
        bispectrum = np.where(rows < 0, NO_ROW, len(power) + rows)
        power = power if result.record.is_cross else lsstypes.power(result).rows
    return [np.append(power, bispectrum), bispectrum]


def edges_of(result: ResultData) -> dict[str, list[float]]:
    """What tells this result's bins from others that are equally many."""
    edges = result.settings.get("k_edges") or result.settings["k1_edges"]
    return {"k_edges": list(edges), "power_edges": result.power_edges().tolist()}


def notes(result: ResultData, kind: str) -> dict[str, list[float]]:
    """What a reader needs to check a covariance of this kind, and to correct its inverse."""
    if kind == "sample":
        return edges_of(result) | {"realizations": [result.record.n_realizations]}
    return edges_of(result)


def header(result: ResultData, kind: str, order: str) -> str:
    """The lines above a covariance in text. `order` describes its rows in words."""
    lines = [f"{kind} covariance of one realization: {order}"]
    for name, values in notes(result, kind).items():
        lines.append(f"{name}: {' '.join(f'{value:.10g}' for value in values)}")
    return "\n".join(lines)


def read_header(text: str) -> tuple[str | None, str | None, dict[str, list[float]]]:
    """The layout, the kind and the notes. Text that bispoles did not write has none."""
    first = re.search(r"(\w+) covariance of one realization: (.*)", text)
    if first is None:
        return None, None, {}
    lines = re.findall(rf"\b({'|'.join(NOTES)}): (.*)", text)
    number = r"\d+(?:\.\d*)?(?:e[-+]?\d+)?"
    found = {name: list(map(float, re.findall(number, values))) for name, values in lines}
    return CLASS_PT if "Q0" in first[2] else TEXT, first[1], found
