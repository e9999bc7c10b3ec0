"""The contrast of Gaussian mocks: a field with the survey's P, along each line of sight."""

import itertools

import numpy as np
import scipy.fft
from numpy.polynomial import legendre

from bispoles.core.compute.fft import wave_numbers
from bispoles.core.errors import BispolesError
from bispoles.mocks.grid import MockGrid
from bispoles.theory.models import PowerModel, evaluate_power
from bispoles.theory.power_models import PowerSpectrum

N_COSINES = 8
N_TABLE = 1024  # values of k at which the power is worked out


class GaussianContrast:
    """Draws the density contrast of each mock."""

    def __init__(self, grid: MockGrid, model: PowerModel, missing: PowerSpectrum) -> None:
        """The true P(k, mu), and the isotropic power that makes up for the grid's coarseness."""
        self.settings = settings = grid.settings
        kx, ky, kz = map(wave_numbers, settings.shape, settings.box_size)
        self._waves = np.ix_(kx, ky, np.abs(kz[: len(kz) // 2 + 1]))
        self._k = np.sqrt(sum(component**2 for component in self._waves))
        self._table_k = np.linspace(self._k[self._k > 0].min(), self._k.max(), N_TABLE)
        self._places = grid.places
        self._distances = grid.distances
        self._terms: list[tuple[np.ndarray, np.ndarray | float]] = []
        self._set_power(*self._multipoles(model, missing))

    def _set_power(self, monopole: np.ndarray, quadrupole_ratio: np.ndarray) -> None:
        """P_0 and P_2 / P_0 at each k of the table. A mode is multiplied by a (1 + b L_2(μ))."""
        if not monopole.any():
            return
        trials = np.linspace(-0.95, 1.9, 200)
        b = np.interp(quadrupole_ratio, _quadrupole_ratio(trials), trials)
        a = np.sqrt(
            np.maximum(monopole, 0) / (1 + b**2 / 5) * self._distances.size / self.settings.volume
        )
        on_modes = np.interp(self._k, self._table_k, a) * (self._k > 0)
        tidal = np.interp(self._k, self._table_k, b) * on_modes
        self._terms.append(((on_modes - tidal / 2).astype(np.float32), 1.0))
        if not b.any():
            return
        # μ² is a sum of six products, each of a function of k and a function of the place.
        for i, j in itertools.combinations_with_replacement(range(3), 2):
            of_k = 1.5 * tidal * self._waves[i] * self._waves[j] / np.maximum(self._k, 1e-30) ** 2
            of_place = self._places[i] * self._places[j] / np.maximum(self._distances, 1e-30) ** 2
            if of_place.any():
                self._terms.append(
                    (of_k.astype("f4"), (of_place * (1 if i == j else 2)).astype("f4"))
                )

    def _multipoles(self, model: PowerModel, missing: PowerSpectrum) -> list[np.ndarray]:
        mu, weights = legendre.leggauss(N_COSINES)
        power = evaluate_power(model, *np.broadcast_arrays(self._table_k[:, None], mu))
        if not np.all(np.isfinite(power) & (power >= 0)):
            raise BispolesError(
                f"The model of P is negative or not finite somewhere up to k = "
                f"{self._table_k[-1]:.3g}, which the mocks reach; give P(k, mu) without shot noise."
            )
        monopole = power @ weights / 2
        quadrupole = 2.5 * power @ (weights * (3 * mu**2 - 1) / 2)
        monopole += missing(self._table_k)
        return [monopole, quadrupole / np.maximum(monopole, 1e-300)]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        shape = self.settings.shape
        contrast = np.zeros(shape, np.float32)
        if self._terms:
            white = scipy.fft.rfftn(rng.standard_normal(shape, np.float32))
            for of_k, of_place in self._terms:
                term = scipy.fft.irfftn(white * of_k, shape, overwrite_x=True)
                term *= of_place
                contrast += term
        return contrast


def _quadrupole_ratio(b: np.ndarray) -> np.ndarray:
    """P_2 / P_0 of (1 + b L_2)². It follows from L_2² = 1/5 + 2/7 L_2 + 18/35 L_4."""
    return (2 * b + 2 * b**2 / 7) / (1 + b**2 / 5)
