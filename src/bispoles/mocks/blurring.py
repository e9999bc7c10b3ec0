"""Blur of a mock's contrast, along and across each cell's own line of sight.

G(k, μ) is a sum of G_ℓ(k) L_ℓ(μ), and each L_ℓ is a sum of products of a harmonic of the wave's
direction and a harmonic of the cell's. So each product costs one FFT.
"""

import numpy as np
import scipy.fft
from numpy.polynomial import legendre

from bispoles.core.compute.fft import wave_numbers
from bispoles.core.harmonics import basis_harmonic
from bispoles.core.io.messages import log
from bispoles.mocks.grid import MockGrid
from bispoles.theory.blur import Blur

MOST_MISS = 0.005  # of G, at any measured wave
HIGHEST_ELL = 12
N_COSINES = 32
N_TABLE = 512


class Blurring:
    def __init__(self, grid: MockGrid, blur: Blur) -> None:
        self._settings = settings = grid.settings
        self._blur = blur
        if settings.observer is None:
            return
        kx, ky, kz = map(wave_numbers, settings.shape, settings.box_size)
        waves = np.array(np.meshgrid(kx, ky, kz[: len(kz) // 2 + 1], indexing="ij"))
        k = np.linalg.norm(waves, axis=0)
        self._of_waves = (waves / np.maximum(k, 1e-30)).reshape(3, -1)
        places = np.array(np.broadcast_arrays(*grid.places))
        self._of_cells = (places / np.maximum(grid.distances, 1e-30)).reshape(3, -1)
        table_k = np.linspace(0, k.max(), N_TABLE)
        multipoles, miss = _multipoles(blur, table_k, _highest_k(grid))
        if miss > MOST_MISS:
            log.warning(
                "The blur changes so sharply with direction that the mocks miss its G by up to "
                "%.2g; lower the highest k.",
                miss,
            )
        self._gains = {
            ell: np.interp(k, table_k, values).astype(np.float32)
            for ell, values in multipoles.items()
        }

    def __call__(self, contrast: np.ndarray) -> np.ndarray:
        settings = self._settings
        if settings.observer is None:
            return self._blur.of_box(contrast, settings.box_size, settings.axes[2])
        modes = scipy.fft.rfftn(contrast)
        blurred = np.zeros_like(contrast)
        for ell, gain in self._gains.items():
            for index in range(2 * ell + 1):
                of_waves = basis_harmonic(ell, index, *self._of_waves).astype(np.float32)
                term = scipy.fft.irfftn(
                    modes * (gain * of_waves.reshape(gain.shape)), contrast.shape
                )
                blurred += term * basis_harmonic(ell, index, *self._of_cells).reshape(term.shape)
        return blurred


def count_transforms(grid: MockGrid, blur: Blur) -> int:
    """How many FFTs the blur of one mock takes."""
    if not blur or grid.settings.observer is None:
        return 2 * bool(blur)
    highest = _highest_k(grid)
    multipoles, _ = _multipoles(blur, np.linspace(0, highest, N_TABLE), highest)
    return 1 + sum(2 * ell + 1 for ell in multipoles)


def _highest_k(grid: MockGrid) -> float:
    settings = grid.settings
    return max(settings.longest_side, settings.kappa * settings.power_thresholds[-1])


def _multipoles(blur: Blur, k: np.ndarray, highest: float) -> tuple[dict[int, np.ndarray], float]:
    """G_ℓ at each k, for as many even ℓ as the waves up to the `highest` need; and their miss."""
    mu, weights = legendre.leggauss(N_COSINES)
    left = blur(k[:, None], mu)
    multipoles = {}
    for ell in range(0, HIGHEST_ELL + 1, 2):
        polynomial = legendre.Legendre.basis(ell)(mu)
        multipoles[ell] = (ell + 0.5) * left @ (weights * polynomial)
        left = left - np.outer(multipoles[ell], polynomial)
        miss = np.abs(left[k <= highest]).max()
        if miss <= MOST_MISS:
            break
    return multipoles, miss
