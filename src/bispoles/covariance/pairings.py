"""The Gaussian covariance of any statistic, as a sampled sum over the pairings of its modes.

In a survey two modes covary as V (P W_2(q) + S(q)), where q is their difference, and W_2 and S are
the modes of W² and of the shot noise's density. In a box, q is 0.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.io.messages import log
from bispoles.estimators.triangles import Triangles, along_z
from bispoles.response.windows.shifts import TRIALS_PER_TERM, draw_closed, thin
from bispoles.response.windows.survey_modes import (
    Proposal,
    SurveyModes,
    along_directions,
    size_of,
)
from bispoles.results.smooth_power import SmoothPower

BATCH = 2**14
ALL_BATCHES = 200  # of one estimate
FEWEST_BATCHES = 1  # for one bin
MOST_BATCHES = 8
MOST_ESTIMATES = 32
ALLOWED_EXCESS = 0.03  # of χ² over its degrees of freedom, by the noise of the matrix
WARNING_EXCESS = 0.1
LINEAR_SHARE = 0.97  # of the power of W²: the modes beyond it add no linear term
LINEAR_RADIUS = 20  # in modes, likewise


def converged(estimate: Callable[[int], np.ndarray], name: str) -> np.ndarray:
    """The mean of independent estimates, which are drawn until its noise does no harm to χ².

    No combination of rows gets a variance below its own noise, so the mean is positive definite.
    """
    halves = [estimate(0), estimate(1)]
    n = 2
    while True:
        mean = (halves[0] + halves[1]) / n
        sigma = np.sqrt(np.maximum(np.abs(np.diag(mean)), 1e-300))
        scale = np.outer(sigma, sigma)
        variances, combinations = np.linalg.eigh(mean / scale)
        noise = combinations.T @ ((halves[0] - halves[1]) / n / scale) @ combinations
        variances = np.maximum(variances, np.linalg.norm(noise, axis=1) + 1e-12)
        excess = np.sum(noise**2 / np.outer(variances, variances)) / len(variances)
        if excess < ALLOWED_EXCESS or n >= MOST_ESTIMATES:
            break
        for turn in range(n, 2 * n):
            halves[turn % 2] += estimate(turn)
        n *= 2
    if excess > WARNING_EXCESS:
        log.warning(
            "The Gaussian covariance of %s is sampled, and its noise may change χ² by %.0f%%; keep "
            'fewer rows or wider bins, or use "banded" on mocks from `simulate`.',
            name,
            100 * excess,
        )
    root = sigma[:, None] * combinations * np.sqrt(variances)
    return root @ root.T


@dataclass(frozen=True)
class _Drawn:
    """Triangles, and those that they pair with.

    The partner's line of sight may belong to any side. In a wide survey it then differs from the
    triangle's own, which halves the variance of a high multipole. So the last two are by that side.
    """

    sides: np.ndarray
    partners: np.ndarray
    los: list[np.ndarray]
    products: list[np.ndarray]  # the terms of the pairings' mean


class Pairings:
    """`shot` is the sum of the squared weights, and `norm` is the statistic's I_2, I_3 or V."""

    def __init__(
        self,
        triangles: Triangles,
        modes: SurveyModes | None,
        power: SmoothPower,
        *,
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
        per_bin = ALL_BATCHES / len(triangles.bins)
        self._n_batches = int(np.clip(per_bin, FEWEST_BATCHES, MOST_BATCHES))
        if modes:
            self._size = size_of(modes.squares, modes.split_squares) / modes.masses[0]
            self._size += size_of(modes.shot, modes.split_shot)
            self._proposal = Proposal.of(self._size)

    def sampler(self, weights: sparse.csr_array, workers: Workers) -> Callable[[int], np.ndarray]:
        """A function that gives independent estimates for the rows `weights` @ all rows."""
        triangles = self._triangles
        bins = np.flatnonzero(np.isin(triangles.row_of, weights.indices).any(axis=1)).tolist()
        linear = sparse.csr_array((triangles.n_rows,) * 2)
        if self._modes and triangles.n_sides == 3:
            linear = self._linear(self._modes, bins, workers)

        def estimate(turn: int) -> np.ndarray:
            found = list(workers.map(partial(self._entries, turn), bins, "Covariance"))
            i, j, values = (np.concatenate(part) for part in zip(*found, strict=True))
            half = sparse.csr_array((values, (i, j)), shape=linear.shape)
            return (weights @ (half + half.T + linear) @ weights.T).toarray()

        return estimate

    def _entries(self, turn: int, bin: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A bin's half of its rows: each pair of bins is sampled from both ends."""
        triangles = self._triangles
        rng = stream("pairings", triangles.n_sides, turn, bin)
        sums = np.zeros((len(triangles.bins), len(triangles.is_odd), len(triangles.is_odd)))
        for _ in range(self._n_batches):
            if self._modes:
                drawn = self._in_survey(self._modes, bin, rng)
            else:
                drawn = self._in_box(bin, rng)
            # Swapping sides would move a local line of sight to another of them.
            fixed = triangles.carrier if self._modes else None
            weights = triangles.symmetric_weights(
                drawn.sides, drawn.los[triangles.carrier], bin, fixed
            )
            for order in itertools.permutations(range(triangles.n_sides)):
                landed = triangles.bin_of([drawn.partners[side] for side in order])
                kept = np.flatnonzero(landed >= 0)
                if len(kept):
                    carrier = order[triangles.carrier]
                    others = triangles.weights(
                        drawn.partners.take(kept, axis=2)[list(order)],
                        drawn.los[carrier].take(kept, axis=1),
                        landed[kept],
                    )
                    terms = weights.take(kept, axis=1) * drawn.products[carrier].take(kept)
                    _add_products(landed[kept], terms, others, sums)
        # The end with fewer triangles finds the other more often, so it counts for more.
        both_counts = triangles.counts[bin] + triangles.counts
        sums /= self._n_batches * self._norm**2 * both_counts[:, None, None]
        i, j = np.broadcast_arrays(triangles.row_of[bin][:, None], triangles.row_of[:, None])
        wanted = (sums != 0) & (i >= 0) & (j >= 0) & (triangles.is_odd[:, None] == triangles.is_odd)
        return i[wanted], j[wanted], sums[wanted]

    def _in_box(self, bin: int, rng: np.random.Generator) -> _Drawn:
        triangles = self._triangles
        if triangles.counts[bin] <= BATCH:
            sides = triangles.every(bin)
        else:
            sides = triangles.draw(bin, BATCH, rng)
        los = along_z(sides.shape[2])
        products = np.full(sides.shape[2], 1 / sides.shape[2])
        for side in sides:
            power = self._power.of_vectors(side * self._spacings, los)
            products *= (self._volume * power + self._shot) * side.any(axis=0)
        return _Drawn(sides, sides, [los] * len(sides), [products] * len(sides))

    def _in_survey(self, modes: SurveyModes, bin: int, rng: np.random.Generator) -> _Drawn:
        """A side pairs with a mode that the window shifts it to."""
        triangles = self._triangles
        n = BATCH * TRIALS_PER_TERM
        drawn, inverse = draw_closed(modes, self._proposal, triangles.n_sides, n, rng)
        kept, gain = thin(inverse * self._size.take(drawn).prod(axis=0), BATCH, rng)
        drawn = drawn.take(kept, axis=1)
        sides = triangles.draw(bin, len(kept), rng)
        partners = sides - modes.u.take(drawn, axis=1).swapaxes(0, 1)
        directions = [modes.draw_directions(len(kept), rng) for _ in sides]
        los = [modes.directions.take(numbers, axis=1) for numbers in directions]
        carrier = triangles.carrier

        def pairing(side: int, is_directed: bool) -> np.ndarray:
            if is_directed:
                squares, shot = _along(modes, drawn[side], directions[side])
            else:  # different parts of the randoms have no noise in common
                part = (side - carrier) % len(sides)
                squares = modes.squares[part].take(drawn[side])
                shot = modes.shot[part].take(drawn[side])
            power = self._power.between(
                sides[side] * self._spacings,
                partners[side] * self._spacings,
                los[side if is_directed else carrier],
            )
            return self._volume * (power * squares + self._shot * shot)

        plain = [pairing(side, is_directed=side == carrier) for side in range(len(sides))]
        products = []
        for side in range(len(sides)):
            factors = [*plain[:side], pairing(side, is_directed=True), *plain[side + 1 :]]
            products.append(inverse[kept] * gain / n * np.prod(factors, axis=0).real)
        return _Drawn(sides, partners, los, products)

    def _linear(
        self, modes: SurveyModes, bins: Sequence[int], workers: Workers
    ) -> sparse.csr_array:
        """Two sides of one triangle pair with each other, and leave Σ h(k) Δ(k) of the third."""
        triangles = self._triangles
        by_length = np.argsort(modes.lengths)[1:]
        share = np.cumsum((modes.squares[0] * modes.squares[1].conj()).real[by_length])
        radius = modes.lengths[by_length[np.argmax(share >= LINEAR_SHARE * share[-1])]]
        radius = min(radius, LINEAR_RADIUS * modes.spacings.max())
        modes = modes.within(radius)
        bins = [number for number in bins if triangles.shortest_side(number) < radius]
        total = sparse.csr_array((triangles.n_rows,) * 2)
        rows = triangles.row_of[bins].ravel()
        if not bins:
            return total
        found = list(workers.map(lambda number: self._response(modes, number), bins, "Covariance"))
        for i, density in enumerate((modes.squares, self._shot * modes.shot)):
            h = sparse.vstack([of_bin[i] for of_bin in found], "csr")[rows >= 0]
            grid = self._volume * modes.on_grid(density.mean(axis=0).astype(complex))
            gram = np.empty((h.shape[0],) * 2)
            for row, entries in enumerate(gram):
                field = modes.on_grid(h[[row]].toarray()[0].conj())
                entries[:] = (h @ modes.of_grid(grid * field)).real
            pick = sparse.eye_array(triangles.n_rows, format="csr")[rows[rows >= 0]]
            total += pick.T @ sparse.csr_array((gram + gram.T) / 2) @ pick
        return total

    def _response(self, modes: SurveyModes, bin: int) -> list[sparse.csr_array]:
        """h[multipole, core mode]: with the root of the third side's P, and without."""
        triangles = self._triangles
        rng = stream("linear terms", bin)
        h = np.zeros((2, len(triangles.is_odd), modes.u.shape[1]), complex)
        n = 2 * BATCH * self._n_batches
        sides = triangles.draw(bin, n, rng)
        directions = modes.draw_directions(n, rng)
        los = modes.directions.take(directions, axis=1)
        weights = triangles.symmetric_weights(sides, los, bin) * ~triangles.is_odd[:, None]
        k = sides * self._spacings
        for third in range(3):
            mode = modes.number_of(sides[third])
            in_core = np.flatnonzero(mode >= 0)
            pair = self._power.between(
                k[third - 1][:, in_core], k[third - 2][:, in_core], los[:, in_core]
            )
            squares, shot = _along(modes, mode[in_core], directions[in_core])
            terms = (pair * squares + (0 if self._distinct else self._shot) * shot).conj()
            root = np.sqrt(
                np.maximum(self._power.of_vectors(k[third][:, in_core], los[:, in_core]), 0)
            )
            for part, factor in zip(h, (root * terms, terms), strict=True):
                np.add.at(part.T, mode[in_core], (weights[:, in_core] * factor).T)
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
