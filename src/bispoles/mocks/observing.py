"""How a density contrast becomes a mock survey: times the footprint, and with shot noise.

The noise is Gaussian, with the variance that Poisson points would have in each cell. The estimators
leave out each point's meetings with itself. In the product of two estimates a point then occurs at
most twice, so a covariance depends on no higher moment of the noise.
"""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.io.messages import log
from bispoles.inputs.fields.field import Field, SelfPairs, Spectrum
from bispoles.inputs.fields.sharp_grid import SharpGrid
from bispoles.inputs.fields.waves import WaveVectors
from bispoles.mocks.footprint import Footprint
from bispoles.mocks.grid import MockGrid, resampled
from bispoles.mocks.radial import RadialBins

LEAST_POISSON = 0.05  # of the shot noise


@dataclass(frozen=True)
class Sampling:
    """How the shot noise of galaxies follows their density. The parts are shares of all of it.

    The third part is the clustering itself, since a footprint of randoms samples it only at their
    places. That takes the place of the randoms' own noise.
    """

    of_galaxies: float  # for each unit of 1 + δ
    of_randoms: float
    of_clustering: float  # for each unit of δ²
    norm_powers: tuple[int, int]  # of α, in I_2 and I_3

    @classmethod
    def of(
        cls, footprint: Footprint, contrasts: Iterable[np.ndarray], norm_powers: tuple[int, int]
    ) -> "Sampling":
        """Choose the parts so that contrasts like these give the survey's shot noise."""
        shares = footprint.noise / footprint.noise.sum(dtype=float)
        means = [
            [
                np.sum(shares * values, dtype=float)
                for values in (one**2, 1 + one, np.maximum(1 + one, 0))
            ]
            for one in contrasts
        ]
        variance, density, positive = np.mean(means, axis=0).tolist()
        of_clustering = footprint.of_randoms * variance
        of_randoms = max(footprint.of_randoms - of_clustering, 0)
        of_galaxies = 1 - of_clustering - of_randoms
        if of_galaxies < LEAST_POISSON:
            log.warning(
                "With so few randoms, the mocks have %.2g times the survey's shot noise; measure "
                "the survey with more randoms.",
                LEAST_POISSON + of_clustering + of_randoms,
            )
        # A grid's density can dip below 0. Only its positive part has noise, and a higher mean.
        of_galaxies = max(of_galaxies, LEAST_POISSON) * density / positive
        return cls(of_galaxies, of_randoms, footprint.of_randoms, norm_powers)


class Observer:
    """Turns contrasts into fields to measure. The footprints of "P" and "B" may be one.

    Without `sampling`, the noise does not follow the density. Without `distinct`, it counts as a
    field, whose square is not taken off.
    """

    def __init__(
        self,
        grid: MockGrid,
        footprints: dict[str, Footprint],
        sampling: Sampling | None = None,
        distinct: bool = True,
    ) -> None:
        self.grid = grid
        self.footprints = footprints
        self._sampling = sampling
        self._distinct = distinct
        cell = min(np.divide(grid.settings.box_size, grid.settings.shape))
        self._radial = RadialBins(grid.distances.ravel(), cell / 2)
        self._mean_pairs: dict[tuple[str, bool], SelfPairs] = {}
        self._lock = threading.Lock()

    def field(
        self, contrast: np.ndarray, noise: np.ndarray | None, radial_constraint: bool = False
    ) -> Field:
        """`noise` is white, with a variance of 1."""
        return _Mock(
            name="A mock",
            observer=self,
            contrast=contrast,
            noise=noise,
            radial_constraint=radial_constraint,
        )

    def spectrum(self, mock: "_Mock", waves: WaveVectors, workers: Workers) -> Spectrum:
        """The modes of the galaxies less α times the randoms."""
        footprint = self.footprints[mock.statistic]
        variance = self._variance(footprint, mock.contrast)
        mean = float(np.vdot(footprint.counted, mock.contrast))
        values = footprint.weights * mock.contrast
        if mock.noise is not None:
            shot = np.sqrt(variance)
            shot *= mock.noise
            values += shot
            mean += float(shot.sum() / footprint.weights.sum())
        values -= np.float32(mean) * footprint.weights
        if mock.radial_constraint:
            by_distance = self._radial.means(values.ravel(), footprint.weights.ravel())
            values -= by_distance.reshape(values.shape)

        pairs = None
        if mock.noise is not None and self._distinct and footprint.noise.any():
            pairs = self._self_pairs(mock, variance, waves, workers)
        powers = self._sampling.norm_powers if self._sampling else (0, 0)
        return replace(
            Spectrum.of_grid(self._sharp(values, footprint.unit), waves, workers),
            self_pairs=pairs,
            norms=(
                self.footprints["P"].norm * (1 + mean) ** powers[0],
                self.footprints["B"].norm * (1 + mean) ** powers[1],
            ),
            noise_gain=None,
            fill=0.0,
        )

    def _variance(self, footprint: Footprint, contrast: np.ndarray) -> np.ndarray:
        if self._sampling is None:
            return footprint.noise
        variance = np.maximum(contrast, -1)
        variance *= self._sampling.of_galaxies
        variance += self._sampling.of_galaxies + self._sampling.of_randoms
        variance *= footprint.noise
        return variance

    def _self_pairs(
        self, mock: "_Mock", variance: np.ndarray, waves: WaveVectors, workers: Workers
    ) -> SelfPairs:
        """The mean of the noise's square. Taking it off does what leaving out self-pairs does."""
        footprint = self.footprints[mock.statistic]
        unit = footprint.unit

        def pairs_of(squares: np.ndarray, third: float) -> SelfPairs:
            second = unit**2 * float(squares.sum(dtype=float))
            if not waves.keeps_grid:  # only B's modes are needed, which a coarser grid holds
                coarse = resampled(squares, self.grid.shape_for(waves))
                squares = coarse * np.float32(squares.size / coarse.size)
            return SelfPairs.of_grid(self._sharp(squares, unit**2), second, third, waves, workers)

        if self._sampling is None:
            key = mock.statistic, waves.keeps_grid or len(waves.ux) > 1
            with self._lock:
                if key not in self._mean_pairs:
                    self._mean_pairs[key] = pairs_of(variance, 0.0)
            return self._mean_pairs[key]
        clustering = np.square(mock.contrast)
        clustering *= self._sampling.of_clustering
        clustering *= footprint.noise
        random_weight = footprint.of_randoms * footprint.noise.sum() / footprint.weights.sum()
        third = unit**3 * float(random_weight * np.vdot(clustering, mock.contrast))
        clustering += variance
        return pairs_of(clustering, third)

    def _sharp(self, values: np.ndarray, unit: float) -> SharpGrid:
        settings = replace(self.grid.settings, shape=values.shape)
        values = values.astype(settings.real_type, copy=False)
        return SharpGrid.of(values, unit, settings, self.grid.corner)


@dataclass(eq=False, kw_only=True)
class _Mock(Field):
    observer: Observer
    contrast: np.ndarray
    noise: np.ndarray | None
    radial_constraint: bool
    statistic: str = "B"
    record: dict[str, Any] = field(default_factory=lambda: {"format": "mock"})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.contrast.shape

    def for_power(self) -> Field:
        footprints = self.observer.footprints
        if footprints["P"].weights is footprints["B"].weights:
            return self
        return replace(self, statistic="P")

    def make_spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        return self.observer.spectrum(self, waves, workers)
