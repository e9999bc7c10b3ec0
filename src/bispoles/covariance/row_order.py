"""Signs that a bare matrix does not run over a table's rows in their order."""

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.results.foreign import ForeignResult
from bispoles.results.rows import of_rows

MOST_FROM_STATED = 3  # the factor by which a σ may differ from the table's, beyond a common one
WIDEST_RANGE = 1e7  # of σ over the typical value of its statistic
ROUGHEST = 0.5  # the median second difference of ln σ over shells of P_0
FEWEST_SHELLS = 6
LEAST_OF_MONOPOLE = 0.8  # σ of P_2 and P_4 over that of P_0, which is about 2 to 3


def check_order(matrix: np.ndarray, result: ForeignResult, numbers: np.ndarray, name: str) -> None:
    """`matrix` is the covariance of the rows with these numbers."""
    every = of_rows(result, np.arange(len(result.tables["B"].rows)), power=True)
    rows = every.labels.assign(value=every.values).set_index(every.numbers).loc[numbers]
    rows["sigma"] = np.sqrt(np.abs(np.diag(matrix)))
    if result.sigma is not None:
        rows["stated"] = result.sigma[result.places[numbers]]
    rows = rows[rows["sigma"] > 0]
    sign = _wrong_sizes(rows)
    # A diagonal matrix may be a stand-in, whose errors need not follow the number of modes.
    if sign is None and np.count_nonzero(matrix) > len(matrix):
        sign = _wrong_trend(rows[rows["statistic"] == "P"])
    if sign is not None:
        raise BispolesError(
            f"{name} seems not to run over the rows of {result.name} in their order, since {sign}; "
            "put both into one order."
        )


def _wrong_sizes(rows: pd.DataFrame) -> str | None:
    if "stated" in rows:
        ratios = np.log(rows["sigma"] / rows["stated"].where(rows["stated"] > 0))
        if (ratios - ratios.median()).abs().max() > np.log(MOST_FROM_STATED):
            return "its errors do not follow the column sigma"
    # A single small σ may be right, since some multipoles of some bins vanish.
    by_statistic = rows.assign(value=rows["value"].abs()).groupby("statistic")
    sizes = by_statistic["value"].median()
    if (sizes > 0).all():
        highest = (by_statistic["sigma"].max() / sizes).max()
        if highest > WIDEST_RANGE * (by_statistic["sigma"].quantile(0.1) / sizes).min():
            return "some rows of P have errors of the size of B"
    return None


def _wrong_trend(power: pd.DataFrame) -> str | None:
    errors = power.pivot(index="k_bin", columns="ell", values="sigma") if len(power) else power
    if 0 not in errors:
        return None
    monopole = np.log(errors[0].dropna().to_numpy())
    if len(monopole) >= FEWEST_SHELLS and np.median(np.abs(np.diff(monopole, 2))) > ROUGHEST:
        return "the errors of P_0 jump from shell to shell"
    if (errors.div(errors[0], axis=0).median() < LEAST_OF_MONOPOLE).any():
        return "a higher multipole of P has smaller errors than P_0"
    return None
