"""A field's modes as coefficients of cosines and sines on the octant."""

import numpy as np

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.machine import LANES
from bispoles.estimators.shells.octant import Octant


def images(octant: Octant, values: np.ndarray) -> np.ndarray:
    """[sign of u_x, sign of u_y, mode], from modes [plane, column]."""
    x, y, z = octant.modes.u
    signs = (1, -1)
    return np.array([[values[z, octant.column_of[a * x, b * y]] for b in signs] for a in signs])


def full_base(octant: Octant, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    base = np.empty((len(octant.modes) // LANES, 2, 4, LANES), dtype)
    _fill(values, octant.column_of, octant.modes.u, octant.modes.copies, base)
    return base


@kernel
def _fill(
    values: np.ndarray, column_of: np.ndarray, u: np.ndarray, copies: np.ndarray, base: np.ndarray
) -> None:
    for mode in range(len(copies)):
        x = u[0, mode]
        y = u[1, mode]
        plane = values[u[2, mode]]
        for x_class in range(2):
            turn = 1j if x_class else 1 + 0j  # exp(i k x) is cos + i sin
            up = turn * (plane[column_of[x, y]] + (1 - 2 * x_class) * plane[column_of[-x, y]])
            down = turn * (plane[column_of[x, -y]] + (1 - 2 * x_class) * plane[column_of[-x, -y]])
            for y_class in range(2):
                value = (1j * (up - down) if y_class else up + down) * (copies[mode] / 4)
                base[mode // LANES, x_class, 2 * y_class, mode % LANES] = value.real
                base[mode // LANES, x_class, 2 * y_class + 1, mode % LANES] = -value.imag


def mirrored_base(octant: Octant) -> np.ndarray:
    """The field whose modes are all 1."""
    return octant.modes.copies.reshape(-1, 1, 1, LANES)


@kernel
def add_times_factor(base: np.ndarray, factor: np.ndarray, parity: int, total: np.ndarray) -> None:
    """Add the modes times a factor, and times i for each axis in which that is odd.

    Along such an axis, cosines become sines and sines become cosines.
    """
    for layer in range(len(base)):
        layer_factor = factor[layer * LANES : (layer + 1) * LANES]
        for target in range(8):
            source = target ^ parity
            shared = target & parity
            sign = 1 - 2 * ((shared ^ shared >> 1 ^ shared >> 2) & 1)
            values = base[layer, source // 4, source % 4]
            out = total[layer, target // 4, target % 4]
            for lane in range(LANES):
                out[lane] += sign * layer_factor[lane] * values[lane]


def shell_means(octant: Octant, values: np.ndarray) -> np.ndarray:
    """The mean in each shell of real values [plane, column] that are the same at k and -k."""
    modes = octant.modes
    totals = np.bincount(
        modes.shell, modes.copies * images(octant, values).mean(axis=(0, 1)), octant.n_shells
    )
    return totals / np.maximum(modes.counts, 1)
