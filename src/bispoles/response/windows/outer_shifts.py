"""The shifts of B that reach beyond the longest waves of a window, as a list with weights.

Products w(q1) w(q2) w(q3) of such modes nearly all cancel, so drawing them at random would take
very long. But a bin's mean of a model is a smooth function of the three |q|, and of their angles to
the line of sight. So it is enough to know the sums of those products with smooth functions,

    Σ w(q1) w(q2) w(q3) R_a(q1) L_ell(q1 . n) R_b(q2) R_c(q3),

where the R are splines. FFTs give these *moments* exactly, with all their cancellations. A list of
random triangles q is then given the smallest weights with which it has the same moments.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft
import scipy.linalg

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.harmonics import basis_harmonic, legendre_derivative
from bispoles.response.windows.random_grids import CELLS_PER_REACH, RandomGrids, mode_spacing
from bispoles.response.windows.survey_modes import SurveyModes, unit_vectors

DEGREES = (0, 2, 4)
# The splines are even in q up to this many modes, and even in ln q beyond, with this step.
EVEN_UP_TO = 3.0
LOG_STEP = 0.35
SHIFTS_PER_SPLINE = 30  # times the cube of their number; that is some 40 for each moment
AT_ONCE = 5000
RIDGE = 1e-4  # lets moments that nearly repeat each other be missed a little, for smaller weights
FEWEST_CELLS = 32  # a side, so that the line of sight changes little from one to the next


@dataclass(frozen=True)
class OuterShifts:
    q: np.ndarray  # [side, axis, shift], in units of kappa
    directions: np.ndarray  # the number of each one's line of sight
    weights: np.ndarray  # they add up to their part of the integral of W³
    mass: float  # of all products up to their radius, the inner ones too


def moments_bytes(reach: float) -> float:
    """The memory that `outer_shifts` needs, for a radius of so many modes."""
    n_grids = 3 * _Splines(1, reach).n + 24  # the lines of sight and the transforms take the rest
    return 4 * n_grids * (CELLS_PER_REACH * reach + 4) ** 3


def outer_shifts(
    grids: RandomGrids, modes: SurveyModes, power: np.ndarray, radius: float, workers: Workers
) -> OuterShifts:
    """Up to this radius. `power` is that of W at `modes.radii`, and says where to put them."""
    spacing = mode_spacing(grids.settings)
    inner_radius = float(modes.lengths[: modes.n_inner].max()) * (1 + 1e-6)
    splines = _Splines(spacing, radius)
    x, y, z = grids.settings.reach(radius)
    low = np.ix_(np.r_[: x + 1, -x:0], np.r_[: y + 1, -y:0], range(z + 1))  # in an FFT's order
    parts = [scipy.fft.rfftn(grid.values)[low] for grid in grids.weights]
    unit = grids.settings.volume * float(modes.window[0, 0].real) ** 3
    moments = unit * _moments(grids, parts, radius, splines, workers)
    mass = float(moments[0].sum())  # the splines add up to 1
    moments -= unit * _moments(grids, parts, inner_radius, splines, workers)

    q, directions = _draw_triangles(
        modes, power, inner_radius, radius, SHIFTS_PER_SPLINE * splines.n**3
    )
    weights = _weights(q, modes.directions[:, directions], moments, splines, workers)
    return OuterShifts(q, directions, weights, mass)


class _Splines:
    """Quadratic B-splines of |q|. At any q three of them are not 0."""

    def __init__(self, spacing: float, radius: float) -> None:
        self._knee = EVEN_UP_TO * spacing
        self.n = int(self._place(np.array(radius))) + 3

    def _place(self, q: np.ndarray) -> np.ndarray:
        return np.arcsinh(q / self._knee) / LOG_STEP

    def at(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of the first of those three, and their values along a new first axis."""
        first, t = np.divmod(self._place(q), 1)
        return first.astype(np.int32), np.array([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])


def _moments(
    grids: RandomGrids, parts: list[np.ndarray], radius: float, splines: _Splines, workers: Workers
) -> np.ndarray:
    """[ell / 2, a, b, c], of the modes up to this radius."""
    settings = grids.settings
    spacings = np.array(settings.spacings)[:, None]
    x, y, z = settings.reach(radius)
    u = np.mgrid[-x : x + 1, -y : y + 1, : z + 1].reshape(3, -1)
    u = u[:, np.linalg.norm(u * spacings, axis=0) <= radius]
    lengths = np.linalg.norm(u * spacings, axis=0)
    along = unit_vectors(u * spacings)
    first, values = splines.at(lengths)
    sides = np.maximum(CELLS_PER_REACH * radius / spacings.ravel() + 1, FEWEST_CELLS)
    shape = [scipy.fft.next_fast_len(int(side), True) for side in sides]
    los = _lines_of_sight(grids, shape)

    members = [np.flatnonzero((first <= a) & (a < first + 3)) for a in range(splines.n)]
    heights = [
        values[a - first[indices], indices].astype("f4") for a, indices in enumerate(members)
    ]
    half_shape = (*shape[:2], shape[2] // 2 + 1)
    cells = np.ravel_multi_index(u, half_shape, mode="wrap")
    modes = [part[*u] for part in parts]

    def filtered(chosen: np.ndarray, spline: int) -> np.ndarray:
        indices = members[spline]
        half = np.zeros(half_shape, np.complex64)
        half.ravel()[np.take(cells, indices)] = chosen[indices] * heights[spline]
        return scipy.fft.irfftn(half, shape, norm="forward", overwrite_x=True).ravel()

    def with_harmonics(ell: int) -> np.ndarray:
        """[a, cell]: the first part, with R_a(q) L_ell(q . n)."""
        total = np.zeros((splines.n, np.prod(shape)), np.float32)
        for index in range(2 * ell + 1):
            harmonic = basis_harmonic(ell, index, *los).astype(np.float32)
            if harmonic.any():
                of_q = basis_harmonic(ell, index, *along).astype(np.float32)
                of_q[lengths == 0] = ell == 0  # q = 0 has no direction
                found = workers.map(partial(filtered, modes[0] * of_q), numbers, "Moments")
                for row, field in zip(total, found, strict=True):
                    row += harmonic * field
        return total

    numbers = range(splines.n)
    second = np.empty((splines.n, np.prod(shape)), np.float32)
    third = np.empty_like(second)
    for part, fields in ((modes[1], second), (modes[2], third)):
        for number, field in enumerate(workers.map(partial(filtered, part), numbers, "Moments")):
            fields[number] = field
    moments = np.array(
        [_mean_products(with_harmonics(ell), second, third, workers) for ell in DEGREES]
    )
    return (moments + moments.swapaxes(2, 3)) / 2


def _lines_of_sight(grids: RandomGrids, shape: list[int]) -> np.ndarray:
    """[axis, cell], or the one fixed axis."""
    settings = grids.settings
    if settings.observer is None:
        return np.array([[0.0], [0.0], [1.0]])
    cell = np.divide(settings.box_size, shape)[:, None]
    start = (grids.corner - settings.observer)[:, None]
    return unit_vectors(start + cell * np.indices(shape, np.int16).reshape(3, -1))


def _mean_products(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, workers: Workers
) -> np.ndarray:
    """[a, b, c]: the mean over the cells of the product of three rows."""
    n, n_cells = first.shape

    def sums(start: int) -> np.ndarray:
        cells = slice(start, start + AT_ONCE)
        pairs = second[:, None, cells] * third[:, cells]
        return first[:, cells] @ pairs.reshape(n * n, -1).T

    total = sum(workers.map(sums, range(0, n_cells, AT_ONCE), "Moments"), np.zeros((n, n * n)))
    return total.reshape(n, n, n) / n_cells


def _draw_triangles(
    modes: SurveyModes, power: np.ndarray, inner_radius: float, radius: float, n_wanted: int
) -> tuple[np.ndarray, np.ndarray]:
    """Triangles q on the lattice, and their lines of sight. Any broad choice would do.

    The weights stay smallest if it resembles a window's own. That has power along the line of sight
    and across it, and flat triangles where an edge is flat.
    """
    rng = stream("outer shifts")
    n = 2 * n_wanted  # some will be too long or too short
    directions = rng.integers(modes.directions.shape[1], size=n)
    los = modes.directions[:, directions]
    step = modes.radii[1]

    def lengths(low: float) -> np.ndarray:
        is_allowed = (modes.radii >= low) & (modes.radii <= radius)
        by_power = np.abs(power) * is_allowed
        by_octave = is_allowed / (modes.radii + step)
        chances = by_power / by_power.sum() + by_octave / by_octave.sum()
        return np.abs(rng.choice(modes.radii, n, p=chances / 2) + step * rng.uniform(-0.5, 0.5, n))

    def headings() -> np.ndarray:
        anywhere = unit_vectors(rng.normal(size=(3, n)))
        parallel = (anywhere * los).sum(axis=0) * los
        stretch = rng.choice([0.1, 1, 10], n)  # of the part along the line of sight
        return unit_vectors(anywhere + (stretch - 1) * parallel)

    heading = headings()
    is_flat = rng.random(n) < 0.5
    nearly_the_same = unit_vectors(rng.choice([-1, 1], n) * heading + 0.1 * rng.normal(size=(3, n)))
    long = lengths(inner_radius - step) * heading
    other = lengths(0) * np.where(is_flat, nearly_the_same, headings())
    long, other = (np.rint(vector / modes.spacings) * modes.spacings for vector in (long, other))
    q = np.array([long, other, -long - other])
    longest = np.linalg.norm(q, axis=1).max(axis=0)
    kept = np.flatnonzero((longest > inner_radius) & (longest <= radius))[:n_wanted]
    return q[..., kept], directions[kept]


def _weights(
    q: np.ndarray, los: np.ndarray, moments: np.ndarray, splines: _Splines, workers: Workers
) -> np.ndarray:
    """The smallest with which these triangles have these moments."""
    lengths = np.linalg.norm(q, axis=1)
    first, values = splines.at(lengths)
    cosines = (q * los).sum(axis=1) / np.maximum(lengths, 1e-30)
    angular = np.array(
        [[legendre_derivative(ell, 0, cosine) for cosine in cosines] for ell in DEGREES]
    )
    angular[1:] *= lengths > 0

    # Only the moments that some triangle has a part in count, and (b, c) is the same as (c, b).
    is_used = np.zeros(moments.shape[1:], bool)
    _mark_used(first, is_used)
    is_used &= np.triu(np.ones(is_used.shape[1:], bool))
    number = np.where(is_used, np.cumsum(is_used).reshape(is_used.shape) - 1, -1)
    wanted = moments[:, is_used].ravel()

    def functions(start: int) -> np.ndarray:
        """[triangle, moment], for some of the triangles."""
        found = np.zeros((min(AT_ONCE, q.shape[2] - start), len(DEGREES), is_used.sum()), "f4")
        _fill_functions(start, first, values, angular, number, found)
        return found.reshape(len(found), -1)

    def products(start: int) -> np.ndarray:
        at_points = functions(start)
        return at_points.T @ at_points

    starts = range(0, q.shape[2], AT_ONCE)
    normal = sum(workers.map(products, starts, "Shifts"), np.zeros((len(wanted),) * 2))
    diagonal = np.diag(normal).copy()
    normal += np.diag(RIDGE * (diagonal + np.median(diagonal)))
    solution = scipy.linalg.solve(normal, wanted, assume_a="pos")
    return np.concatenate([functions(start) @ solution for start in starts])


@kernel
def _mark_used(first: np.ndarray, is_used: np.ndarray) -> None:
    for n in range(first.shape[1]):
        for side in range(3):
            a = first[side, n]
            b = first[side - 1, n]
            c = first[side - 2, n]
            is_used[a : a + 3, b : b + 3, c : c + 3] = True
            is_used[a : a + 3, c : c + 3, b : b + 3] = True


@kernel
def _fill_functions(
    start: int,
    first: np.ndarray,
    values: np.ndarray,
    angular: np.ndarray,
    number: np.ndarray,
    found: np.ndarray,
) -> None:
    """R_a L_ell R_b R_c of each triangle, as a mean over the six orders of its sides."""
    for row in range(len(found)):
        n = start + row
        for side in range(3):
            second = (side + 1) % 3
            third = (side + 2) % 3
            for i, j, k in np.ndindex(3, 3, 3):
                b = first[second, n] + j
                c = first[third, n] + k
                share = values[i, side, n] * values[j, second, n] * values[k, third, n]
                share *= 1 / 3 if b == c else 1 / 6
                moment = number[first[side, n] + i, min(b, c), max(b, c)]
                for degree in range(len(angular)):
                    found[row, degree, moment] += share * angular[degree, side, n]
