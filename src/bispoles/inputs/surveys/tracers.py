"""A survey's galaxies or randoms: what one pass over them tells, and their grids."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.inputs.fields.assignment import extent
from bispoles.inputs.fields.point_grids import PointGrids
from bispoles.inputs.fields.points import lots_of

if TYPE_CHECKING:
    from scipy.spatial import KDTree
SKY_PIXELS = (512, 256)  # in RA and sin(Dec), so of equal area
# Depths are counted in bins of ln z, or of ln distance, that cover any unit of length.
LEAST_DEPTH = -12.0
DEPTH_STEP = 0.002
N_DEPTHS = 14_000
SAMPLED = 400_000  # points that are kept in memory, for the guards
SAMPLED_FOR_DENSITY = 3_000_000  # or as many as this, where n̄ is estimated from them


@dataclass(frozen=True)
class TracerChunk:
    positions: np.ndarray
    depth: np.ndarray  # the redshift, or the distance where there is none
    weights: np.ndarray  # w
    fkp: np.ndarray  # f
    density: np.ndarray | None  # n̄


@dataclass(eq=False)
class Sample:
    """A random share of the points, in the order of their distance."""

    values: np.ndarray = field(default_factory=lambda: np.empty((0, 7)))  # x y z w f n̄, and a lot
    share: float = 1.0  # a point is in the sample if its lot, from 0 to 1, is below this

    positions = property(lambda self: self.values[:, :3])
    weights = property(lambda self: self.values[:, 3])
    fkp = property(lambda self: self.values[:, 4])
    density = property(lambda self: self.values[:, 5])

    @cached_property
    def tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.positions, balanced_tree=False, compact_nodes=False)

    @cached_property
    def quarter(self) -> "Sample":
        """About a quarter of these points."""
        kept = self.values[self.values[:, 6] < self.share / 4]
        return Sample(kept, self.share * len(kept) / len(self.values))

    def thinned(self, most: int) -> "Sample":
        if len(self.values) <= most:
            return self
        share = self.share * most / len(self.values)
        return Sample(self.values[self.values[:, 6] < share], share)


def _sample_of(chunks: Iterator[TracerChunk], most: int) -> Sample:
    """Draw at most so many points. Neither they nor their lots depend on the order of the rows."""
    parts = [Sample().values]
    share = 1.0
    for chunk in chunks:
        lots = lots_of(chunk.positions)
        kept = np.flatnonzero(lots < share)
        density = lots * np.nan if chunk.density is None else chunk.density
        columns = chunk.positions, chunk.weights, chunk.fkp, density, lots
        parts.append(np.column_stack([column[kept] for column in columns]))
        while sum(map(len, parts)) > most:
            share /= 2
            parts = [part[part[:, 6] < share] for part in parts]
    values = np.concatenate(parts)
    # Lots that are dealt by distance stay the same if the survey is turned, scaled or rounded.
    values = values[np.lexsort((values[:, 6], np.linalg.norm(values[:, :3], axis=1)))]
    values[:, 6] = share * stream("sample of a catalogue").random(len(values))
    return Sample(values, share)


@dataclass
class Census:
    """What one pass over a catalogue adds up."""

    count: int = 0
    weight: float = 0.0  # Σ w
    weight_with_fkp: float = 0.0  # Σ w f
    norms: np.ndarray = field(default_factory=lambda: np.zeros(2))  # Σ w n̄ f² and Σ w n̄² f³
    low: np.ndarray = field(default_factory=lambda: np.full(3, np.inf))
    high: np.ndarray = field(default_factory=lambda: np.full(3, -np.inf))
    sky: np.ndarray = field(default_factory=lambda: np.zeros(SKY_PIXELS))  # counts
    depths: np.ndarray = field(default_factory=lambda: np.zeros(N_DEPTHS))  # Σ w
    moments: np.ndarray = field(default_factory=lambda: np.zeros(3))  # Σ w x
    squares: np.ndarray = field(default_factory=lambda: np.zeros((3, 3)))  # Σ w x xᵀ
    sample: Sample = field(default_factory=Sample)

    def totals(self) -> dict[str, Any]:
        """Enough to tell these points from others, in whatever order they come."""
        if not self.weight_with_fkp:  # randoms that an earlier release stored
            return {"count": self.count}
        centre = self.moments / self.weight
        totals = {
            "count": self.count,
            "weight": float(self.weight),
            "weight_with_fkp": float(self.weight_with_fkp),
            "centre": centre.tolist(),
        }
        if self.squares.any():  # stored randoms of an earlier release lack them
            totals["spread"] = (self.squares / self.weight - np.outer(centre, centre)).tolist()
        return totals

    def add(self, chunk: TracerChunk) -> None:
        self.count += len(chunk.weights)
        self.weight += chunk.weights.sum()
        self.weight_with_fkp += np.sum(chunk.weights * chunk.fkp)
        if chunk.density is not None:
            term = chunk.weights * chunk.density * chunk.fkp**2
            self.norms += term.sum(), (term * chunk.density * chunk.fkp).sum()
        self.moments += np.einsum("i,ia->a", chunk.weights, chunk.positions)
        self.squares += (chunk.weights * chunk.positions.T) @ chunk.positions
        extent(chunk.positions, self.low, self.high)
        x, y, z = chunk.positions.T
        turn = np.arctan2(y, x) / (2 * np.pi) + (y < 0)  # RA, from 0 to 1
        height = (1 + z / np.sqrt(x * x + y * y + z * z + 1e-300)) / 2  # sin(Dec), likewise
        n_ra, n_dec = SKY_PIXELS
        ra = np.minimum((n_ra * turn).astype(int), n_ra - 1)
        dec = np.minimum((n_dec * height).astype(int), n_dec - 1)
        self.sky += np.bincount(ra * n_dec + dec, minlength=self.sky.size).reshape(SKY_PIXELS)
        depth = ((np.log(chunk.depth + 1e-300) - LEAST_DEPTH) / DEPTH_STEP).astype(int)
        self.depths += np.bincount(depth.clip(0, N_DEPTHS - 1), chunk.weights, N_DEPTHS)


@dataclass(frozen=True)
class Gridding:
    """How a survey's points are put on a grid."""

    shape: tuple[int, ...]
    box: np.ndarray
    corner: np.ndarray
    assignment: str
    interlace: bool
    reach: list[int]  # the highest wave numbers that will be asked for
    dtype: np.dtype

    def grids(self) -> PointGrids:
        return PointGrids(self.shape, self.assignment, self.interlace, True, self.dtype)


class Tracers:
    """chunks() starts a fresh pass. `record` says which columns are used."""

    def __init__(
        self, name: str, chunks: Callable[[], Iterator[TracerChunk]], record: dict[str, Any]
    ) -> None:
        self.name = name
        self.chunks = chunks
        self.record = record
        self.norms: np.ndarray | None = None  # I_2 and I_3 if Σ_data w were 1, once estimated

    @cached_property
    def census(self) -> Census:
        census = Census()

        def counted() -> Iterator[TracerChunk]:
            for chunk in self.chunks():
                census.add(chunk)
                yield chunk

        census.sample = _sample_of(
            counted(), SAMPLED if self.record["density"] else SAMPLED_FOR_DENSITY
        )
        return census

    def assign(
        self, grids: PointGrids, gridding: Gridding, factor: float, workers: Workers
    ) -> None:
        """Add the points, each with the weight w f times this factor."""
        batches = (
            (c.positions - gridding.corner, factor * c.weights * c.fkp) for c in self.chunks()
        )
        grids.add(batches, gridding.box, workers)
