"""Checks of single values. Each refusal names the value and what to give instead."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError

MIN_GRID = 4
MAX_GRID = 8192


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise BispolesError(f"{name} is {value!r}; choose one of {', '.join(choices)}.")


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if isinstance(value, bool) or not is_number or not low <= value <= high or value % 1:
        limits = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise BispolesError(f"{name} is {value!r}; give a whole number {limits}.")
    return int(value)


def check_shape(shape: Any) -> tuple[int, ...]:
    sides = [shape] if np.ndim(shape) == 0 else list(shape)
    sides = sides * 3 if len(sides) == 1 else sides
    if len(sides) != 3:
        raise BispolesError(f"The grid has shape {tuple(sides)}; give a 3D grid.")
    return tuple(whole_number("A side of the grid", n, MIN_GRID, MAX_GRID) for n in sides)


def check_box(box_size: ArrayLike) -> tuple[float, ...]:
    if box_size is None:
        raise BispolesError(
            "The box size is unknown and is never guessed; give box_size (--box-size L)."
        )
    sides = finite_numbers("box_size", box_size)
    if len(sides) not in (1, 3) or not all(1e-30 < side < 1e30 for side in sides):
        raise BispolesError(
            f"box_size is {list(sides)}; give one positive length, or three: Lx Ly Lz."
        )
    if max(sides) > 1e4 * min(sides):
        raise BispolesError(f"box_size is {list(sides)}; give all three sides in one unit.")
    return sides * 3 if len(sides) == 1 else sides


def finite_numbers(name: str, values: ArrayLike | None) -> tuple[float, ...]:
    if any(
        hasattr(item, "unit")
        for item in (values, *(values if isinstance(values, list | tuple) else ()))
    ):
        raise BispolesError(f"{name} has a unit; give plain numbers, in the box's unit of length.")
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.array([math.nan])
    if array.ndim != 1 or not np.isfinite(array).all():
        raise BispolesError(f"{name} is {values!r}; give finite numbers.")
    return tuple(array.tolist())


def check_edges(name: str, values: ArrayLike | None) -> tuple[float, ...]:
    edges = finite_numbers(name, values)
    if len(edges) < 2 or edges[0] < 0 or any(b <= a for a, b in itertools.pairwise(edges)):
        raise BispolesError(
            f"{name} is {list(edges)}; give at least two increasing values, none negative."
        )
    return edges


def round_down(limit: float) -> str:
    """A limit as a message may quote it: typed back in, it is still allowed."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 4)
    return f"{math.floor(limit / unit + 1e-9) * unit:.5g}"


def check_shard(shard: Any) -> tuple[int, int]:
    """Part i of n, counted from 0."""
    if np.shape(shard) != (2,):
        raise BispolesError(f"shard is {shard!r}; give the part and their number, as in (0, 4).")
    n_shards = whole_number("The number of shards", shard[1], 1)
    return whole_number("shard", shard[0], 0, n_shards - 1), n_shards


def axes_of(los: Any) -> Any:
    """A line of sight, with a list of axes such as [x, y, z] as the one word xyz."""
    if not isinstance(los, list | tuple) or not all(isinstance(axis, str) for axis in los):
        return los
    return "".join(sorted(axis.strip().lower() for axis in los))


def has_several_axes(los: Any) -> bool:
    return isinstance(los, str) and los in ("xy", "xz", "yz", "xyz")
