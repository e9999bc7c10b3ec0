"""A measurement that is only a table of values in bins, as other codes give theirs."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import check_edges
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.results.table import ResultData, ResultTable

SIDES = ("k1", "k2", "k3")
SHELL_LABELS = ("ell", "m", "k1_bin", "k2_bin", "k3_bin")
TRIPOLAR_LABELS = ("ell1", "ell2", "L", "k1_bin", "k2_bin")
NO_ROW = -1  # stands for a row of a file that the result does not have
EDGE_DIGITS = 6  # to which two codes' edges must agree; some hold them in single precision
Key = tuple[object, ...]


@dataclass
class ForeignTable:
    """What a reader found. `rows` has the columns of `DataVector.from_table`."""

    rows: pd.DataFrame
    name: str
    edges: dict[str, tuple[float, ...]] = field(default_factory=dict)  # power_edges and k_edges
    length_unit: str | None = None
    redshift: float = math.nan
    is_survey: bool = False  # known to hold a window


class ForeignResult(ResultData):
    """The table as a result. A row that it lacks is NaN."""

    places: np.ndarray

    def __init__(self, table: ForeignTable) -> None:
        self.name = table.name
        self.redshift = table.redshift
        self.is_survey = table.is_survey
        rows = table.rows.reset_index(drop=True)
        power = _checked_power(rows[rows["statistic"] == "P"], table)
        bispectrum = _checked_bispectrum(rows[rows["statistic"] == "B"], table)
        if power.empty and bispectrum.empty:
            raise BispolesError(f"{self.name} holds no value; give it rows of P or of B.")

        shells = power.groupby("k_bin")[["k"]].mean()
        values = power.pivot(index="k_bin", columns="ell", values="value")
        for ell in POWER_DEGREES:
            shells[f"P_{ell}"] = values.get(ell, np.nan)
        labels = TRIPOLAR_LABELS if "L" in bispectrum else SHELL_LABELS
        columns = [*labels, *(side for side in SIDES if f"{side}_bin" in labels), "value"]
        of_bispectrum = bispectrum[columns].rename(columns={"value": "B"}).reset_index(drop=True)
        super().__init__(
            ResultTable(of_bispectrum, labels),
            {name: list(table.edges.get(name, (0, 1))) for name in ("power_edges", "k_edges")},
            {"length_unit": table.length_unit, "dimensionless": True},
            ResultTable(shells.reset_index(drop=True), ()),
        )
        self.stated_edges = {name: list(edges) for name, edges in table.edges.items()}

        n_power = len(POWER_DEGREES) * len(shells)
        numbers = np.full(len(rows), NO_ROW)
        numbers[power.index] = power["ell"] // 2 * len(shells) + shells.index.get_indexer(
            power["k_bin"]
        )
        numbers[bispectrum.index] = n_power + np.arange(len(bispectrum))
        self.numbers = numbers  # of the table's rows
        self.statistics = rows["statistic"].to_numpy()
        self.sigma = rows["sigma"].to_numpy(float) if "sigma" in rows else None
        self.places = np.full(n_power + len(bispectrum), len(rows))
        self.places[numbers[numbers != NO_ROW]] = np.flatnonzero(numbers != NO_ROW)

    def covariance_orders(self) -> list[np.ndarray]:
        """The rows that its owner's covariance may run over: all, or B's; CLASS-PT adds Q0."""
        of_power = self.numbers[self.statistics == "P"]
        of_bispectrum = self.numbers[self.statistics == "B"]
        orders = [self.numbers, of_bispectrum]
        if np.array_equal(self.numbers[: len(of_power)], np.arange(3 * len(self.power))):
            q0 = np.full(len(self.power), NO_ROW)
            orders.append(np.concatenate([of_power, q0, of_bispectrum]))
        return orders


def refuse_foreign(result: ResultData) -> None:
    if isinstance(result, ForeignResult):
        raise BispolesError(
            f"{result.name} is only a table, and has no covariance or mocks of its own kind; give "
            "its covariance as a matrix."
        )


def with_edges(table: ForeignTable, **given: ArrayLike | None) -> ForeignTable:
    """The table with the edges that a user gave, which must be those that its file states."""
    for name, edges in given.items():
        if edges is None:
            continue
        checked = check_edges(name, edges)
        if rounded(table.edges.get(name, checked)) != rounded(checked):
            raise BispolesError(
                f"{table.name} states other {name} than those given; leave them out."
            )
        table.edges[name] = checked
    return table


def rounded(edges: ArrayLike) -> tuple[float, ...]:
    return tuple(float(f"{edge:.{EDGE_DIGITS}g}") for edge in np.ravel(edges))


def key_of(multipole: tuple[int, ...], limits: ArrayLike) -> Key:
    """What tells a row from any other in any file. `limits` is [side, low or high].

    The multipole is (ℓ,) for P, (ℓ, m) for shells, and (ℓ1, ℓ2, L) for tripolar ones.
    """
    shells = [rounded(of_side) for of_side in np.asarray(limits)]
    if len(multipole) == 3:  # the two sides may be swapped
        return multipole[2], *sorted(zip(multipole[:2], shells, strict=True))
    return *multipole, *shells


def keys_of(result: ResultData) -> list[Key]:
    """That of every P_0, P_2 and P_4, and then of every row of B."""
    edges = result.power_edges()
    keys = [
        key_of((ell,), [edges[i : i + 2]]) for ell in POWER_DEGREES for i in result.power_bins()
    ]
    table = result.tables["B"]
    edges = np.array(result.settings["k_edges"])
    bins = table.rows[[name for name in table.labels if name.endswith("_bin")]].to_numpy(int)
    for multipole, shells in zip(table.rows[table.multipole].to_numpy(int), bins, strict=True):
        keys.append(key_of(tuple(multipole.tolist()), [edges[i : i + 2] for i in shells]))
    return keys


def _checked_power(rows: pd.DataFrame, table: ForeignTable) -> pd.DataFrame:
    rows = _whole_numbers(_with_values(rows, table.name), ["ell", "k_bin"], "P", table.name)
    if not rows["ell"].isin(POWER_DEGREES).all():
        raise BispolesError(f"{table.name} has a P whose ell is not 0, 2 or 4; leave that out.")
    return _in_bins(rows, ["k"], "power_edges", table)


def _checked_bispectrum(rows: pd.DataFrame, table: ForeignTable) -> pd.DataFrame:
    name = table.name
    rows = _with_values(rows, name).dropna(axis=1, how="all")
    rows = rows.assign(value=rows.get("value", 0.0))
    if "L" in rows:
        rows = _whole_numbers(rows, list(TRIPOLAR_LABELS), "B", name)
        orders = rows[["ell1", "ell2", "L"]]
        if (orders.sum(axis=1) % 2 | (2 * orders.max(axis=1) > orders.sum(axis=1))).any():
            raise BispolesError(f"{name} has an ell1, ell2 and L that make no multipole; mend it.")
        return _in_bins(rows, ["k1", "k2"], "k_edges", table)

    rows = rows.assign(m=rows["m"].fillna(0) if "m" in rows else 0)
    rows = _whole_numbers(rows, list(SHELL_LABELS), "B", name)
    if (rows["m"] > rows["ell"]).any():
        raise BispolesError(f"{name} has a B whose m is above its ell; mend that row.")
    rows = _in_bins(rows, list(SIDES), "k_edges", table)
    bins = rows[list(SHELL_LABELS[2:])].to_numpy()
    if np.any((rows["ell"] > 0) & (np.diff(bins, axis=1) > 0).any(axis=1)):
        raise BispolesError(
            f"{name} has multipoles whose sides do not fall as k1 >= k2 >= k3, so it is not clear "
            "which side they are taken about; rename the columns, so that k1 is the longest."
        )
    order = np.argsort(-bins, axis=1, kind="stable")
    for columns in (list(SHELL_LABELS[2:]), list(SIDES)):
        rows[columns] = np.take_along_axis(rows[columns].to_numpy(), order, axis=1)
    if len(rows):
        edges = np.array(table.edges["k_edges"])
        longest = edges[rows["k2_bin"] + 1] + edges[rows["k3_bin"] + 1]
        for number in rows.index[longest <= edges[rows["k1_bin"]] * (1 + 1e-9)][:1]:
            raise BispolesError(
                f"In row {number + 1} of {name}, no triangle fits into the three shells; check "
                "k_edges, and that bins count from 0."
            )
    return rows


def _with_values(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    has_value = np.isfinite(rows["value"].to_numpy(float))
    if not has_value.all():
        log.warning("%d row(s) of %s have no value, and are left out.", (~has_value).sum(), name)
    return rows[has_value]


def _whole_numbers(
    rows: pd.DataFrame, labels: list[str], statistic: str, name: str
) -> pd.DataFrame:
    """The rows with these labels checked."""
    found = rows.reindex(columns=labels).astype(float)
    is_wrong = (found < 0) | (found % 1 != 0)  # NaN too
    for label in is_wrong.columns[is_wrong.any()][:1]:
        raise BispolesError(
            f"Row {is_wrong[label].idxmax() + 1} of {name} has no whole number as its {label}; "
            f"give every row of {statistic} its {', '.join(labels)}, from 0."
        )
    for number in found.index[found.duplicated()][:1]:
        raise BispolesError(f"Row {number + 1} of {name} repeats an earlier one's bin; keep one.")
    return rows.assign(**found.astype(int))


def _in_bins(
    rows: pd.DataFrame, sides: list[str], option: str, table: ForeignTable
) -> pd.DataFrame:
    """The rows with a k for each side: the table's own, or else the centre of its shell."""
    if len(rows) and option not in table.edges:
        raise BispolesError(f"{table.name} does not state its shells; give them as {option}.")
    edges = np.array(table.edges.get(option, (0.0, 1.0)))
    for side in sides:
        shell = rows[f"{side}_bin"].to_numpy()
        if np.any(shell > len(edges) - 2):
            raise BispolesError(
                f"{table.name} has a {side}_bin of {shell.max()}, and {option} has only the shells "
                f"0 to {len(edges) - 2}; give the edges that it was measured with."
            )
        low = edges[shell]
        high = edges[shell + 1]
        stated = rows.reindex(columns=[side])[side].to_numpy(float)
        k = np.where(np.isnan(stated), (low + high) / 2, stated)
        for i in np.flatnonzero((k < low * (1 - 1e-6)) | (k >= high))[:1]:
            raise BispolesError(
                f"Row {rows.index[i] + 1} of {table.name} has {side} = {k[i]:g}, and {option} puts "
                f"its shell from {low[i]:g} to {high[i]:g}; give the edges that it was measured "
                "with, and count bins from 0."
            )
        rows = rows.assign(**{side: np.maximum(k, low)})
    return rows
