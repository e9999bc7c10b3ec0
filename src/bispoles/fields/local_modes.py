"""The modes of a field times the harmonics of the direction in which an observer sees it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bispoles.compute.compiled import kernel
from bispoles.compute.parallel import Workers
from bispoles.fields.harmonics import basis_harmonic
from bispoles.fields.modes import grid_modes
from bispoles.fields.waves import WaveVectors


def local_modes(
    read_slice: Callable[[int], np.ndarray],
    reverse: bool,
    waves: WaveVectors,
    workers: Workers,
    observer: Sequence[float],
    degrees: Sequence[int],
    corner: Sequence[float] = (0, 0, 0),
) -> dict[int, np.ndarray]:
    """As `grid_modes`, for each harmonic. The observer's place is counted from value [0, 0, 0].

    The observer sees the copy of the periodic box that begins at `corner`.
    """
    settings = waves.settings
    offsets = [
        (np.arange(n) * side / n - start + 1e-9 * side) % side - 1e-9 * side + start - at
        if start
        else np.arange(n) * side / n - at
        for n, side, at, start in zip(
            settings.shape, settings.box_size, observer, corner, strict=True
        )
    ]
    first, rows, columns = offsets[:: -1 if reverse else 1]

    def modes(ell: int, index: int) -> np.ndarray:
        def weighted(i: int) -> np.ndarray:
            values = np.ascontiguousarray(read_slice(i))
            return _times_harmonic(values, first[i], rows, columns, reverse, ell, index)

        return grid_modes(weighted, reverse, waves, workers)

    return {ell: np.array([modes(ell, i) for i in range(2 * ell + 1)]) for ell in degrees}


@kernel
def _times_harmonic(
    values: np.ndarray,
    first: float,
    rows: np.ndarray,
    columns: np.ndarray,
    reverse: bool,
    ell: int,
    index: int,
) -> np.ndarray:
    product, unit = np.empty(values.shape), np.empty((3, len(columns)))
    a, b, c = unit[0], unit[1], unit[2]
    for j in range(len(rows)):
        across = first**2 + rows[j] ** 2
        for k in range(len(columns)):
            a[k] = 1 / math.sqrt(across + columns[k] ** 2 + 1e-300)
        for k in range(len(columns)):
            b[k], c[k] = rows[j] * a[k], columns[k] * a[k]
        a *= first
        harmonic = (
            basis_harmonic(ell, index, c, b, a) if reverse else basis_harmonic(ell, index, a, b, c)
        )
        for k in range(len(columns)):
            product[j, k] = values[j, k] * harmonic[k]
        if across == 0:  # the observer's own point has no direction
            product[j] *= columns != 0
    return product


def multipole_product(waves: WaveVectors, local: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """[plane, column]: the modes of L_ell(k . n) F, times the conjugates of another field's."""
    ell, (dx, dy, dz) = len(local) // 2, waves.settings.spacings
    product = np.zeros(plain.shape, complex)
    for plane, total in enumerate(product):
        k = np.maximum(np.hypot(waves.radius, plane * dz), 1e-30)
        unit = waves.ux * dx / k, waves.uy * dy / k, plane * dz / k
        for index, values in enumerate(local):
            total += basis_harmonic(ell, index, *unit) * values[plane]
        total *= plain[plane].conj()
    return product
