"""Points that are read a chunk at a time, whatever holds them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bispoles.errors import BispolesError

CHUNK_POINTS = 250_000
POSITION, VELOCITY, WEIGHT = ("x", "y", "z"), ("vx", "vy", "vz"), "w"
LARGEST = 1e100  # beyond this, a value counts as infinite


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
    n_seen = n_bad = first_bad = 0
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
