"""Which earlier rows of a data vector may predict a row, for the banded covariance.

They are the rows of its own and of neighbouring bins, which a window couples. They also include
sums of many earlier rows, and the power in its own shells. Those follow the long modes that raise
and lower distant bins together.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

SIDES = ("k1", "k2", "k3")
MULTIPOLE_LABELS = ("statistic", "chunk", "field", "ell", "m", "ell1", "ell2")
NEAR_SIDE = 0.1  # of its length: shells of P within this share a side's modes
FAR = 6  # steps in the bins' numbers, beyond which rows count as equally far
N_KINDS_OF_SUM = 7


@dataclass(frozen=True)
class Predictors:
    """The predictors of one row. Those of one kind have like coefficients within a multipole."""

    sums: list[np.ndarray]  # each is the sum of these earlier rows
    singles: np.ndarray  # earlier rows
    kinds: np.ndarray  # of the sums, from 0, and then of the singles, from N_KINDS_OF_SUM


class Layout:
    """Which rows lie near each other. Rows are numbered in `order`: P first, and then by bin."""

    def __init__(self, labels: pd.DataFrame) -> None:
        bin_names = [name for name in labels if name.endswith("_bin")]
        names = [name for name in MULTIPOLE_LABELS if name in labels]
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
        for row in np.flatnonzero(~self._is_power).tolist():
            for shell in set(self._shells[row]):
                self._with_shell[self.multipole[row], shell].append(row)

    def predictors(self, row: int, most: int) -> Predictors:
        """Those that are always used, and ever more distant ones while they are at most so many.

        Always used are the sums, the rows of its bin, and its multipole's neighbours.
        """
        steps = np.abs(self._bins[:row] - self._bins[row])
        largest = steps.max(axis=1)
        total = steps.sum(axis=1)
        is_power = self._is_power[row]
        is_own = self.multipole[:row] == self.multipole[row]
        same_statistic = self._is_power[:row] == is_power
        shares_a_shell: Any = np.isin(self._shells[:row], self._shells[row]).any(axis=1)
        is_linked = shares_a_shell | is_power

        sums, kinds_of_sums = self._sums(row)
        chosen = same_statistic & ((largest == 0) | (is_own & (largest == 1)))
        for wider in [
            total == 1,
            is_own & (total <= 3) & (largest <= 2),
            largest == 1,
            is_own & (largest <= FAR) & is_linked,
            (total <= FAR) & is_power | shares_a_shell,
            same_statistic,
        ]:
            more = chosen | (wider & same_statistic)
            if len(sums) + more.sum() <= most:
                chosen = more

        singles = np.flatnonzero(chosen)
        distance = 2 * np.minimum(total[singles], FAR) + shares_a_shell[singles]
        kinds = N_KINDS_OF_SUM + 2 * (FAR + 1) * self.multipole[singles] + distance
        return Predictors(sums, singles, np.append(kinds_of_sums, kinds).astype(int))

    def smooth_templates(self, sigma: np.ndarray, most: int) -> np.ndarray:
        """[row, template] in units of each row's σ: power laws in the sides, for each multipole.

        Each multipole has the power law that follows its σ, and that times the logarithm of a side.
        """
        plain = []
        tilted: list[np.ndarray] = []
        for multipole in np.unique(self.multipole):
            rows = np.flatnonzero((self.multipole == multipole) & (sigma > 0))
            if not len(rows):
                continue
            sides = self._k[rows, None] if self._is_power[rows[0]] else self._sides[rows]
            logs = np.log(sides) - np.log(sides).mean(axis=0)
            design = np.column_stack([np.ones(len(rows)), logs])
            slopes = np.linalg.lstsq(design, np.log(sigma[rows]), rcond=1e-6)[0]
            templates = np.zeros((design.shape[1], len(sigma)))
            templates[:, rows] = design.T * np.exp(design @ slopes) / sigma[rows]
            plain.append(templates[0])
            tilted.extend(templates[1:])
        return np.reshape((plain + tilted)[:most], (-1, len(sigma))).T

    def _sums(self, row: int) -> tuple[list[np.ndarray], list[int]]:
        """Groups of earlier rows, whose sums follow what many bins have in common."""
        multipole = self.multipole[row]
        by_kind = [
            [np.flatnonzero(self.multipole[:row] == multipole)],
            [np.flatnonzero(self._is_power[:row] & (self._ell[:row] == 0))],
        ]
        if not self._is_power[row]:
            by_kind += [
                [np.flatnonzero(self.multipole[:row] == self._monopole)],
                self._sharing_a_shell(row, multipole),
                self._sharing_a_shell(row, self._monopole),
                self._power_at_sides(row, 0),
                self._power_at_sides(row, self._ell[row]),
            ]
        distinct: dict[bytes, tuple[np.ndarray, int]] = {}
        for kind, groups in enumerate(by_kind):
            for members in filter(len, groups):
                distinct.setdefault(members.tobytes(), (members, kind))
        sums = [members for members, _ in distinct.values()]
        return sums, [kind for _, kind in distinct.values()]

    def _sharing_a_shell(self, row: int, multipole: int) -> list[np.ndarray]:
        """The earlier rows of this multipole that share a shell with each side of a triangle."""
        groups = []
        for shell in sorted(set(self._shells[row])):
            members = np.array(self._with_shell.get((multipole, shell), []), int)
            groups.append(members[members < row])
        return groups

    def _power_at_sides(self, row: int, ell: int) -> list[np.ndarray]:
        """The rows of P_ell that are nearest to each side of a triangle."""
        of_ell = np.flatnonzero(self._is_power & (self._ell == ell))
        if not len(of_ell):
            return []
        groups = []
        for side in self._sides[row]:
            distances = np.abs(self._k[of_ell] - side)
            groups.append(of_ell[distances <= max(distances.min(), NEAR_SIDE * side)])
        return groups
