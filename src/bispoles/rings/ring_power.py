"""Power spectra of the measured modes: P_0, P_2 and P_4, and the power of each ring."""

import numpy as np
from numpy.polynomial import legendre

from bispoles.compute.compiled import kernel
from bispoles.fields.field import Spectrum
from bispoles.rings.cells import ORDERS
from bispoles.rings.layout import Layout

POWER_COLUMNS = ("k", "n_modes", "P_0", "P_2", "P_4", "P_shot")


def mode_power(spectrum: Spectrum, plane: int, volume: float) -> np.ndarray:
    values = spectrum.modes.values[plane].astype(complex)
    return (values.real**2 + values.imag**2) * (spectrum.modes.scale**2 / volume)


def ring_power(spectrum: Spectrum, layout: Layout) -> np.ndarray:
    """[plane, ring]: the mean of |Δ|² / V, shot noise included."""
    rings, volume = layout.rings, layout.settings.volume
    return np.array([rings.mean(mode_power(spectrum, n, volume)) for n in range(rings.n_planes)])


def power_multipoles(spectrum: Spectrum, layout: Layout) -> np.ndarray:
    """[shell, POWER_COLUMNS] up to the highest k1 edge, with the shot noise subtracted.

    Shells are centred on multiples of 2 pi over the box's shortest side.
    """
    settings, rings = layout.settings, layout.rings
    width, k_max = max(settings.steps), settings.k1_thresholds[-1]
    shot = spectrum.self_pairs.second / settings.volume if spectrum.self_pairs else 0.0
    sums = np.zeros((int(k_max / width) + 2, 5))
    for plane in range(rings.n_planes):
        k_par = plane * settings.steps[2]
        k = np.sqrt(rings.radius**2 + k_par**2)
        inside = (k > 0) & (k < k_max)
        k, power = k[inside], mode_power(spectrum, plane, settings.volume)[inside] - shot
        shell = (k / width + 0.5).astype(int)
        polynomials = legendre.legvander(k_par / k, 4).T
        terms = [k, None, *((2 * ell + 1) * power * polynomials[ell] for ell in (0, 2, 4))]
        for column, term in enumerate(terms):
            sums[:, column] += (2 if plane else 1) * np.bincount(shell, term, len(sums))
    sums = sums[sums[:, 1] > 0]
    means = sums / sums[:, 1:2]
    return np.column_stack(
        [settings.kappa * means[:, 0], sums[:, 1], means[:, 2:], np.full(len(sums), shot)]
    )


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
