"""Points that are read a chunk at a time, whatever holds them."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log

CHUNK_POINTS = 250_000
POSITION = ("x", "y", "z")
VELOCITY = ("vx", "vy", "vz")
WEIGHT = "w"
LARGEST = 1e100  # beyond this, a value counts as infinite
SHARED_BY_CHANCE = 0.01  # rounded positions may coincide in unrelated catalogues


@dataclass(frozen=True)
class Chunk:
    positions: np.ndarray  # float64, as are the others
    velocities: np.ndarray | None = None
    weights: np.ndarray | None = None


@dataclass(frozen=True)
class Points:
    """chunks(with_velocities) starts a fresh pass over the points."""

    chunks: Callable[[bool], Iterator[Chunk]]
    has_velocities: bool = False
    has_weights: bool = False
    count: int | None = None  # None where only a pass can tell


def doubles(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):  # bad values are counted later
        return np.asarray(values, dtype=float)


def finite_chunks(chunks: Iterable[Chunk], name: str) -> Iterator[Chunk]:
    """The chunks up to the first bad value; then the rest are counted, and refused."""
    n_seen = 0
    n_bad = 0
    first_bad = 0
    for chunk in chunks:
        columns = [c for c in (chunk.positions, chunk.velocities, chunk.weights) if c is not None]
        if not all(column.min() > -LARGEST and column.max() < LARGEST for column in columns):
            bad = np.count_nonzero(~(np.abs(np.column_stack(columns)) < LARGEST), axis=1)
            first_bad = first_bad if n_bad else n_seen + int(np.flatnonzero(bad)[0])
            n_bad += int(bad.sum())
        n_seen += len(chunk.positions)
        if not n_bad:
            yield chunk
    if n_bad:
        raise BispolesError(
            f"{name} has {n_bad} NaN or infinite value(s), first in point {first_bad} "
            "(counting from 0); remove the points whose values are missing."
        )


def warn_of_shared_points(fields: Sequence[dict[str, Iterable[np.ndarray]]]) -> None:
    """Each field gives its catalogues by name, as chunks of positions."""
    if sum(map(bool, fields)) < 2:
        return
    # Tables in memory all have one name, so their numbers tell them apart.
    marks = [
        [(f"field {number} ({name})", _marks(chunks)) for name, chunks in point_sets.items()]
        for number, point_sets in enumerate(fields, 1)
    ]
    for one, other in itertools.combinations(marks, 2):
        for (name, its_marks), (other_name, others) in itertools.product(one, other):
            below = min(its_marks[-1], others[-1])
            fewer = min(len(its_marks[its_marks <= below]), len(others[others <= below]))
            share = len(np.intersect1d(its_marks, others)) / max(fewer, 1)
            if share > SHARED_BY_CHANCE:
                log.warning(
                    "Here %s and %s share points, %.0f%% of the smaller one, whose shot noise "
                    "stays in B; cross catalogues that have no point in common.",
                    name, other_name, 100 * share,
                )  # fmt: skip


def _marks(chunks: Iterable[np.ndarray], n: int = 20_000) -> np.ndarray:
    """The n lowest hashes of the positions: a sample that any copy of a point joins too."""
    lowest = np.array([np.iinfo(np.uint64).max], np.uint64)
    for positions in chunks:
        hashes = position_hashes(positions)
        lowest = np.union1d(lowest, hashes[hashes < lowest[-1]] if len(lowest) == n else hashes)[:n]
    return lowest


def position_hashes(positions: np.ndarray) -> np.ndarray:
    """A random-looking 64-bit number for each point, which its place alone decides."""
    with np.errstate(over="ignore", invalid="ignore"):
        bits = positions.astype(np.float32, order="C").view(np.uint32).astype(np.uint64)
    hashes = np.zeros(len(bits), np.uint64)
    for column in bits.T:
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ column) * np.uint64(0x9E3779B97F4A7C15)
    return hashes


def lots_of(positions: np.ndarray) -> np.ndarray:
    """An even random number from 0 to 1 for each point, whatever the order of the rows."""
    hashes = position_hashes(positions)
    # Once more, so that the last coordinate is mixed as well as the others.
    hashes = (hashes ^ (hashes >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return (hashes >> np.uint64(11)) / 2.0**53
