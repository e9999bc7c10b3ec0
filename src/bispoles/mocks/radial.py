"""The radial integral constraint: randoms that take their redshifts from the galaxies.

Such randoms have the galaxies' own count at every distance. So the field, galaxies less randoms,
adds up to 0 at each distance, and not only over the whole survey.
"""

import numpy as np

from bispoles.core.settings.common import POWER_DEGREES
from bispoles.results.table import ResultData, statistics


class RadialBins:
    """Thin shells of distance, which hold cells or points."""

    def __init__(self, distances: np.ndarray, width: float) -> None:
        self._bin = ((distances - distances.min()) / width).astype(np.int32)

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What such randoms take off a field: its total in each shell, spread by weight."""
        weights = np.maximum(weights, 0)
        totals = np.bincount(self._bin, weights)
        shares = np.bincount(self._bin, values) / np.where(totals > 0, totals, np.inf)
        return (weights * shares[self._bin]).astype(values.dtype)


def keep_change(mocks: ResultData, without: ResultData) -> None:
    """Add the columns B_radial, P_0_radial and so on: what the constraint did to each mock."""
    table = mocks.tables["B"]
    change = {"B_radial": table.realizations["B"] - without.realizations["B"]}
    table.realizations |= change
    table.rows = table.rows.assign(**statistics(change, {}, scatter=True))
    power = mocks.tables["P"]
    for name in (f"P_{ell}" for ell in POWER_DEGREES):
        each = power.realizations[name] - without.tables["P"].realizations[name]
        power.realizations[f"{name}_radial"] = each
        power.rows[f"{name}_radial"] = each.mean(axis=0)
