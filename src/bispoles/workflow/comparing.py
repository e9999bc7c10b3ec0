"""The work of the rules that join several runs: the table of a scan, and a forecast."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bispoles.likelihood.forecast import fisher
from bispoles.likelihood.vector import DataVector
from bispoles.public.result import Result
from bispoles.results.comparison import subsets_of


def scan_table(results: Sequence[Result], values: Sequence[Mapping[str, str]]) -> pd.DataFrame:
    """The rows of all these results, after a column for each key that tells them apart."""
    tables = []
    for result, of_point in zip(results, values, strict=True):
        table = result.to_frame()
        whole_numbers = table.select_dtypes(int).columns
        table = table.astype(dict.fromkeys(whole_numbers, "Int64"))  # binnings lack each other's
        tables.append(pd.concat([pd.DataFrame(of_point, table.index), table], axis=1))
    return pd.concat(tables, ignore_index=True)


def forecast_tables(
    fiducial: Result,
    derivatives: Mapping[str, tuple[Result, Result, float]],
    *,
    covariance: str | None = None,
    power_range: Sequence[float] | None = None,
    k_range: Sequence[float] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors from growing sets of multipoles, and how they converge.

    P takes part only with a `power_range`. Without a kind of `covariance`, the fiducial's
    realizations are used as a fit's mocks are.
    """
    whole = fiducial.vector(power_range or (0, 0), k_range)
    labels = whole.labels
    is_power = labels["statistic"] == "P"
    errors = []
    convergence = []
    for subset, is_chosen in subsets_of(labels.assign(L=labels["ell"])).items():
        rows = whole.select((is_power | is_chosen) & (labels["ell"] % 2 == 0))
        sides = {
            name: (_same_rows(rows, low), _same_rows(rows, high), step)
            for name, (low, high, step) in derivatives.items()
        }
        forecast = fisher(rows, sides, covariance or fiducial)
        table = pd.DataFrame({"error": forecast.errors, "noise_share": forecast.noise_share})
        table = table.assign(n_rows=len(rows)).join(forecast.matrix.add_prefix("F_"))
        errors.append(table.reset_index(names="parameter").assign(multipoles=subset))
        convergence.append(forecast.convergence.assign(multipoles=subset))
    first, second = (
        pd.concat(tables).set_index("multipoles").reset_index() for tables in (errors, convergence)
    )
    return first, second


def _same_rows(vector: DataVector, other: Result) -> DataVector:
    return DataVector(other, vector.rows.power, vector.rows.bispectrum)
