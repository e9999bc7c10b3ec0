"""A catalogue of points in a periodic box as a field: its density contrast."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields import guards
from bispoles.inputs.fields.assignment import extent
from bispoles.inputs.fields.field import Field, SelfPairs, Spectrum
from bispoles.inputs.fields.point_grids import SECONDS_PER_POINT, Batch, PointGrids, grids_bytes
from bispoles.inputs.fields.points import Chunk, Points, finite_chunks
from bispoles.inputs.fields.waves import WaveVectors


@dataclass(eq=False, kw_only=True)
class Catalogue(Field):
    """Points, and how to put them on a grid."""

    points: Points
    n_grid: tuple[int, ...]
    assignment: str = "pcs"
    interlace: bool = True
    shot_noise: bool = True
    position_scale: float = 1.0
    velocity_factor: float | None = None
    velocity_columns: tuple[str, ...] = ()  # one vector, or a name or "" for each axis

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
        if len(self.velocity_columns) == 3 and not self.velocity_columns[settings.axes[2]]:
            raise BispolesError(
                f"{self.name} has no velocities along {settings.los}, the line of sight; change "
                "los, or name that column with --velocities."
            )
        super().check(settings)

    def turned(self, axis: str, settings: Settings) -> "Catalogue":
        if self.velocity_factor is None:
            raise BispolesError(
                f"{self.name} is not moved by its velocities, so its axes cannot each be a line of "
                "sight; give velocity_factor, or one los."
            )
        if len(set(settings.shape)) > 1 or len(set(settings.box_size)) > 1 or settings.observer:
            raise BispolesError(
                "Several axes need a cubic box and grid, and no observer; give one los."
            )
        if not all(self.velocity_columns):
            raise BispolesError(f"Several axes need all three velocities of {self.name}; add them.")
        order = np.roll(range(3), 2 - "xyz".index(axis))

        def chunks(with_velocities: bool) -> Iterator[Chunk]:
            for chunk in self.points.chunks(with_velocities):
                velocities = None if chunk.velocities is None else chunk.velocities[:, order]
                yield Chunk(chunk.positions[:, order], velocities, chunk.weights)

        return replace(self, points=replace(self.points, chunks=chunks))

    def contents(self) -> str:
        if "n_points" not in self.record:
            counted = (len(chunk.positions) for chunk in self.points.chunks(False))
            self.record["n_points"] = self.points.count or sum(counted)
        record = self.record
        words = [f"{record['n_points']} points", f"positions {' '.join(record['positions'])}"]
        words += [f"where {condition}" for condition in self.options.get("where", ())]
        if record["velocities"]:
            words.append(
                f"velocities {' '.join(record['velocities'])} x {self.velocity_factor:.4g}"
            )
        words.append(
            f"weights {' x '.join(record['weights'])}" if record["weights"] else "no weights"
        )
        unused = record["unused"]
        if unused:
            words[-1] += f" (unused: {' '.join(unused[:6])}{' …' if len(unused) > 6 else ''})"
        return ", ".join(words)

    def reading_seconds(self) -> float:
        self.contents()
        return SECONDS_PER_POINT * self.record["n_points"] * (1 + self.points.has_weights)

    def input_bytes(self, waves: WaveVectors) -> float:
        grids = grids_bytes(
            self.shape, self.interlace, self.points.has_weights, waves, waves.needs_grid
        )
        return grids + waves.self_pair_bytes + 4 * waves.modes_bytes

    def make_spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        spectrum = self._with_self_pairs(waves, workers)
        return spectrum if self.shot_noise else replace(spectrum, self_pairs=None)

    def _with_self_pairs(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        box = np.array(waves.settings.box_size)
        weighted = self.points.has_weights or waves.needs_grid
        dtype = waves.settings.real_type if waves.needs_grid else None
        grids = PointGrids(self.shape, self.assignment, self.interlace, weighted, dtype)
        low = np.full(3, np.inf)
        high = np.full(3, -np.inf)
        corner = np.zeros(3) if waves.observer is None else self._corner(box)
        self.about = {"box_corner": corner.tolist()} if corner.any() else {}
        grids.add(self._placed(waves, corner, low, high), box, workers)
        total, squares, cubes = grids.totals
        self.record["n_points"] = grids.count
        guards.check_spread(self.name, grids.count, low, high, box)
        guards.check_weights(self.name, grids.count, total, squares)

        # Each grid is divided by the shot noise of its weights, which keeps values near 1.
        noise = math.sqrt(squares)
        per_weight = waves.settings.volume / total
        if waves.needs_grid:
            return grids.spectrum(per_weight, waves, workers, (0, 0, 0), corner.tolist())
        modes = grids.modes(1, noise, waves, workers)
        pairs = grids.modes(2, squares, waves, workers) if weighted else modes
        pairs = replace(pairs, scale=pairs.scale * per_weight**2)
        self_pairs = SelfPairs(pairs, per_weight**2 * squares, per_weight**3 * cubes)
        return Spectrum(replace(modes, scale=modes.scale * per_weight), self_pairs)

    def point_sets(self) -> dict[str, Iterable[np.ndarray]]:
        return {self.name: (chunk.positions for chunk in self.points.chunks(False))}

    def _corner(self, box: np.ndarray) -> np.ndarray:
        """Where the box begins in the coordinates of the points and the observer."""
        low = np.full(3, np.inf)
        high = np.full(3, -np.inf)
        for chunk in finite_chunks(self.points.chunks(False), self.name):
            extent(np.multiply(chunk.positions, self.position_scale, order="C"), low, high)
        if not np.all(low <= high):
            return np.zeros(3)
        corner = (low + high - box) / 2
        for usual in (-box / 2, 0 * box):  # a few points may have been moved over a face
            holds = (low > usual - 0.1 * box) & (high < usual + 1.1 * box)
            corner = np.where(holds, usual, corner)
        return corner

    def _placed(
        self, waves: WaveVectors, corner: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> Iterator[Batch]:
        """Checked chunks in redshift space. `low` and `high` become their corners in real space."""
        box = np.array(waves.settings.box_size)
        weight_unit = 0.0
        for chunk in finite_chunks(self.points.chunks(self.velocity_factor is not None), self.name):
            positions = np.multiply(chunk.positions, self.position_scale, order="C")
            extent(positions, low, high)
            guards.refuse_wide_spread(self.name, low, high, box)
            if self.velocity_factor is not None and chunk.velocities is not None:
                self._move(positions, self.velocity_factor * chunk.velocities, waves, corner)
            weights = np.ones(len(positions)) if chunk.weights is None else chunk.weights
            weight_unit = weight_unit or float(np.abs(weights).max())  # cubes must not overflow
            yield positions, weights / (weight_unit or 1)

    def _move(
        self, positions: np.ndarray, shifts: np.ndarray, waves: WaveVectors, corner: np.ndarray
    ) -> None:
        """Add each shift's part along the line of sight to the positions."""
        los = waves.settings.axes[2]
        along = shifts[:, los]
        length = waves.settings.box_size[los]
        if waves.observer is None:
            positions[:, los] += along
        elif not all(self.velocity_columns):
            raise BispolesError(f"An observer needs all three velocities of {self.name}; add them.")
        else:
            # The observer sees each point where it lies inside the box.
            radial = (positions - corner) % waves.settings.box_size + corner - waves.observer
            radial /= np.maximum(np.linalg.norm(radial, axis=1, keepdims=True), 1e-300)
            along = np.einsum("ij,ij->i", shifts, radial)
            positions += along[:, None] * radial
        longest = np.abs(along).max()
        if longest > guards.WIDEST_SPREAD * length:
            raise BispolesError(
                f"The velocities of {self.name} move points by up to {longest:.3g}, in a box of "
                f"{length:g}; set velocity_factor to (1 + z) / H(z) in box lengths per unit of "
                "velocity."
            )
