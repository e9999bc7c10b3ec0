"""A survey's window in Fourier space, from three disjoint parts of its randoms.

W is their weighted density, and w(q) its modes over the volume. Products of different parts have
no shot noise. The modes are kept within a ball, the core. Beyond it, only their power is kept.
Products of three modes mostly cancel, so those take only the core's inner part.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from bispoles.core.compute import cosine_sums
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.harmonics import basis_harmonic, basis_parity, octant_harmonic
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.point_grids import PointGrids
from bispoles.inputs.fields.sharp_grid import SharpGrid
from bispoles.inputs.surveys.tracers import Tracers

HARMONICS = [(ell, index) for ell in (0, 2, 4) for index in range(2 * ell + 1)]
FEWEST_CORE_MODES = 1e3
MOST_CORE_MODES = 2e4
TAIL_SHARES = 0.01, 0.15  # of the power of W: what the core, and its inner part, may leave out
LEAST_REACH = 56
MOST_REACH = 150  # of the tail, in modes of a cube of the box's volume
CELLS_PER_REACH = 2.5
N_DIRECTIONS = 50_000
SMALLEST_VARIATION = 0.02  # a function of direction that varies less within the survey is dropped
TABLE_SIZE = 2**18


@dataclass(eq=False)
class SurveyModes:
    """A density is [part, core mode]. Its first part is split by direction, as [core mode, a]."""

    u: np.ndarray  # [axis, core mode]: integer wave numbers, from the shortest
    n_inner: int
    spacings: np.ndarray
    directions: np.ndarray  # [axis, number]: lines of sight, spread as W³ is
    functions: np.ndarray  # [number, a]: orthonormal functions of those, from low harmonics
    window: np.ndarray  # w
    split_window: np.ndarray
    squares: np.ndarray  # of W²
    split_squares: np.ndarray
    shot: np.ndarray  # of the density of squared weights, with a total of 1
    split_shot: np.ndarray
    mean: np.ndarray  # of the density whose mean α removes, with 1 at q = 0
    masses: np.ndarray  # the integrals of W² and W³
    # [W W or W² W, L / 2, radius]: multipoles of the power beyond the core, or its inner part
    tail: np.ndarray
    radii: np.ndarray

    @cached_property
    def index(self) -> np.ndarray:
        """[u + reach]: the number of each core mode, or -1."""
        reach = self.u.max(axis=1, keepdims=True)
        index = np.full(2 * reach.ravel() + 1, -1, np.int32)
        index[*self.u + reach] = np.arange(self.u.shape[1])
        return index

    def number_of(self, u: np.ndarray) -> np.ndarray:
        """The number of the core mode at each [axis, number], or -1."""
        reach = self.u.max(axis=1, keepdims=True)
        return np.where(
            (np.abs(u) <= reach).all(axis=0), self.index[*np.clip(u, -reach, reach) + reach], -1
        )

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.u * self.spacings, axis=0)

    def proposal(self, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A table from which to draw core modes of about this size, and the chance of each."""
        # With this power, no product of three modes is much larger than its chance.
        counts = np.ceil(TABLE_SIZE * size**1.5 / np.sum(size**1.5) + 1e-9).astype(int)
        return np.arange(len(size), dtype=np.int32).repeat(counts), counts / counts.sum()

    def draw_directions(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Their numbers. They are in a random order already, and a run of them is quick to read."""
        return (rng.integers(self.directions.shape[1]) + np.arange(n)) % self.directions.shape[1]

    def on_grid(self, modes: np.ndarray) -> np.ndarray:
        return _on_grid(self.u, modes)

    def of_grid(self, values: np.ndarray) -> np.ndarray:
        modes = scipy.fft.rfftn(values, norm="forward")[*np.where(self.u[2] < 0, -self.u, self.u)]
        return np.where(self.u[2] < 0, modes.conj(), modes)


def _on_grid(u: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Σ modes exp(i q x), on a grid on which the product of two such has the right core."""
    shape = [scipy.fft.next_fast_len(3 * int(reach) + 1, True) for reach in u.max(axis=1)]
    half = np.zeros((*shape[:2], shape[2] // 2 + 1), modes.dtype)
    upper = u[2] >= 0
    half[*u[:, upper]] = modes[upper]
    return scipy.fft.irfftn(half, shape, norm="forward")


def size_of(parts: np.ndarray, split: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(np.abs(parts)).mean(axis=0) + np.square(np.abs(split)).mean(axis=1))


def measure_modes(
    randoms: Tracers,
    alpha: float,
    fkp_in_alpha: bool,
    settings: Settings,
    corner: np.ndarray,
    highest: float,
    workers: Workers,
) -> SurveyModes:
    """`highest` is the largest wave number whose window is wanted."""
    spacings = np.array(settings.spacings)[:, None]
    spacing = float(spacings.prod() ** (1 / 3))
    volume = settings.volume
    radius = float(np.clip(2 * highest, LEAST_REACH * spacing, MOST_REACH * spacing))
    sides = [
        scipy.fft.next_fast_len(int(CELLS_PER_REACH * radius / d) + 4, True)
        for d in spacings.ravel()
    ]
    settings = replace(settings, shape=tuple(np.array(sides)[np.argsort(settings.axes)].tolist()))
    reach = settings.reach(radius)
    total = alpha * randoms.census.weight_with_fkp
    window, shot, counted, noise = _assign(randoms, fkp_in_alpha, settings, corner, reach, workers)
    n_cells = window[0].values.size

    def product(a: int, b: int) -> SharpGrid:
        return replace(window[a], values=window[a].values * window[b].values * n_cells)

    pair = product(1, 2)
    power, radii = _power(window[0], [window[1], pair], reach, radius, spacing, settings, workers)
    ratios = power[:, 0].sum(axis=1)  # so the tail takes back exactly its share of the integrals
    # Three modes of pure shot noise have random signs, and must not outweigh the signal.
    most = np.clip(ratios[0] / noise**0.75, FEWEST_CORE_MODES, MOST_CORE_MODES)
    core, inner = (
        spacing * _radius_that_holds(power[0, 0], (1 - share) * ratios[0], most)
        for share in TAIL_SHARES
    )
    low = settings.reach(core)
    u = (
        np.indices(2 * np.add(low, 1) - 1, np.int32).reshape(3, -1)
        - np.array(low, np.int32)[:, None]
    )
    lengths = np.linalg.norm(u * spacings, axis=0)
    u = u.take(np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths <= core)], axis=1)
    n_inner = int(np.count_nonzero(lengths <= inner))

    upper = np.where(u[2] < 0, -u, u).astype(np.int64)
    columns, column = np.unique(upper[:2], axis=1, return_inverse=True)

    def core_of(sums: np.ndarray) -> np.ndarray:
        modes = np.empty((low[2] + 1, columns.shape[1]), np.complex64)
        cosine_sums.complex_modes(sums, columns[0].copy(), columns[1].copy(), modes)
        return np.where(u[2] < 0, modes[upper[2], column].conj(), modes[upper[2], column])

    def plain(grids: list[SharpGrid]) -> np.ndarray:
        return np.array([core_of(grid.sums(low, workers)) for grid in grids])

    def by_harmonic(grid: SharpGrid) -> np.ndarray:
        return np.array([core_of(_seen(grid, low, workers, *own)) for own in HARMONICS])

    parts = plain(window)
    first = by_harmonic(window[0])
    pair_modes = plain([pair])
    # A term outside the inner core has two large q, and the tail draws it at those alone.
    inner_pair = pair_modes[0] * (np.arange(u.shape[1]) < n_inner)
    power -= _core_power(u * spacings, first, [parts[1], inner_pair], spacing, len(radii))

    directions = _directions(randoms, _on_grid(u, parts.mean(axis=0)), settings, corner)
    harmonics = np.array([basis_harmonic(*own, *directions) for own in HARMONICS])
    variances, mixtures = np.linalg.eigh(harmonics @ harmonics.T / directions.shape[1])
    kept = variances > SMALLEST_VARIATION**2
    mixtures = (mixtures[:, kept] / np.sqrt(variances[kept])).astype(np.float32)
    density = total / volume
    powers = np.array([2, 3])
    return SurveyModes(
        u, n_inner, spacings, directions, (harmonics.T @ mixtures).astype(np.float32),
        density * parts, density * first.T @ mixtures,
        density**2 * np.vstack([plain([product(0, 1)]), pair_modes, plain([product(2, 0)])]),
        density**2 * by_harmonic(product(0, 1)).T @ mixtures,
        plain(shot) / volume, by_harmonic(shot[0]).T @ mixtures / volume,
        plain([counted])[0],
        volume * density**powers * ratios,
        volume * density ** powers[:, None, None] * power, radii,
    )  # fmt: skip


def _radius_that_holds(power: np.ndarray, wanted: float, most_modes: float) -> float:
    """Of a ball with this much of the power, which is given in shells of radius 0, 1, 2, ..."""
    is_enough = np.cumsum(power) > wanted
    limits = (3 * np.array([FEWEST_CORE_MODES, most_modes]) / (4 * np.pi)) ** (1 / 3)
    return float(np.clip(np.argmax(is_enough) + 0.5 if is_enough.any() else np.inf, *limits))


def _assign(
    randoms: Tracers,
    fkp_in_alpha: bool,
    settings: Settings,
    corner: np.ndarray,
    reach: list[int],
    workers: Workers,
) -> tuple[list[SharpGrid], list[SharpGrid], SharpGrid, float]:
    """Each part's weights and squared weights, and the weights that α counts, all adding up to 1.

    The number is the shot noise in the square of a part's modes.
    """
    dtype = np.dtype(np.float32)
    box = np.array(settings.box_size)
    draw = stream("parts of the randoms")
    parts = [PointGrids(settings.shape, "tsc", False, True, dtype) for _ in range(3)]
    counted = PointGrids(settings.shape, "tsc", False, False, dtype)
    census = randoms.census
    quietly = replace(workers, progress=False)
    with workers.counter("Randoms", census.count) as counter:
        for chunk in randoms.chunks():
            places = chunk.positions - corner
            part = draw.integers(3, size=len(chunk.weights))
            weights = chunk.weights * chunk.fkp * (census.count / census.weight_with_fkp)
            for i, grids in enumerate(parts):
                grids.add([(places[part == i], weights[part == i])], box, quietly)
            own = weights if fkp_in_alpha else chunk.weights * (census.count / census.weight)
            counted.add([(places, own)], box, quietly)
            counter.update(len(weights))

    def sharp(grids: PointGrids, power: int) -> SharpGrid:
        values = grids.sharp(power, np.array(reach)[np.argsort(settings.axes)].tolist(), workers)
        values /= grids.totals[power - 1]
        return SharpGrid.of(values, 1.0, settings, corner.tolist())

    noise = parts[0].totals[1] / parts[0].totals[0] ** 2
    return [sharp(p, 1) for p in parts], [sharp(p, 2) for p in parts], sharp(counted, 1), noise


def _seen(grid: SharpGrid, reach: list[int], workers: Workers, ell: int, index: int) -> np.ndarray:
    """Along a fixed axis, the line of sight's harmonic 0 is 1, and the others vanish."""
    if grid.offsets:
        return grid.sums(reach, workers, ell, index)
    return grid.sums(reach, workers) if index == 0 else np.zeros((8, *np.add(reach, 1)), np.float32)


def _power(
    grid: SharpGrid,
    others: list[SharpGrid],
    reach: list[int],
    radius: float,
    step: float,
    settings: Settings,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """[other, L / 2, radius]: the multipoles of the cross power, summed in shells of one step.

    The last shell takes the grid's corners too.
    """
    x, y, z = np.ix_(*(d * np.arange(n + 1) for d, n in zip(settings.spacings, reach, strict=True)))
    q = np.sqrt(x * x + y * y + z * z)
    n = int(radius / step)
    shell = np.minimum(q / step + 0.5, n - 1).astype(np.intp).ravel()
    copies = (1 + (x > 0)) * (1 + (y > 0)) * (1 + (z > 0))
    power = np.zeros((len(others), 3, n))
    sums = [other.sums(reach, workers) for other in others]
    for ell, index in HARMONICS:
        seen = _seen(grid, reach, workers, ell, index)
        parity = basis_parity(ell, index)
        weight = (2 * ell + 1) * copies * octant_harmonic(ell, index, reach, settings.spacings)
        for total, other in zip(power[:, ell // 2], sums, strict=True):
            values = weight * cosine_sums.times_conjugate(seen, other, parity)
            total += np.bincount(shell, values.ravel(), n) * (-1 if parity else 1)
    return power, step * np.arange(n)


def _core_power(
    q: np.ndarray, by_harmonic: np.ndarray, others: list[np.ndarray], step: float, n: int
) -> np.ndarray:
    length = np.linalg.norm(q, axis=0)
    power = np.zeros((len(others), 3, n))
    shell = (length / step + 0.5).astype(int)
    for (ell, index), modes in zip(HARMONICS, by_harmonic, strict=True):
        weight = (2 * ell + 1) * basis_harmonic(ell, index, *q / np.maximum(length, 1e-30))
        for total, other in zip(power[:, ell // 2], others, strict=True):
            total += np.bincount(shell, weight * (modes * other.conj()).real, n)
    return power


def _directions(
    randoms: Tracers, density: np.ndarray, settings: Settings, corner: np.ndarray
) -> np.ndarray:
    if settings.observer is None:
        return np.array([[0.0], [0.0], [1.0]])
    sample = randoms.census.sample
    cell = ((sample.positions - corner) / settings.box_size * density.shape + 0.5).astype(int)
    chance = np.abs(sample.weights * sample.fkp) * density[*(cell % density.shape).T] ** 2
    picks = stream("lines of sight").choice(len(chance), N_DIRECTIONS, p=chance / chance.sum())
    return unit_vectors((sample.positions[picks] - settings.observer).T)


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300))
