"""Deposits weighted points on a periodic grid with a B-spline: NGP, CIC, TSC or PCS."""

import math

import numpy as np

from bispoles.compute.compiled import kernel


@kernel
def deposit(
    positions: np.ndarray, weights: np.ndarray, order: int, shift: float, grid: np.ndarray
) -> None:
    """Add points, given in units of the box, after moving them by `shift` cells on each axis."""
    index, share = np.empty((3, order), np.int64), np.empty((3, order))
    for point in range(len(positions)):
        for axis in range(3):
            n = grid.shape[axis]
            x = positions[point, axis] * n + shift
            first = math.floor(x - order / 2) + 1
            for i in range(order):
                index[axis, i] = (first + i) % n
                share[axis, i] = _spline(abs(first + i - x), order)
        for i in range(order):
            for j in range(order):
                part = weights[point] * share[0, i] * share[1, j]
                for k in range(order):
                    grid[index[0, i], index[1, j], index[2, k]] += part * share[2, k]


@kernel
def _spline(distance: float, order: int) -> float:
    if order == 1:
        return 1.0
    if order == 2:
        return 1 - distance
    if order == 3:
        return 0.75 - distance**2 if distance < 0.5 else (1.5 - distance) ** 2 / 2
    return 2 / 3 - distance**2 + distance**3 / 2 if distance < 1 else (2 - distance) ** 3 / 6
