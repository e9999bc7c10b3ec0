"""Points that are read a chunk at a time, whatever holds them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.errors import BispolesError
from bispoles.fields.arrays import Sliceable, check_real

CHUNK_POINTS = 250_000
POSITION, VELOCITY, WEIGHT = ("x", "y", "z"), ("vx", "vy", "vz"), "w"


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


def _doubles(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):  # bad values are counted later
        return np.asarray(values).astype(float)


def from_arrays(
    name: str, positions: Sliceable, velocities: Sliceable | None, weights: Sliceable | None
) -> Points:
    n = positions.shape[0] if positions.shape else 0
    for label, values, shape in [
        ("positions", positions, (n, 3)),
        ("velocities", velocities, (n, 3)),
        ("weights", weights, (n,)),
    ]:
        if values is not None:
            check_real(values.dtype, f"The array of {label} in {name}")
            if tuple(values.shape) != shape:
                raise BispolesError(
                    f"The {label} of {name} have shape {values.shape}; give shape {shape}."
                )

    def chunks(with_velocities: bool) -> Iterator[Chunk]:
        for start in range(0, n, CHUNK_POINTS):
            rows = slice(start, min(start + CHUNK_POINTS, n))
            yield Chunk(
                _doubles(positions[rows]),
                _doubles(velocities[rows]) if with_velocities and velocities is not None else None,
                None if weights is None else _doubles(weights[rows]),
            )

    return Points(chunks, velocities is not None, weights is not None)


def from_columns(
    roles: Sequence[str | None], read: Callable[[list[int]], Iterator[np.ndarray]]
) -> Points:
    """Points from a table whose columns have these roles; read(columns) yields its chunks."""
    has_velocities, has_weights = all(v in roles for v in VELOCITY), WEIGHT in roles

    def chunks(with_velocities: bool) -> Iterator[Chunk]:
        moving = with_velocities and has_velocities
        wanted = [*POSITION, *VELOCITY * moving, *[WEIGHT] * has_weights]
        for table in map(_doubles, read([roles.index(role) for role in wanted])):
            yield Chunk(
                table[:, :3],
                table[:, 3:6] if moving else None,
                table[:, -1] if has_weights else None,
            )

    return Points(chunks, has_velocities, has_weights)
