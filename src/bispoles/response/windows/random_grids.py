"""A survey's randoms in three disjoint parts, on the grids from which a window is measured."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.point_grids import PointGrids
from bispoles.inputs.fields.sharp_grid import SharpGrid
from bispoles.inputs.surveys.tracers import Tracers

N_PARTS = 3
# How far the grids reach, in modes of a cube of the box's volume. The wish is twice the last edge.
LEAST_REACH = 56
MOST_REACH = 150
ROUGH_REACH = 32  # the least for a rough window
ROUGH = 0.03  # the precision from which a window is that
CELLS_PER_REACH = 2.5
BYTES_PER_CELL = 48  # the grids of the parts, their products and their transforms
MOST_KEPT = 3_000_000  # points for the window's check, which then have little noise of their own


@dataclass(frozen=True)
class Points:
    """Many of the randoms, with their places from the box's corner."""

    places: np.ndarray  # [point, axis]
    weights: np.ndarray  # w f
    counted: np.ndarray  # the weight with which each counts in α
    part: np.ndarray


@dataclass(frozen=True)
class RandomGrids:
    """Each grid adds up to 1."""

    settings: Settings  # with the shape of these grids
    radius: float  # up to which their modes are true, in units of kappa
    corner: np.ndarray
    weights: list[SharpGrid]  # of each part
    squared_weights: list[SharpGrid]
    counted: SharpGrid  # of all the parts, with the weights that α counts
    noise: float  # the shot noise in the square of one part's modes
    squared_weight: float  # Σ (w f)² over Σ w f
    points: Points

    @property
    def reach(self) -> list[int]:
        return self.settings.reach(self.radius)

    def product(self, one: int, other: int) -> SharpGrid:
        """W², from two of the parts."""
        values = self.weights[one].values * self.weights[other].values
        values *= values.size
        return replace(self.weights[one], values=values)


def mode_spacing(settings: Settings) -> float:
    """That of a cube of the box's volume, in units of kappa."""
    return float(np.prod(settings.spacings) ** (1 / 3))


def grid_bytes(reach: float) -> float:
    return BYTES_PER_CELL * (CELLS_PER_REACH * reach + 4) ** 3


def choose_reach(settings: Settings, allowed_bytes: float, precision: float) -> float:
    """The window's reach, in modes. A tight budget lowers it, and its check tells the cost."""
    highest = max(settings.k_max, settings.power_thresholds[-1])
    least = ROUGH_REACH if precision >= ROUGH else LEAST_REACH
    reach = float(np.clip(2 * highest / mode_spacing(settings), least, MOST_REACH))
    while reach > LEAST_REACH and grid_bytes(reach) > allowed_bytes:
        reach = max(0.9 * reach, LEAST_REACH)
    return reach


def assign(
    randoms: Tracers,
    settings: Settings,
    *,
    reach: float,
    corner: np.ndarray,
    fkp_in_alpha: bool,
    workers: Workers,
) -> RandomGrids:
    """One pass over the randoms."""
    radius = reach * mode_spacing(settings)
    sides = [int(CELLS_PER_REACH * radius / spacing) + 4 for spacing in settings.spacings]
    sides = [scipy.fft.next_fast_len(side, True) for side in sides]
    original_order = np.argsort(settings.axes)
    settings = replace(settings, shape=tuple(sides[axis] for axis in original_order))
    box = np.array(settings.box_size)

    def empty_grids(with_squares: bool) -> PointGrids:
        dtype = np.dtype(np.float32)
        return PointGrids(
            settings.shape, "tsc", interlace=False, weighted=with_squares, dtype=dtype
        )

    parts = [empty_grids(with_squares=True) for _ in range(N_PARTS)]
    counted = empty_grids(with_squares=False)
    census = randoms.census
    rng = stream("parts of the randoms")
    quietly = replace(workers, progress=False)
    kept = []
    with workers.counter("Randoms", census.count) as counter:
        for chunk in randoms.chunks():
            places = chunk.positions - corner
            lots = rng.random((len(places), 2))  # so that the size of a chunk changes nothing
            part = (N_PARTS * lots[:, 0]).astype(int)
            # Weights near 1 are safe in single precision.
            weights = chunk.weights * chunk.fkp * (census.count / census.weight_with_fkp)
            in_alpha = weights if fkp_in_alpha else chunk.weights * (census.count / census.weight)
            for number, grids in enumerate(parts):
                grids.add([(places[part == number], weights[part == number])], box, quietly)
            counted.add([(places, in_alpha)], box, quietly)
            is_kept = lots[:, 1] < MOST_KEPT / census.count
            kept.append(np.column_stack([places, weights, in_alpha, part])[is_kept].astype("f4"))
            counter.update(len(places))

    def sharp(grids: PointGrids, power: int) -> SharpGrid:
        true_to = np.array(settings.reach(radius))[original_order].tolist()
        values = grids.sharp(power, true_to, workers)
        values /= grids.totals[power - 1]
        return SharpGrid.of(values, 1.0, settings, corner.tolist())

    total, squares, _ = np.sum([grids.totals for grids in parts], axis=0)
    table = np.concatenate(kept)
    return RandomGrids(
        settings=settings,
        radius=radius,
        corner=corner,
        weights=[sharp(grids, 1) for grids in parts],
        squared_weights=[sharp(grids, 2) for grids in parts],
        counted=sharp(counted, 1),
        noise=N_PARTS * squares / total**2,
        squared_weight=squares / total * census.weight_with_fkp / census.count,
        points=Points(table[:, :3], table[:, 3], table[:, 4], table[:, 5].astype(np.int8)),
    )
