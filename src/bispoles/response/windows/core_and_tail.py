"""From the grids of a survey's randoms to its `SurveyModes`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter

from bispoles.core.compute import cosine_sums
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.harmonics import basis_harmonic, basis_parity, octant_harmonic
from bispoles.inputs.fields.sharp_grid import SharpGrid
from bispoles.response.windows.outer_shifts import OuterShifts, moments_bytes, outer_shifts
from bispoles.response.windows.random_grids import RandomGrids, mode_spacing
from bispoles.response.windows.survey_modes import (
    SurveyModes,
    product_shape,
    to_grid,
    unit_vectors,
)

HARMONICS = [(ell, index) for ell in (0, 2, 4) for index in range(2 * ell + 1)]
TAIL_DEGREES = (0, 2, 4, 6, 8)  # those above 4 come from the core alone
CORE_SHARE = 0.99  # of the power of W
INNER_RADIUS = 6.2  # in modes: about a thousand
MOST_CORE_MODES = 50_000
LEAST_SIGNAL = 0.5  # of the shot noise: weaker modes would bring more noise than signal
N_DIRECTIONS = 50_000
SMALLEST_VARIATION = 0.02  # a function of direction that varies less within the survey is dropped
TAIL_SHARE = 0.03  # of the power of W, that the outer shifts may leave to the tail
TAIL_ERROR = 0.15  # of its share: how far the tail may be wrong in a thin footprint
OUTER_REACHES = 12, 80  # the least and the most, in modes
GRIDS_HELD = 8  # of the randoms, while the outer shifts are made
PAIR_GAIN = 2.5  # the outer half of the modes stands for those beyond too, and so counts twice
N_BEYOND = 6  # shells that stand for the power beyond the grids, out to twice their reach


@dataclass(frozen=True)
class MeasuredModes:
    """A survey's modes, with what only the making of its window needs."""

    modes: SurveyModes  # its tail of W² W still holds all of that power
    power: np.ndarray  # of W, at each of the radii
    noise: float  # the share by which the randoms' own noise moves a monopole


def measure_modes(grids: RandomGrids, total_weight: float, workers: Workers) -> MeasuredModes:
    """`total_weight` is the integral of W."""
    settings = grids.settings
    volume = settings.volume
    density = total_weight / volume
    spacings = np.array(settings.spacings)[:, None]
    power, radii = _power(grids, workers)
    u, n_inner = _choose_core(grids, total=power[0, 0].sum())
    low = u.max(axis=1).tolist()
    core_of = _gatherer(u)

    def plain(*chosen: SharpGrid) -> np.ndarray:
        return np.array([core_of(grid.sums(low, workers)) for grid in chosen])

    def by_harmonic(grid: SharpGrid) -> np.ndarray:
        return np.array([core_of(_seen(grid, low, workers, *harmonic)) for harmonic in HARMONICS])

    window = density * plain(*grids.weights)
    first = density * by_harmonic(grids.weights[0])
    squares = [plain(grids.product(part, (part + 1) % 3))[0] for part in range(3)]
    squared_density = _squared_density(grids, to_grid(u, window.mean(axis=0), product_shape(u)))
    directions = _directions(grids, squared_density)
    harmonics = np.array([basis_harmonic(*harmonic, *directions) for harmonic in HARMONICS])
    variances, mixtures = np.linalg.eigh(harmonics @ harmonics.T / directions.shape[1])
    kept = variances > SMALLEST_VARIATION**2
    mixtures = (mixtures[:, kept] / np.sqrt(variances[kept])).astype(np.float32)

    power *= volume * density ** np.array([2, 3])[:, None, None]
    modes = SurveyModes(
        u=u,
        n_inner=n_inner,
        spacings=spacings,
        directions=directions,
        functions=(harmonics.T @ mixtures).astype(np.float32),
        window=window,
        split_window=first.T @ mixtures,
        squares=density**2 * np.array(squares),
        split_squares=density**2 * by_harmonic(grids.product(0, 1)).T @ mixtures,
        shot=plain(*grids.squared_weights) / volume,
        split_shot=by_harmonic(grids.squared_weights[0]).T @ mixtures / volume,
        mean=plain(grids.counted)[0],
        # Two of the three sides of a product lie beyond the grids, where any does.
        masses=power[:, 0].sum(axis=1) + np.array([0, power[1, 0, -N_BEYOND:].sum() / 2]),
        tail=power.copy(),
        radii=radii,
        squared_weight=total_weight * grids.squared_weight,
    )
    modes.tail[0] += volume * _core_power(modes, first)
    fill = density**2 * volume / modes.masses[0]
    return MeasuredModes(modes, power[0, 0], _noise(grids, squared_density, fill))


def with_outer_shifts(
    measured: MeasuredModes,
    grids: RandomGrids,
    precision: float,
    allowed_bytes: float,
    workers: Workers,
) -> tuple[SurveyModes, OuterShifts]:
    """The shifts of B beyond the inner core. The tail of W² W is then what lies beyond those."""
    modes = measured.modes
    step = modes.radii[1]
    beyond = 1 - np.cumsum(measured.power) / measured.power.sum()
    is_enough = beyond < max(TAIL_SHARE, precision / TAIL_ERROR)
    n_shells = int(np.clip(np.argmax(is_enough), *OUTER_REACHES))
    n_shells = min(n_shells, len(modes.radii) - N_BEYOND)
    spare_bytes = allowed_bytes - grids.weights[0].values.nbytes * GRIDS_HELD
    while n_shells > OUTER_REACHES[0] and moments_bytes(n_shells) > spare_bytes:
        n_shells -= 1
    outer = outer_shifts(grids, modes, measured.power, step * (n_shells - 0.5), workers)

    tail = modes.tail.copy()
    tail[1, :, :n_shells] = 0
    # The tail stands for all other products. Those that it misses lie at its lowest q.
    missed = (modes.masses[1] - outer.mass) / 1.5 - tail[1, 0].sum()
    tail[1, 0, n_shells] += missed
    return replace(modes, tail=tail), outer


def _choose_core(grids: RandomGrids, total: float) -> tuple[np.ndarray, int]:
    """The core's wave numbers, and how many of them are the longest waves, its inner part.

    Mode 0 is first. The others come in pairs of u and -u: the longest waves, and then by power.
    """
    x, y, z = (np.arange(-reach, reach + 1, dtype=np.int32) for reach in grids.reach)
    upper = np.ix_(x, y, z[len(z) // 2 :])
    one, other = (scipy.fft.rfftn(grid.values)[upper] for grid in grids.weights[:2])
    power = (one * other.conj()).real
    del one, other
    power = np.concatenate([power[::-1, ::-1, :0:-1], power], axis=2)

    # Smoothing keeps modes from being chosen for their noise.
    rank = uniform_filter(power, 3, mode="constant")
    along = np.ix_(
        *(np.float32(d) * u for d, u in zip(grids.settings.spacings, (x, y, z), strict=True))
    )
    lengths = np.sqrt(sum(np.square(component) for component in along))
    is_long = lengths <= INNER_RADIUS * mode_spacing(grids.settings)
    rank[lengths > grids.radius] = 0
    rank[is_long] = 2 - lengths[is_long] / lengths.max()  # no mode has a power above 1

    # In this order of the cells, -u lies as far before the middle as u lies after it.
    middle = rank.size // 2
    rank = rank.ravel()[middle + 1 :]
    offsets = np.flatnonzero(rank > LEAST_SIGNAL * grids.noise)
    offsets = 1 + offsets[np.argsort(-rank[offsets], kind="stable")][: MOST_CORE_MODES // 2]
    cells = middle + np.append(0, np.column_stack([offsets, -offsets]))
    shares = np.cumsum(power.ravel()[cells], dtype=float) / total
    is_needed = (shares < CORE_SHARE) | is_long.ravel()[cells]
    n_modes = np.flatnonzero(is_needed)[-1] + 1
    n_modes += 1 - n_modes % 2  # no pair is split
    u = np.array(np.unravel_index(cells[:n_modes], power.shape)) - np.array(grids.reach)[:, None]
    return u.astype(np.int32), int(is_long.sum())


def _gatherer(u: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that takes these modes from a grid's cosine sums."""
    is_lower = u[2] < 0
    upper = np.where(is_lower, -u, u).astype(np.int64)
    columns, column = np.unique(upper[:2], axis=1, return_inverse=True)

    def gather(sums: np.ndarray) -> np.ndarray:
        modes = np.empty((upper[2].max() + 1, columns.shape[1]), np.complex64)
        cosine_sums.complex_modes(sums, columns[0].copy(), columns[1].copy(), modes)
        found = modes[upper[2], column.ravel()]
        return np.where(is_lower, found.conj(), found)

    return gather


def _seen(grid: SharpGrid, reach: list[int], workers: Workers, ell: int, index: int) -> np.ndarray:
    """The cosine sums of a grid times one harmonic of the line of sight."""
    if grid.offsets:
        return grid.sums(reach, workers, ell, index)
    if index == 0:  # along a fixed axis this harmonic is 1, and the others vanish
        return grid.sums(reach, workers)
    return np.zeros((len(cosine_sums.CLASSES), *np.add(reach, 1)), np.float32)


def _power(grids: RandomGrids, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """[W W or W² W, L / 2, radius]: the power's multipoles, summed in shells; and the radii."""
    settings = grids.settings
    reach = grids.reach
    step = mode_spacing(settings)
    n_shells = int(grids.radius / step)
    x, y, z = np.ix_(*(d * np.arange(n + 1) for d, n in zip(settings.spacings, reach, strict=True)))
    shell = (np.sqrt(x * x + y * y + z * z) / step + 0.5).astype(np.intp).ravel()
    copies = (1 + (x > 0)) * (1 + (y > 0)) * (1 + (z > 0))
    power = np.zeros((2, len(TAIL_DEGREES), n_shells))
    others = [grid.sums(reach, workers) for grid in (grids.weights[1], grids.product(1, 2))]
    for ell, index in HARMONICS:
        seen = _seen(grids.weights[0], reach, workers, ell, index)
        parity = basis_parity(ell, index)
        sign = -1 if parity else 1  # two odd axes bring i²
        weight = (
            sign * (2 * ell + 1) * copies * octant_harmonic(ell, index, reach, settings.spacings)
        )
        for total, other in zip(power[:, ell // 2], others, strict=True):
            values = weight * cosine_sums.times_conjugate(seen, other, parity)
            total += np.bincount(shell, values.ravel())[:n_shells]

    # A sharp edge leaves a power that falls as 1 / q² per shell. So all that lies beyond the grids
    # is as much as their outer half holds, and half of it lies within twice their reach.
    outer = power[..., n_shells // 2 :].sum(axis=2, keepdims=True)
    edges = np.geomspace(1, 2, N_BEYOND)
    shares = -np.diff(1 / edges, append=0)
    beyond = (n_shells - 0.5) * np.append(np.sqrt(edges[1:] * edges[:-1]), edges[-1])
    radii = step * np.append(np.arange(n_shells), beyond)
    return np.concatenate([power, outer * shares], axis=2), radii


def _core_power(modes: SurveyModes, by_harmonic: np.ndarray) -> np.ndarray:
    """[L / 2, radius]: what turns `_power` into the tail of P.

    The inner core's power is taken off. The higher multipoles of the rest of the core are added.
    """
    is_inner = np.arange(len(modes.lengths)) < modes.n_inner

    def seen(ell: int, index: int) -> np.ndarray:
        if (ell, index) in HARMONICS:
            return -by_harmonic[HARMONICS.index((ell, index))] * is_inner
        return _times_harmonic(modes, ell, index) * ~is_inner

    return _by_radius(modes, seen)


def power_of_core(modes: SurveyModes, is_chosen: np.ndarray) -> np.ndarray:
    """[L / 2, radius]: the power of some of the core's modes, over the box's volume."""
    return _by_radius(modes, lambda ell, index: _times_harmonic(modes, ell, index) * is_chosen)


def _times_harmonic(modes: SurveyModes, ell: int, index: int) -> np.ndarray:
    """The core modes of W times one harmonic of the line of sight."""
    harmonic = basis_harmonic(ell, index, *modes.directions).astype(np.float32)
    return modes.split_window @ (harmonic @ modes.functions / len(harmonic))


def _by_radius(modes: SurveyModes, seen: Callable[[int, int], np.ndarray]) -> np.ndarray:
    """[L / 2, radius], from a function that gives the core's modes times each harmonic."""
    along = unit_vectors(modes.u * modes.spacings)
    shell = (modes.lengths / modes.radii[1] + 0.5).astype(int)
    shell = np.minimum(shell, len(modes.radii) - N_BEYOND - 1)
    power = np.zeros((len(TAIL_DEGREES), len(modes.radii)))
    for total, ell in zip(power, TAIL_DEGREES, strict=True):
        for index in range(2 * ell + 1):
            product = (seen(ell, index).astype(complex) * modes.window[1].conj()).real
            weight = (2 * ell + 1) * basis_harmonic(ell, index, *along)
            total += np.bincount(shell, weight * product, len(total))
    return power


def _squared_density(grids: RandomGrids, density: np.ndarray) -> np.ndarray:
    """W² at each of the kept randoms, in any unit, from a smooth grid of W."""
    settings = grids.settings
    shares = (grids.points.places / np.array(settings.box_size, np.float32))[:, settings.axes]
    cell = (shares * np.array(density.shape, np.float32) + 0.5).astype(np.int32) % density.shape
    return np.square(density[*cell.T] / density.max(), dtype=float)


def _directions(grids: RandomGrids, squared_density: np.ndarray) -> np.ndarray:
    """[axis, number]: lines of sight, spread as W³ is."""
    observer = grids.settings.observer
    if observer is None:
        return np.array([[0.0], [0.0], [1.0]])
    chance = np.abs(grids.points.weights) * squared_density
    picks = stream("lines of sight").choice(len(chance), N_DIRECTIONS, p=chance / chance.sum())
    return unit_vectors((grids.points.places[picks] + grids.corner - observer).T)


def _noise(grids: RandomGrids, squared_density: np.ndarray, fill: float) -> float:
    """The relative noise that comes from single randoms, and from chance pairs of them.

    A random counts by W² at its place, on each of three sides, and their total is fixed. Pairs add
    noise to every mode of the tail. `fill` is the share of the box that the survey fills.
    """
    weights = grids.points.weights.astype(float)
    mean = np.average(squared_density, weights=weights)
    spread = np.average((squared_density / mean - 1) ** 2, weights=weights**2)
    n_modes = 4 / 3 * np.pi * (grids.radius / mode_spacing(grids.settings)) ** 3
    of_pairs = PAIR_GAIN * grids.noise * np.sqrt(n_modes * abs(fill))
    return float(np.hypot(np.sqrt(3 * grids.noise * spread), of_pairs))
