"""Random terms of the sum that a window makes of a model. Each side k is shifted to p = k - q:

    ⟨Δ(k1) Δ(k2) Δ(k3)⟩ = V Σ w(q1) w(q2) w(q3) B(p1, p2, p3),    with q1 + q2 + q3 = 0

and likewise with two sides for P. The sum is that of B(k) times the integral of W³, and of three
corrections, which are drawn here: from the core of w, from its tail, and for the mean that α
removes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from bispoles.core.compute.compiled import kernel
from bispoles.estimators.triangles import Triangles
from bispoles.likelihood.windows.survey_modes import SurveyModes, size_of, unit_vectors

TRIALS_PER_TERM = 6  # trials are cheap, so only the weightier ones become terms


@dataclass(frozen=True)
class Terms:
    """The estimate is Σ weight x the estimator's weight at k x the model at p, over `n_trials`."""

    n_trials: int
    sides: np.ndarray  # k, as integer wave numbers
    los: np.ndarray
    weights: np.ndarray
    shifted: list[tuple[float, np.ndarray]]  # shares, and their p in units of kappa
    n_views: int = 1  # so many terms in a row are one triangle, along several lines of sight


def thin(importance: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Keep about one trial in TRIALS_PER_TERM: their numbers, and what makes up for the others."""
    chance = np.minimum(importance / max(TRIALS_PER_TERM * importance.mean(), 1e-300), 1)
    kept = np.flatnonzero(rng.random(len(chance)) < chance)
    return kept, 1 / chance[kept]


def draw_closed(
    modes: SurveyModes,
    proposal: tuple[np.ndarray, np.ndarray],
    n_sides: int,
    n: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """[side, trial]: core modes that add up to 0; and 1 / their chance, or 0 if one is outside."""
    table, chances = proposal
    drawn = table.take(rng.integers(len(table), size=(n_sides, n), dtype=np.int32))
    return drawn, _close(drawn, modes.u, modes.index, chances)


@kernel
def _close(drawn: np.ndarray, u: np.ndarray, index: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Each side in turn is the one that follows from the others."""
    n_sides = len(drawn)
    inverse = np.zeros(drawn.shape[1])
    q = np.empty(3, np.int64)
    for n in range(len(inverse)):
        last = n % n_sides
        q.fill(0)
        for side in range(n_sides):
            if side != last:
                for axis in range(3):
                    q[axis] -= u[axis, drawn[side, n]]
        mode = _mode(index, q[0], q[1], q[2])
        if 0 <= mode < len(chances):
            drawn[last, n] = mode
            product = 1.0
            total = 0.0
            for side in range(n_sides):
                product *= chances[drawn[side, n]]
                total += 1 / chances[drawn[side, n]]
            inverse[n] = n_sides / (product * total)
    return inverse


@kernel
def _mode(index: np.ndarray, x: int, y: int, z: int) -> int:
    nx = index.shape[0] // 2
    ny = index.shape[1] // 2
    nz = index.shape[2] // 2
    return index[x + nx, y + ny, z + nz] if abs(x) <= nx and abs(y) <= ny and abs(z) <= nz else -1


@kernel
def along_directions(
    split: np.ndarray, modes: np.ndarray, functions: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Each mode of a split density, as the part that lies in a direction over that part's share."""
    found = np.zeros(len(modes), np.complex128)
    for n in range(len(modes)):
        for a in range(split.shape[1]):
            found[n] += split[modes[n], a] * functions[directions[n], a]
    return found


class Shifts:
    """Draws the terms of one statistic's bins. Weights are in units of the result's norm."""

    def __init__(self, modes: SurveyModes, triangles: Triangles, norm: float) -> None:
        self._modes = modes
        self._triangles = triangles
        self._norm = norm
        self._unit = triangles.shells.settings.volume / norm
        size = size_of(modes.window, modes.split_window)
        self._proposal = modes.proposal(size)
        self._core = modes.proposal(size[: modes.n_inner] if triangles.n_sides == 3 else size)
        self.mass = modes.masses[triangles.n_sides - 2] / norm

    def streams(self, bin: int) -> list:
        """The functions that draw a bin's corrections. The mean reaches only the core's modes."""
        is_far = self._triangles.shortest_side(bin) > self._modes.lengths.max()
        return [self.core, self.tail] if is_far else [self.core, self.tail, self.mean]

    def _reach(self, bin: int, q: np.ndarray) -> np.ndarray:
        """Roughly how much a shift changes the model, for deciding how often to draw it."""
        outer = self._triangles.shells.thresholds[self._triangles.bins[bin].min() + 1]
        return np.minimum(q / outer, 1) ** 1.5

    def _both_ways(
        self,
        bin: int,
        n: int,
        q: np.ndarray,
        directions: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> Terms:
        """q and -q weigh the same. Against B(k), their first-order changes cancel."""
        sides, shares = self._triangles.draw_weighted(bin, len(weights), rng)
        k = sides * self._modes.spacings
        los = self._modes.directions.take(directions, axis=1)
        return Terms(n, sides, los, weights * shares, [(0.5, k - q), (0.5, k + q), (-1.0, k)])

    def core(self, bin: int, n: int, rng: np.random.Generator) -> Terms:
        modes = self._modes
        triangles = self._triangles
        n = n * TRIALS_PER_TERM
        drawn, weights = draw_closed(modes, self._core, triangles.n_sides, n, rng)
        directions = modes.draw_directions(n, rng)
        product = along_directions(
            modes.split_window, drawn[triangles.carrier], modes.functions, directions
        )
        for part, side in enumerate(np.delete(range(triangles.n_sides), triangles.carrier), 1):
            product *= modes.window[part].take(drawn[side])
        weights *= self._unit * product.real
        kept, gain = thin(
            np.abs(weights) * self._reach(bin, modes.lengths).take(drawn).max(axis=0), rng
        )
        q = modes.u.take(drawn[:, kept], axis=1).swapaxes(0, 1) * modes.spacings
        return self._both_ways(bin, n, q, directions[kept], weights[kept] * gain, rng)

    def tail(self, bin: int, n: int, rng: np.random.Generator) -> Terms:
        """At short distances, the window of three points is half the sum of its pairs' windows.

        So two sides are shifted against each other, by the power that the core lacks.
        """
        modes = self._modes
        n_sides = self._triangles.n_sides
        power = modes.tail[n_sides - 2] * (1.5 if n_sides == 3 else 1) / self._norm
        chance = (
            np.sqrt(np.square(power).T @ [1, 1 / 5, 1 / 9]) * self._reach(bin, modes.radii) + 1e-300
        )
        shell = rng.choice(len(chance), n, p=chance / chance.sum())
        unit = unit_vectors(rng.normal(size=(3, n)))
        directions = rng.integers(modes.directions.shape[1], size=n)
        series = np.zeros((5, n))
        series[::2] = power[:, shell] * chance.sum() / chance[shell]
        weights = legendre.legval(
            (unit * modes.directions[:, directions]).sum(axis=0), series, tensor=False
        )
        # The shifted sides stay on the lattice, whose mode 0 is empty.
        shift = np.rint(unit * modes.radii[shell] / modes.spacings) * modes.spacings
        signs = np.array([np.roll([1, -1, 0][:n_sides], turn) for turn in range(n_sides)])
        q = signs[np.arange(n) % n_sides].T[:, None] * shift
        return self._both_ways(bin, n, np.ascontiguousarray(q), directions, weights, rng)

    def mean(self, bin: int, n: int, rng: np.random.Generator) -> Terms:
        """Removing the mean turns each factor w(k - p) into w(k - p) - w(k) mean(-p)."""
        modes = self._modes
        triangles = self._triangles
        table, chances = self._proposal
        sides, shares = (
            np.tile(own, TRIALS_PER_TERM) for own in triangles.draw_weighted(bin, n, rng)
        )
        n *= TRIALS_PER_TERM
        los = modes.draw_directions(n, rng)
        drawn = table.take(rng.integers(len(table), size=(len(sides), n), dtype=np.int32))
        shifted, weights = _mean_terms(
            sides,
            drawn,
            rng.integers(18, size=n),
            los,
            triangles.carrier,
            modes.u,
            modes.index,
            chances,
            modes.window,
            modes.split_window,
            modes.functions,
            modes.mean,
        )
        weights *= shares
        kept, gain = thin(np.abs(weights), rng)
        weights = self._unit * weights[kept] * gain
        p = shifted.take(kept, axis=2) * modes.spacings
        return Terms(
            n,
            sides.take(kept, axis=2),
            modes.directions.take(los[kept], axis=1),
            weights,
            [(1.0, p)],
        )


@kernel
def _mean_terms(
    sides: np.ndarray,
    drawn: np.ndarray,
    choices: np.ndarray,
    los: np.ndarray,
    carrier: int,
    u: np.ndarray,
    index: np.ndarray,
    chances: np.ndarray,
    window: np.ndarray,
    split: np.ndarray,
    functions: np.ndarray,
    mean: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each p but one is drawn near 0 or near its k, and at least one of them near 0."""
    n_sides = len(sides)
    p = np.zeros(sides.shape, np.int32)
    weights = np.zeros(sides.shape[2])
    near_k = np.empty(n_sides)
    near_0 = np.empty(n_sides)
    for n in range(len(weights)):
        last = choices[n] % n_sides
        anchors = choices[n] // 6 if n_sides == 3 else 0
        for turn in range(1, n_sides):
            side = (last + turn) % n_sides
            for axis in range(3):
                p[side, axis, n] = (sides[side, axis, n] if anchors == turn else 0) - u[
                    axis, drawn[side, n]
                ]
                p[last, axis, n] -= p[side, axis, n]
        with_mean = 1 + 0j
        without = 1 + 0j
        part = 0
        for side in range(n_sides):
            x = sides[side, 0, n]
            y = sides[side, 1, n]
            z = sides[side, 2, n]
            at_p = _mode(index, -p[side, 0, n], -p[side, 1, n], -p[side, 2, n])
            at_q = _mode(index, x - p[side, 0, n], y - p[side, 1, n], z - p[side, 2, n])
            at_k = _mode(index, x, y, z)
            near_0[side] = chances[at_p] if at_p >= 0 else 0
            near_k[side] = chances[at_q] if at_q >= 0 else 0
            part += side != carrier
            if at_p < 0:
                at_k = -1  # the mean does not reach this side
            of_q = of_k = 0j
            if side != carrier:
                of_q = window[part, at_q]
                of_k = window[part, at_k]
            elif max(at_q, at_k) >= 0:
                for a in range(split.shape[1]):
                    of_q += split[at_q, a] * functions[los[n], a]
                    of_k += split[at_k, a] * functions[los[n], a]
            of_q = of_q if at_q >= 0 else 0j
            with_mean *= of_q - of_k * mean[at_p] if at_k >= 0 else of_q
            without *= of_q
        chance = near_0[0]
        if n_sides == 3:
            chance = 0.0
            for a in range(3):
                chance += (
                    near_0[a] * (near_0[a - 1] + near_k[a - 1]) + near_k[a] * near_0[a - 1]
                ) / 9
        weights[n] = (with_mean - without).real / chance
    return p, weights
