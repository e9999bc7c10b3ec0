"""A window's check of itself, against a sum over triples of randoms in real space.

Gaussian clumps of width σ, scattered at random, have B = exp(-σ² (k1² + k2² + k3²) / 2). What a
survey measures of them is a plain integral over a clump's centre y. Each side k brings

    Σ_randoms w f exp(-i k (x - y)) u(x - y),

less the share of the mean, where u is the clump. No mode of the window takes part in that.
"""

import math
from collections.abc import Callable

import numpy as np

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.settings.common import Settings
from bispoles.estimators.triangles import Shells, Triangles
from bispoles.estimators.tripolar.pairs import ModePairs
from bispoles.estimators.tripolar.settings import TripolarSettings
from bispoles.response.windows.outer_shifts import OuterShifts
from bispoles.response.windows.random_grids import N_PARTS, Points, mode_spacing
from bispoles.response.windows.shifts import Shifts
from bispoles.response.windows.survey_modes import SurveyModes

WIDTH = 0.5  # k σ: B then falls to a half, and changes quickly, at the checked k
LEAST_MODES = 3  # the lowest k, in modes of the box; wider clumps would meet their periodic images
MOST_CELLS = 8e6  # in which the randoms are looked up
CELLS_PER_WIDTH = 1.5
POINTS_PER_SIDE = 4  # that are drawn for a second or a third side
FARTHEST = 4.5  # of a point from its clump's centre, in widths
BATCH = 2**15
MOST_BATCHES = 120
BATCHES_AT_ONCE = 4
# The check is this much more precise than the window. If it finds a miss it looks closer, lest its
# own noise be taken for one.
GAINS = 3, 9


class Mean:
    """The mean of numbered random batches. It keeps them, so that a closer look can go on."""

    def __init__(self, batch: Callable[[int], float], workers: Workers) -> None:
        self._batch = batch
        self._workers = workers
        self._values: list[float] = []

    def refine(self, precision: float) -> None:
        """Draw until the relative error is below this, or there are too many batches."""
        values = self._values
        while len(values) < MOST_BATCHES:
            if len(values) > BATCHES_AT_ONCE and self.error < precision * abs(self.value):
                break
            numbers = range(len(values), len(values) + BATCHES_AT_ONCE)
            values += self._workers.map(self._batch, numbers, "Check")

    @property
    def value(self) -> float:
        return float(np.mean(self._values))

    @property
    def error(self) -> float:
        return float(np.std(self._values, ddof=1) / math.sqrt(len(self._values)))


def largest_miss(
    points: Points,
    modes: SurveyModes,
    outer: OuterShifts,
    triangles: Triangles,
    precision: float,
    workers: Workers,
) -> float:
    """The share by which the window misses B_000 of clumps, at up to three k of these bins."""
    shells = triangles.shells
    settings = shells.settings
    places = (settings.kappa * points.places[:, settings.axes]).astype(np.float32)
    extent = np.ptp(places, axis=0).astype(float)
    least_cell = float(extent.prod() / MOST_CELLS) ** (1 / 3) + extent.max() / 2000
    spacing = mode_spacing(settings)
    # A clump must hold some of the randoms, or the sum is all noise.
    filled_volume = abs(modes.window[0, 0] * settings.volume) ** 2 / modes.masses[0]
    between_randoms = settings.kappa * (N_PARTS * filled_volume / len(places)) ** (1 / 3)
    highest = WIDTH / max(least_cell / CELLS_PER_WIDTH, between_randoms / 3)
    mean_k = shells.means(shells.k)[np.unique(triangles.bins)]
    low, high = np.maximum(np.minimum(mean_k[[0, -1]], highest), LEAST_MODES * spacing)
    n_tests = min(1 + int(math.log(high / low) / math.log(2)), 3)

    def miss_at(k: float) -> float:
        shell = _one_shell(settings, k - spacing / 2, k + spacing / 2)
        width = WIDTH / k
        cells = _Cells(places, points, max(width / CELLS_PER_WIDTH, least_cell))
        direct = Mean(_direct_batches(cells, shell, modes, width), workers)
        windowed = Mean(_window_batches(shell, modes, outer, width), workers)
        return miss_beyond_noise(windowed, direct, precision)

    return max(miss_at(k) for k in np.geomspace(high, low, n_tests))


def miss_beyond_noise(found: Mean, expected: Mean, precision: float) -> float:
    """The share by which two means differ, with their own noise taken off in quadrature."""
    for gain in GAINS:
        found.refine(precision / gain)
        expected.refine(precision / gain)
        difference = found.value - expected.value
        excess = difference**2 - found.error**2 - expected.error**2
        miss = math.sqrt(max(excess, 0)) / abs(expected.value)
        if miss < precision / 2:  # it then adds little to the error
            break
    return miss


def _window_batches(
    shell: Triangles, modes: SurveyModes, outer: OuterShifts, width: float
) -> Callable[[int], float]:
    """What the window makes of clumps of this σ, in 1 / kappa. It is not divided by I_3."""
    shifts = Shifts(modes, outer, shell, norm=1.0)
    streams = shifts.streams(0)

    def clumps(sides: np.ndarray) -> np.ndarray:
        squares = np.square(sides).sum(axis=1)
        return np.exp(-(width**2) * squares.sum(axis=0) / 2) * squares.all(axis=0)

    def batch(number: int) -> float:
        rng = stream("check of the window", number)
        sides = shell.draw(0, BATCH, rng) * modes.spacings
        total = shifts.mass(0) * clumps(sides).mean()
        for draw in streams:
            terms = draw(0, BATCH, rng)
            values = sum(shifted.share * clumps(shifted.sides) for shifted in terms.shifted)
            total += terms.weights @ values / terms.n_trials
        return total

    return batch


def _one_shell(settings: Settings, low: float, high: float) -> Triangles:
    """Pairs of modes with these lengths. The grid is made fine enough for them."""
    shape = tuple(
        2 * math.ceil(high * settings.kappa * side / (2 * np.pi)) + 3 for side in settings.box_size
    )
    of_shell = TripolarSettings(
        shape=shape,
        box_size=settings.box_size,
        lmax=0,
        odd=False,
        los=settings.los,
        precision=settings.precision,
        k_edges=(settings.kappa * low, settings.kappa * high),
        poles=((0, 0, 0),),
        diagonal=True,
    )
    return ModePairs(of_shell, Shells(of_shell, np.array([low, high])), is_symmetric=True)


class _Cells:
    """The randoms of each part, sorted into cubic cells."""

    def __init__(self, places: np.ndarray, points: Points, size: float) -> None:
        self.size = size
        self.low = places.min(axis=0).astype(float)
        index = ((places - self.low) / size).astype(np.int64)
        self.shape = index.max(axis=0) + 1
        number = points.part * self.shape.prod() + np.ravel_multi_index(index.T, self.shape)
        order = np.argsort(number, kind="stable")
        self.starts = np.zeros(N_PARTS * self.shape.prod() + 1, np.int32)
        np.cumsum(np.bincount(number, minlength=len(self.starts) - 1), out=self.starts[1:])
        # Each part's weights add up to 1.
        weights, counted = (
            weights / np.bincount(points.part, weights)[points.part]
            for weights in (points.weights, points.counted)
        )
        self.table = np.column_stack([places, weights, counted]).astype(np.float32)[order]


def _direct_batches(
    cells: _Cells, shell: Triangles, modes: SurveyModes, width: float
) -> Callable[[int], float]:
    """The same from triples of randoms."""
    settings = shell.shells.settings
    total_weight = abs(modes.window[0, 0]) * settings.volume
    unit = float(total_weight) ** 3 * settings.kappa**6 / BATCH
    # The cells around a clump's centre are drawn by a Gaussian that is a little wider than it.
    spread = math.sqrt(1.2 * (width / cells.size) ** 2 + 1 / 6)
    farthest = math.ceil(FARTHEST * width / cells.size)
    chances = np.exp(-((np.arange(-farthest, farthest + 1) / spread) ** 2) / 2)
    counts = np.ceil(2**14 * chances / chances.sum()).astype(int)
    steps = np.arange(-farthest, farthest + 1).repeat(counts)
    shape_of_w = np.append(modes.window.mean(axis=0) / modes.window[0, 0], 0)

    def batch(number: int) -> float:
        rng = stream("clumps", number)
        sides = shell.draw(0, BATCH, rng)
        of_mean = np.array([shape_of_w[modes.number_of(side)] for side in sides])
        return unit * _sum_of_products(
            cells.table,
            cells.starts,
            cells.shape,
            cells.low,
            cells.size,
            sides * modes.spacings,
            of_mean,
            width,
            steps,
            counts / counts.sum(),
            rng,
        )

    return batch


@kernel
def _sum_of_products(
    table: np.ndarray,
    starts: np.ndarray,
    shape: np.ndarray,
    low: np.ndarray,
    size: float,
    sides: np.ndarray,
    of_mean: np.ndarray,
    width: float,
    steps: np.ndarray,
    chances: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """A clump is put around a random of the first part; the other sides look for points near it."""
    n_cells = shape[0] * shape[1] * shape[2]
    n_first = starts[n_cells]
    peak = (2 * np.pi * width**2) ** -1.5
    centre = np.empty(3)
    total = 0.0
    for n in range(sides.shape[2]):
        # Even steps through the sorted points keep their neighbours in the cache.
        first = int((n + rng.random()) / sides.shape[2] * n_first)
        for axis in range(3):
            centre[axis] = table[first, axis] + width * rng.standard_normal()
        product = n_first * _term(table, first, centre, sides, of_mean, 0, n)
        for side in range(1, 3):
            found = 0j
            for _ in range(POINTS_PER_SIDE):
                cell = side
                chance = 1.0
                for axis in range(3):
                    step = steps[int(rng.random() * len(steps))]
                    index = math.floor((centre[axis] - low[axis]) / size) + step
                    chance *= chances[step - steps[0]] * (0 <= index < shape[axis])
                    cell = cell * shape[axis] + index
                if chance == 0 or starts[cell + 1] == starts[cell]:
                    continue
                count = starts[cell + 1] - starts[cell]
                point = starts[cell] + int(rng.random() * count)
                square = 0.0
                for axis in range(3):
                    square += (table[point, axis] - centre[axis]) ** 2
                clump = peak * math.exp(-square / (2 * width**2))
                found += (
                    count * clump / chance * _term(table, point, centre, sides, of_mean, side, n)
                )
            product *= found / POINTS_PER_SIDE
        total += product.real
    return total


@kernel
def _term(
    table: np.ndarray,
    point: int,
    centre: np.ndarray,
    sides: np.ndarray,
    of_mean: np.ndarray,
    side: int,
    n: int,
) -> complex:
    """What one point adds to a side's mode, itself and by raising the survey's mean."""
    at_point = 0.0
    at_centre = 0.0
    for axis in range(3):
        at_point += sides[side, axis, n] * (table[point, axis] - centre[axis])
        at_centre += sides[side, axis, n] * centre[axis]
    term = table[point, 3] * complex(math.cos(at_point), -math.sin(at_point))
    if of_mean[side, n] != 0:
        term -= (
            table[point, 4] * of_mean[side, n] * complex(math.cos(at_centre), math.sin(at_centre))
        )
    return term
