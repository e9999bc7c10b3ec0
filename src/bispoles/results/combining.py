"""Results of separate regions, such as two galactic caps, as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.results.table import ResultData, ResultTable, statistics

# These may differ between regions. Any other setting changes what a row means.
OWN_SETTINGS = ("shape", "box_size", "observer", "precision")
NORMS = {"B": "I_3", "P": "I_2"}


@dataclass(frozen=True)
class Combination:
    """How the rows of one table of several results make the combined rows."""

    weights: np.ndarray  # of each result; they add up to 1
    picks: list[sparse.csr_array]  # [combined row, a result's own row]

    def of(self, parts: Sequence[Any]) -> Any:
        """The combination of arrays or matrices whose first axis is the results' rows."""
        return sum(
            w * (pick @ p) for w, pick, p in zip(self.weights, self.picks, parts, strict=True)
        )


def norm_of(result: ResultData, table: str) -> float:
    """I_2 or I_3 of a survey, and the volume of a box."""
    if "survey" in result.about:
        return result.about["survey"][NORMS[table]]
    return float(np.prod(result.settings["box_size"]))


def combination(results: Sequence[ResultData], name: str) -> Combination:
    norms = np.array([norm_of(result, name) for result in results])
    tables = [result.tables[name] for result in results]
    picks = _common_rows(tables) if name == "B" else _common_shells(tables)
    return Combination(norms / norms.sum(), picks)


def combined(results: Sequence[ResultData]) -> tuple[ResultTable, dict[str, Any], ResultTable]:
    """The table B, the `about` and the table P of all the regions together."""
    _check(results)
    bispectrum, power = (_table(results, name) for name in ("B", "P"))
    own_only = ("footprint", "chi2", "cylindrical_power")
    about = {key: value for key, value in results[0].about.items() if key not in own_only}
    about["inputs"] = [item for result in results for item in result.about["inputs"]]
    about["regions"] = [{"settings": r.settings, "survey": r.about.get("survey")} for r in results]
    if "survey" in about:
        totals = {NORMS[name]: sum(norm_of(r, name) for r in results) for name in NORMS}
        about["survey"] = totals | {"omega_m": about["survey"]["omega_m"]}
    return bispectrum, about, power


def _check(results: Sequence[ResultData]) -> None:
    if len(results) < 2:
        raise BispolesError("There is nothing to combine; give two results or more.")

    def traits(result: ResultData) -> dict[str, Any]:
        return {k: v for k, v in result.settings.items() if k not in OWN_SETTINGS} | {
            "the number of realizations": result.about["n_realizations"],
            "being a survey": "survey" in result.about,
            "omega_m": result.about.get("survey", {}).get("omega_m"),
            "the unit of length": result.about.get("length_unit"),
            "the fields on the sides": result.about.get("sides", [0, 0, 0]),
        }

    usual = traits(results[0])
    for i, result in enumerate(results):
        own = traits(result)
        for name in (name for name in usual | own if own.get(name) != usual.get(name)):
            raise BispolesError(
                f"Results 1 and {i + 1} differ in {name}: {usual.get(name)} and {own.get(name)}; "
                "measure every region with the same options, and state its k_edges."
            )
        if any(result.to_frame().equals(earlier.to_frame()) for earlier in results[:i]):
            raise BispolesError(f"Result {i + 1} repeats an earlier one; name each region once.")


def _common_rows(tables: Sequence[ResultTable]) -> list[sparse.csr_array]:
    """A bin with very few triangles may be empty in another region's box."""
    labels = [pd.MultiIndex.from_frame(table.rows[list(table.labels)]) for table in tables]
    common = labels[0][np.all([labels[0].isin(own) for own in labels], axis=0)]
    if lost := max(map(len, labels)) - len(common):
        log.warning("%d row(s) are not in every result, and are left out.", lost)
    return [sparse.eye_array(len(own), format="csr")[own.get_indexer(common)] for own in labels]


def _common_shells(tables: Sequence[ResultTable]) -> list[sparse.csr_array]:
    """By default the shells of P follow the box, so other boxes are interpolated."""
    sizes = [table.rows["k"].to_numpy() for table in tables]
    coarsest = min(sizes, key=len)
    width = np.abs(np.diff(coarsest, prepend=0)).min()
    if all(len(k) == len(coarsest) and np.abs(k - coarsest).max() < width / 4 for k in sizes):
        return [sparse.eye_array(len(coarsest), format="csr")] * len(tables)
    if any(table.labels for table in tables):
        raise BispolesError("The results differ in the shells of P; give all the same box_size.")
    log.warning(
        "The results differ in the shells of P, which is interpolated to the widest ones; to "
        "avoid that, give all the same power_edges."
    )
    return [
        sparse.csr_array(np.transpose([np.interp(coarsest, k, unit) for unit in np.eye(len(k))]))
        for k in sizes
    ]


def _table(results: Sequence[ResultData], name: str) -> ResultTable:
    tables = [result.tables[name] for result in results]
    mix = combination(results, name)
    columns = {}
    for column, first in tables[0].rows.items():
        if not all(column in table.rows for table in tables) or column.startswith("Delta"):
            continue
        values = [table.rows[column].to_numpy() for table in tables]
        if first.dtype.kind not in "if":
            columns[column] = values[0][mix.picks[0].indices]
        elif column.startswith("sigma"):  # the regions are independent
            squares = [w * v**2 for w, v in zip(mix.weights, values, strict=True)]
            columns[column] = np.sqrt(mix.of(squares))
        else:
            mean = mix.of(values)
            columns[column] = np.rint(mean).astype(int) if first.dtype.kind == "i" else mean
    each = {
        column: mix.of([table.realizations[column].T for table in tables]).T
        for column in tables[0].realizations
        if all(column in table.realizations for table in tables)
    }
    gaussian = {
        column: mix.of(
            [
                w * table.gaussian[column] @ pick.T
                for w, table, pick in zip(mix.weights, tables, mix.picks, strict=True)
            ]
        )
        for column in tables[0].gaussian
        if all(column in table.gaussian for table in tables)
    }
    if name == "B":
        columns |= statistics(each, gaussian, scatter="sigma" in columns)
    return ResultTable(pd.DataFrame(columns), tables[0].labels, each, gaussian)
