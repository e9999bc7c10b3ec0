"""The measured power of each ring, and the Gaussian variance that follows from it."""

import numpy as np

from bispoles.core.compute.compiled import kernel
from bispoles.estimators.power_spectrum import squared
from bispoles.estimators.rings.cells import ORDERS
from bispoles.estimators.rings.layout import Layout
from bispoles.inputs.fields.field import Spectrum


def ring_power(spectrum: Spectrum, layout: Layout) -> np.ndarray:
    """[plane, ring]: the mean of |Δ|² / V, shot noise included."""
    means = [layout.rings.mean(squared(values)) for values in spectrum.modes.values]
    return np.array(means) * spectrum.noise_unit(layout.settings)


def gaussian_variance(cells: np.ndarray, powers: np.ndarray, volume: float) -> np.ndarray:
    """V P1 P2 P3: the variance of one triangle's Δ Δ Δ / V in a Gaussian field.

    powers[side] is the `ring_power` of the field on k1, k2 or k3.
    """
    _multiply_powers(cells, powers, variance := np.full(len(cells), volume))
    return variance


@kernel
def _multiply_powers(cells: np.ndarray, powers: np.ndarray, variance: np.ndarray) -> None:
    for i in range(len(cells)):
        cell = cells[i]
        planes = cell.planes[0] + cell.planes[1], np.int64(cell.planes[0]), np.int64(cell.planes[1])
        for side in range(3):
            slot = ORDERS[cell.order, side]
            variance[i] *= powers[side, planes[slot], cell.rings[slot]]
