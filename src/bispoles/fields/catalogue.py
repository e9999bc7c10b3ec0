"""A catalogue of points as a field: its density contrast, read and assigned in chunks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.fields.assignment import deposit
from bispoles.fields.field import Field, SelfPairs, Spectrum
from bispoles.fields.modes import Modes, grid_modes, remove_window, scale_by_axis
from bispoles.fields.points import CHUNK_POINTS, Chunk, Points
from bispoles.fields.waves import WaveVectors
from bispoles.fields.windows import WINDOW_ORDER
from bispoles.settings.common import Settings

WIDEST_SPREAD = 10  # boxes; points spread wider than this are in other units
NARROWEST_SPREAD = 1 / 20


@dataclass(eq=False, kw_only=True)
class Catalogue(Field):
    """Points, and how to put them on a grid."""

    points: Points
    n_grid: tuple[int, ...]
    assignment: str = "pcs"
    interlace: bool = True
    position_scale: float = 1.0
    velocity_factor: float | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n_grid

    def check(self, settings: Settings) -> None:
        if not self.fits(settings.box_size):
            raise BispolesError(
                f"{self.name} has a box of {self.box_size}, not {settings.box_size}, so their "
                "units differ; drop box_size, or convert the snapshot with position_scale "
                "(--position-scale 0.001 turns kpc into Mpc)."
            )
        super().check(settings)

    def input_bytes(self, waves: WaveVectors) -> float:
        grids = (1 + self.interlace) * (1 + self.points.has_weights) * 8 * math.prod(self.shape)
        return grids + waves.self_pair_bytes + 4 * waves.modes_bytes + 600 * CHUNK_POINTS

    def spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        shifts = (0.0, 0.5) if self.interlace else (0.0,)
        powers = (1, 2) if self.points.has_weights else (1,)
        grids = {(power, shift): np.zeros(self.shape) for power in powers for shift in shifts}
        totals = np.zeros(3)  # of w, w² and w³
        with workers.counter("Points") as counter:
            for positions, weights in self._placed(waves):
                totals += [np.sum(weights**power) for power in (1, 2, 3)]
                self._deposit(positions, weights, grids, workers)
                counter.update(len(weights))
        if not totals[0] > 1e-9 * math.sqrt(totals[1]):
            raise BispolesError(
                f"The weights of {self.name} do not add up to more than 0; check them."
            )

        def modes_of(power: int) -> Modes:
            # Each grid is divided by the shot noise of its weights, which keeps values near 1.
            unit = math.sqrt(totals[1]) ** power / math.sqrt(math.prod(self.shape))
            total = sum(
                self._shifted_modes(grids.pop((power, s)), s, unit, waves, workers) for s in shifts
            )
            assert isinstance(total, np.ndarray)
            remove_window(total, waves, self.assignment)
            return Modes(total, (volume_per_weight * math.sqrt(totals[1])) ** power / len(shifts))

        volume_per_weight = waves.settings.volume / totals[0]
        modes = modes_of(1)
        if self.points.has_weights:
            squares = modes_of(2)
        else:
            squares = Modes(modes.values, modes.scale * volume_per_weight)
        second, third = volume_per_weight**2 * totals[1], volume_per_weight**3 * totals[2]
        return Spectrum(modes, SelfPairs(squares, second, third))

    def _deposit(
        self,
        positions: np.ndarray,
        weights: np.ndarray,
        grids: dict[tuple[int, float], np.ndarray],
        workers: Workers,
    ) -> None:
        order = WINDOW_ORDER[self.assignment]
        Workers(workers.threads, progress=False).run(
            lambda key: deposit(positions, weights ** key[0], order, key[1], grids[key]),
            list(grids),
            "Assign",
        )

    @staticmethod
    def _shifted_modes(
        grid: np.ndarray, shift: float, unit: float, waves: WaveVectors, workers: Workers
    ) -> np.ndarray:
        grid -= grid.mean()
        grid /= unit
        modes = grid_modes(grid.__getitem__, False, waves, workers)
        if shift:  # moving the points back flips the sign of the odd aliases, which then cancel
            scale_by_axis(modes, waves, lambda u: np.exp(2j * np.pi * shift * u))
        return modes

    def _placed(self, waves: WaveVectors) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Checked chunks: positions wrapped into the unit box, and weights."""
        box, los = np.array(waves.settings.box_size), waves.settings.axes[2]
        low, high = np.full(3, np.inf), np.full(3, -np.inf)
        n_points, weight_unit = 0, 0.0
        for chunk in self._finite_chunks():
            positions = chunk.positions * self.position_scale
            low, high = np.minimum(low, positions.min(0)), np.maximum(high, positions.max(0))
            n_points += len(positions)
            if np.any(high - low > WIDEST_SPREAD * box) or np.any(high > 1e6 * box):
                raise self._other_units(low, high, box)
            if self.velocity_factor is not None and chunk.velocities is not None:
                displacement = self.velocity_factor * chunk.velocities[:, los]
                if np.abs(displacement).max() > WIDEST_SPREAD * box[los]:
                    raise BispolesError(
                        f"The velocities of {self.name} move points by up to "
                        f"{np.abs(displacement).max():.3g}, in a box of {box[los]:g}; set "
                        "velocity_factor to (1 + z) / H(z) in box lengths per unit of velocity."
                    )
                positions[:, los] += displacement
            weights = np.ones(len(positions)) if chunk.weights is None else chunk.weights
            weight_unit = weight_unit or float(np.abs(weights).max())  # cubes must not overflow
            yield np.ascontiguousarray(positions / box % 1), weights / (weight_unit or 1)

        if n_points < 3:
            state = "is an empty catalogue" if n_points == 0 else f"has only {n_points} point(s)"
            raise BispolesError(f"{self.name} {state}; a bispectrum needs at least three points.")
        if np.all(np.maximum(high, -low) < NARROWEST_SPREAD * box):
            raise self._other_units(low, high, box)

    def _finite_chunks(self) -> Iterator[Chunk]:
        n_seen = n_bad = first_bad = 0
        for chunk in self.points.chunks(self.velocity_factor is not None):
            columns = [
                c for c in (chunk.positions, chunk.velocities, chunk.weights) if c is not None
            ]
            bad = np.count_nonzero(~(np.abs(np.column_stack(columns)) < 1e100), axis=1)
            if bad.any() and not n_bad:
                first_bad = n_seen + int(np.flatnonzero(bad)[0])
            n_seen, n_bad = n_seen + len(bad), n_bad + int(bad.sum())
            if len(bad) and not n_bad:
                yield chunk
        if n_bad:
            raise BispolesError(
                f"{self.name} has {n_bad} NaN or infinite value(s), first in point {first_bad} "
                "(counting from 0); remove those points."
            )

    def _other_units(self, low: np.ndarray, high: np.ndarray, box: np.ndarray) -> BispolesError:
        return BispolesError(
            f"The positions of {self.name} run from {low.min():.4g} to {high.max():.4g}, but the "
            f"box is {box.max():g} long, so their units differ; correct the box size, or convert "
            "the positions with position_scale (--position-scale 0.001 turns kpc into Mpc)."
        )
