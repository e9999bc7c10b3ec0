"""The triplets of each shell bin, listed or drawn at random, with their multipoles' weights."""

import math
from functools import lru_cache

import numpy as np

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.estimators.shells.geometry import FLAT, ShellGeometry
from bispoles.estimators.shells.multipole_sums import constant_sums
from bispoles.estimators.shells.voxels import close_triplets
from bispoles.estimators.triangles import Shells, Triangles, closed, in_frame

FEW_TRIPLETS = 1e6  # up to here, it is quicker to list them all and draw from the list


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
        modes = self._geometry.octant.modes
        shells = self.bins[bin]
        margin = np.linalg.norm(self.shells.spacings) / 2  # a point moves this far when rounded
        squares = (
            np.array([np.maximum(modes.inner[shells] - margin, 0), modes.outer[shells] + margin])
            ** 2
        )
        sides = np.empty((3, 3, n), np.int32)
        firsts = self.shells.modes(shells[0])
        done = 0
        while done < n:
            uniform = rng.random((max(3 * (n - done), 1024), 5))
            done = _draw(
                firsts,
                shells,
                modes.inner[shells[0]],
                squares,
                self.shells.spacings,
                self.shells.shell_at,
                uniform,
                sides,
                done,
            )
        return sides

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


@kernel
def _draw(
    firsts: np.ndarray,
    shells: np.ndarray,
    least_k1: float,
    squares: np.ndarray,
    spacings: np.ndarray,
    shell_at: np.ndarray,
    uniform: np.ndarray,
    sides: np.ndarray,
    done: int,
) -> int:
    """Take a k1, and a point of the ring in which k3 closes; keep the nearest mode if it fits.

    With k2² and k3² drawn evenly, the points fill that ring evenly. Its volume falls as 1 / k1.
    """
    dx = spacings[0, 0]
    dy = spacings[1, 0]
    dz = spacings[2, 0]
    nx, ny, nz = shell_at.shape
    for trial in range(len(uniform)):
        pick, a, b, turn, lot = uniform[trial]
        mode = int(pick * firsts.shape[1])
        ux = firsts[0, mode]
        uy = firsts[1, mode]
        uz = firsts[2, mode]
        x = ux * dx
        y = uy * dy
        z = uz * dz
        k1 = math.sqrt(x * x + y * y + z * z)
        second = squares[0, 1] + a * (squares[1, 1] - squares[0, 1])
        third = squares[0, 2] + b * (squares[1, 2] - squares[0, 2])
        along = (second - third - k1 * k1) / (2 * k1)
        if along * along > third or lot * k1 > least_k1:
            continue
        across = math.sqrt(third - along * along)
        rho = math.sqrt(x * x + y * y)
        cos, sin = (x / rho, y / rho) if rho else (1.0, 0.0)
        down = across * math.cos(2 * math.pi * turn)
        aside = across * math.sin(2 * math.pi * turn)
        outward = (along * rho + down * z) / k1
        vx = round((outward * cos - aside * sin) / dx)
        vy = round((outward * sin + aside * cos) / dy)
        vz = round((along * z - down * rho) / k1 / dz)
        wx = -ux - vx
        wy = -uy - vy
        wz = -uz - vz
        if (
            max(abs(vx), abs(wx)) >= nx
            or max(abs(vy), abs(wy)) >= ny
            or max(abs(vz), abs(wz)) >= nz
        ):
            continue
        if (
            shell_at[abs(vx), abs(vy), abs(vz)] == shells[2]
            and shell_at[abs(wx), abs(wy), abs(wz)] == shells[1]
        ):
            sides[0, 0, done] = ux
            sides[0, 1, done] = uy
            sides[0, 2, done] = uz
            sides[1, 0, done] = wx
            sides[1, 1, done] = wy
            sides[1, 2, done] = wz
            sides[2, 0, done] = vx
            sides[2, 1, done] = vy
            sides[2, 2, done] = vz
            done += 1
            if done == sides.shape[2]:
                break
    return done
