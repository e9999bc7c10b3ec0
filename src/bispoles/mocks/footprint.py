"""A survey's densities on the coarse grid of its mocks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft

from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import Binning, make_binning
from bispoles.response.windows.record import settings_of
from bispoles.response.windows.survey_modes import SurveyModes, to_grid
from bispoles.results.table import ResultData

MARGIN = 1.3  # of Nyquist over the highest k: room for the line of sight, which spreads each mode
N_ROUNDS = 80  # in which the density of the noise is made positive
OVERSHOOT = 1.9  # each lifts a negative value by this much of itself, which converges sooner


def coarsest_shape(settings: Settings, with_power: bool = True) -> tuple[int, ...]:
    """The shape of a grid for mocks with these bins. It is never finer than the survey's own."""
    # Two modes of a shell differ by up to twice its edge, and covary by the window's mode there.
    highest = max(2 * settings.edges[-1], MARGIN * settings.longest_side)
    if with_power:
        highest = max(highest, MARGIN * settings.kappa * settings.power_thresholds[-1])
    sides = (
        2 * scipy.fft.next_fast_len(int(highest * side / (2 * np.pi)) + 2, True)
        for side in settings.box_size
    )
    return tuple(min(side, measured) for side, measured in zip(sides, settings.shape, strict=True))


def binning_on(result: ResultData, shape: tuple[int, ...]) -> Binning:
    """The result's bins on another grid. Shells of P that this cannot hold are left out."""
    settings = settings_of(result)
    edges = np.array(settings.power_edges)
    # An axis that is as fine as the survey's own holds whatever the survey measured.
    nyquists = [
        np.pi * n / side
        for n, side, finest in zip(shape, settings.box_size, settings.shape, strict=True)
        if n < finest
    ]
    highest = min(nyquists, default=np.inf) / MARGIN * (1 + 1e-9)
    edges = edges[: max(np.sum(edges <= highest), 2)]
    options: dict[str, Any] = result.settings | {"shape": shape, "power_edges": None}
    binning = make_binning(**options)
    kind: Any = type(binning)
    return kind(replace(binning.settings, power_edges=tuple(edges.tolist())))


@dataclass(frozen=True)
class Footprint:
    """Sums over each cell, in units of `unit`. The axes are the box's own."""

    unit: float  # a weight that keeps the values near 1
    weights: np.ndarray  # of the galaxies, if they were not clustered
    counted: np.ndarray  # the share of each cell in the mean that α removes
    noise: np.ndarray  # the variance of the weights
    norm: float  # I_2 or I_3

    @classmethod
    def of(cls, modes: SurveyModes, settings: Settings, shot: float, norm: float) -> "Footprint":
        """`shot` is the sum of the squared weights of galaxies and randoms."""
        shape = [settings.shape[axis] for axis in settings.axes]
        n_cells = int(np.prod(shape))

        def shares(of_modes: np.ndarray) -> np.ndarray:
            values = (
                to_grid(modes.u, (of_modes / of_modes[0]).astype(np.complex64), shape) / n_cells
            )
            return np.ascontiguousarray(values.transpose(np.argsort(settings.axes)))

        total = float(modes.window[0, 0].real) * settings.volume
        unit = total / np.sqrt(n_cells)
        noise = _positive(modes.u, modes.shot.mean(axis=0), shape)
        noise = np.ascontiguousarray(noise.transpose(np.argsort(settings.axes)))
        return cls(
            unit=unit,
            weights=np.float32(total / unit) * shares(modes.window.mean(axis=0)),
            counted=shares(modes.mean),
            noise=noise * np.float32(shot / unit**2 / noise.sum(dtype=float)),
            norm=norm,
        )


def _positive(u: np.ndarray, modes: np.ndarray, shape: list[int]) -> np.ndarray:
    """A grid that is nowhere negative, and has nearly these modes.

    Beside a sharp edge the modes alone would overshoot below 0. Lifting those values changes the
    modes, so they are put back, and the two steps take turns. Only those within half of Nyquist are
    put back. No positive grid has all the others too, and trying would blur the footprint.
    """
    modes = (modes / modes[0]).astype(np.complex64)
    kept = (u[2] >= 0) & (np.linalg.norm(4 * u.T / shape, axis=1) <= 1)
    values = to_grid(u, modes, shape)
    for _ in range(N_ROUNDS):
        lifted = scipy.fft.rfftn(values - OVERSHOOT * np.minimum(values, 0), norm="forward")
        lifted[*u[:, kept]] = modes[kept]
        values = scipy.fft.irfftn(lifted, shape, norm="forward")
    return np.maximum(values, 0)
