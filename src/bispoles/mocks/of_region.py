"""The Gaussian mocks of one region of a survey, from its modes."""

from dataclasses import replace

import pandas as pd

from bispoles.core.compute.parallel import Workers
from bispoles.core.settings.common import Settings
from bispoles.mocks.footprint import Footprint
from bispoles.mocks.gaussian import GaussianMocks
from bispoles.mocks.missing_power import WindowPower, white
from bispoles.response.windows.record import WindowRegion
from bispoles.theory.models import PowerModel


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
    settings: Settings,
    power: pd.DataFrame | PowerModel,
    *,
    shot: float,
    distinct: bool,
    workers: Workers,
) -> GaussianMocks:
    """`power` is a smooth table for them to measure, or a model. `shot` is the shot noise of P."""
    survey = region.result.record.survey
    assert survey is not None and region.modes is not None
    of_bispectrum = Footprint.of(
        region.modes, settings, shot_noise(region, "B", shot), region.norm3
    )
    of_power = replace(of_bispectrum, norm=region.norm2)
    if region.power_modes:
        of_power = Footprint.of(
            region.power_modes, settings, shot_noise(region, "P", shot), region.norm2
        )
    mocks = GaussianMocks(
        settings,
        survey.box_corner,
        {"P": of_power, "B": of_bispectrum},
        distinct=distinct,
    )
    if callable(power):
        modes = region.power_modes or region.modes
        whole = WindowPower.of(modes, settings, region.norm2)
        lost = whole.beyond_grid(modes, settings, region.norm2)
        of_white = whole.monopole(white) - lost.monopole(white)
        mocks.use_model(power, lost.making_up(lost.monopole(power), of_white))
    else:
        mocks.match(power, filled_share(region), workers)
    return mocks
