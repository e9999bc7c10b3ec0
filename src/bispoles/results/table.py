"""What a result holds. Files, statistics and figures all work on this."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import default_power_edges
from bispoles.results.record import Record


@dataclass(eq=False)
class ResultTable:
    """One statistic: its rows, and every realization's values in them."""

    rows: pd.DataFrame
    labels: tuple[str, ...]  # the columns that tell the rows apart
    realizations: dict[str, np.ndarray] = field(default_factory=dict)  # [realization, row]
    gaussian: dict[str, sparse.csr_array] = field(default_factory=dict)  # of each such column

    @property
    def multipole(self) -> list[str]:
        """The labels that name a multipole, such as ell and m."""
        return [name for name in self.labels if not name.endswith("_bin") and name != "chunk"]

    @property
    def count(self) -> str:
        """The column that counts a row's triangles, pairs or modes."""
        return next(name for name in self.rows if name.startswith("n_"))


def usual_labels(columns: Iterable[str]) -> tuple[str, ...]:
    """The labels of a table that does not state them, as those of format version 1 do not."""
    return tuple(c for c in columns if c in ("ell", "m", "field", "chunk") or c.endswith("_bin"))


def statistics(
    values: dict[str, np.ndarray], gaussian: dict[str, sparse.csr_array], scatter: bool
) -> dict[str, np.ndarray]:
    """The mean of each [realization, row]; with `scatter`, its spread, which one leaves NaN."""
    columns = {}
    for name, each in values.items():
        suffix = name.removeprefix("B")
        n = len(each)
        columns[name] = each.mean(axis=0)
        if scatter:
            sigma = each.std(axis=0, ddof=1) if n > 1 else np.full(each.shape[1], np.nan)
            columns[f"sigma{suffix}"] = sigma
            columns[f"sigma_mean{suffix}"] = sigma / np.sqrt(n)
        if name in gaussian:
            sigma = np.sqrt(np.maximum(gaussian[name].diagonal(), 0))
            columns[f"sigma_gaussian{suffix}"] = np.where(np.isnan(columns[name]), np.nan, sigma)
    return columns


class ResultData:
    """The tables "B" and "P", with the settings and the inputs that gave them."""

    # Where each row stands in a data vector, if that is not every P_0, P_2 and P_4, and then B.
    places: np.ndarray | None = None

    def __init__(
        self,
        table: ResultTable | pd.DataFrame,
        settings: dict[str, Any],
        about: dict[str, Any],
        power: ResultTable | pd.DataFrame,
        realizations: dict[str, np.ndarray] | None = None,
        gaussian: dict[str, sparse.csr_array] | None = None,
    ) -> None:
        if not isinstance(table, ResultTable):
            table = ResultTable(table, usual_labels(table), realizations or {}, gaussian or {})
        if not isinstance(power, ResultTable):
            power = ResultTable(power, usual_labels(power))
        self.tables = {"B": table, "P": power}
        self.settings = settings
        self.about = about

    @property
    def record(self) -> Record:
        """What `settings` and `about` say of the measurement, as typed values."""
        return Record.of(self.settings, self.about)

    @property
    def power(self) -> pd.DataFrame:
        return self.tables["P"].rows

    @power.setter
    def power(self, rows: pd.DataFrame) -> None:
        self.tables["P"].rows = rows

    @property
    def realizations(self) -> dict[str, np.ndarray]:
        return self.tables["B"].realizations

    @realizations.setter
    def realizations(self, values: dict[str, np.ndarray]) -> None:
        self.tables["B"].realizations = values

    def to_frame(self) -> pd.DataFrame:
        """A copy of the bispectrum's table: one row for each multipole of each bin."""
        return self.tables["B"].rows.copy()

    def power_edges(self) -> np.ndarray:
        """The edges of the shells of `power`. A shell that holds no mode has no row."""
        settings = self.settings
        stated = settings.get("power_edges") or self.about.get("power_edges")
        if stated:
            return np.array(stated)
        # Earlier releases did not store them, and ended the last shell at the last edge of B.
        top = (settings.get("k1_edges") or settings["k_edges"])[-1]
        shortest = min(min(region.settings["box_size"]) for region in self.record.regions)
        return np.append(default_power_edges(2 * np.pi / shortest, top)[:-1], top)

    def power_bins(self) -> np.ndarray:
        """The number of each row of `power` among the shells of `power_edges`."""
        k = self.power["k"].to_numpy()
        return np.searchsorted(self.power_edges(), k * (1 + 1e-9)) - 1  # modes may lie on an edge

    def row_numbers(self, rows: ArrayLike | None) -> np.ndarray:
        """The numbers of the rows that are given by numbers or by a mask. None stands for all."""
        every = np.arange(len(self.tables["B"].rows))
        try:
            chosen = every if rows is None else np.atleast_1d(every[np.asarray(rows)])
        except IndexError:
            chosen = every[:0]
        if not len(chosen):
            raise BispolesError(
                f"rows picks nothing of the table; give numbers below {len(every)}, or a mask of "
                "that length."
            )
        return chosen


AnyResult = TypeVar("AnyResult", bound=ResultData)


def with_tables(result: AnyResult, tables: dict[str, ResultTable], **about: object) -> AnyResult:
    """A copy of the result with these tables, and with further entries in its `about`."""
    other = copy.copy(result)
    other.tables = result.tables | tables
    other.about = result.about | about
    return other


def with_rows(result: AnyResult, rows: pd.DataFrame, **about: object) -> AnyResult:
    """A copy of the result with these rows of B."""
    return with_tables(result, {"B": replace(result.tables["B"], rows=rows)}, **about)
