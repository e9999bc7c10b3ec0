"""Random terms of what a window changes by removing the survey's mean, as α does.

That turns each factor w(k - p) into w(k - p) - w(k) mean(-p), for a measured side k and a true side
p. It matters where k is a strong mode of the window and p is near 0. So a first side is drawn by
the size of that mode, a second is drawn near its k or near 0, and a third closes the triangle.
"""

from dataclasses import dataclass

import numpy as np

from bispoles.core.compute.compiled import kernel
from bispoles.estimators.triangles import Triangles
from bispoles.response.windows.survey_modes import Proposal, SurveyModes, along_directions, evenly

NEAR_K = 0.85  # how often a second side is drawn near its k, and not near 0


@dataclass(frozen=True)
class Trials:
    """Those that do not vanish. Sides are integer wave numbers [side, axis, trial]."""

    sides: np.ndarray  # k
    true_sides: np.ndarray  # p
    directions: np.ndarray  # the number of each one's line of sight
    weights: np.ndarray  # the change in the product of the sides' factors, over its chance


def draw_trials(
    modes: SurveyModes,
    triangles: Triangles,
    bin: int,
    *,
    sizes: np.ndarray,
    proposal: Proposal,
    n_triangles: int,
    n_trials: int,
    rng: np.random.Generator,
) -> Trials:
    """Draw trials from so many of a bin's triangles. `proposal` draws core modes by `sizes`."""
    n_sides = triangles.n_sides
    candidates, shares = triangles.draw_weighted(bin, n_triangles, rng)
    at_k = _numbers(modes, candidates)
    size_at_k = _of_core(sizes, at_k) + 1e-30
    ends = np.cumsum(size_at_k.T, dtype=float)
    triangle, first = np.divmod(evenly(ends, n_trials, rng), n_sides)
    second = (first + rng.integers(1, n_sides, size=n_trials)) % n_sides
    sides = candidates.take(triangle, axis=2)
    shifts = modes.u.take(proposal.draw((2, n_trials), rng), axis=1)
    true_sides = _true_sides(sides, shifts, first, second, rng.random(n_trials) < NEAR_K)

    at_k = at_k.take(triangle, axis=1)
    at_p = _numbers(modes, -true_sides)
    at_q = _numbers(modes, sides - true_sides)
    has_factor = (at_q >= 0) | ((at_k >= 0) & (at_p >= 0))
    kept = np.flatnonzero(has_factor.all(axis=0))
    triangle = triangle[kept]
    at_k, at_p, at_q = (values.take(kept, axis=1) for values in (at_k, at_p, at_q))

    directions = modes.draw_directions(len(kept), rng)
    plain = _factors(modes, at_q, directions, triangles.carrier)
    removed = _factors(modes, at_k, directions, triangles.carrier) * _of_core(modes.mean, at_p)
    change = (plain - removed).prod(axis=0) - plain.prod(axis=0)
    chance = _chance(
        as_first=size_at_k.take(triangle, axis=1) * (n_triangles / ends[-1]),
        near_0=_of_core(proposal.chances, at_p),
        near_k=_of_core(proposal.chances, at_q),
    )
    return Trials(
        sides=sides.take(kept, axis=2),
        true_sides=true_sides.take(kept, axis=2),
        directions=directions,
        weights=shares[triangle] * change.real / chance,
    )


def _numbers(modes: SurveyModes, sides: np.ndarray) -> np.ndarray:
    """[side, trial]: the number of the core mode at each side, or -1."""
    return np.array([modes.number_of(side) for side in sides])


def _of_core(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The values of these core modes, and 0 outside the core."""
    return np.append(values, values.dtype.type(0)).take(numbers)


def _factors(
    modes: SurveyModes, numbers: np.ndarray, directions: np.ndarray, carrier: int
) -> np.ndarray:
    """[side, trial]: w, from another part of the randoms for each side."""
    factors = np.empty(numbers.shape, np.complex128)
    factors[carrier] = along_directions(
        modes.split_window, numbers[carrier], modes.functions, directions
    )
    other_sides = [side for side in range(len(numbers)) if side != carrier]
    for part, side in enumerate(other_sides, 1):
        factors[side] = _of_core(modes.window[part], numbers[side])
    return factors


def _chance(as_first: np.ndarray, near_0: np.ndarray, near_k: np.ndarray) -> np.ndarray:
    """The chance of each trial, summed over the sides that may have been its first.

    `as_first` says how much more often than a mean triangle each side was drawn as the first. The
    others are the chance of each p, had it been drawn near 0 or near its k.
    """
    chances = as_first * near_0
    if len(chances) == 3:
        as_second = NEAR_K * near_k + (1 - NEAR_K) * near_0
        for side in range(3):
            chances[side] *= (as_second[side - 1] + as_second[side - 2]) / 2
    return chances.sum(axis=0) + 1e-300


@kernel
def _true_sides(
    sides: np.ndarray,
    shifts: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    is_near_k: np.ndarray,
) -> np.ndarray:
    """The p of each trial, from two drawn core modes [axis, first or second, trial]."""
    p = np.empty(sides.shape, np.int32)
    for n in range(sides.shape[2]):
        for axis in range(3):
            one = -shifts[axis, 0, n]
            p[first[n], axis, n] = one
            if len(sides) == 2:
                p[second[n], axis, n] = -one
            else:
                other = is_near_k[n] * sides[second[n], axis, n] - shifts[axis, 1, n]
                p[second[n], axis, n] = other
                p[3 - first[n] - second[n], axis, n] = -one - other
    return p
