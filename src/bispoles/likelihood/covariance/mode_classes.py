"""A box's modes in narrow classes of k and |μ|, and how much of each bin every class carries.

Two bins covary through the modes that they share. For that, the bispectrum within a bin is taken
as P̄1 P̄2 + P̄2 P̄3 + P̄3 P̄1, times sqrt(P(k, μ) / P̄) for each side, where P̄ is the monopole. The
measured monopole of the bin sets its size.
"""

from collections.abc import Callable

import numpy as np

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import Settings
from bispoles.estimators.triangles import Shells, Triangles

N_COSINES = 8
LOG_WIDTH = 0.06
ALL_TRIANGLES = 3e7
FEWEST_TRIANGLES = 2**14
MOST_TRIANGLES = 2**20  # drawn in all, and for a bin
AT_ONCE = 2**14


class ModeClasses:
    """`power` gives P̄ and P at k and μ. `rounded` gives the k_perp by which a mode is sorted."""

    def __init__(
        self,
        settings: Settings,
        highest: float,
        power: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
        rounded: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:
        top = max(highest, settings.power_thresholds[-1])
        self.modes = Shells(settings, np.array([0, top]))
        even = np.exp(np.arange(np.log(min(settings.spacings)), np.log(top), LOG_WIDTH) + 0.01)
        self._edges = np.union1d(even, np.array(settings.edges) / settings.kappa * (1 - 1e-9))
        x, y, z = np.ix_(
            *(d * np.arange(n) for d, n in zip(settings.spacings, self.modes.k.shape, strict=True))
        )
        self.cosine = z / np.maximum(self.modes.k, 1e-30)
        self.class_at = np.where(self.modes.shell_at == 0, self.of(rounded(np.hypot(x, y)), z), -1)
        self.counts = self.totals(1.0)
        self.monopole, self.power = (
            self.totals(own) / np.maximum(self.counts, 1)
            for own in power(self.modes.k, self.cosine)
        )

    def __len__(self) -> int:
        """The last class, number -1, is that of the modes that take no part."""
        return N_COSINES * (len(self._edges) + 1) + 1

    def of(self, k_perp: np.ndarray, k_par: np.ndarray) -> np.ndarray:
        k = np.hypot(k_perp, k_par)
        cosine = (N_COSINES * (1 - 1e-9) * k_par / np.maximum(k, 1e-30)).astype(np.int32)
        return N_COSINES * np.searchsorted(self._edges, k).astype(np.int32) + cosine

    def totals(self, values: np.ndarray | float) -> np.ndarray:
        weights = self.modes.copies * np.asarray(values, float) * (self.class_at >= 0)
        return np.bincount(self.class_at.ravel() % len(self), weights.ravel(), len(self))

    def bispectrum(self, classes: np.ndarray) -> np.ndarray:
        """Its shape within a bin, from [side, triangle]."""
        unit = self.monopole.max()
        a, b, c = (self.monopole / unit).take(classes)
        distortion = np.sqrt(self.power / np.maximum(self.monopole, 1e-300))
        return (a * b + b * c + c * a) * distortion.take(classes).prod(axis=0)


@kernel
def add_to_classes(
    bins: np.ndarray, classes: np.ndarray, weights: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """Add weights[multipole] x value to sums[bin, class, multipole], for each side's class."""
    for n in range(len(values)):
        for side in range(len(classes)):
            for i in range(len(weights)):
                sums[bins[n], classes[side, n], i] += weights[i, n] * values[n]


def sampled_shares(
    triangles: Triangles, classes: ModeClasses, measured: np.ndarray, workers: Workers
) -> np.ndarray:
    """[row, class]: the part of each row that has a side in the class. They add up to 3 B."""
    if triangles.monopole is None:
        raise BispolesError("The analytic covariance needs the monopole; add 000 to the poles.")
    most = int(np.clip(ALL_TRIANGLES / len(triangles.bins), FEWEST_TRIANGLES, MOST_TRIANGLES))

    def shares(bin: int) -> np.ndarray:
        is_whole = triangles.counts[bin] <= most
        every = (
            triangles.every(bin)
            if is_whole
            else triangles.draw(bin, most, np.random.default_rng(bin))
        )
        sums = np.zeros((1, len(classes), len(triangles.is_odd)))
        for first in range(0, every.shape[2], AT_ONCE):
            sides = every[..., first : first + AT_ONCE].copy()
            own = classes.class_at[*np.abs(sides).swapaxes(0, 1)]
            n = sides.shape[2]
            weights = triangles.weights(sides, np.repeat([[0.0], [0.0], [1.0]], n, axis=1), bin)
            add_to_classes(np.zeros(n, np.int32), own, weights, classes.bispectrum(own), sums)
        size = measured[triangles.monopole_row(bin)]
        return (
            sums[0].T
            * ~triangles.is_odd[:, None]
            * 3
            * size
            / max(sums[0, :, triangles.monopole].sum(), 1e-300)
        )

    found = np.zeros((triangles.n_rows, len(classes)))
    for rows, own in zip(
        triangles.row_of,
        workers.map(shares, range(len(triangles.bins)), "Shared modes"),
        strict=True,
    ):
        found[rows[rows >= 0]] = own[rows >= 0]
    return found
