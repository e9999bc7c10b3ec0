"""The grids on which points and their squared weights are gathered, and the modes of those."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.inputs.fields.assignment import deposit, wrap_and_sort
from bispoles.inputs.fields.field import SelfPairs, Spectrum
from bispoles.inputs.fields.modes import (
    WINDOW_ORDER,
    Modes,
    grid_modes,
    remove_window,
    scale_by_axis,
)
from bispoles.inputs.fields.points import CHUNK_POINTS
from bispoles.inputs.fields.sharp_grid import SharpGrid, padded_grid, sharp_bytes, sharpened
from bispoles.inputs.fields.waves import WaveVectors

Batch = tuple[np.ndarray, np.ndarray]  # positions and weights
CELLS_PER_POINT = 16  # a batch this dense meets most cache lines more than once
SECONDS_PER_POINT = 3.5e-7  # to read one, and assign it to two grids
MOST_POINTS = 2_000_000  # in a batch
BYTES_PER_READ_POINT = 500  # while a chunk is parsed and checked
BYTES_PER_BATCH_POINT = 120  # while a batch is joined and sorted


def _batch_points(shape: tuple[int, ...]) -> int:
    return min(math.prod(shape) // CELLS_PER_POINT, MOST_POINTS)


def grids_bytes(
    shape: tuple[int, ...], interlace: bool, weighted: bool, waves: WaveVectors, sharp: bool
) -> float:
    """The grids, and the points that are on their way to them."""
    n_shifts = 2 if interlace else 1
    cells = math.prod(shape)
    points = BYTES_PER_READ_POINT * CHUNK_POINTS + BYTES_PER_BATCH_POINT * _batch_points(shape)
    if sharp:
        assigning = 2 * n_shifts * cells * waves.settings.real_type.itemsize
        return points + max(assigning, sharp_bytes(waves, 2))
    n_powers = 2 if weighted else 1
    return points + n_shifts * n_powers * 8 * cells


class PointGrids:
    """Σ w δ(x - x_p) and, if the points are weighted, Σ w² δ(x - x_p).

    With a `dtype`, they have room to become sharp grids of that type.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        scheme: str,
        interlace: bool,
        weighted: bool,
        dtype: np.dtype | None = None,
    ) -> None:
        self.shape = shape
        self.scheme = scheme
        self.shifts = (0.0, 0.5) if interlace else (0.0,)
        self.grids = {
            (power, shift): np.zeros(shape) if dtype is None else padded_grid(shape, dtype)
            for power in ((1, 2) if weighted else (1,))
            for shift in self.shifts
        }
        self.count = 0
        self.totals = np.zeros(3)  # of w, w² and w³
        self.stored: list[Callable[[int, np.ndarray], None]] = []  # each adds to a sharp grid

    def add(self, chunks: Iterable[Batch], box: np.ndarray, workers: Workers) -> None:
        """Points anywhere; they are wrapped into the box."""
        quietly = Workers(workers.threads, progress=False)
        shape = (self.shape[0], self.shape[1], self.shape[2])
        order = WINDOW_ORDER[self.scheme]
        with workers.counter("Points") as counter:
            for batch in _batches(chunks, _batch_points(self.shape)):
                positions = np.empty(batch[0].shape)
                weights = np.empty(batch[1].shape)
                wrap_and_sort(*batch, box, shape, positions, weights)
                powers = {1: weights, 2: weights * weights}
                self.totals += weights.sum(), powers[2].sum(), (powers[2] * weights).sum()
                self.count += len(weights)
                tasks = [
                    (positions, powers[power], order, shift, grid[..., : shape[2]])
                    for (power, shift), grid in self.grids.items()
                ]
                quietly.run(lambda task: deposit(*task), tasks, "Assign")
                counter.update(len(weights))

    def modes(self, power: int, unit: float, waves: WaveVectors, workers: Workers) -> Modes:
        """Σ w^power exp(-i k x), without the window, in this unit. It uses up the grids."""
        total = np.zeros((waves.n_planes, len(waves.ux)), waves.settings.complex_type)
        for shift in self.shifts:
            grid = self.grids.pop((power, shift))
            grid -= grid.mean()
            grid *= math.sqrt(grid.size) / unit / len(self.shifts)
            modes = grid_modes(grid.__getitem__, False, waves, workers)
            if shift:  # moving the points back flips the sign of the odd aliases, which cancel
                scale_by_axis(modes, waves, lambda u: np.exp(1j * np.pi * u))
            total += modes
        remove_window(total, waves, self.scheme)
        return Modes(total, unit)

    def sharp(self, power: int, reach: Sequence[int], workers: Workers) -> np.ndarray:
        """One grid of Σ w^power, without the window. It uses up the grids."""
        grids = {shift: self.grids.pop((power, shift)) for shift in self.shifts}
        values = sharpened(grids, self.shape[2], self.scheme, reach, workers)
        for add in self.stored:
            add(power, values)
        return values

    def spectrum(
        self,
        unit: float,
        waves: WaveVectors,
        workers: Workers,
        corner: Sequence[float],
        start: Sequence[float] | None = None,
    ) -> Spectrum:
        """The modes of points whose weights are `unit` times those given; see `SharpGrid.of`.

        A periodic box has a `start`, and loses its mean.
        """
        settings = waves.settings
        _, second, third = self.totals
        reach = np.array(waves.grid_reach)[np.argsort(settings.axes)].tolist()
        grids = []
        for power in (1, 2):
            values = self.sharp(power, reach, workers)
            if power == 1 and start is not None:
                values -= values.mean(dtype=float)
            values *= second ** (-power / 2)  # which keeps the modes near 1
            scale = (unit * math.sqrt(second)) ** power
            grids.append(SharpGrid.of(values, scale, settings, corner, start or (0, 0, 0)))
        del values  # here and below, each grid is freed as soon as it has been used
        pairs = SelfPairs.of_grid(grids.pop(), unit**2 * second, unit**3 * third, waves, workers)
        return replace(Spectrum.of_grid(grids.pop(), waves, workers), self_pairs=pairs)


def _batches(chunks: Iterable[Batch], size: int) -> Iterator[Batch]:
    """The chunks, joined until each batch has at least this many points."""

    def joined(held: list[Batch]) -> Batch:
        positions, weights = zip(*held, strict=True)
        return np.ascontiguousarray(np.concatenate(positions)), np.concatenate(weights)

    held: list[Batch] = []
    for chunk in chunks:
        held.append(chunk)
        if sum(len(weights) for _, weights in held) >= size:
            yield joined(held)
            held = []
    if held:
        yield joined(held)
