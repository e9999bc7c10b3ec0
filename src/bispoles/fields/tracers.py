"""A survey's galaxies or randoms: what one pass over them tells, and their grids."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bispoles.compute.parallel import Workers
from bispoles.fields.assignment import deposit, extent
from bispoles.fields.point_grids import Batch, PointGrids

SKY_PIXELS = (512, 256)  # in RA and sin(Dec), so of equal area
LEAST_DEPTH, DEPTH_STEP, N_DEPTHS = -12.0, 0.002, 14_000  # of ln z, or of ln distance


@dataclass(frozen=True)
class TracerChunk:
    positions: np.ndarray
    depth: np.ndarray  # the redshift, or the distance where there is none
    weights: np.ndarray  # w
    fkp: np.ndarray  # f
    density: np.ndarray | None  # n̄


@dataclass
class Census:
    count: int = 0
    weight: float = 0.0  # Σ w
    norms: np.ndarray = field(default_factory=lambda: np.zeros(2))  # Σ w n̄ f² and Σ w n̄² f³
    low: np.ndarray = field(default_factory=lambda: np.full(3, np.inf))
    high: np.ndarray = field(default_factory=lambda: np.full(3, -np.inf))
    sky: np.ndarray = field(default_factory=lambda: np.zeros(SKY_PIXELS))  # counts
    depths: np.ndarray = field(default_factory=lambda: np.zeros(N_DEPTHS))  # Σ w

    def add(self, chunk: TracerChunk) -> None:
        self.count, self.weight = self.count + len(chunk.weights), self.weight + chunk.weights.sum()
        if chunk.density is not None:
            term = chunk.weights * chunk.density * chunk.fkp**2
            self.norms += term.sum(), (term * chunk.density * chunk.fkp).sum()
        extent(chunk.positions, self.low, self.high)
        x, y, z = chunk.positions.T
        shares = (
            np.arctan2(y, x) / (2 * np.pi) + (y < 0),
            (1 + z / np.sqrt(x * x + y * y + z * z + 1e-300)) / 2,
        )
        ra, dec = (
            np.minimum((n * share).astype(int), n - 1)
            for n, share in zip(SKY_PIXELS, shares, strict=True)
        )
        self.sky += np.bincount(ra * SKY_PIXELS[1] + dec, minlength=self.sky.size).reshape(
            SKY_PIXELS
        )
        depth = ((np.log(chunk.depth + 1e-300) - LEAST_DEPTH) / DEPTH_STEP).astype(int)
        self.depths += np.bincount(depth.clip(0, N_DEPTHS - 1), chunk.weights, N_DEPTHS)


@dataclass(frozen=True)
class Gridding:
    shape: tuple[int, ...]
    box: np.ndarray
    corner: np.ndarray
    assignment: str
    interlace: bool
    reach: list[int]  # the highest wave numbers that will be asked for


@dataclass
class Assigned:
    grids: list[np.ndarray]  # of a = w f and of a², without the window
    totals: np.ndarray  # Σ a, Σ a² and Σ a³
    norms: np.ndarray | None  # I_2 and I_3 if Σ_data w were 1, where they come from the grid


class Tracers:
    """chunks() starts a fresh pass. `record` says which columns serve."""

    def __init__(
        self, name: str, chunks: Callable[[], Iterator[TracerChunk]], record: dict[str, Any]
    ) -> None:
        self.name, self._chunks, self.record = name, chunks, record

    @cached_property
    def census(self) -> Census:
        census = Census()
        for chunk in self._chunks():
            census.add(chunk)
        return census

    def assign(self, gridding: Gridding, workers: Workers, with_norms: bool = False) -> Assigned:
        grids = PointGrids(gridding.shape, gridding.assignment, gridding.interlace, weighted=True)
        parts = _Thirds(gridding) if with_norms else None

        def batches() -> Iterator[Batch]:
            for chunk in self._chunks():
                positions = chunk.positions - gridding.corner
                if parts:
                    parts.add(positions, chunk)
                yield positions, chunk.weights * chunk.fkp

        grids.add(batches(), gridding.box, workers)
        norms, parts = parts.norms() if parts else None, None
        return Assigned(
            [grids.sharp(power, gridding.reach, workers) for power in (1, 2)], grids.totals, norms
        )


class _Thirds:
    """Three disjoint parts of the randoms. Products of their densities have no shot noise."""

    def __init__(self, gridding: Gridding) -> None:
        self._box, self._draw = gridding.box, np.random.default_rng(0)
        self._grids, self._weights = np.zeros((3, *gridding.shape)), np.zeros(3)

    def add(self, positions: np.ndarray, chunk: TracerChunk) -> None:
        part = (3 * self._draw.random(len(positions))).astype(int)
        self._weights += np.bincount(part, chunk.weights, 3)
        for i, grid in enumerate(self._grids):
            own = part == i
            deposit(positions[own] / self._box, (chunk.weights * chunk.fkp)[own], 2, 0.0, grid)

    def norms(self) -> np.ndarray:
        cell = math.prod(self._box) / self._grids[0].size
        self._grids /= np.maximum(self._weights, 1e-300)[:, None, None, None] * cell
        a, b, c = self._grids.reshape(3, -1)
        pairs = sum(np.einsum("i,i", *pair) for pair in ((a, b), (b, c), (c, a))) / 3
        return cell * np.array([pairs, np.einsum("i,i,i", a, b, c)])
