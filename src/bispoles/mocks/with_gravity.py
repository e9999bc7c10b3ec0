"""The contrast of mocks with gravity: 2LPT on a lattice, moved along each line of sight."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.ndimage

from bispoles.core.compute.parallel import Workers
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.lattice_density import point_counts
from bispoles.inputs.fields.point_grids import Batch
from bispoles.mocks.grid import MockGrid, fast_shape, resampled
from bispoles.mocks.missing_power import WindowPower
from bispoles.theory import lagrangian
from bispoles.theory.blur import SHARP, Blur
from bispoles.theory.lagrangian import Lattice, Tracer
from bispoles.theory.models import PowerModel
from bispoles.theory.power_models import PowerSpectrum

# The window moves power into a bin from some modes further out. So where the bins end low, the
# lattice is still true up to this many modes of the box's longest side.
FEWEST_MODES = 16
NEGLIGIBLE = 0.01  # of P_0; the lattice itself is no better at the last edge
ALONE = Workers(1, progress=False, quiet=True)
FARTHEST_MOVE = 4  # times the rms of the displacements along the line of sight
MOST_SHARE = 0.9  # of Nyquist, up to which assignment is undone; the modes fade out beyond
SPARE_CELLS = 2  # over which assignment spreads a point


def linear_end(settings: Settings, power: PowerSpectrum, tracer: Tracer) -> float:
    """The k at which the linear field ends: a third beyond the highest that is measured."""
    highest = max(settings.longest_side, settings.kappa * settings.power_thresholds[-1])
    lowest_end = highest * lagrangian.CUT / lagrangian.TRUSTED
    wanted = FEWEST_MODES * 2 * np.pi / max(settings.box_size) * lagrangian.CUT / lagrangian.TRUSTED
    if wanted > lowest_end:
        trial = Lattice(fast_shape(settings.box_size, wanted), settings.box_size, power, wanted)
        if tracer.admits(trial.variance):  # in a small box, those modes may be far from linear
            return wanted
    return lowest_end


def lattice_shape(settings: Settings, end: float, full_resolution: bool) -> tuple[int, ...]:
    """At full resolution no product of two modes aliases into the linear field's range.

    Otherwise only B's sides are kept that far from Nyquist, and P is 1% high at its last edge.
    """
    nyquist = (
        end / lagrangian.CUT if full_resolution else settings.longest_side / lagrangian.TRUSTED
    )
    own = fast_shape(settings.box_size, nyquist)
    return tuple(np.maximum(own, settings.shape).tolist())


class GravityContrast:
    """Draws the density contrast of each mock. It is right only in and near the footprint."""

    def __init__(
        self,
        grid: MockGrid,
        lattice: Lattice,
        tracer: Tracer,
        randoms: np.ndarray,
        beyond: PowerSpectrum | None,
        blur: Blur = SHARP,
    ) -> None:
        """`randoms` are places all over the footprint. `beyond` is P of a Gaussian field to add."""
        settings = grid.settings
        tracer.weight_function(lattice.variance)  # refuses impossible biases now
        self._settings = settings
        self._lattice = lattice
        self._tracer = tracer
        self._observer = None
        if settings.observer is not None:
            self._observer = np.subtract(settings.observer, grid.corner).tolist()
        self._beyond = None
        if beyond is not None:
            self._beyond = Lattice(settings.shape, settings.box_size, beyond, lattice.end)

        # Points that cannot reach the footprint are left out, before and after they move.
        self._moving = np.flatnonzero(_near(randoms - grid.corner, lattice, tracer, blur))
        starts = lattice.starts(self._moving)
        self._at_start = self._counts([(starts, np.ones(len(starts)))])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        lattice = self._lattice
        noise = rng.standard_normal(lattice.shape, np.float32)
        moved = lattice.displacements(noise, self._moving)
        los = self._settings.axes[2]
        contrast = self._counts(lattice.points(moved, self._tracer, los, self._observer))
        contrast -= self._at_start
        contrast = resampled(contrast, self._settings.shape)
        if self._beyond is not None:
            contrast += self._beyond.linear_field(rng.standard_normal(contrast.shape, np.float32))
        return contrast

    def _counts(self, points: Iterable[Batch]) -> np.ndarray:
        lattice = self._lattice
        share = min(lattice.end / lattice.nyquist, MOST_SHARE)
        return point_counts(points, lattice.shape, lattice.box, share, np.float32, ALONE)


def _near(places: np.ndarray, lattice: Lattice, tracer: Tracer, blur: Blur) -> np.ndarray:
    """Whether each point of the lattice starts within reach of one of these places."""
    cells = np.rint(places / lattice.box * lattice.shape).astype(int) % lattice.shape
    is_inside = np.zeros(lattice.shape, bool)
    is_inside[*cells.T] = True
    if blur.function is not None:  # its reach is not known
        return np.ones(lattice.shape, bool)
    by_gravity = (1 + tracer.growth_rate) * lattice.rms_displacement
    reach = FARTHEST_MOVE * math.hypot(by_gravity, max(blur.redshift_error, blur.beam))
    widths = [
        2 * (round(reach * n / side) + SPARE_CELLS) + 1
        for n, side in zip(lattice.shape, lattice.box, strict=True)
    ]
    return scipy.ndimage.maximum_filter(is_inside, widths, mode="wrap")


def power_beyond(
    linear: PowerModel, blur: Blur, end: float, whole: WindowPower, held: WindowPower
) -> PowerSpectrum | None:
    """P of a Gaussian field that stands for the waves which the mocks lack, if those matter.

    `held` is the part of the footprint's power that their grid holds.
    """
    kaiser = blur.power(linear)
    wanted = whole.monopole(kaiser)
    shortfall = wanted - held.monopole(lambda k, mu: kaiser(k, mu) * (k < end))
    if np.all(shortfall <= NEGLIGIBLE * wanted):
        return None
    return whole.making_up(shortfall, held.monopole(blur.power(lambda k, mu: (k < end) + 0 * mu)))
