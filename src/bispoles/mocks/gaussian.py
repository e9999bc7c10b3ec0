"""Gaussian mocks: a field with the survey's P, times its window, plus noise like its shot noise."""

import itertools
import threading
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.fft
from numpy.polynomial import legendre

from bispoles.core.compute.fft import wave_numbers
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import Settings
from bispoles.estimators.power_spectrum import power_multipoles
from bispoles.inputs.fields.field import Field, SelfPairs, Spectrum
from bispoles.inputs.fields.sharp_grid import SharpGrid
from bispoles.inputs.fields.waves import WaveVectors
from bispoles.mocks.footprint import Footprint
from bispoles.mocks.radial import RadialBins
from bispoles.results.smooth_power import SmoothPower
from bispoles.theory.models import PowerModel, evaluate_power
from bispoles.theory.power_models import PowerSpectrum

N_COSINES = 8
N_TABLE = 1024  # values of k at which the power is worked out
# The window changes P, so the fields' own P is adjusted until the mocks have the measured one.
N_ADJUSTMENTS = 3
ADJUSTING_MODES = 2e4  # independent ones in each round, which fix P to 1%
TRIALS = 4, 48  # the fewest and the most fields in a round
GAINS = 0.5, 4.0  # the least and the most
SMOOTHING = 0.35  # of the adjustment, in ln k


class GaussianMocks:
    """Makes the field of each mock. The footprints of "P" and "B" may be one."""

    def __init__(
        self,
        settings: Settings,
        corner: list[float],
        footprints: dict[str, Footprint],
        *,
        distinct: bool = True,
    ) -> None:
        self.settings = settings
        self.corner = corner
        self.footprints = footprints
        self.distinct = distinct
        kx, ky, kz = map(wave_numbers, settings.shape, settings.box_size)
        self._waves = np.ix_(kx, ky, np.abs(kz[: len(kz) // 2 + 1]))
        self._k = np.sqrt(sum(component**2 for component in self._waves))
        self.table_k = np.linspace(self._k[self._k > 0].min(), self._k.max(), N_TABLE)
        offsets = SharpGrid.of(footprints["B"].weights, 1, settings, corner).offsets
        if offsets:
            self._places = np.ix_(*offsets)
        else:  # along a fixed axis, the depth stands in for the distance
            axis = settings.axes[2]
            depth = (
                np.arange(1, settings.shape[axis] + 1)
                * settings.box_size[axis]
                / settings.shape[axis]
            )
            self._places = np.ix_(
                *(depth if other_axis == axis else np.zeros(1) for other_axis in range(3))
            )
        distances = np.broadcast_to(
            np.sqrt(sum(component**2 for component in self._places)), settings.shape
        )
        self._distances = distances
        cell = min(np.divide(settings.box_size, settings.shape))
        self._radial = RadialBins(distances.ravel(), cell / 2)
        self._terms: list[tuple[np.ndarray, np.ndarray | float]] = []
        self._self_pairs: dict[tuple[str, bool], SelfPairs] = {}
        self._lock = threading.Lock()

    def set_power(self, monopole: np.ndarray, quadrupole_ratio: np.ndarray) -> None:
        """P_0 and P_2 / P_0 at `table_k`. A mode is multiplied by a (1 + b L_2(μ))."""
        self._terms = []
        if not monopole.any():
            return
        trials = np.linspace(-0.95, 1.9, 200)
        b = np.interp(quadrupole_ratio, _quadrupole_ratio(trials), trials)
        a = np.sqrt(
            np.maximum(monopole, 0) / (1 + b**2 / 5) * self._distances.size / self.settings.volume
        )
        on_modes = np.interp(self._k, self.table_k, a) * (self._k > 0)
        tidal = np.interp(self._k, self.table_k, b) * on_modes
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

    def use_model(self, model: PowerModel, missing: PowerSpectrum) -> None:
        """The true P(k, mu), and the isotropic power that makes up for the grid's coarseness."""
        mu, weights = legendre.leggauss(N_COSINES)
        power = evaluate_power(model, *np.broadcast_arrays(self.table_k[:, None], mu))
        if not np.all(np.isfinite(power) & (power >= 0)):
            raise BispolesError(
                f"The model of P is negative or not finite somewhere up to k = "
                f"{self.table_k[-1]:.3g}, which the mocks reach; give P(k, mu) without shot noise."
            )
        monopole = power @ weights / 2
        quadrupole = 2.5 * power @ (weights * (3 * mu**2 - 1) / 2)
        monopole += missing(self.table_k)
        self.set_power(monopole, quadrupole / np.maximum(monopole, 1e-300))

    def match(self, measured: pd.DataFrame, fill: float, workers: Workers) -> None:
        """Give the fields a P that, seen through the window, is this smooth table's."""
        smooth = SmoothPower(measured, self.settings.kappa)
        monopole, quadrupole, _ = smooth.multipoles(self.table_k / self.settings.kappa)
        monopole = np.maximum(monopole, 0) * measured["P_0"].any()
        ratio = quadrupole / np.maximum(monopole, 1e-300) * (monopole > 0)
        self.set_power(monopole, ratio)
        if not monopole.any():
            return
        waves = WaveVectors.of_grid(
            self.settings, self.settings.reach(self.settings.power_thresholds[-1])
        )

        def trial(number: int) -> np.ndarray:
            field = self.field(stream("trial fields", number), with_noise=False).for_power()
            return power_multipoles(field.make_spectrum(waves, Workers(1, False)), waves)

        n_modes = trial(0)[:, 1].sum()
        numbers = range(int(np.clip(ADJUSTING_MODES / (fill * n_modes / 2), *TRIALS)))
        gain = np.ones(N_TABLE)
        for _ in range(N_ADJUSTMENTS):
            k, n_modes, found_0, found_2, _, _ = np.mean(
                list(workers.map(trial, numbers, "Power")), axis=0
            ).T
            wanted_0, wanted_2, _ = smooth.multipoles(k / self.settings.kappa)
            distance = np.log(np.clip(self.table_k, k[0], k[-1])[:, None] / k) / SMOOTHING
            near = np.exp(-(distance**2) / 2) * n_modes / (found_0 + wanted_0 + 1e-300)
            wanted = np.maximum(near @ wanted_0, 1e-300)
            found = np.maximum(near @ found_0, 1e-300)
            gain = np.clip(gain * wanted / found, *GAINS)
            ratio = np.clip(ratio + near @ wanted_2 / wanted - near @ found_2 / found, -1.4, 2.8)
            self.set_power(gain * monopole, ratio)

    def field(
        self, rng: np.random.Generator, radial_constraint: bool = False, with_noise: bool = True
    ) -> Field:
        """Draw the field of one mock."""
        shape = self.settings.shape
        noise = rng.standard_normal(shape, np.float32) if with_noise else None
        contrast = np.zeros(shape, np.float32)
        if self._terms:
            white = scipy.fft.rfftn(rng.standard_normal(shape, np.float32))
            for of_k, of_place in self._terms:
                contrast += of_place * scipy.fft.irfftn(white * of_k, shape)
        return _Mock(
            name="A mock",
            mocks=self,
            contrast=contrast,
            noise=noise,
            radial_constraint=radial_constraint,
        )

    def values(self, mock: "_Mock") -> np.ndarray:
        """The galaxies less α times the randoms, in each cell."""
        footprint = self.footprints[mock.statistic]
        contrast = mock.contrast
        noise = mock.noise
        values = footprint.weights * (contrast - np.vdot(footprint.counted, contrast))
        if noise is not None:
            shot = np.sqrt(footprint.noise) * noise
            values += shot - footprint.weights * (shot.sum() / footprint.weights.sum())
        if mock.radial_constraint:
            values -= self._radial.means(values.ravel(), footprint.weights.ravel()).reshape(
                values.shape
            )
        return values

    def self_pairs(self, statistic: str, waves: WaveVectors, workers: Workers) -> SelfPairs:
        """The mean of the noise's square. Taking it off does what leaving out self-pairs does."""
        key = statistic, waves.keeps_grid or len(waves.ux) > 1
        with self._lock:
            if key not in self._self_pairs:
                footprint = self.footprints[statistic]
                grid = SharpGrid.of(footprint.noise, footprint.unit**2, self.settings, self.corner)
                total = footprint.unit**2 * float(footprint.noise.sum(dtype=float))
                self._self_pairs[key] = SelfPairs.of_grid(grid, total, 0.0, waves, workers)
        return self._self_pairs[key]


@dataclass(eq=False, kw_only=True)
class _Mock(Field):
    mocks: GaussianMocks
    contrast: np.ndarray
    noise: np.ndarray | None
    radial_constraint: bool
    statistic: str = "B"
    record: dict[str, Any] = field(default_factory=lambda: {"format": "mock"})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.contrast.shape

    def for_power(self) -> Field:
        footprints = self.mocks.footprints
        return (
            self
            if footprints["P"].weights is footprints["B"].weights
            else replace(self, statistic="P")
        )

    def make_spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        mocks = self.mocks
        footprint = mocks.footprints[self.statistic]
        values = mocks.values(self).astype(waves.settings.real_type)
        grid = SharpGrid.of(values, footprint.unit, mocks.settings, mocks.corner)
        has_self_pairs = self.noise is not None and mocks.distinct and footprint.noise.any()
        return replace(
            Spectrum.of_grid(grid, waves, workers),
            self_pairs=mocks.self_pairs(self.statistic, waves, workers) if has_self_pairs else None,
            norms=(mocks.footprints["P"].norm, mocks.footprints["B"].norm),
            noise_gain=None,
            fill=0.0,
        )


def _quadrupole_ratio(b: np.ndarray) -> np.ndarray:
    """P_2 / P_0 of (1 + b L_2)². It follows from L_2² = 1/5 + 2/7 L_2 + 18/35 L_4."""
    return (2 * b + 2 * b**2 / 7) / (1 + b**2 / 5)
