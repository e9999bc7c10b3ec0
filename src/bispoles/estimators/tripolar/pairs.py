"""The pairs of modes in each bin, and the weight that each pole gives them."""

from functools import cache
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.harmonics import basis_harmonic, real_harmonics, row_table, sphere_nodes
from bispoles.estimators.triangles import Shells, Triangles, closed, in_frame
from bispoles.estimators.tripolar.settings import Pole, TripolarSettings

# The columns of an exported window, beside the measured poles.
SERIES = [
    (0, 0, 0),
    (1, 1, 0),
    (2, 2, 0),
    (2, 0, 2),
    (0, 2, 2),
    (1, 1, 2),
    (2, 2, 2),
    (2, 2, 4),
    (4, 0, 4),
    (0, 4, 4),
]


@cache
def coupling(pole: Pole) -> np.ndarray:
    """c[a, b, c] such that a pole's weight is Σ c y_a(k1) y_b(k2) y_c(n), for `basis_harmonic`.

    The two 3j symbols of the definition are the mean of three harmonics over the sphere.
    """
    directions, weights = sphere_nodes(sum(pole))
    harmonics = ([basis_harmonic(ell, i, *directions) for i in range(2 * ell + 1)] for ell in pole)
    means = np.einsum("an,bn,cn,n->abc", *harmonics, weights)
    return np.where(np.abs(means) > 1e-12, means, 0) * np.prod(2 * np.array(pole) + 1)


def pole_weights(poles: list[Pole], frame: np.ndarray) -> np.ndarray:
    """[pole, pair], from `in_frame`. With k1 along z, only its harmonic of index 0 is left."""
    cosine, sine, p_z, p_x = frame
    ell, m = np.array(
        [(ell, m) for ell in sorted({d for p in poles for d in p[1:]}) for m in range(ell + 1)]
    ).T
    row = row_table(ell, m)
    second, los = np.empty((2, len(ell), len(cosine)))
    real_harmonics(cosine, sine, row, second, np.empty((0, 0)))
    real_harmonics(p_z, p_x, row, los, np.empty((0, 0)))
    weights = np.zeros((len(poles), len(cosine)))
    for weight, (ell1, ell2, total) in zip(weights, poles, strict=True):
        for order in range(min(ell2, total) + 1):
            index = max(2 * order - 1, 0)
            size = (8 if order else 4) * np.pi / np.sqrt((2 * ell2 + 1) * (2 * total + 1))
            size *= coupling((ell1, ell2, total))[0, index, index]
            weight += size * second[row[ell2, order]] * los[row[total, order]]
    return weights


def count_modes(settings: TripolarSettings) -> Shells:
    shells = Shells(settings, settings.thresholds(settings.k_edges))
    if not shells.counts.any():
        raise BispolesError(
            f"No mode lies between {settings.k_edges[0]:g} and {settings.k_edges[-1]:g} on this "
            f"grid, whose modes are {settings.kappa:.3g} apart; widen k_edges."
        )
    return shells


class ModePairs(Triangles):
    """`is_symmetric` says that the first two sides hold one field."""

    carrier = 2

    def __init__(self, settings: TripolarSettings, shells: Shells, is_symmetric: bool) -> None:
        self.shells = shells
        self.poles = list(settings.poles)
        self.series_poles = list(
            dict.fromkeys([*SERIES, *(p for p in self.poles if p[2] % 2 == 0)])
        )
        filled = np.flatnonzero(shells.counts)
        i, j = (index.ravel() for index in np.meshgrid(filled, filled, indexing="ij"))
        wanted = np.array([(i >= j) | (not is_symmetric or a != b) for a, b, _ in self.poles])
        wanted &= (i == j) | (not settings.diagonal)
        used = wanted.any(axis=0)
        self.bins = np.column_stack([i, j])[used]
        self.counts = shells.counts[self.bins].prod(axis=1)
        self.row_of = np.where(wanted, wanted.cumsum().reshape(wanted.shape) - 1, -1).T[used]
        self.monopole = self.poles.index((0, 0, 0)) if (0, 0, 0) in self.poles else None
        self.is_odd = np.array([total % 2 == 1 for _, _, total in self.poles])

    def series(self, sides: np.ndarray, los: np.ndarray) -> np.ndarray:
        poles: Any = self.series_poles
        squares = [
            np.square(coupling(pole)).sum() / np.prod(2 * np.array(pole) + 1) for pole in poles
        ]
        return (
            pole_weights(poles, in_frame(sides[0], sides[1], los, np.ones((3, 1))))
            / np.array(squares)[:, None]
        )

    def rows(self) -> dict[str, np.ndarray]:
        pole, own = np.nonzero(self.row_of.T >= 0)
        k = self.shells.settings.kappa * self.shells.means(self.shells.k)
        columns = *np.array(self.poles)[pole].T, *self.bins[own].T, *k[self.bins[own]].T
        names = ("ell1", "ell2", "L", "k1_bin", "k2_bin", "k1", "k2")
        return dict(zip(names, columns, strict=True)) | {
            "n_pairs": self.counts[own].astype(np.int64)
        }

    def draw(self, bin: int, n: int, rng: np.random.Generator) -> np.ndarray:
        return closed(*(self.shells.draw(shell, n, rng) for shell in self.bins[bin]))

    def draw_weighted(
        self, bin: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A short k3 is rare, and has the largest B. So half the draws take k3 from small cubes."""
        sides = self.draw(bin, n, rng)
        shell = self.bins[bin, 1]
        reaches = 2 ** np.arange(12, dtype=np.int32)  # from a cube's centre to its faces
        lengths = reaches * self.shells.spacings.min()
        reaches = reaches[
            (lengths > self.shortest_side(bin)) & (lengths < self.shells.thresholds[shell] / 3)
        ]
        if len(reaches) < 3:  # in such small shells, a short k3 is not rare
            return sides, np.ones(n)
        short = np.flatnonzero(rng.random(n) < 0.5)
        reach = rng.choice(reaches, len(short))
        third = np.floor(rng.random((3, len(short))) * (2 * reach + 1)).astype(np.int32) - reach
        second = -sides[0][:, short] - third
        is_in_bin = self.shells.shell_of(second) == shell
        sides[1:, :, short[is_in_bin]] = second[:, is_in_bin], third[:, is_in_bin]

        is_in_cube = np.abs(sides[2]).max(axis=0) <= reaches[:, None]
        chance = (2.0 * reaches + 1) ** -3 @ is_in_cube / len(reaches)
        weights = 2 / (1 + chance * self.shells.counts[shell])
        weights[short[~is_in_bin]] = 0
        return sides, weights

    def every(self, bin: int) -> np.ndarray:
        first, second = map(self.shells.modes, self.bins[bin])
        return closed(first.repeat(second.shape[1], axis=1), np.tile(second, first.shape[1]))

    def weights(self, sides: np.ndarray, los: np.ndarray, bins: np.ndarray | int) -> np.ndarray:
        return pole_weights(self.poles, in_frame(sides[0], sides[1], los, self.shells.spacings))
