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
from bispoles.estimators.triangles import Shells, Triangles, along_z

N_COSINES = 8  # classes of |μ|, within which L_4 changes little
LOG_WIDTH = 0.06  # of a class in ln k, within which P changes little
ALL_TRIANGLES = 3e7  # drawn over all the bins
FEWEST_TRIANGLES = 2**14  # for one bin
MOST_TRIANGLES = 2**20
AT_ONCE = 2**14  # triangles whose weights fit in the cache

TotalPower = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class ModeClasses:
    """`power` gives P̄ and P at k and μ. `rounded` gives the k_perp by which a mode is sorted."""

    def __init__(
        self,
        settings: Settings,
        highest: float,
        power: TotalPower,
        rounded: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:
        top = max(highest, settings.power_thresholds[-1])
        self.modes = Shells(settings, np.array([0, top]))
        even = np.exp(np.arange(np.log(min(settings.spacings)), np.log(top), LOG_WIDTH) + 0.01)
        self._edges = np.union1d(even, np.array(settings.edges) / settings.kappa * (1 - 1e-9))
        x, y, z = self.modes.components()
        self.cosine = self.modes.cosines()
        self.class_at = np.where(self.modes.shell_at == 0, self.of(rounded(np.hypot(x, y)), z), -1)
        self.counts = self.totals(1.0)
        monopole, distorted = power(self.modes.k, self.cosine)
        self.monopole = self.totals(monopole) / np.maximum(self.counts, 1)
        self.power = self.totals(distorted) / np.maximum(self.counts, 1)

    def __len__(self) -> int:
        """The last class, number -1, is that of the modes that take no part."""
        return N_COSINES * (len(self._edges) + 1) + 1

    def of(self, k_perp: np.ndarray, k_par: np.ndarray) -> np.ndarray:
        """The class of each of these modes."""
        k = np.hypot(k_perp, k_par)
        cosine = (N_COSINES * (1 - 1e-9) * k_par / np.maximum(k, 1e-30)).astype(np.int32)
        return N_COSINES * np.searchsorted(self._edges, k).astype(np.int32) + cosine

    def totals(self, values: np.ndarray | float) -> np.ndarray:
        """The sum over each class's modes of values on the octant."""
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
    triangles: Triangles, power: TotalPower, measured: np.ndarray, workers: Workers
) -> tuple[ModeClasses, np.ndarray]:
    """The classes, and [row, class]: the part of each row that has a side in the class.

    A triangle has three sides, so a row's parts add up to 3 B.
    """
    if triangles.monopole is None:
        raise BispolesError("The analytic covariance needs the monopole; add 000 to the poles.")
    classes = ModeClasses(triangles.shells.settings, triangles.longest_side, power)
    most = int(np.clip(ALL_TRIANGLES / len(triangles.bins), FEWEST_TRIANGLES, MOST_TRIANGLES))

    def shares_of(bin: int) -> np.ndarray:
        if triangles.counts[bin] <= most:
            chosen = triangles.every(bin)
        else:
            chosen = triangles.draw(bin, most, np.random.default_rng(bin))
        sums = np.zeros((1, len(classes), len(triangles.is_odd)))
        for first in range(0, chosen.shape[2], AT_ONCE):
            sides = chosen[..., first : first + AT_ONCE].copy()
            n = sides.shape[2]
            x, y, z = np.abs(sides).swapaxes(0, 1)
            mode_class = classes.class_at[x, y, z]
            weights = triangles.weights(sides, along_z(n), bin)
            add_to_classes(
                np.zeros(n, np.int32), mode_class, weights, classes.bispectrum(mode_class), sums
            )
        monopole = max(sums[0, :, triangles.monopole].sum(), 1e-300)
        even = np.where(triangles.is_odd, 0, sums[0])
        return 3 * measured[triangles.monopole_row(bin)] / monopole * even.T

    shares = np.zeros((triangles.n_rows, len(classes)))
    found = workers.map(shares_of, range(len(triangles.bins)), "Shared modes")
    for rows, of_bin in zip(triangles.row_of, found, strict=True):
        shares[rows[rows >= 0]] = of_bin[rows >= 0]
    return classes, shares
