"""The measured power of each ring, and the Gaussian variance that follows from it."""

import numpy as np

from bispoles.compute.compiled import kernel
from bispoles.fields.field import Spectrum
from bispoles.fields.power import squared
from bispoles.rings.cells import ORDERS
from bispoles.rings.layout import Layout


def mode_power(spectrum: Spectrum, plane: int, volume: float) -> np.ndarray:
    return squared(spectrum.modes.values[plane]) * (spectrum.modes.scale**2 / volume)


def ring_power(spectrum: Spectrum, layout: Layout) -> np.ndarray:
    """[plane, ring]: the mean of |Δ|² / V, shot noise included."""
    rings, volume = layout.rings, layout.settings.volume
    return np.array([rings.mean(mode_power(spectrum, n, volume)) for n in range(rings.n_planes)])


@kernel
def gaussian_variance(cells: np.ndarray, powers: np.ndarray, volume: float) -> np.ndarray:
    """V P1 P2 P3: the variance of one triangle's Δ Δ Δ / V in a Gaussian field.

    powers[side] is the `ring_power` of the field on k1, k2 or k3.
    """
    variance = np.full(len(cells), volume)
    for i in range(len(cells)):
        cell = cells[i]
        planes = cell.planes[0] + cell.planes[1], np.int64(cell.planes[0]), np.int64(cell.planes[1])
        for side in range(3):
            slot = ORDERS[cell.order, side]
            variance[i] *= powers[side, planes[slot], cell.rings[slot]]
    return variance
