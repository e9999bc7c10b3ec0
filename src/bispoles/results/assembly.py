"""Puts the values of one or many realizations together into a result, for either estimator."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.results.result import Result
from bispoles.settings.common import Settings

POWER_COLUMNS = ("k", "n_modes", "P_0", "P_2", "P_4", "P_shot")


def assemble(
    rows: dict[str, np.ndarray],
    values: dict[str, np.ndarray],
    covariances: dict[str, sparse.csr_array],
    last_columns: dict[str, np.ndarray],
    power: np.ndarray,
    settings: Settings,
    about: dict[str, Any],
    scatter: bool,
) -> Result:
    """The table of means; with `scatter`, also their spread, which one field leaves NaN.

    `values` has [realization, row] for each estimate, and `power` is [field, shell, column].
    """
    table, n = dict(rows), len(values["B"])
    for name, each in values.items():
        suffix = name.removeprefix("B")
        table[name] = each.mean(axis=0)
        if scatter:
            sigma = each.std(axis=0, ddof=1) if n > 1 else np.full(each.shape[1], np.nan)
            table[f"sigma{suffix}"], table[f"sigma_mean{suffix}"] = sigma, sigma / np.sqrt(n)
        if name in covariances:
            gaussian = np.sqrt(np.maximum(covariances[name].diagonal(), 0))
            table[f"sigma_gaussian{suffix}"] = np.where(np.isnan(table[name]), np.nan, gaussian)

    spectra = pd.DataFrame(np.concatenate(power), columns=list(POWER_COLUMNS))
    spectra["n_modes"] = spectra["n_modes"].round().astype(int)
    if len(power) > 1:
        spectra.insert(0, "field", np.repeat(range(len(power)), power.shape[1]))
    about = {"seed": None, "length_unit": None, **about, "n_realizations": n}
    frame = pd.DataFrame(table | last_columns)
    return Result(frame, settings.to_dict(), about, spectra, values, covariances)
