"""The Gaussian covariance of any statistic, as a sampled sum over the pairings of its modes.

In a survey two modes covary as V (P W_2(q) + S(q)), where q is their difference, and W_2 and S are
the modes of W² and of the shot noise's density. In a box, q is 0.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.triangles import Triangles
from bispoles.likelihood.covariance.smooth_power import SmoothPower
from bispoles.likelihood.windows.shifts import TRIALS_PER_TERM, along_directions, draw_closed, thin
from bispoles.likelihood.windows.survey_modes import SurveyModes, size_of

BATCH = 2**14
ALL_BATCHES = 400
FEWEST_BATCHES = 2
MOST_BATCHES = 16  # in all, and for one bin
LINEAR_SHARE = 0.97  # of the power of W²: the modes beyond it add no linear term


class Pairings:
    """`shot` is the sum of the squared weights, and `norm` is the statistic's I_2, I_3 or V."""

    def __init__(
        self,
        triangles: Triangles,
        modes: SurveyModes | None,
        power: SmoothPower,
        shot: float,
        norm: float,
        distinct: bool = False,
    ) -> None:
        self._distinct = distinct
        self._triangles = triangles
        self._modes = modes
        self._power = power
        self._shot = shot
        self._norm = norm
        self._volume = triangles.shells.settings.volume
        self._spacings = triangles.shells.spacings
        self._n_batches = int(
            np.clip(ALL_BATCHES / len(triangles.bins), FEWEST_BATCHES, MOST_BATCHES)
        )
        if modes:
            self._size = size_of(modes.squares, modes.split_squares) / modes.masses[0] + size_of(
                modes.shot, modes.split_shot
            )
            self._proposal = modes.proposal(self._size)

    def matrix(self, rows: np.ndarray, workers: Workers) -> sparse.csr_array:
        """It is right between these rows. The work for the others is left out."""
        triangles = self._triangles
        bins = np.flatnonzero(np.isin(triangles.row_of, rows).any(axis=1)).tolist()
        found = list(workers.map(self._entries, bins, "Covariance"))
        i, j, values = (np.concatenate(part) for part in zip(*found, strict=True))
        half = sparse.csr_array((values, (i, j)), shape=(triangles.n_rows,) * 2)
        total = half + half.T
        if self._modes and triangles.n_sides == 3:
            total += self._linear(self._modes, bins, workers)
        return total

    def _entries(self, bin: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A bin's half of its rows: each pair of bins is sampled from both ends."""
        triangles = self._triangles
        rng = np.random.default_rng([self._triangles.n_sides, bin])
        sums = np.zeros((len(triangles.bins), len(triangles.is_odd), len(triangles.is_odd)))
        for _ in range(self._n_batches):
            sides, partners, los, products = (
                self._in_survey(self._modes, bin, rng) if self._modes else self._in_box(bin, rng)
            )
            weights = triangles.symmetric_weights(sides, los, bin) * products
            for order in itertools.permutations(range(triangles.n_sides)):
                landed = triangles.bin_of([partners[side] for side in order])
                kept = np.flatnonzero(landed >= 0)
                if len(kept):
                    others = triangles.weights(
                        partners.take(kept, axis=2)[list(order)],
                        los.take(kept, axis=1),
                        landed[kept],
                    )
                    _add_products(landed[kept], weights.take(kept, axis=1), others, sums)
        # The end with fewer triangles finds the other more often, so it counts for more.
        sums /= (
            self._n_batches
            * self._norm**2
            * (triangles.counts[bin] + triangles.counts)[:, None, None]
        )
        i, j = np.broadcast_arrays(triangles.row_of[bin][:, None], triangles.row_of[:, None])
        wanted = (sums != 0) & (i >= 0) & (j >= 0) & (triangles.is_odd[:, None] == triangles.is_odd)
        return i[wanted], j[wanted], sums[wanted]

    def _in_box(self, bin: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Triangles, those that they pair with, lines of sight, and the products' mean's terms."""
        triangles = self._triangles
        sides = (
            triangles.every(bin)
            if triangles.counts[bin] <= BATCH
            else triangles.draw(bin, BATCH, rng)
        )
        los = np.repeat([[0.0], [0.0], [1.0]], sides.shape[2], axis=1)
        products = 1 / sides.shape[2]
        for side in sides:
            power = self._power.of_vectors(side * self._spacings, los)
            products = products * (self._volume * power + self._shot) * side.any(axis=0)
        return sides, sides, los, np.asarray(products)

    def _in_survey(
        self, modes: SurveyModes, bin: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, ...]:
        triangles = self._triangles
        n = BATCH * TRIALS_PER_TERM
        drawn, inverse = draw_closed(modes, self._proposal, triangles.n_sides, n, rng)
        kept, gain = thin(inverse * self._size.take(drawn).prod(axis=0), rng)
        drawn = drawn.take(kept, axis=1)
        directions = modes.draw_directions(len(kept), rng)
        sides = triangles.draw(bin, len(kept), rng)
        los = modes.directions.take(directions, axis=1)
        partners = sides - modes.u.take(drawn, axis=1).swapaxes(0, 1)
        products = inverse[kept] * gain / n
        for side, q in enumerate(drawn):
            if side == 0:
                squares, shot = _along(modes, q, directions)
            else:
                squares = modes.squares[side].take(q)
                shot = modes.shot[side].take(q)
            power = self._power.between(
                sides[side] * self._spacings, partners[side] * self._spacings, los
            )
            products = products * self._volume * (power * squares + self._shot * shot)
        return sides, partners, los, products.real

    def _linear(
        self, modes: SurveyModes, bins: Sequence[int], workers: Workers
    ) -> sparse.csr_array:
        """Two sides of one triangle pair with each other, and leave Σ h(k) Δ(k) of the third."""
        triangles = self._triangles
        share = np.cumsum((modes.squares[0] * modes.squares[1].conj()).real[1:])
        radius = modes.lengths[1 + np.argmax(share >= LINEAR_SHARE * share[-1])]
        bins = [own for own in bins if triangles.shortest_side(own) < radius]
        total = sparse.csr_array((triangles.n_rows,) * 2)
        rows = triangles.row_of[bins].ravel()
        if not bins:
            return total
        found = list(workers.map(lambda own: self._response(modes, own), bins, "Covariance"))
        for i, density in enumerate((modes.squares, self._shot * modes.shot)):
            h = sparse.vstack([own[i] for own in found], "csr")[rows >= 0]
            grid = self._volume * modes.on_grid(density.mean(axis=0).astype(complex))
            gram = np.array(
                [
                    (h @ modes.of_grid(grid * modes.on_grid(h[[row]].toarray()[0].conj()))).real
                    for row in range(h.shape[0])
                ]
            )
            pick = sparse.eye_array(triangles.n_rows, format="csr")[rows[rows >= 0]]
            total += pick.T @ sparse.csr_array((gram + gram.T) / 2) @ pick
        return total

    def _response(self, modes: SurveyModes, bin: int) -> list[sparse.csr_array]:
        """h[multipole, core mode]: with the root of the third side's P, and without."""
        triangles = self._triangles
        rng = np.random.default_rng([0, bin])
        h = np.zeros((2, len(triangles.is_odd), modes.u.shape[1]), complex)
        n = BATCH * self._n_batches
        sides = triangles.draw(bin, n, rng)
        directions = modes.draw_directions(n, rng)
        los = modes.directions.take(directions, axis=1)
        weights = triangles.symmetric_weights(sides, los, bin) * ~triangles.is_odd[:, None]
        k = sides * self._spacings
        for third in range(3):
            mode = modes.number_of(sides[third])
            own = np.flatnonzero(mode >= 0)
            pair = self._power.between(k[third - 1][:, own], k[third - 2][:, own], los[:, own])
            squares, shot = _along(modes, mode[own], directions[own])
            terms = (pair * squares + (0 if self._distinct else self._shot) * shot).conj()
            root = np.sqrt(np.maximum(self._power.of_vectors(k[third][:, own], los[:, own]), 0))
            for part, factor in zip(h, (root * terms, terms), strict=True):
                np.add.at(part.T, mode[own], (weights[:, own] * factor).T)
        h = (h + h[..., modes.number_of(-modes.u)].conj()) * (self._volume / (2 * n * self._norm))
        h[..., 0] -= h @ modes.mean  # α removes the field's mean
        return [sparse.csr_array(part) for part in h]


def _along(modes: SurveyModes, q: np.ndarray, directions: np.ndarray) -> list[np.ndarray]:
    """W_2 and S, as they are in each direction."""
    return [
        along_directions(split, q, modes.functions, directions)
        for split in (modes.split_squares, modes.split_shot)
    ]


@kernel
def _add_products(bins: np.ndarray, one: np.ndarray, other: np.ndarray, sums: np.ndarray) -> None:
    for n in range(len(bins)):
        for i in range(len(one)):
            for j in range(len(other)):
                sums[bins[n], i, j] += one[i, n] * other[j, n]
