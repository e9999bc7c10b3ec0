"""The mocks of one region of a survey, from its modes: Gaussian, or with gravity."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.inputs.fields.field import Field
from bispoles.mocks.blurring import Blurring
from bispoles.mocks.footprint import Footprint
from bispoles.mocks.gaussian import GaussianContrast
from bispoles.mocks.grid import MockGrid
from bispoles.mocks.missing_power import WindowPower, white
from bispoles.mocks.observing import Observer, Sampling
from bispoles.mocks.with_gravity import GravityContrast, power_beyond
from bispoles.response.windows.randoms import Randoms
from bispoles.response.windows.record import WindowRegion
from bispoles.theory.blur import SHARP, Blur
from bispoles.theory.lagrangian import Lattice, Tracer
from bispoles.theory.models import PowerModel
from bispoles.theory.power_models import PowerSpectrum

TRIAL_CELLS = 2e6  # of the fields from which the noise is shared out
MOST_TRIALS = 16
Draw = Callable[[np.random.Generator], np.ndarray]  # of a contrast


@dataclass(frozen=True)
class Mocks:
    """Where the contrast of each mock comes from, and how it is seen."""

    draw_contrast: Draw
    observer: Observer

    def fields(self, rng: np.random.Generator, radial_constraint: bool = False) -> list[Field]:
        """One mock. With the constraint, the same mock without it follows."""
        noise = rng.standard_normal(self.observer.grid.settings.shape, np.float32)
        contrast = self.draw_contrast(rng)
        constraints = [True, False] if radial_constraint else [False]
        return [self.observer.field(contrast, noise, constraint) for constraint in constraints]


def filled_share(region: WindowRegion) -> float:
    """The share of its box that the region fills."""
    modes = region.modes_of("P")
    assert modes is not None
    volume = region.result.record.regions[0].volume
    return float(modes.window[0, 0].real) ** 2 * volume / float(modes.masses[0])


def shot_noise(region: WindowRegion, statistic: str, of_power: float) -> float:
    """The sum of the squared weights of this statistic, from the shot noise of P."""
    modes = region.modes_of(statistic)
    plain = region.modes_of("P")
    assert modes is not None and plain is not None
    return of_power * region.norm2 * modes.squared_weight / plain.squared_weight


def gaussian_mocks(
    region: WindowRegion,
    grid: MockGrid,
    power: PowerModel,
    *,
    shot: float,
    distinct: bool,
    blur: Blur = SHARP,
) -> Mocks:
    """`power` is the true P(k, mu), and `shot` is the shot noise of P."""
    whole, held = _window_power(region, grid, with_tail=False)
    shortfall = whole.monopole(blur.power(power)) - held.monopole(blur.power(power))
    missing = whole.making_up(shortfall, held.monopole(blur.power(white)))
    draw = _blurred(GaussianContrast(grid, power, missing).draw, grid, blur)
    return Mocks(draw, Observer(grid, _footprints(region, grid, shot), distinct=distinct))


def gravity_mocks(
    region: WindowRegion,
    grid: MockGrid,
    randoms: Randoms,
    lattice: Lattice,
    *,
    power: PowerSpectrum,
    tracer: Tracer,
    shot: float,
    blur: Blur,
    workers: Workers,
) -> Mocks:
    """`power` is the lattice's linear spectrum, and `shot` is the shot noise of P."""
    survey = randoms.survey
    modes = region.modes_of("P")
    assert modes is not None
    of_randoms = survey.of("P").mean_alpha * modes.squared_weight / region.norm2
    if shot <= of_randoms:  # the survey's shot noise was not subtracted, and so is not known
        shot = of_randoms * (1 + survey.randoms.count / survey.galaxies.count)

    def sharpened(statistic: str, smooth: Footprint) -> Footprint:
        return smooth.with_randoms(randoms.tracers[statistic], grid, workers)

    footprints = _footprints(region, grid, shot, sharpened)
    whole, held = _window_power(region, grid, with_tail=True)
    beyond = power_beyond(tracer.kaiser(power), blur, lattice.end, whole, held)
    places = randoms.tracers["B"].census.sample.positions
    contrast = GravityContrast(grid, lattice, tracer, places, beyond, blur)
    draw = _blurred(contrast.draw, grid, blur)
    # A norm follows α once if n̄ is a column, and with every factor of n̄ if it is estimated.
    norm_powers = (1, 1) if survey.normalisation == "density column" else (2, 3)
    n_trials = min(math.ceil(TRIAL_CELLS / grid.n_cells), MOST_TRIALS)
    trials = (draw(stream("trial fields", number)) for number in range(n_trials))
    sampling = Sampling.of(footprints["P"], trials, norm_powers)
    return Mocks(draw, Observer(grid, footprints, sampling))


def _blurred(draw: Draw, grid: MockGrid, blur: Blur) -> Draw:
    if not blur:
        return draw
    blurring = Blurring(grid, blur)
    return lambda rng: blurring(draw(rng))


def _footprints(
    region: WindowRegion,
    grid: MockGrid,
    shot: float,
    finish: Callable[[str, Footprint], Footprint] = lambda statistic, footprint: footprint,
) -> dict[str, Footprint]:
    def footprint(statistic: str, norm: float) -> Footprint:
        modes = region.modes_of(statistic)
        assert modes is not None
        smooth = Footprint.of(modes, grid, shot_noise(region, statistic, shot), norm)
        return finish(statistic, smooth)

    of_bispectrum = footprint("B", region.norm3)
    if region.power_modes:
        return {"P": footprint("P", region.norm2), "B": of_bispectrum}
    return {"P": replace(of_bispectrum, norm=region.norm2), "B": of_bispectrum}


def _window_power(
    region: WindowRegion, grid: MockGrid, with_tail: bool
) -> tuple[WindowPower, WindowPower]:
    """The footprint's whole power, and the part that the mocks' footprint has."""
    modes = region.modes_of("P")
    assert modes is not None
    whole = WindowPower.of(modes, grid.whole, region.norm2)
    return whole, whole.on_grid(modes, grid.whole, region.norm2, with_tail)
