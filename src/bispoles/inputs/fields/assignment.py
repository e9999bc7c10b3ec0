"""Deposits weighted points on a periodic grid with a B-spline: NGP, CIC, TSC or PCS."""

import math

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute.compiled import kernel

TILE = 8  # cells a side of the columns into which points are sorted


@kernel
def extent(positions: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Widen the corners `low` and `high` to hold these points."""
    for point in range(len(positions)):
        for axis in range(3):
            low[axis] = min(low[axis], positions[point, axis])
            high[axis] = max(high[axis], positions[point, axis])


@kernel
def wrap_and_sort(
    positions: np.ndarray,
    weights: np.ndarray,
    box: np.ndarray,
    shape: tuple[int, int, int],
    sorted_positions: np.ndarray,
    sorted_weights: np.ndarray,
) -> None:
    """Points in units of the box, column by column of the grid, so that it stays in the cache."""
    across = shape[1] // TILE + 1
    start = np.zeros((shape[0] // TILE + 1) * across + 1, np.int64)
    tile = np.empty(len(positions), np.uint32)
    for point in range(len(positions)):
        x = positions[point, 0] / box[0]
        y = positions[point, 1] / box[1]
        i = int((x - np.floor(x)) * shape[0])
        j = int((y - np.floor(y)) * shape[1])
        tile[point] = i // TILE * across + j // TILE
        start[tile[point] + 1] += 1
    for i in range(1, len(start)):
        start[i] += start[i - 1]
    for point in range(len(positions)):
        place = uint64(start[tile[point]])
        start[tile[point]] += 1
        sorted_weights[place] = weights[point]
        for axis in range(3):
            x = positions[point, axis] / box[axis]
            sorted_positions[place, axis] = x - np.floor(x)


@kernel
def deposit(
    positions: np.ndarray, weights: np.ndarray, order: int, shift: float, grid: np.ndarray
) -> None:
    """Add points, given in units of the box, after moving them by `shift` cells on each axis."""
    nx, ny, nz = grid.shape
    real = grid.dtype.type
    for point in range(len(positions)):
        x, x_shares = _spline(positions[point, 0] * nx + shift, order)
        y, y_shares = _spline(positions[point, 1] * ny + shift, order)
        z, z_shares = _spline(positions[point, 2] * nz + shift, order)
        # In the grid's own precision, the 64 sums need no conversions.
        a = real(z_shares[0])
        b = real(z_shares[1])
        c = real(z_shares[2])
        d = real(z_shares[3])
        z0 = _wrap(z, nz)
        z1 = _wrap(z + 1, nz)
        z2 = _wrap(z + 2, nz)
        z3 = _wrap(z + 3, nz)
        for i in range(order):
            row = _wrap(x + i, nx)
            part = weights[point] * x_shares[i]
            for j in range(order):
                column = _wrap(y + j, ny)
                share = real(part * y_shares[j])
                grid[row, column, z0] += share * a
                grid[row, column, z1] += share * b
                grid[row, column, z2] += share * c
                grid[row, column, z3] += share * d


@kernel
def _wrap(index: int, n: int) -> np.uint64:
    return uint64(index if 0 <= index < n else index % n)


@kernel
def _spline(x: float, order: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first cell that a point reaches, and its share of that one and the next three."""
    first = math.floor(x - order / 2) + 1
    t = x - order / 2 - (first - 1)
    u = 1 - t
    if order == 4:
        t2 = t * t
        u2 = u * u
        return first, (
            u2 * u * (1 / 6),
            2 / 3 - t2 * (1 - t / 2),
            2 / 3 - u2 * (1 - u / 2),
            t2 * t * (1 / 6),
        )
    if order == 3:
        return first, (u * u / 2, 0.5 + t * u, t * t / 2, 0.0)
    if order == 2:
        return first, (u, t, 0.0, 0.0)
    return first, (1.0, 0.0, 0.0, 0.0)
