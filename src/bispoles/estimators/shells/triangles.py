"""The triplets of each shell bin, listed or drawn at random, with their multipoles' weights."""

import math
from functools import lru_cache

import numpy as np

from bispoles.core.compute.compiled import vectorised
from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.estimators.shells.geometry import FLAT, ShellGeometry
from bispoles.estimators.shells.multipole_sums import constant_sums
from bispoles.estimators.shells.voxels import close_triplets
from bispoles.estimators.triangles import Shells, Triangles, closed, in_frame

FEW_TRIPLETS = 1e6  # up to here, it is quicker to list them all and draw from the list
MOST_TRIALS = 16384  # at once, so that they stay in the cache


class ShellTriplets(Triangles):
    def __init__(self, geometry: ShellGeometry) -> None:
        settings = geometry.settings
        self._geometry = geometry
        self.shells = Shells(settings, settings.k_thresholds)
        self.bins = geometry.bins
        self.counts = geometry.counts
        self._ell, self._m = np.array(settings.multipoles).T
        self.row_of = (
            np.arange(len(self._ell)) * len(self.bins) + np.arange(len(self.bins))[:, None]
        )
        self.is_odd = self._ell % 2 == 1
        self._listed = lru_cache(maxsize=8)(self.every)

    def every(self, bin: int) -> np.ndarray:
        octant = self._geometry.octant
        i, j, third = self.bins[bin]
        u1 = np.ascontiguousarray(self.shells.octant_modes(i).T, np.int32)
        outer = octant.modes.outer
        found = np.empty((int(self.counts[bin]) // 2 + 1, 4), np.int32)
        spacings = self.shells.spacings.ravel()
        n = close_triplets(u1, spacings, octant.shell_at, j, third, outer[j], outer[third], found)
        first = u1[found[:n, 0]].T[:, None]
        last = found[:n, 1:].T[:, None]
        signs = 1 - 2 * np.indices((2, 2, 2), np.int32).reshape(3, 8, 1)
        is_new = ((signs > 0) | (first > 0)).all(axis=0)
        first = (signs * first)[:, is_new]
        last = (signs * last)[:, is_new]
        return closed(first, -first - last)

    def draw(self, bin: int, n: int, rng: np.random.Generator) -> np.ndarray:
        if self.counts[bin] <= FEW_TRIPLETS:
            return self._listed(bin).take(rng.integers(int(self.counts[bin]), size=n), axis=2)
        _, second_shell, third_shell = self.bins[bin]
        found = [np.empty((3, 3, 0), np.int32)]
        missing = n
        while missing:
            first, third = self._trials(bin, min(max(3 * missing, 1024), MOST_TRIALS), rng)
            fits = self.shells.shell_of(third) == third_shell
            fits &= self.shells.shell_of(first + third) == second_shell
            kept = np.flatnonzero(fits)[:missing]
            first = first.take(kept, axis=1)
            found.append(closed(first, -first - third.take(kept, axis=1)))
            missing -= len(kept)
        return np.concatenate(found, axis=2)

    def _trials(self, bin: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Modes k1, each with the mode nearest to a point of the ring in which k3 closes.

        With k2² and k3² drawn evenly, the points fill that ring evenly. Its volume falls as 1 / k1,
        so some of the longer k1 are refused. A trial that is refused has k3 = 0.
        """
        modes = self._geometry.octant.modes
        shells = self.bins[bin]
        margin = np.linalg.norm(self.shells.spacings) / 2  # a point moves this far when rounded
        lowest = np.maximum(modes.inner[shells] - margin, 0)
        highest = modes.outer[shells] + margin
        candidates = self.shells.modes(shells[0])
        first = candidates.take(rng.integers(candidates.shape[1], size=n), axis=1)
        angle = 2 * np.pi * rng.random(n, np.float32)
        third = _nearest_third(
            first,
            k2_squared=rng.uniform(lowest[1] ** 2, highest[1] ** 2, n),
            k3_squared=rng.uniform(lowest[2] ** 2, highest[2] ** 2, n),
            cosine=np.cos(angle),
            sine=np.sin(angle),
            longest_k1=modes.inner[shells[0]] / (1 - rng.random(n)),
            spacings=self.shells.spacings,
        )
        return first, third

    def weights(self, sides: np.ndarray, los: np.ndarray, bins: np.ndarray | int) -> np.ndarray:
        _, sine, p_z, p_x = in_frame(sides[0], sides[2], los, self.shells.spacings)
        weights = np.empty((len(self._ell), len(sine)))
        mean_sine = self._geometry.sine[bins]
        # The frame has x along k2, which is away from k3.
        real_harmonics(p_z, -p_x, row_table(self._ell, self._m), weights, np.empty((0, 0)))
        ratio = sine / np.where(mean_sine > FLAT, mean_sine, np.inf)
        powers = [np.ones(len(sine))]
        for _ in range(self._m.max()):
            powers.append(powers[-1] * ratio)
        for weight, ell, m in zip(weights, self._ell, self._m, strict=True):
            weight *= math.sqrt(4 * math.pi * (2 * ell + 1)) * powers[m]
        return weights

    def mean_weights(self, directions: np.ndarray, workers: Workers) -> np.ndarray:
        means = self._geometry.means(constant_sums(self._geometry, directions, workers))
        return np.nan_to_num(means).reshape(-1, len(self.bins)).T


@vectorised
def _nearest_third(
    first: np.ndarray,
    k2_squared: np.ndarray,
    k3_squared: np.ndarray,
    cosine: np.ndarray,
    sine: np.ndarray,
    longest_k1: np.ndarray,
    spacings: np.ndarray,
) -> np.ndarray:
    """[axis, trial]. The cosine and the sine are those of its angle around k1."""
    third = np.empty(first.shape, np.int32)
    dx = spacings[0, 0]
    dy = spacings[1, 0]
    dz = spacings[2, 0]
    for i in range(first.shape[1]):
        x = first[0, i] * dx
        y = first[1, i] * dy
        z = first[2, i] * dz
        k1 = math.sqrt(x * x + y * y + z * z)
        along = (k2_squared[i] - k3_squared[i] - k1 * k1) / (2 * k1)
        is_kept = (along * along <= k3_squared[i]) & (k1 <= longest_k1[i])
        across = math.sqrt(max(k3_squared[i] - along * along, 0.0))
        rho = math.sqrt(x * x + y * y)
        to_x = x / rho if rho else 1.0
        to_y = y / rho if rho else 0.0
        down = across * cosine[i]
        aside = across * sine[i]
        outward = (along * rho + down * z) / k1
        third[0, i] = is_kept * np.rint((outward * to_x - aside * to_y) / dx)
        third[1, i] = is_kept * np.rint((outward * to_y + aside * to_x) / dy)
        third[2, i] = is_kept * np.rint((along * z - down * rho) / k1 / dz)
    return third
