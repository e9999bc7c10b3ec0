"""The grid of a survey's mocks: as coarse as the bins allow, in as small a box as they allow.

A survey's own box is often mostly empty. In a smaller periodic box its far sides come nearer to
each other, which adds to every variance. That excess is worked out from the footprint, and the box
shrinks only while it stays small.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal

from bispoles.core.compute.fft import wave_numbers
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import silenced
from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import AUTO, Binning, make_binning
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.inputs.fields.waves import WaveVectors
from bispoles.response.windows.record import settings_of
from bispoles.response.windows.survey_modes import SurveyModes, to_grid
from bispoles.results.table import ResultData

MARGIN = 1.3  # of Nyquist over the highest k: room for the line of sight, which spreads each mode
SIGHT_MODES = 8  # over which the harmonics of the line of sight spread a long wave
ALLOWED_EXCESS = 0.06  # of a typical row's variance, by a smaller box; its σ is then 3% too large
ALLOWED_FLAT_EXCESS = 0.35  # of the flattest bin's
# From fields that were measured in five boxes: B's excess is this many times that of its shells.
BISPECTRUM_GAIN = 3.7
FLAT_SHARE = 0.3  # a flat bin acts as shells of this share of the range in which it closes
LEAST_SAVING = 1.5  # a box that is not this many times smaller is not worth its error
FRINGE = 0.01  # of the integral of W²: so much at each end of an axis counts as padding
MOST_LOST = 0.002  # of the shot noise, which reaches furthest into a faint fringe
PADDINGS = 0.05 * 1.25 ** np.arange(14)  # that are tried, in units of the box's longest side
ROUGH_CELLS = 96  # a side, of the grid on which the box is chosen


def fast_shape(box_size: tuple[float, ...], nyquist: float) -> tuple[int, ...]:
    """The smallest even shape, quick to transform, that has this Nyquist frequency."""
    halves = (math.ceil(nyquist * side / (2 * np.pi) - 1e-6) for side in box_size)
    return tuple(2 * scipy.fft.next_fast_len(half, real=True) for half in halves)


def resampled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The same field on a coarser grid, without the modes that this cannot hold."""
    for axis in reversed(range(3)):
        if shape[axis] != values.shape[axis]:
            values = scipy.signal.resample(values, shape[axis], axis=axis)
    return values


@dataclass(frozen=True)
class MockGrid:
    """The middle part of a grid that fills the survey's own box. Its axes are that box's."""

    binning: Binning  # the result's bins, on this part
    whole: Settings
    whole_corner: list[float]

    @classmethod
    def of(
        cls,
        result: ResultData,
        modes: SurveyModes,
        *,
        with_power: bool = True,
        least_nyquist: float = 0,
        may_shrink: bool = True,
    ) -> "MockGrid":
        """Without `with_power`, it may lack the higher shells of P."""
        settings = settings_of(result)
        survey = result.record.regions[0].survey
        assert survey is not None
        nyquists = _nyquists(settings, with_power, least_nyquist)
        boxes = _smaller_boxes(modes, settings, with_power) if may_shrink else []
        for box in [*boxes, settings.box_size]:
            shapes = [
                _cells_along(side, whole_side, nyquist)
                for side, whole_side, nyquist in zip(box, settings.box_size, nyquists, strict=True)
            ]
            shape, whole_shape = zip(*shapes, strict=True)
            whole = replace(settings, shape=whole_shape)
            if shape == whole_shape:
                break
            try:
                grid = cls(_binning_on(result, whole, shape, with_power), whole, survey.box_corner)
            except BispolesError:  # as when a shell holds no mode of this box
                continue
            if grid._has_rows_of(result, with_power):
                return grid
        return cls(_binning_on(result, whole, whole_shape, with_power), whole, survey.box_corner)

    @property
    def settings(self) -> Settings:
        return self.binning.settings

    @property
    def n_cells(self) -> int:
        return math.prod(self.settings.shape)

    @property
    def is_smaller(self) -> bool:
        """Whether its box is smaller than the survey's."""
        return self.settings.shape != self.whole.shape

    @property
    def _first_cell(self) -> np.ndarray:
        return np.subtract(self.whole.shape, self.settings.shape) // 2

    @property
    def corner(self) -> list[float]:
        cell = np.divide(self.whole.box_size, self.whole.shape)
        return (self.whole_corner + cell * self._first_cell).tolist()

    @cached_property
    def places(self) -> tuple[np.ndarray, ...]:
        """Each cell's x, y and z from the observer. Along a fixed axis, its depth stands in."""
        settings = self.settings
        along = [
            np.arange(n) * side / n
            for n, side in zip(settings.shape, settings.box_size, strict=True)
        ]
        if settings.observer is not None:
            starts = np.subtract(self.corner, settings.observer)
            return np.ix_(*(start + steps for start, steps in zip(starts, along, strict=True)))
        los = settings.axes[2]
        depth = along[los] + along[los][1]
        return np.ix_(*(depth if axis == los else np.zeros(1) for axis in range(3)))

    @cached_property
    def distances(self) -> np.ndarray:
        squares = sum(np.square(component, dtype=np.float32) for component in self.places)
        return np.broadcast_to(np.sqrt(squares), self.settings.shape)

    def shape_for(self, waves: WaveVectors) -> tuple[int, ...]:
        """The coarsest shape that holds these wave vectors, and the line of sight's own waves."""
        reach = np.array(waves.reach)[np.argsort(self.settings.axes)]
        halves = (math.ceil(MARGIN * n) + SIGHT_MODES for n in reach)
        shape = [2 * scipy.fft.next_fast_len(half, real=True) for half in halves]
        return tuple(np.minimum(shape, self.settings.shape).tolist())

    def shares(self, modes: SurveyModes, of_density: np.ndarray) -> np.ndarray:
        """The share of a density in each cell, from its values at the core's modes."""
        values = _on_grid(modes, of_density, self.whole)
        ends = self._first_cell + self.settings.shape
        part = values[tuple(map(slice, self._first_cell, ends))]
        return part / np.float32(part.sum(dtype=float))

    def is_in_core(self, modes: SurveyModes) -> np.ndarray:
        """Whether each mode of a real FFT of this grid lies nearest to one of the core."""
        shape = self.settings.shape
        frequencies = [*map(np.fft.fftfreq, shape[:2]), np.fft.rfftfreq(shape[2])]
        nearest = [
            np.rint(n * f).astype("i4") for n, f in zip(self.whole.shape, frequencies, strict=True)
        ]
        u = np.array(np.meshgrid(*nearest, indexing="ij"))
        numbers = modes.number_of(u[list(self.settings.axes)].reshape(3, -1))
        return numbers.reshape(u.shape[1:]) >= 0

    def _has_rows_of(self, result: ResultData, with_power: bool) -> bool:
        """Whether this box has modes in every shell and triangles in every bin of the result."""
        if with_power and len(PowerModes(self.settings).bins) != len(result.power):
            return False
        with silenced():
            rows = self.binning.build(Workers(progress=False)).rows(AUTO)
        wanted = result.tables["B"].rows
        return all(np.array_equal(rows[name], wanted[name]) for name in self.binning.labels)


def _nyquists(settings: Settings, with_power: bool, least: float) -> np.ndarray:
    """Along each axis. Unless `least` asks for it, a grid is never finer than the survey's own."""
    # Two modes of a shell differ by up to twice its edge, and covary by the window's mode there.
    highest = max(2 * settings.edges[-1], MARGIN * settings.longest_side)
    if with_power:
        highest = max(highest, MARGIN * settings.kappa * settings.power_thresholds[-1])
    spare = 2 * np.pi / np.array(settings.box_size)  # one more mode
    measured = np.pi * np.divide(settings.shape, settings.box_size)
    return np.maximum(np.minimum(highest + spare, measured), least)


def _cells_along(side: float, whole_side: float, nyquist: float) -> tuple[int, int]:
    """The number of cells along a part of an axis, and along all of it."""
    (n_fast,) = fast_shape((whole_side,), nyquist)
    n_whole = 2 * math.ceil(nyquist * whole_side / (2 * np.pi) - 1e-6)
    (n_part,) = fast_shape((side,), np.pi * n_whole / whole_side)
    return (n_part, n_whole) if n_part < n_whole else (n_fast, n_fast)


def _binning_on(
    result: ResultData, whole: Settings, shape: tuple[int, ...], with_power: bool
) -> Binning:
    """The result's bins on a part of this grid."""
    edges = np.array(whole.power_edges)
    if not with_power:
        edges = edges[: max(np.sum(edges <= min(whole.nyquist) / MARGIN), 2)]
    box = np.multiply(whole.box_size, np.divide(shape, whole.shape)).tolist()
    options: dict[str, Any] = {"shape": shape, "box_size": box, "power_edges": None}
    with silenced():
        binning = make_binning(**result.settings | options)
    kind: Any = type(binning)
    return kind(replace(binning.settings, power_edges=tuple(edges.tolist())))


def _on_grid(modes: SurveyModes, of_density: np.ndarray, settings: Settings) -> np.ndarray:
    """A density with a mean of 1, in the axes of the box."""
    shape = [settings.shape[axis] for axis in settings.axes]
    values = to_grid(modes.u, (of_density / of_density[0]).astype(np.complex64), shape)
    return values.transpose(np.argsort(settings.axes))


def _smaller_boxes(
    modes: SurveyModes, settings: Settings, with_power: bool
) -> list[tuple[float, ...]]:
    """The sides of those boxes that add little to a shell's variance, from the smallest."""
    reach = modes.u.max(axis=1)[np.argsort(settings.axes)]
    shape = [2 * scipy.fft.next_fast_len(max(n + 1, ROUGH_CELLS // 2)) for n in reach.tolist()]
    rough = replace(settings, shape=tuple(shape))
    squares = _on_grid(modes, modes.window.mean(axis=0), rough) ** 2
    shot = _on_grid(modes, modes.shot.mean(axis=0), rough)
    cell = np.divide(settings.box_size, shape)
    half_widths = np.array([_half_width(squares, axis) for axis in range(3)])
    widths, allowed = _allowed_excesses(settings, with_power)
    true_variances = _shell_variances(squares, cell, widths)
    middle = np.array(shape) // 2
    boxes = []
    for padding in PADDINGS * max(settings.box_size):
        halves = np.minimum(half_widths + np.ceil(padding / cell / 2).astype(int), middle)
        cells = tuple(map(slice, middle - halves, middle + halves))
        part = squares[cells]
        if LEAST_SAVING * part.size > squares.size:
            break
        if shot[cells].sum(dtype=float) < (1 - MOST_LOST) * shot.size:
            continue
        excesses = _shell_variances(part, cell, widths) / true_variances - 1
        if np.all(np.abs(excesses) < allowed):
            boxes.append(tuple((cell * part.shape).tolist()))
    return boxes


def _allowed_excesses(settings: Settings, with_power: bool) -> np.ndarray:
    """Some widths of a shell, and the most that a smaller box may add to the variance of each."""
    edges = np.array(settings.edges)
    width = float(np.diff(edges).min())
    limits = [(width, ALLOWED_EXCESS / BISPECTRUM_GAIN)]
    if with_power:
        limits.append((np.diff(np.array(settings.power_edges)).min(), ALLOWED_EXCESS))
    if settings.longest_side == edges[-1]:  # all three sides are binned, so some bins barely close
        ranges = edges[1:, None, None] + edges[1:, None] - edges[:-1]
        narrowest = min(ranges[ranges > 1e-6 * width].min(), width)
        limits.append((FLAT_SHARE * narrowest, ALLOWED_FLAT_EXCESS / BISPECTRUM_GAIN))
    return np.transpose(limits)


def _half_width(squares: np.ndarray, axis: int) -> int:
    """How many cells the bulk of the footprint reaches from the middle of an axis."""
    profile = squares.sum(axis=tuple({0, 1, 2} - {axis}), dtype=float)
    below = np.cumsum(profile) / profile.sum()
    first, last = np.searchsorted(below, [FRINGE, 1 - FRINGE])
    return int(max(len(profile) // 2 - first, last + 1 - len(profile) // 2))


def _shell_variances(squares: np.ndarray, cell: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The variance of the power in thin shells, up to a factor that no box changes.

    Two modes that differ by q covary by the mode of W² at q. Such a pair lies within the shell for
    a share of its modes that falls from 1 as q grows, and is width / 2q beyond the shell's width.
    """
    box = cell * squares.shape
    waves = np.ix_(*map(wave_numbers, squares.shape, box))
    q = np.sqrt(sum(np.square(component) for component in waves))
    power = np.abs(scipy.fft.fftn(squares / squares.sum(dtype=float))) ** 2
    variances = []
    for width in widths:
        within_shell = np.where(q < width, 1 - q / (2 * width), width / 2 / np.maximum(q, width))
        variances.append(np.sum(power * within_shell) / box.prod())
    return np.array(variances)
