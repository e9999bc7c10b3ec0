"""A covariance from fewer realizations than rows (after Bickel & Levina 2008).

The rows are put in the order of their bins. Each is then predicted from a few earlier ones, by
least squares over the realizations. What is left of each row is independent of all earlier ones,
so the coefficients and the variances of those residuals make a positive definite covariance.

A row's predictors are the rows of its own and of neighbouring bins, which a window couples. They
also include sums of many earlier rows, and the power in its own shells. Those follow the long modes
that raise and lower distant bins together.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg

from bispoles.core.errors import BispolesError

SPARE_REALIZATIONS = 10  # beyond two for each predictor
MOST_PREDICTORS = 250
RIDGE = 1e-9  # some sums of multipoles cancel exactly, and some predictors repeat others
SIDES = ("k1", "k2", "k3")
NEAR_SIDE = 0.1  # of its length: shells of P within this share a side's modes


@dataclass(frozen=True)
class _Fit:
    """One row's regression, on a growing number of its predictors."""

    predictors: list[np.ndarray]  # each is the sum of these earlier rows
    coefficients: list[np.ndarray]
    variances: list[float]  # of the residual of a new realization


def banded(realizations: np.ndarray, labels: pd.DataFrame) -> np.ndarray:
    """From [realization, row], and the labels of a data vector."""
    layout = _Layout(labels)
    values = realizations[:, layout.order].T
    values = values - values.mean(axis=1, keepdims=True)
    sigma = values.std(axis=1, ddof=1) if len(realizations) > 1 else np.zeros(len(values))
    values /= np.where(sigma > 0, sigma, 1)[:, None]

    most = max(len(layout.near(row)) + len(layout.sums(row)) for row in range(len(values)))
    needed = 2 * most + SPARE_REALIZATIONS
    if len(realizations) < needed:
        raise BispolesError(
            f"A banded covariance of these {len(values)} rows needs {needed} realizations, and there "
            f"are {len(realizations)}; measure or simulate more, and `stack` them."
        )
    fits = _fits(values, layout)

    # More predictors are used where they help. That is judged for a whole multipole at once, since
    # a single row would be helped by chance.
    factor = np.eye(len(values))
    variances = np.empty(len(values))
    for multipole in np.unique(layout.multipole):
        rows = np.flatnonzero(layout.multipole == multipole)
        best = int(np.argmin(np.log([fits[row].variances for row in rows]).sum(axis=0)))
        for row in rows:
            fit = fits[row]
            for members, coefficient in zip(fit.predictors, fit.coefficients[best], strict=False):
                factor[row, members] -= coefficient
            variances[row] = fit.variances[best]
    root = scipy.linalg.solve_triangular(factor, np.diag(np.sqrt(variances)), lower=True)
    root *= sigma[:, None]
    root = root[np.argsort(layout.order)]
    return root @ root.T


def _fits(values: np.ndarray, layout: "_Layout") -> list[_Fit]:
    n = values.shape[1]
    most = min((n - SPARE_REALIZATIONS) // 2, MOST_PREDICTORS)
    fits = []
    for row, target in enumerate(values):
        sums = layout.sums(row)
        singles = layout.near(row)
        counts = [len(sums) + len(singles)]
        for wider in layout.wider(row):
            more = np.setdiff1d(wider, singles)
            if counts[-1] + len(more) <= most:
                singles = np.append(singles, more)
            counts.append(len(sums) + len(singles))
        design = np.vstack([*(values[members].sum(axis=0) for members in sums), values[singles]])
        normal = design @ design.T
        normal += np.diag(RIDGE * np.maximum(np.diag(normal), 1))
        lower = np.linalg.cholesky(normal)
        explained = _solved(lower, design @ target, "N")

        fit = _Fit([*sums, *singles[:, None]], [], [])
        for k in counts:
            fit.coefficients.append(_solved(lower[:k, :k], explained[:k], "T"))
            squares = max(target @ target - explained[:k] @ explained[:k], RIDGE * n)
            # The coefficients' own noise adds to a new residual, and its inverse must be unbiased.
            fit.variances.append(squares * (n - 2) / ((n - 3 - k) * (n - 2 - k)))
        fits.append(fit)
    return fits


def _solved(lower: np.ndarray, values: np.ndarray, transposed: str) -> np.ndarray:
    if not len(values):
        return values
    return scipy.linalg.solve_triangular(lower, values, transposed, lower=True, check_finite=False)


class _Layout:
    """Which rows lie near each other. Rows are numbered in `order`: P first, and then by bin."""

    def __init__(self, labels: pd.DataFrame) -> None:
        bin_names = [name for name in labels if name.endswith("_bin")]
        names = [
            name
            for name in ("statistic", "chunk", "field", "ell", "m", "ell1", "ell2")
            if name in labels
        ]
        multipole = labels.groupby(names, dropna=False, sort=False).ngroup().to_numpy()
        bins = labels[bin_names].astype(float).fillna(0)
        for name in set(bin_names) & {"mu_bin", "t_bin"}:  # higher ell may have wider bins of shape
            n_bins = bins[name].groupby(multipole).transform("max") + 1
            bins[name] = np.floor((bins[name] + 0.5) * n_bins.max() / n_bins)
        is_power = (labels["statistic"] == "P").to_numpy()
        self.order = np.lexsort([multipole, *bins.to_numpy().T[::-1], ~is_power])

        labels = labels.iloc[self.order]
        self.multipole = multipole[self.order]
        self._is_power = is_power[self.order]
        self._bins = bins.to_numpy(int)[self.order]
        self._ell = labels["ell"].to_numpy()
        self._k = labels["k"].to_numpy() if "k" in labels else np.zeros(len(labels))
        sides = [side for side in SIDES if f"{side}_bin" in labels]
        self._shells = labels[[f"{side}_bin" for side in sides]].to_numpy()
        self._sides = labels[[side for side in SIDES if side in labels]].to_numpy()
        of_bispectrum = self.multipole[~self._is_power]
        self._monopole = of_bispectrum.min() if len(of_bispectrum) else -1
        self._with_shell: dict[tuple[int, float], list[int]] = defaultdict(list)
        for row in np.flatnonzero(~self._is_power):
            for shell in set(self._shells[row]):
                self._with_shell[self.multipole[row], shell].append(row)

    def _distances(self, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each earlier row: the largest step in any bin, their sum, and if its multipole is ours."""
        steps = np.abs(self._bins[:row] - self._bins[row])
        steps[self._is_power[:row] != self._is_power[row]] = 10**6
        return steps.max(axis=1), steps.sum(axis=1), self.multipole[:row] == self.multipole[row]

    def near(self, row: int) -> np.ndarray:
        """The earlier rows that always serve: those of its bin, and its multipole's neighbours."""
        largest, _, is_same = self._distances(row)
        return np.flatnonzero((largest == 0) | (is_same & (largest == 1)))

    def wider(self, row: int) -> list[np.ndarray]:
        """Ever more earlier rows, which may serve."""
        largest, total, is_same = self._distances(row)
        shares_a_shell = np.isin(self._shells[:row], self._shells[row]).any(axis=1)
        choices = [
            total == 1,
            is_same & (total <= 3) & (largest <= 2),
            largest == 1,
            is_same & (largest <= 6) & (self._is_power[row] | shares_a_shell),
            (total <= 6) & self._is_power[row] | shares_a_shell,
            self._is_power[:row] == self._is_power[row],
        ]
        return [np.flatnonzero(chosen) for chosen in choices]

    def sums(self, row: int) -> list[np.ndarray]:
        """Groups of earlier rows, whose sums follow what many bins have in common."""
        own = self.multipole[row]
        is_p0 = self._is_power[:row] & (self._ell[:row] == 0)
        groups = [np.flatnonzero(self.multipole[:row] == own), np.flatnonzero(is_p0)]
        if not self._is_power[row]:
            groups.append(np.flatnonzero(self.multipole[:row] == self._monopole))
            for multipole in {own, self._monopole}:
                for shell in set(self._shells[row]):
                    members = np.array(self._with_shell.get((multipole, shell), []), int)
                    groups.append(members[members < row])
            for ell in {0, self._ell[row]}:
                groups += self._power_at_sides(row, ell)
        distinct = {members.tobytes(): members for members in groups if len(members)}
        return list(distinct.values())

    def _power_at_sides(self, row: int, ell: int) -> list[np.ndarray]:
        """For each side of a triangle, the rows of P_ell nearest to it."""
        of_ell = np.flatnonzero(self._is_power & (self._ell == ell))
        if not len(of_ell):
            return []
        groups = []
        for side in self._sides[row]:
            distances = np.abs(self._k[of_ell] - side)
            groups.append(of_ell[distances <= max(distances.min(), NEAR_SIDE * side)])
        return groups
