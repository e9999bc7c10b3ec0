"""Random terms of the sum that a window makes of a model. Each side k is shifted to p = k - q:

    ⟨Δ(k1) Δ(k2) Δ(k3)⟩ = V Σ w(q1) w(q2) w(q3) B(p1, p2, p3),    with q1 + q2 + q3 = 0

and likewise with two sides for P. It is written as B(k) times the integral of W³, which is large
and easy, and corrections, which are drawn here: from the core of w, from the outer shifts, from the
tail, and for the mean that α removes. `survey_modes.py` says what those are.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from bispoles.core.compute.compiled import kernel
from bispoles.estimators.triangles import Triangles
from bispoles.response.windows import integral_constraint
from bispoles.response.windows.outer_shifts import OuterShifts
from bispoles.response.windows.survey_modes import (
    Proposal,
    SurveyModes,
    along_directions,
    evenly,
    size_of,
    unit_vectors,
)

TRIALS_PER_TERM = 6  # trials are cheap, so only the weightier ones become terms
# What one trial costs, in units of the time that it takes to add one triangle to the nodes.
TRIAL_COST = 0.4
MEAN_TRIAL_COST = 1.2  # the integral constraint's trials look up more modes
# Most of the noise is that of the shifts, so several may share a triangle. The size of every batch
# must be a multiple of this.
SHIFTS_PER_TRIANGLE = 4
N_COSINES = 64  # cells of the angle between a tail's shift and the line of sight
FALLS_AT = 1.3  # a shift of this many times the longest side halves a typical model
LEAST_EFFECT = 0.2  # flatter models than that must be covered too


@dataclass(frozen=True)
class Shifted:
    """A share of some terms, and the sides p at which it takes the model."""

    share: float | np.ndarray
    sides: np.ndarray  # in units of kappa
    n_views: int = 1  # so many terms in a row have the same p


@dataclass(frozen=True)
class Terms:
    """The estimate is Σ weight x the estimator's weight at k x the model at p, over `n_trials`."""

    n_trials: int
    sides: np.ndarray  # k, as integer wave numbers
    los: np.ndarray
    weights: np.ndarray
    shifted: list[Shifted]
    n_views: int = 1  # so many terms in a row have the same k, and so are not independent
    trial_cost: float = TRIAL_COST


Stream = Callable[[int, int, np.random.Generator], Terms]  # of a bin, and about so many terms


def thin(
    importance: np.ndarray, n: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Keep about n of the trials: their numbers, and what makes up for the others."""
    chance = np.minimum(n * importance / max(importance.sum(), 1e-300), 1)
    kept = np.flatnonzero(rng.random(len(chance)) < chance)
    return kept, 1 / chance[kept]


def draw_closed(
    modes: SurveyModes,
    proposal: Proposal,
    n_sides: int,
    n: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """[side, trial]: core modes that add up to 0; and 1 / their chance, or 0 if one is outside."""
    drawn = proposal.draw((n_sides, n), rng)
    return drawn, _close(drawn, modes.u, modes.index, proposal.chances)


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
    """The number of the core mode with these wave numbers, or -1."""
    nx = index.shape[0] // 2
    ny = index.shape[1] // 2
    nz = index.shape[2] // 2
    return index[x + nx, y + ny, z + nz] if abs(x) <= nx and abs(y) <= ny and abs(z) <= nz else -1


class Shifts:
    """Draws the terms of one statistic's bins. Weights are in units of the result's norm."""

    def __init__(
        self, modes: SurveyModes, outer: OuterShifts | None, triangles: Triangles, norm: float
    ) -> None:
        self._modes = modes
        self._outer = outer
        self._triangles = triangles
        self._norm = norm
        self._unit = triangles.shells.settings.volume / norm
        self._size = size_of(modes.window, modes.split_window)
        self._from_core = Proposal.of(self._size)
        self._from_inner = Proposal.of(self._size[: modes.n_inner])
        if outer is not None:
            self._longest_outer = np.linalg.norm(outer.q, axis=1).max(axis=0)
            self._outer_by_shift = outer.q.transpose(2, 0, 1).copy()  # is quick to draw from
        self.whole_mass = float(
            modes.masses[triangles.n_sides - 2] / norm
        )  # 1, if the norm is true
        self.directions = modes.directions
        self.longest = float(modes.radii[-1])  # of the shifts
        gain = 1.5 if triangles.n_sides == 3 else 1  # half of three pairs
        self._tail = np.zeros((2 * modes.tail.shape[1] - 1, len(modes.radii)))  # [L, radius]
        self._tail[::2] = gain * modes.tail[triangles.n_sides - 2] / norm
        cosines = (np.arange(N_COSINES) + 0.5) / N_COSINES
        sizes = np.abs(legendre.legval(cosines, self._tail))
        self._tail_sizes = sizes + 0.2 * sizes.mean(axis=1, keepdims=True)  # [radius, cosine]

    def mass(self, bin: int) -> float:
        """What multiplies B(k): the integral of W³, less the part that is drawn without B(k)."""
        modes = self._modes
        mass = self.whole_mass - self._tail[0] @ (1 - self._likeness(bin, modes.radii))
        if self._outer is not None:
            unlike = 1 - self._likeness(bin, self._longest_outer)
            mass -= self._outer.weights @ unlike / self._norm
        return float(mass)

    def streams(self, bin: int) -> list[Stream]:
        """The functions that draw a bin's corrections. The mean reaches only the core's modes."""
        streams: list[Stream] = [self.core, self.tail]
        if self._outer is not None:
            streams.append(self._outer_stream(bin, self._outer))
        if self._triangles.shortest_side(bin) <= self._modes.lengths.max():
            streams.append(self.mean)
        return streams

    def _likeness(self, bin: int, q: np.ndarray) -> np.ndarray:
        """Roughly B(k - q) / B(k). So much of B(k) is taken off each term, to lower its noise."""
        longest = self._triangles.shells.thresholds[self._triangles.bins[bin].max() + 1]
        return 1 / (1 + np.square(np.square(q / (FALLS_AT * longest))))

    def _effect(self, bin: int, q: np.ndarray) -> np.ndarray:
        """Roughly what is then left of a term, for deciding how often to draw it."""
        shortest = self._triangles.shells.thresholds[self._triangles.bins[bin].min() + 1]
        ratio = np.minimum(q / shortest, 1)
        return ratio * np.sqrt(ratio) * np.maximum(self._likeness(bin, q), LEAST_EFFECT)

    def _both_ways(
        self,
        bin: int,
        rng: np.random.Generator,
        *,
        n_trials: int,
        q: np.ndarray,
        directions: np.ndarray,
        weights: np.ndarray,
        likeness: float | np.ndarray,
    ) -> Terms:
        """q and -q weigh the same. Against B(k), their first-order changes cancel."""
        n_views = SHIFTS_PER_TRIANGLE
        sides, shares = self._triangles.draw_weighted(bin, len(weights) // n_views, rng)
        sides = sides.repeat(n_views, axis=2)
        k = sides * self._modes.spacings
        los = self._modes.directions.take(directions, axis=1)
        shifted = [Shifted(0.5, k - q), Shifted(0.5, k + q), Shifted(-likeness, k, n_views)]
        return Terms(n_trials, sides, los, weights * shares.repeat(n_views), shifted, n_views)

    def core(self, bin: int, n: int, rng: np.random.Generator) -> Terms:
        """Products of the inner core's own modes. The side with the line of sight is split."""
        modes = self._modes
        carrier = self._triangles.carrier
        n_sides = self._triangles.n_sides
        n_trials = n * TRIALS_PER_TERM
        drawn, weights = draw_closed(modes, self._from_inner, n_sides, n_trials, rng)
        directions = modes.draw_directions(n_trials, rng)
        product = along_directions(modes.split_window, drawn[carrier], modes.functions, directions)
        other_sides = [side for side in range(n_sides) if side != carrier]
        for part, side in enumerate(other_sides, 1):
            product *= modes.window[part].take(drawn[side])
        weights *= self._unit * product.real
        shortest = self._triangles.shells.thresholds[self._triangles.bins[bin].min() + 1]
        effect = np.minimum(modes.lengths.take(drawn).max(axis=0) / shortest, 1) ** 1.5
        kept, gain = thin(np.abs(weights) * effect, n, rng)
        missing = -len(kept) % SHIFTS_PER_TRIANGLE  # terms of weight 0 fill the last triangle
        kept = np.pad(kept, (0, missing))
        gain = np.pad(gain, (0, missing))
        q = modes.u.take(drawn[:, kept], axis=1).swapaxes(0, 1) * modes.spacings
        return self._both_ways(
            bin,
            rng,
            n_trials=n_trials,
            q=q,
            directions=directions[kept],
            weights=weights[kept] * gain,
            likeness=1.0,
        )

    def _outer_stream(self, bin: int, outer: OuterShifts) -> Stream:
        """Draw terms from the list that stands for the products beyond the inner core."""
        effect = self._effect(bin, self._longest_outer)
        likeness = self._likeness(bin, self._longest_outer)
        ends = np.cumsum(np.abs(outer.weights) * effect)
        weights = np.sign(outer.weights) * ends[-1] / (self._norm * effect)

        def draw(bin: int, n: int, rng: np.random.Generator) -> Terms:
            drawn = rng.permutation(evenly(ends, n, rng))
            listed = self._outer_by_shift.take(drawn, axis=0).transpose(1, 2, 0)
            q = np.empty((3, 3, n))
            for turn, order in enumerate(itertools.permutations(range(3))):
                q[list(order), :, turn::6] = listed[..., turn::6]
            return self._both_ways(
                bin,
                rng,
                n_trials=n,
                q=q,
                directions=outer.directions[drawn],
                weights=weights[drawn],
                likeness=likeness[drawn],
            )

        return draw

    def tail(self, bin: int, n: int, rng: np.random.Generator) -> Terms:
        """Near a flat edge, the window of three points is half the sum of its pairs' windows.

        So two sides are shifted against each other, by the power that the core lacks.
        """
        modes = self._modes
        n_sides = self._triangles.n_sides
        chances = self._tail_sizes * self._effect(bin, modes.radii)[:, None] + 1e-300
        chances /= chances.sum()
        shell, cell = np.divmod(rng.choice(chances.size, n, p=chances.ravel()), N_COSINES)
        cosine = (cell + rng.random(n)) / N_COSINES
        weights = legendre.legval(cosine, self._tail[:, shell], tensor=False)
        weights /= N_COSINES * chances[shell, cell]
        directions = modes.draw_directions(n, rng)
        los = modes.directions.take(directions, axis=1)
        across = rng.normal(size=(3, n))
        across = unit_vectors(across - (across * los).sum(axis=0) * los)
        unit = cosine * los + np.sqrt(1 - cosine**2) * across

        # The shifted sides stay on the lattice, whose mode 0 is empty.
        shift = np.rint(unit * modes.radii[shell] / modes.spacings) * modes.spacings
        q = np.zeros((n_sides, 3, n))
        for side in range(n_sides):  # the pairs take turns
            turns = slice(side, None, n_sides)
            q[side, :, turns] = shift[:, turns]
            q[(side + 1) % n_sides, :, turns] = -shift[:, turns]
        return self._both_ways(
            bin,
            rng,
            n_trials=n,
            q=q,
            directions=directions,
            weights=weights,
            likeness=self._likeness(bin, modes.radii[shell]),
        )

    def mean(self, bin: int, n: int, rng: np.random.Generator) -> Terms:
        """What the removal of the mean changes."""
        modes = self._modes
        n_trials = n * TRIALS_PER_TERM
        trials = integral_constraint.draw_trials(
            modes,
            self._triangles,
            bin,
            sizes=self._size,
            proposal=self._from_core,
            n_triangles=n,
            n_trials=n_trials,
            rng=rng,
        )
        kept, gain = thin(np.abs(trials.weights), n, rng)
        return Terms(
            n_trials=n_trials,
            sides=trials.sides.take(kept, axis=2),
            los=modes.directions.take(trials.directions[kept], axis=1),
            weights=self._unit * trials.weights[kept] * gain,
            shifted=[Shifted(1.0, trials.true_sides.take(kept, axis=2) * modes.spacings)],
            trial_cost=MEAN_TRIAL_COST,
        )
