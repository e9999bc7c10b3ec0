"""Many realizations of one measurement as one result, with their mean and their scatter."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.results import likeness, realizations
from bispoles.results.record import inputs_by_region
from bispoles.results.table import ResultData, ResultTable, statistics

ESTIMATES = {"B": ("B", "B_unmixed"), "P": ("P_0", "P_2", "P_4", "P_shot")}
# What `about` says of one result's comparison with a model or with data is not true of a stack.
NOT_INHERITED = ("chi2", "data", "model")
REMEDY = (
    "stack realizations of one kind, measured with the same options and box_size. For the caps of "
    "one survey, use combine."
)


def stacked(results: Iterable[ResultData]) -> ResultData:
    """The results are taken one at a time, and only their values are kept."""
    first = None
    parts: list[ResultData] = []
    gaussian: dict[str, sparse.csr_array] = {}
    ensemble = realizations.Ensemble(REMEDY)
    names: list[str] = []  # of each realization
    for number, result in enumerate(results, 1):
        if first is None:
            first = result
            gaussian = {name: 0 * matrix for name, matrix in result.tables["B"].gaussian.items()}
        ensemble.admit(f"Result {number}", result)
        names += [f"Result {number}"] * result.record.n_realizations
        tables = {name: _with_realizations(result, name, number) for name in ESTIMATES}
        parts.append(ResultData(tables["B"], result.settings, result.about, tables["P"]))
        its_gaussian = result.tables["B"].gaussian
        count = result.record.n_realizations
        gaussian = {
            name: gaussian[name] + count * its_gaussian[name]
            for name in gaussian
            if name in its_gaussian
        }
    if first is None:
        raise BispolesError("There is nothing to stack; give the results of some realizations.")

    n_realizations = sum(part.record.n_realizations for part in parts)
    gaussian = {name: total / n_realizations for name, total in gaussian.items()}
    about = {key: value for key, value in first.about.items() if key not in NOT_INHERITED}
    if "mocks" in about:
        about["mocks"] = about["mocks"] | {"shard": [0, 1]}
    about |= {"inputs": _inputs(parts), "n_realizations": n_realizations}
    whole = ResultData(_bispectrum(parts, gaussian), first.settings, about, _power(parts))
    realizations.refuse_copies(whole, names)
    return whole


def _with_realizations(result: ResultData, name: str, number: int) -> ResultTable:
    """A CSV file keeps no realizations, but the rows of a single one are its values."""
    table = result.tables[name]
    values = table.realizations
    if not values and result.record.n_realizations > 1:
        raise BispolesError(
            f"Result {number} holds only the mean of its realizations; stack their own results, "
            "or a .h5 file of this release."
        )
    if not values:
        columns = [column for column in ESTIMATES[name] if column in table.rows]
        values = {column: table.rows[column].to_numpy()[None] for column in columns}
    return ResultTable(table.rows, table.labels, values)


def _every_realization(parts: Sequence[ResultData], name: str) -> dict[str, np.ndarray]:
    tables = [part.tables[name] for part in parts]
    return {
        column: np.vstack([table.realizations[column] for table in tables])
        for column in tables[0].realizations
    }


def _mean(parts: Sequence[ResultData], column: str, power: int = 1) -> np.ndarray:
    """The mean over all realizations of this power of a column of B's table."""
    values = [part.tables["B"].rows[column].to_numpy() ** power for part in parts]
    return np.average(values, axis=0, weights=[part.record.n_realizations for part in parts])


def _bispectrum(parts: Sequence[ResultData], gaussian: dict[str, sparse.csr_array]) -> ResultTable:
    first = parts[0].tables["B"]
    values = _every_realization(parts, "B")
    rows = first.rows.loc[:, :"B"].assign(**statistics(values, gaussian, scatter=True))
    for column in first.rows:
        if column in rows or not all(column in part.tables["B"].rows for part in parts):
            continue
        if column.startswith("sigma_gaussian"):
            rows[column] = np.sqrt(_mean(parts, column, power=2))
        elif column in ("B_shot", "redshift"):
            rows[column] = _mean(parts, column)
        elif column in ("unmixing", "chunk"):
            rows[column] = first.rows[column]
    return ResultTable(rows, first.labels, values, gaussian)


def _power(parts: Sequence[ResultData]) -> ResultTable:
    first = parts[0].tables["P"]
    values = _every_realization(parts, "P")
    means = {column: each.mean(axis=0) for column, each in values.items()}
    return ResultTable(pd.DataFrame(first.rows.assign(**means)), first.labels, values)


def _inputs(parts: Sequence[ResultData]) -> list[dict[str, Any]]:
    """Every realization of the first region, then every one of the next."""
    regions = parts[0].record.regions
    inputs: list[list[dict[str, Any]]] = [[] for _ in regions]
    for part in parts:
        order = likeness.pair_up(regions, part.record.regions)
        by_region = inputs_by_region(part.about)
        for region_inputs, partner in zip(inputs, order, strict=True):
            region_inputs += by_region[partner]
    return [item for region_inputs in inputs for item in region_inputs]
