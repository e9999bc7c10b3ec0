"""The data vector: P and B as one list of numbers, with its covariance and a model of it."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bispoles.core.compute.budget import require_free
from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import one_of
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.likelihood.noise import KINDS, noise_of
from bispoles.results import likeness, realizations
from bispoles.results.table import ResultData

if TYPE_CHECKING:
    from bispoles.likelihood.windows.window import Window

Kind = Literal["gaussian", "sample", "banded", "analytic"]
POWER_COLUMNS = [f"P_{ell}" for ell in POWER_DEGREES]


class DataVector:
    """The numbers that a likelihood compares with a model, as `Result.vector` returns them.

    Every P_0 comes first, then P_2 and P_4, and then the rows of B.

    Attributes
    ----------
    labels : pandas.DataFrame
        What each number is: `statistic` ("P" or "B"), its multipole, its bins and its mean sides.
        A column that does not apply to a row holds NaN. P has m = 0, and a tripolar row ell = L.
    values : numpy.ndarray
        [row]. For many realizations it is their mean.
    realizations : numpy.ndarray
        [realization, row].

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> cube = np.random.default_rng(0).normal(size=(16, 16, 16))
    >>> vector = bispoles.measure(cube, 100, k_edges=[0.1, 0.2, 0.3], lmax=2).vector()
    >>> monopoles = vector.select(vector.labels["ell"] == 0)
    >>> monopoles.labels["statistic"].tolist()
    ['P', 'P', 'P', 'P', 'P', 'B', 'B', 'B', 'B']
    """

    def __init__(
        self, result: ResultData, power_rows: np.ndarray, rows: np.ndarray, column: str = "B"
    ) -> None:
        one_of("column", column, ("B", "B_unmixed"))
        if column not in result.tables["B"].rows:
            raise BispolesError("Only the ring estimator has B_unmixed; use B.")
        self._result = result
        self._power_rows = power_rows  # numbers among every P_0, then P_2, then P_4
        self._rows = rows  # numbers in the table of B
        self._column = column

    def __len__(self) -> int:
        return len(self._power_rows) + len(self._rows)

    def __repr__(self) -> str:
        return f"<bispoles.DataVector: {len(self._power_rows)} rows of P, {len(self._rows)} of B>"

    @property
    def _numbers(self) -> np.ndarray:
        """Each row's number among every P_0, P_2 and P_4 of the result, followed by all its B."""
        n_power = len(POWER_DEGREES) * len(self._result.power)
        return np.append(self._power_rows, n_power + self._rows)

    def _ordered(self, power: Any, bispectrum: Any) -> np.ndarray:
        """This vector's part of P_0, P_2 and P_4 by name, and of B. Rows are the last axis."""
        parts = []
        if len(self._power_rows):
            every_power = np.concatenate([power[name] for name in POWER_COLUMNS], axis=-1)
            parts.append(every_power[..., self._power_rows])
        if len(self._rows):
            parts.append(np.asarray(bispectrum)[..., self._rows])
        return np.concatenate(parts, axis=-1)

    @property
    def labels(self) -> pd.DataFrame:
        power = _power_labels(self._result).iloc[self._power_rows]
        bispectrum = _bispectrum_labels(self._result).iloc[self._rows]
        if "m" in bispectrum:
            power = power.assign(m=0)
        columns = list(dict.fromkeys([*bispectrum, *power]))
        present = [part for part in (power, bispectrum) if len(part)]
        return pd.concat(present, ignore_index=True).reindex(columns=columns)

    @property
    def values(self) -> np.ndarray:
        return self._ordered(self._result.power, self._result.tables["B"].rows[self._column])

    @property
    def realizations(self) -> np.ndarray:
        result = self._result
        if result.record.n_realizations == 1:
            return self.values[None]
        if not result.realizations:
            raise BispolesError("A CSV result holds no realizations; save and load it as .h5.")
        if len(self._power_rows) and not result.tables["P"].realizations:
            raise BispolesError("This result holds the mean of P only; measure it again.")
        return self._ordered(result.tables["P"].realizations, result.realizations[self._column])

    def select(self, mask: ArrayLike) -> "DataVector":
        """A vector of some of the rows, in the same order.

        Parameters
        ----------
        mask : array of bool
            One for each row, such as `vector.labels["m"] == 0`.

        Returns
        -------
        DataVector
        """
        kept = np.asarray(mask)
        if kept.dtype != bool or kept.shape != (len(self),):
            raise BispolesError(
                f"A mask needs a True or a False for each of the {len(self)} rows; make it from "
                'this vector\'s labels, as in vector.labels["ell"] == 0.'
            )
        if not kept.any():
            raise BispolesError("The cut leaves no row; see `labels` for those that there are.")
        of_power, of_bispectrum = np.split(kept, [len(self._power_rows)])
        return DataVector(
            self._result, self._power_rows[of_power], self._rows[of_bispectrum], self._column
        )

    def covariance(
        self,
        kind: Kind = "gaussian",
        window: "Window | None" = None,
        *,
        distinct: bool | None = None,
        power_model: Callable[..., Any] | None = None,
    ) -> np.ndarray:
        """The covariance of one realization.

        Parameters
        ----------
        kind : {"gaussian", "sample", "banded", "analytic"}
        window : Window, optional
        distinct : bool, optional
        power_model : callable, optional
            All as in `Result.covariance`.

        Returns
        -------
        numpy.ndarray
            [row, row].
        """
        one_of("kind", kind, KINDS)
        is_stored = kind == "gaussian" and self._column in self._result.tables["B"].gaussian
        n_copies = 1 if kind == "sample" or (is_stored and not len(self._power_rows)) else 5
        require_free(
            n_copies * 8.0 * len(self) ** 2,
            f"A covariance of {len(self)} rows",
            "keep fewer, with `vector(k_range=...)` and `select`, or with `rows`",
        )
        if kind in ("sample", "banded"):
            if window is not None or power_model is not None:
                raise BispolesError(
                    f"A {kind} covariance needs no window and no model; leave those out, or use "
                    '"gaussian".'
                )
            return self._of_realizations(kind)
        from bispoles.likelihood.covariance.joint import modelled

        blocks = modelled(
            self._result,
            kind,
            power_rows=self._power_rows,
            rows=self._rows,
            labels=self.labels,
            power_model=power_model,
            column=self._column,
            window=window,
            distinct=self._result.record.has_shot_noise if distinct is None else distinct,
        )
        matrix = blocks.joined()
        is_missing = np.isnan(self.values)
        matrix[is_missing] = np.nan
        matrix[:, is_missing] = np.nan
        return matrix

    def _of_realizations(self, kind: str) -> np.ndarray:
        if not self._result.realizations:
            raise BispolesError("A CSV result holds no covariance; save and load it as .h5.")
        if kind == "banded":
            from bispoles.likelihood.covariance.banded import banded

            known = np.flatnonzero(~np.isnan(self.values))
            matrix = np.full((len(self), len(self)), np.nan)
            if len(known):
                found = banded(self.realizations[:, known], self.labels.iloc[known])
                matrix[np.ix_(known, known)] = found
            return matrix
        if len(self.realizations) < 2:
            raise BispolesError(
                "A sample covariance needs two realizations; make one result of many with "
                '`stack`, or use "gaussian".'
            )
        return np.atleast_2d(np.cov(self.realizations, rowvar=False))

    def inverse_covariance(
        self,
        kind: Kind | ArrayLike | ResultData | os.PathLike[str] = "gaussian",
        window: "Window | None" = None,
    ) -> np.ndarray:
        """The matrix for χ² = residual @ inverse @ residual.

        Some sums of multipoles cancel for any field, and are left out. So the matrix's rank, and
        not its size, counts the degrees of freedom. A sample's has Hartlap's factor.

        Parameters
        ----------
        kind : {"gaussian", "sample", "banded", "analytic"}, array, Result or path
            As in `covariance`; or any covariance that `Likelihood` takes.
        window : Window, optional
            As in `covariance`.

        Returns
        -------
        numpy.ndarray
            [row, row].
        """
        whitening = noise_of(self, kind, window).whitening
        return whitening.T @ whitening

    def model(
        self,
        window: "Window | None" = None,
        *,
        power: Callable[..., Any] | np.ndarray | None = None,
        bispectrum: Callable[..., Any] | np.ndarray | None = None,
        radial: ResultData | None = None,
    ) -> np.ndarray:
        """The mean that the measurement would give for a model, row for row with `values`.

        Parameters
        ----------
        window : Window, optional
            A survey needs its own. A box needs none, but with one each model is far quicker.
        power : callable
            P(k, mu), if the vector has rows of P.
        bispectrum : callable
            B(k1, k2, k3, mu1, mu2, mu3), if it has rows of B. With a window, either model may
            also be what `window.on_nodes` gives for it.
        radial : Result, optional
            Mocks from `simulate(..., radial_constraint=True)`. What the radial integral constraint
            did to their mean is added to the model.

        Returns
        -------
        numpy.ndarray
            [row].
        """
        from bispoles.likelihood import models

        for name, model, statistic, rows in [
            ("power", power, "P", self._power_rows),
            ("bispectrum", bispectrum, "B", self._rows),
        ]:
            if model is None and len(rows):
                raise BispolesError(
                    f"This vector has rows of {statistic}; give their model as {name}=, or leave "
                    f'them out with vector.select(vector.labels["statistic"] != "{statistic}").'
                )
        result = self._result
        of_power = None
        of_bispectrum = None
        if len(self._power_rows):
            of_power = models.power_as_measured(power, result, window)
        if len(self._rows):
            of_bispectrum = models.bispectrum_as_measured(bispectrum, result, window, self._column)
        values = self._ordered(of_power, of_bispectrum)
        if np.isnan(values).any():
            raise BispolesError(
                f"The model is NaN in {np.isnan(values).sum()} row(s). A window gives no odd "
                'multipoles; leave them out with vector.select(vector.labels["ell"] % 2 == 0).'
            )
        return values if radial is None else values + self._radial_correction(radial)

    def _of_mocks(self, mocks: ResultData) -> "DataVector":
        """The same rows of mocks of this measurement."""
        if not isinstance(mocks, ResultData):
            raise BispolesError("Mocks are a Result; open a file with bispoles.load first.")
        difference = realizations.as_realizations(self._result, mocks, likeness.NOT_IN_MOCKS)
        if difference:
            raise BispolesError(
                f"The data and the mocks differ in {difference}; make and measure both alike."
            )
        return DataVector(mocks, self._power_rows, self._rows, self._column)

    def _radial_correction(self, mocks: ResultData) -> np.ndarray:
        own = self._of_mocks(mocks)
        if "B_radial" not in mocks.tables["B"].rows:
            raise BispolesError(
                "These mocks do not know the radial constraint; simulate them with "
                "radial_constraint=True."
            )
        power = {name: mocks.power[f"{name}_radial"] for name in POWER_COLUMNS}
        return own._ordered(power, mocks.tables["B"].rows["B_radial"])


def of_rows(result: ResultData, rows: np.ndarray, power: bool, column: str = "B") -> DataVector:
    """These rows of B as they are given, NaN or not, after all those of P if `power`."""
    n_power = len(POWER_DEGREES) * len(result.power) if power else 0
    return DataVector(result, np.arange(n_power), rows, column)


def in_ranges(
    result: ResultData,
    power_range: Sequence[float] | None,
    k_range: Sequence[float] | None,
    column: str = "B",
) -> DataVector:
    """The rows that are not NaN, and whose mean sides all lie in their statistic's range."""
    every = of_rows(result, result.row_numbers(None), power=True, column=column)
    labels = every.labels
    is_power = labels["statistic"] == "P"
    sides = labels[[name for name in ("k1", "k2", "k3") if name in labels]]
    kept = np.where(
        is_power,
        _are_within(labels[["k"]], power_range, "power_range"),
        _are_within(sides, k_range, "k_range"),
    )
    kept &= ~np.isnan(every.values)
    for name, limits, own in [
        ("power_range", power_range, is_power),
        ("k_range", k_range, ~is_power),
    ]:
        if limits is not None and limits[0] < limits[1] and not kept[own].any():
            k = labels.loc[own, ["k", *sides]]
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
