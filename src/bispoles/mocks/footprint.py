"""A survey's densities on the grid of its mocks."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from bispoles.core.compute.parallel import Workers
from bispoles.inputs.fields.point_grids import PointGrids
from bispoles.inputs.surveys.tracers import Tracers
from bispoles.mocks.grid import MockGrid
from bispoles.response.windows.survey_modes import SurveyModes

N_ROUNDS = 80  # in which the density of the noise is made positive
OVERSHOOT = 1.9  # each lifts a negative value by this much of itself, which converges sooner


@dataclass(frozen=True)
class Footprint:
    """Sums over each cell, in units of `unit`. The axes are the box's own."""

    unit: float  # a weight that keeps the values near 1
    weights: np.ndarray  # of the galaxies, if they were not clustered
    counted: np.ndarray  # the share of each cell in the mean that α removes
    noise: np.ndarray  # the variance of the weights
    norm: float  # I_2 or I_3
    of_randoms: float = 0.0  # the share of that variance which `weights` has as noise of its own

    @classmethod
    def of(cls, modes: SurveyModes, grid: MockGrid, shot: float, norm: float) -> "Footprint":
        """The smooth footprint of a window's core.

        `shot` is the sum of the squared weights of galaxies and randoms.
        """
        total = float(modes.window[0, 0].real) * grid.whole.volume
        unit = total / math.sqrt(grid.n_cells)
        noise = made_positive(grid.shares(modes, modes.shot.mean(axis=0)), grid.is_in_core(modes))
        return cls(
            unit=unit,
            weights=np.float32(total / unit) * grid.shares(modes, modes.window.mean(axis=0)),
            counted=grid.shares(modes, modes.mean),
            noise=noise * np.float32(shot / unit**2 / noise.sum(dtype=float)),
            norm=norm,
        )

    @property
    def shot(self) -> float:
        """The sum of the squared weights."""
        return self.unit**2 * float(self.noise.sum(dtype=float))

    def with_randoms(self, randoms: Tracers, grid: MockGrid, workers: Workers) -> "Footprint":
        """The same with the randoms' own weights, which have every edge that the grid can hold.

        The core lacks a few percent of ∫W³, and a mock would lack as much of its B.
        """
        shape = grid.settings.shape
        grids = PointGrids(shape, "pcs", interlace=True, weighted=False, dtype=np.dtype(np.float32))
        mean_weight = randoms.census.weight_with_fkp / randoms.census.count
        points = (
            (chunk.positions - grid.corner, chunk.weights * chunk.fkp / mean_weight)
            for chunk in randoms.chunks()
        )
        grids.add(points, np.array(grid.settings.box_size), workers)
        weights = grids.sharp(1, [n // 2 - 1 for n in shape], workers)
        total, squares, _ = grids.totals
        scale = self.weights.sum(dtype=float) / total
        weights *= np.float32(scale)
        of_randoms = squares * scale**2 / self.noise.sum(dtype=float)
        return replace(self, weights=weights, of_randoms=float(of_randoms))


def made_positive(values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """A grid that is nowhere negative, and has nearly those modes of this one that are known.

    Beside a sharp edge a limited set of modes overshoots below 0. Lifting those values changes the
    modes, so they are put back, and the two steps take turns. Only those within half of Nyquist are
    put back. No positive grid has all the others too, and trying would blur the footprint.
    """
    shape = values.shape
    frequencies = np.ix_(*map(np.fft.fftfreq, shape[:2]), np.fft.rfftfreq(shape[2]))
    kept = np.flatnonzero(is_known & (sum(map(np.square, frequencies)) <= 1 / 16))
    modes = scipy.fft.rfftn(values).take(kept)
    for _ in range(N_ROUNDS):
        lifted = scipy.fft.rfftn(values - np.float32(OVERSHOOT) * np.minimum(values, 0))
        lifted.put(kept, modes)
        values = scipy.fft.irfftn(lifted, shape, overwrite_x=True)
    return np.maximum(values, 0)
