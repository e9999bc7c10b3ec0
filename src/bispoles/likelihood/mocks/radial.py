"""The radial integral constraint: randoms that take their redshifts from the galaxies.

Such randoms have the galaxies' own count at every distance. So the field, galaxies less randoms,
adds up to 0 at each distance, and not only over the whole survey.
"""

import numpy as np


class RadialBins:
    """Thin shells of distance, which hold cells or points."""

    def __init__(self, distances: np.ndarray, width: float) -> None:
        self._bin = ((distances - distances.min()) / width).astype(np.int32)

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What such randoms take off a field: its total in each shell, spread as the weights are."""
        weights = np.maximum(weights, 0)
        totals = np.bincount(self._bin, weights)
        shares = np.bincount(self._bin, values) / np.where(totals > 0, totals, np.inf)
        return (weights * shares[self._bin]).astype(values.dtype)
