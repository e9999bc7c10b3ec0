"""The measured power spectrum: P_0, P_2 and P_4, along the same line of sight as the bispectrum."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from bispoles.compute.compiled import kernel
from bispoles.fields.field import Spectrum
from bispoles.fields.local_modes import multipole_product
from bispoles.fields.waves import WaveVectors

MOST_BINS = 32  # along each axis of the cylindrical spectrum


def power_multipoles(spectrum: Spectrum, waves: WaveVectors) -> np.ndarray:
    """[shell, column]: k, n_modes, P_0, P_2, P_4 and the shot noise, which is subtracted.

    Shells are centred on multiples of 2 pi over the box's shortest side, up to the last edge.
    """
    settings, modes = waves.settings, spectrum.modes
    norm = spectrum.norm(2, settings)
    shot = spectrum.self_pairs.second / norm if spectrum.self_pairs else 0.0
    width, k_max = max(settings.spacings), settings.k_max

    def shell_sums(planes: Iterable[np.ndarray]) -> np.ndarray:
        sums = np.zeros((int(k_max / width) + 2, 5))
        for plane, power in enumerate(planes):
            k_par = plane * settings.spacings[2]
            kept = settings.keeps(waves.radius, k_par) if settings.cuts else slice(None)
            _add(power[kept], waves.radius[kept], k_par, width, k_max, sums)
        return sums

    unit = modes.scale**2 / norm
    sums = shell_sums(squared(row) * unit - shot for row in modes.values)
    for column, ell in ((3, 2), (4, 4)) if modes.local else ():
        product = multipole_product(waves, modes.local[ell], modes.values)
        sums[:, column] = (2 * ell + 1) * shell_sums(row.real * unit for row in product)[:, 2]
    sums = sums[sums[:, 1] > 0]
    means = sums / sums[:, 1:2]
    return np.column_stack(
        [settings.kappa * means[:, 0], sums[:, 1], means[:, 2:], np.full(len(sums), shot)]
    )


def squared(values: np.ndarray) -> np.ndarray:
    return np.square(values.real, dtype=float) + np.square(values.imag, dtype=float)


@kernel
def _add(
    power: np.ndarray,
    radius: np.ndarray,
    k_par: float,
    width: float,
    k_max: float,
    sums: np.ndarray,
) -> None:
    copies = 2.0 if k_par else 1.0
    for i in range(len(power)):
        k = math.sqrt(radius[i] ** 2 + k_par**2)
        if 0 < k < k_max:
            shell, mu2, value = int(k / width + 0.5), (k_par / k) ** 2, copies * power[i]
            sums[shell, 0] += copies * k
            sums[shell, 1] += copies
            sums[shell, 2] += value
            sums[shell, 3] += value * 5 * (3 * mu2 - 1) / 2
            sums[shell, 4] += value * 9 * ((35 * mu2 - 30) * mu2 + 3) / 8


def cylindrical_power(spectrum: Spectrum, waves: WaveVectors) -> dict[str, Any]:
    """P(k_perp, k_par) of all modes, cut or not, with shot noise. An empty bin holds 0."""
    modes, norm = spectrum.modes, spectrum.norm(2, waves.settings)
    kappa, (dx, dy, dz) = waves.settings.kappa, waves.settings.spacings
    width = max(dx, dy) * (waves.radius.max() // (max(dx, dy) * MOST_BINS) + 1)
    across, depth = (waves.radius / width + 0.5).astype(int), -(-waves.n_planes // MOST_BINS)
    sums, counts = np.zeros((2, -(-waves.n_planes // depth), across.max() + 1))
    for plane, values in enumerate(modes.values):
        sums[plane // depth] += np.bincount(across, np.abs(values) ** 2)
        counts[plane // depth] += np.bincount(across)
    power = sums / np.maximum(counts, 1) * modes.scale**2 / norm
    return {
        "k_perp_edges": (kappa * width * (np.arange(power.shape[1] + 1) - 0.5).clip(0)).tolist(),
        "k_par_edges": (kappa * dz * (depth * np.arange(len(power) + 1) - 0.5).clip(0)).tolist(),
        "P": [[float(f"{value:.4g}") for value in row] for row in power],
    }
