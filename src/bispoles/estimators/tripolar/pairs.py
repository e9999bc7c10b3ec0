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
    degrees = sorted({degree for pole in poles for degree in pole[1:]})
    ell, m = np.array([(degree, order) for degree in degrees for order in range(degree + 1)]).T
    row = row_table(ell, m)
    second = np.empty((len(ell), len(cosine)))
    los = np.empty_like(second)
    real_harmonics(cosine, sine, row, second, np.empty((0, 0)))
    real_harmonics(p_z, p_x, row, los, np.empty((0, 0)))
    weights = np.zeros((len(poles), len(cosine)))
    for weight, (ell1, ell2, total) in zip(weights, poles, strict=True):
        for order in range(min(ell2, total) + 1):
            index = max(2 * order - 1, 0)  # of the harmonic with cos(m φ)
            n_signs = 2 if order else 1  # of m
            size = n_signs * 4 * np.pi / np.sqrt((2 * ell2 + 1) * (2 * total + 1))
            size *= coupling((ell1, ell2, total))[0, index, index]
            weight += size * second[row[ell2, order]] * los[row[total, order]]
    return weights


def count_modes(settings: TripolarSettings) -> Shells:
    """The shells of k1 and k2. Edges that hold no mode at all are refused."""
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
        even_poles = [pole for pole in self.poles if pole[2] % 2 == 0]
        self.series_poles = list(dict.fromkeys([*SERIES, *even_poles]))
        filled = np.flatnonzero(shells.counts)
        i = filled.repeat(len(filled))
        j = np.tile(filled, len(filled))
        has_row = np.ones((len(self.poles), len(i)), bool)
        for is_row, (ell1, ell2, _) in zip(has_row, self.poles, strict=True):
            if settings.diagonal:
                is_row &= i == j
            elif is_symmetric and ell1 == ell2:  # then (j, i) would repeat (i, j)
                is_row &= i >= j
        used = has_row.any(axis=0)
        self.bins = np.column_stack([i, j])[used]
        self.counts = shells.counts[self.bins].prod(axis=1)
        row_numbers = has_row.cumsum().reshape(has_row.shape) - 1
        self.row_of = np.where(has_row, row_numbers, -1).T[used]
        self.monopole = self.poles.index((0, 0, 0)) if (0, 0, 0) in self.poles else None
        self.is_odd = np.array([total % 2 == 1 for _, _, total in self.poles])

    def series(self, sides: np.ndarray, los: np.ndarray) -> np.ndarray:
        poles: Any = self.series_poles
        weights = pole_weights(poles, in_frame(sides[0], sides[1], los, np.ones((3, 1))))
        # The poles' weights are orthogonal, so dividing by their mean squares inverts them.
        for weight, pole in zip(weights, poles, strict=True):
            weight /= np.square(coupling(pole)).sum() / np.prod(2 * np.array(pole) + 1)
        return weights

    def rows(self) -> dict[str, np.ndarray]:
        """The table's leading columns."""
        pole, bin = np.nonzero(self.row_of.T >= 0)
        ell1, ell2, total = np.array(self.poles)[pole].T
        first, second = self.bins[bin].T
        mean_k = self.shells.settings.kappa * self.shells.means(self.shells.k)
        return {
            "ell1": ell1,
            "ell2": ell2,
            "L": total,
            "k1_bin": first,
            "k2_bin": second,
            "k1": mean_k[first],
            "k2": mean_k[second],
            "n_pairs": self.counts[bin].astype(np.int64),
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
        is_possible = lengths > self.shortest_side(bin)
        is_short = lengths < self.shells.thresholds[shell] / 3
        reaches = reaches[is_possible & is_short]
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
