"""Mocks with gravity: Poisson galaxies that follow 2LPT, in the footprint of a survey's randoms.

A mock's galaxies lie at the places of the randoms. Each random gets a Poisson number of them, in
proportion to the density there. So the mock has the survey's own mask and weights, with no model of
either. Pairs at one place count as self-pairs, and are subtracted.
"""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from bispoles.core.compute.budget import require_free
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.io.messages import log
from bispoles.core.settings.common import EDGE_TOLERANCE, Settings
from bispoles.inputs.fields.assignment import interpolate, wrap_and_sort
from bispoles.inputs.fields.field import Field, Spectrum
from bispoles.inputs.fields.lattice_density import density_contrast
from bispoles.inputs.fields.point_grids import PointGrids
from bispoles.inputs.fields.sharp_grid import padded_grid, sharpened
from bispoles.inputs.fields.waves import WaveVectors
from bispoles.mocks.missing_power import WindowPower
from bispoles.mocks.radial import RadialBins
from bispoles.response.windows.randoms import Randoms
from bispoles.theory import lagrangian
from bispoles.theory.lagrangian import Lattice, Tracer
from bispoles.theory.power_models import PowerSpectrum

# More randoms than these are thinned, which saves time and adds little noise.
RANDOMS_PER_GALAXY = 10
FEWEST_RANDOMS = 1_000_000
BYTES_PER_CELL = 90  # of the lattice, for one mock
RADIAL_WIDTH = 0.25  # of a cell: finer bins of distance would remove only modes beyond Nyquist
# The window moves power into a bin from some modes further out. So where the bins end low, the
# lattice is still true up to this many modes of the box's longest side.
FEWEST_MODES = 16
NEGLIGIBLE = 0.005  # of P_0
LEAST_POISSON = 0.05  # of the shot noise
ALONE = Workers(1, progress=False, quiet=True)


def lattice_shape(settings: Settings, fewest_modes: int = FEWEST_MODES) -> tuple[int, ...]:
    """The coarsest on which every side of every bin can be trusted."""
    highest = max(settings.longest_side, settings.kappa * settings.power_thresholds[-1])
    highest = max(highest, fewest_modes * 2 * np.pi / max(settings.box_size))
    halves = (
        math.ceil(highest / lagrangian.TRUSTED * side / (2 * np.pi) - EDGE_TOLERANCE)
        for side in settings.box_size
    )
    return tuple(2 * scipy.fft.next_fast_len(half, True) for half in halves)


class GravityMocks:
    """Makes the field of each mock. `shot` is the survey's shot noise of P."""

    def __init__(
        self,
        randoms: Randoms,
        settings: Settings,
        power: PowerSpectrum,
        tracer: Tracer,
        *,
        window: WindowPower,
        shot: float,
        threads: int,
    ) -> None:
        self.settings = settings
        self.survey = randoms.survey
        self._tracer = tracer
        shape = lattice_shape(settings)
        remedy = "use fewer threads, or measure P and B to a lower k"
        require_free(
            threads * BYTES_PER_CELL * math.prod(shape), "The lattice of the mocks", remedy
        )
        self._lattice = Lattice(shape, settings.box_size, power)
        if not tracer.admits(self._lattice.variance):
            # In a small box, the further modes may be too far from linear.
            self._lattice = Lattice(lattice_shape(settings, 0), settings.box_size, power)
            tracer.weight_function(self._lattice.variance)  # refuses impossible biases now
        self._beyond = self._beyond_the_lattice(power, window)
        corner = np.array(self.survey.box_corner)
        self._observer = (
            None if settings.observer is None else (settings.observer - corner).tolist()
        )

        places, self.weights, self._counted = _thinned(randoms, self._lattice)
        self.places = places
        self._shares = places / self._lattice.box
        depth = places[:, settings.axes[2]]
        distances = (
            depth if self._observer is None else np.linalg.norm(places - self._observer, axis=1)
        )
        cell = min(np.divide(settings.box_size, settings.shape))
        self._radial = RadialBins(distances, RADIAL_WIDTH * cell)

        self._share_out_noise(shot)

    def _beyond_the_lattice(self, power: PowerSpectrum, window: WindowPower) -> Lattice | None:
        """A Gaussian field that stands for the waves beyond the lattice's, if those matter."""
        tracer = self._tracer
        end = lagrangian.CUT * self._lattice.nyquist

        def kaiser(k: np.ndarray, mu: np.ndarray) -> np.ndarray:
            return (tracer.b1 + tracer.growth_rate * mu**2) ** 2 * power(k)

        shortfall = window.monopole(lambda k, mu: kaiser(k, mu) * (k >= end))
        if np.all(shortfall <= NEGLIGIBLE * window.monopole(kaiser)):
            return None
        of_white = window.monopole(lambda k, mu: (k < end) + 0 * mu)
        lattice = self._lattice
        return Lattice(lattice.shape, lattice.box.tolist(), window.making_up(shortfall, of_white))

    def _share_out_noise(self, shot: float) -> None:
        """Choose the noise at each place, so that the mocks' shot noise is the survey's.

        It has three parts: the galaxies' Poisson noise, the randoms' noise, and the clustering
        itself, since that is sampled at the places only. The last takes the place of the second.
        """
        squares = self.weights["P"] ** 2
        wanted = shot * self.survey.mean_norms["P"] / squares.sum()
        of_randoms = len(self.places) / self.survey.randoms.count
        if wanted <= of_randoms:  # the survey's shot noise was not subtracted, and so is not known
            wanted = of_randoms + len(self.places) / self.survey.galaxies.count
        contrast = self._contrast_at_randoms(stream("trial fields"))
        of_clustering = float(np.average(contrast**2, weights=squares))
        self._randoms_noise = max(of_randoms - of_clustering, 0)
        of_galaxies = wanted - of_clustering - self._randoms_noise
        # Galaxies are drawn from the density's positive part, whose mean is a little higher.
        positive = np.maximum(1 + contrast, 0) @ squares / ((1 + contrast) @ squares)
        self._mean_count = float(positive) / max(of_galaxies, LEAST_POISSON * wanted)
        if of_galaxies < LEAST_POISSON * wanted:
            log.warning(
                "With so few randoms, the mocks have %.2g times the survey's shot noise; measure "
                "the survey with more randoms.",
                LEAST_POISSON + (of_clustering + self._randoms_noise) / wanted,
            )

    def field(self, rng: np.random.Generator, radial_constraint: bool = False) -> Field:
        """Draw the field of one mock."""
        density = 1 + self._contrast_at_randoms(rng)
        counts = rng.poisson(self._mean_count * np.maximum(density, 0))
        # A grid's density can dip below 0 between the points. That part is kept, without its noise.
        contrast = counts / self._mean_count + np.minimum(density, 0) - 1
        contrast += math.sqrt(self._randoms_noise) * rng.standard_normal(len(contrast))
        mean = float(contrast @ self._counted)
        contrast -= mean
        if radial_constraint:
            contrast -= self._radial.means(contrast * self._counted, self._counted) / self._counted
        return _Mock(name="A mock", mocks=self, contrast=contrast, gain=1 + mean)

    def _contrast_at_randoms(self, rng: np.random.Generator) -> np.ndarray:
        lattice = self._lattice
        moved = lattice.displacements(rng.standard_normal(lattice.shape, np.float32))
        points = lattice.points(moved, self._tracer, self.settings.axes[2], self._observer)
        grid = padded_grid(lattice.shape, np.dtype(np.float32))
        grid[..., : lattice.shape[2]] = density_contrast(
            points, lattice.shape, lattice.box, lagrangian.CUT, ALONE
        )
        del moved
        if self._beyond is not None:
            noise = rng.standard_normal(lattice.shape, np.float32)
            grid[..., : lattice.shape[2]] += self._beyond.linear_field(noise)
        # Interpolation smooths as assignment does, so that is undone beforehand.
        reach = [int(lagrangian.CUT * n / 2) for n in lattice.shape]
        return interpolate(
            self._shares, sharpened({0.0: grid}, lattice.shape[2], "pcs", reach, ALONE)
        )


def _thinned(
    randoms: Randoms, lattice: Lattice
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """The places from the box's corner; the weights of P and of B; and each one's share in α."""
    survey = randoms.survey
    wanted = max(RANDOMS_PER_GALAXY * survey.galaxies.count, FEWEST_RANDOMS)
    tables = {}
    for statistic in ("B", "P") if randoms.has_two_weights else ("B",):
        rng = stream("randoms of mocks")
        parts = []
        for chunk in randoms.tracers[statistic].chunks():
            kept = rng.random(len(chunk.weights)) < wanted / survey.randoms.count
            weights = chunk.weights * chunk.fkp
            counted = weights if randoms.fkp_in_alpha else chunk.weights
            parts.append(
                np.column_stack([chunk.positions - survey.box_corner, weights, counted])[kept]
            )
        tables[statistic] = np.concatenate(parts)

    # Neighbours in space become neighbours in memory, which makes every mock quicker.
    places = np.ascontiguousarray(tables["B"][:, :3])
    order = np.empty(len(places))
    shape: Any = lattice.shape
    wrap_and_sort(
        places, np.arange(len(places), dtype=float), lattice.box, shape, places.copy(), order
    )
    rows = order.astype(int)
    rows = rows[tables["B"][rows, 4] != 0]
    weights_of = {
        statistic: table[rows, 3] * (randoms.total_weight(statistic) / table[rows, 3].sum())
        for statistic, table in tables.items()
    }
    weights_of.setdefault("P", weights_of["B"])
    counted = tables["B"][rows, 4]
    return places[rows], weights_of, counted / counted.sum()


@dataclass(eq=False, kw_only=True)
class _Mock(Field):
    mocks: GravityMocks
    contrast: np.ndarray  # at each random, with its noise
    gain: float  # of its α over the survey's
    statistic: str = "B"
    record: dict[str, Any] = field(default_factory=lambda: {"format": "mock"})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mocks.settings.shape

    def for_power(self) -> Field:
        weights = self.mocks.weights
        return self if weights["P"] is weights["B"] else replace(self, statistic="P")

    @cached_property
    def _assigned(self) -> PointGrids:
        """The points on their grids, in units of the mean weight. P and B may each ask for them."""
        settings = self.mocks.settings
        weights = self.mocks.weights[self.statistic]
        points = self.mocks.places, self.contrast * weights / weights.mean()
        grids = PointGrids(
            self.shape, "pcs", interlace=True, weighted=True, dtype=settings.real_type
        )
        grids.add([points], np.array(settings.box_size), ALONE)
        return grids

    def make_spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        survey = self.mocks.survey
        unit = float(self.mocks.weights[self.statistic].mean())
        grids = copy.deepcopy(self._assigned)
        # A norm follows α once if n̄ is a column, and with every factor of n̄ if it is estimated.
        orders = (1, 1) if survey.normalisation == "density column" else (2, 3)
        return replace(
            grids.spectrum(unit, waves, workers, survey.box_corner),
            norms=(
                survey.mean_norms["P"] * self.gain ** orders[0],
                survey.mean_norms["B"] * self.gain ** orders[1],
            ),
            noise_gain=None,
            fill=0.0,
        )
