"""Puts the values of one or many realizations together into a result, for any binning."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.settings.common import Settings
from bispoles.results.table import ResultData, ResultTable, statistics, usual_labels

POWER_COLUMNS = ("k", "n_modes", "P_0", "P_2", "P_4", "P_shot")


def assemble(
    rows: dict[str, np.ndarray],
    labels: tuple[str, ...],
    estimates: Sequence[dict[str, np.ndarray]],
    gaussian: dict[str, sparse.csr_array],
    last_columns: dict[str, np.ndarray],
    power: np.ndarray,
    settings: Settings,
    about: dict[str, Any],
    scatter: bool,
) -> ResultData:
    """`estimates` has each realization's values; `power` is [realization, field, shell, column]."""
    names = [name for name in estimates[0] if name != "B_shot"]
    values = {name: np.array([estimate[name] for estimate in estimates]) for name in names}
    columns = rows | statistics(values, gaussian, scatter) | last_columns
    if shots := [estimate["B_shot"] for estimate in estimates if "B_shot" in estimate]:
        columns["B_shot"] = np.sum(shots, axis=0) / len(estimates)
    about = {"seed": None, "length_unit": None, **about, "n_realizations": len(estimates)}
    table = ResultTable(pd.DataFrame(columns), labels, values, gaussian)
    return ResultData(table, settings.to_dict(), about, _power_table(power))


def power_only(power: np.ndarray, settings: Settings, about: dict[str, Any]) -> ResultData:
    """One realization without its B, which is enough to tell whether it is like another."""
    return ResultData(pd.DataFrame(), settings.to_dict(), about, _power_table(power[None]))


def _power_table(power: np.ndarray) -> ResultTable:
    n_realizations, n_fields, n_shells, _ = power.shape
    each = power.reshape(n_realizations, -1, len(POWER_COLUMNS))
    columns = dict(zip(POWER_COLUMNS, each.mean(axis=0).T, strict=True))
    columns["n_modes"] = columns["n_modes"].round().astype(int)
    if n_fields > 1:
        columns = {"field": np.repeat(range(n_fields), n_shells)} | columns
    values = {name: each[..., i] for i, name in enumerate(POWER_COLUMNS) if name.startswith("P_")}
    return ResultTable(pd.DataFrame(columns), usual_labels(columns), values)
