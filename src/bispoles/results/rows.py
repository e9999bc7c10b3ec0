"""Some rows of a result's P and B as one list. This is the one place that knows their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import one_of
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.results import likeness
from bispoles.results.foreign import refuse_foreign
from bispoles.results.realizations import as_realizations
from bispoles.results.table import ResultData

POWER_COLUMNS = [f"P_{ell}" for ell in POWER_DEGREES]


@dataclass(frozen=True, eq=False)
class Rows:
    """Every P_0 comes first, then P_2 and P_4, and then B. Another code's table keeps its order."""

    result: ResultData
    power: np.ndarray  # numbers among every P_0, then P_2, then P_4
    bispectrum: np.ndarray  # numbers in the table of B
    column: str = "B"

    def __post_init__(self) -> None:
        one_of("column", self.column, ("B", "B_unmixed"))
        if self.column not in self.result.tables["B"].rows:
            raise BispolesError("Only the ring estimator has B_unmixed; use B.")

    def __len__(self) -> int:
        return len(self.power) + len(self.bispectrum)

    @cached_property
    def _usual_numbers(self) -> np.ndarray:
        n_power = len(POWER_DEGREES) * len(self.result.power)
        return np.append(self.power, n_power + self.bispectrum).astype(int)

    @cached_property
    def order(self) -> np.ndarray:
        """For each row, its place in the usual order: that of `power`, and then of `bispectrum`."""
        if self.result.places is None:
            return np.arange(len(self))
        return np.argsort(self.result.places[self._usual_numbers], kind="stable")

    @property
    def numbers(self) -> np.ndarray:
        """Each row's number among every P_0, P_2 and P_4 of the result, followed by all its B."""
        return self._usual_numbers[self.order]

    def ordered(
        self, power: Mapping[str, ArrayLike] | pd.DataFrame, bispectrum: ArrayLike
    ) -> np.ndarray:
        """The chosen part of P_0, P_2 and P_4 by name, and of B. Rows are the last axis."""
        parts = []
        if len(self.power):
            every_power = np.concatenate([power[name] for name in POWER_COLUMNS], axis=-1)
            parts.append(every_power[..., self.power])
        if len(self.bispectrum):
            parts.append(np.asarray(bispectrum)[..., self.bispectrum])
        return np.concatenate(parts, axis=-1).take(self.order, axis=-1)

    @property
    def labels(self) -> pd.DataFrame:
        power = _power_labels(self.result).iloc[self.power]
        bispectrum = _bispectrum_labels(self.result).iloc[self.bispectrum]
        if "m" in bispectrum:
            power = power.assign(m=0)
        columns = list(dict.fromkeys([*bispectrum, *power]))
        present = [part for part in (power, bispectrum) if len(part)]
        return pd.concat(present).iloc[self.order].reset_index(drop=True).reindex(columns=columns)

    @property
    def values(self) -> np.ndarray:
        return self.ordered(self.result.power, self.result.tables["B"].rows[self.column])

    @property
    def realizations(self) -> np.ndarray:
        result = self.result
        if result.record.n_realizations == 1:
            return self.values[None]
        if not result.realizations:
            raise BispolesError("A CSV result holds no realizations; save and load it as .h5.")
        if len(self.power) and not result.tables["P"].realizations:
            raise BispolesError("This result holds the mean of P only; measure it again.")
        return self.ordered(result.tables["P"].realizations, result.realizations[self.column])

    def select(self, mask: ArrayLike) -> "Rows":
        kept = np.asarray(mask)
        if kept.dtype != bool or kept.shape != (len(self),):
            raise BispolesError(
                f"A mask needs a True or a False for each of the {len(self)} rows; make it from "
                'this vector\'s labels, as in vector.labels["ell"] == 0.'
            )
        if not kept.any():
            raise BispolesError("The cut leaves no row; see `labels` for those that there are.")
        of_power, of_bispectrum = np.split(kept[np.argsort(self.order)], [len(self.power)])
        return Rows(self.result, self.power[of_power], self.bispectrum[of_bispectrum], self.column)

    def of_mocks(self, mocks: ResultData) -> "Rows":
        """The same rows of mocks of this measurement."""
        if not isinstance(mocks, ResultData):
            raise BispolesError("Mocks are a Result; open a file with bispoles.load first.")
        refuse_foreign(self.result)
        difference = as_realizations(self.result, mocks, likeness.NOT_IN_MOCKS)
        if difference:
            raise BispolesError(
                f"The data and the mocks differ in {difference}; make and measure both alike."
            )
        return Rows(mocks, self.power, self.bispectrum, self.column)


def of_rows(result: ResultData, rows: np.ndarray, power: bool, column: str = "B") -> Rows:
    """These rows of B as they are given, NaN or not, after all those of P if `power`."""
    n_power = len(POWER_DEGREES) * len(result.power) if power else 0
    return Rows(result, np.arange(n_power), rows, column)


def in_ranges(
    result: ResultData,
    power_range: Sequence[float] | None,
    k_range: Sequence[float] | None,
    column: str = "B",
) -> Rows:
    """The rows that are not NaN, and whose mean sides all lie in their statistic's range."""
    every = of_rows(result, np.arange(len(result.tables["B"].rows)), power=True, column=column)
    labels = every.labels
    is_power = labels["statistic"] == "P"
    sides = labels[[name for name in ("k1", "k2", "k3") if name in labels]]
    kept = np.where(
        is_power,
        _are_within(labels[["k"]], power_range, "power_range"),
        _are_within(sides, k_range, "k_range"),
    )
    kept &= ~np.isnan(every.values)
    for name, limits, is_statistic in [
        ("power_range", power_range, is_power),
        ("k_range", k_range, ~is_power),
    ]:
        is_wanted = limits is not None and limits[0] < limits[1] and is_statistic.any()
        if is_wanted and not kept[is_statistic].any():
            k = labels.loc[is_statistic, ["k", *sides]]
            raise BispolesError(
                f"{name} keeps no row, for the mean k run from {k.min(axis=None):.4g} to "
                f"{k.max(axis=None):.4g}; widen it, or give (0, 0) to leave that statistic out."
            )
    return every.select(kept)


def _are_within(sides: pd.DataFrame, limits: Sequence[float] | None, name: str) -> np.ndarray:
    if limits is None:
        return np.ones(len(sides), bool)
    numbers = np.asarray(limits)
    if numbers.shape != (2,) or numbers.dtype.kind not in "iuf" or not numbers[0] <= numbers[1]:
        raise BispolesError(f"{name} is {limits!r}; give the lowest k and then the highest.")
    return ((sides >= numbers[0]) & (sides <= numbers[1])).all(axis=1).to_numpy()


def _power_labels(result: ResultData) -> pd.DataFrame:
    table = result.tables["P"]
    shells = table.rows[list(table.labels)].assign(k_bin=result.power_bins(), k=table.rows["k"])
    return pd.concat([shells.assign(statistic="P", ell=ell) for ell in POWER_DEGREES])


def _bispectrum_labels(result: ResultData) -> pd.DataFrame:
    table = result.tables["B"]
    rows = table.rows
    means = [name for name in ("k1", "k2", "k3", "mu", "t") if name in rows]
    labels = rows[[*table.labels, *means]].copy()
    if "L" in rows:
        labels.insert(0, "ell", rows["L"])
    if "t" in rows:  # the sides of the mean shape
        labels["k2"] = rows["k1"] * rows["t"]
        labels["k3"] = rows["k1"] * np.sqrt(1 + rows["t"] ** 2 - 2 * rows["mu"] * rows["t"])
    labels.insert(0, "statistic", "B")
    return labels
