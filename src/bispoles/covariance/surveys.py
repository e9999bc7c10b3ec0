"""The Gaussian covariance of a survey, from its window.

There are two ways. Gaussian mocks, with the banded estimate, are right for any number of rows, and
include wide angles. They are used wherever their grid is small. On larger grids one mock would take
minutes, so the pairings of modes are sampled instead. That is quick for few rows, such as DESI's,
but converges slowly for many. It measures its own noise, and warns.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.io.messages import silenced
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.covariance.banded import banded
from bispoles.covariance.pairings import Pairings, converged
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.mocks import footprint, of_region
from bispoles.mocks.measuring import measure_mocks
from bispoles.mocks.survey_power import smoothed
from bispoles.response.windows.on_nodes import multipoles_at
from bispoles.response.windows.record import WindowRegion, settings_of
from bispoles.response.windows.window import WindowOperator
from bispoles.results import combining
from bispoles.results.smooth_power import SmoothPower
from bispoles.results.table import ResultData
from bispoles.theory.models import PowerModel

MOST_CELLS = 128**3  # of a grid for mocks
N_MOCKS = 1500  # they fix each variance to 4%, and the error of a fitted amplitude to a few percent
N_MOCKS_FOR_FEW_ROWS = 800
FEW_ROWS = 50


def gaussian(
    result: ResultData,
    window: WindowOperator,
    statistic: str,
    rows: np.ndarray,
    labels: pd.DataFrame,
    *,
    model: PowerModel | None,
    distinct: bool,
    workers: Workers,
) -> np.ndarray:
    """The covariance of these rows of P or of B. Regions are independent, and share one P."""
    regions = window.regions
    is_power = statistic == "P"
    mix = combining.combination([region.result for region in regions], statistic)
    weights = [matrix[rows] for matrix in mix.matrices(len(POWER_DEGREES) if is_power else 1)]
    shots = [
        float((result if len(regions) == 1 else region.result).power["P_shot"].mean())
        for region in regions
    ]
    modes_share = result.record.n_realizations * sum(map(of_region.filled_share, regions))
    table = smoothed(result.power, modes_share)

    if all(_grid_for(region, statistic) for region in regions):
        total = 0
        for number, (region, weight, shot) in enumerate(zip(regions, weights, shots, strict=True)):
            key = number, model or table.to_numpy().tobytes(), shot, distinct
            if key not in window.gaussian_mocks:
                window.gaussian_mocks[key] = _mocks(
                    region, number, model or table, shot, distinct, workers
                )
            total = total + weight @ _realizations(window.gaussian_mocks[key], statistic).T
        return banded(np.transpose(total), labels)

    samplers = []
    for region, weight, shot in zip(regions, weights, shots, strict=True):
        settings = settings_of(region.result)
        if is_power:
            triangles: Any = PowerModes(settings)
        else:
            with silenced():
                triangles = make_binning(**region.result.settings).build(workers).triangles()
        smooth = SmoothPower(table if model is None else _table_of(model, table), settings.kappa)
        pairings = Pairings(
            triangles,
            region.modes_of(statistic),
            smooth,
            shot=of_region.shot_noise(region, statistic, shot),
            norm=region.norm2 if is_power else region.norm3,
            distinct=distinct,
        )
        samplers.append(pairings.sampler(weight, workers))
    return converged(lambda turn: np.sum([draw(turn) for draw in samplers], axis=0), statistic)


def _grid_for(region: WindowRegion, statistic: str) -> tuple[int, ...] | None:
    """The grid of its mocks, if they can give this statistic. It holds all of P if it can."""
    settings = settings_of(region.result)
    shapes = [footprint.coarsest_shape(settings)]
    if statistic == "B":
        shapes.append(footprint.coarsest_shape(settings, with_power=False))
    return next((shape for shape in shapes if math.prod(shape) <= MOST_CELLS), None)


def _mocks(
    region: WindowRegion,
    number: int,
    power: PowerModel | pd.DataFrame,
    shot: float,
    distinct: bool,
    workers: Workers,
) -> ResultData:
    shape = _grid_for(region, "B")
    assert shape is not None
    binning = footprint.binning_on(region.result, shape)
    mocks = of_region.gaussian_mocks(
        region, binning.settings, power, shot=shot, distinct=distinct, workers=workers
    )
    has_few_rows = len(region.result.tables["B"].rows) <= FEW_ROWS
    numbers = range(N_MOCKS_FOR_FEW_ROWS if has_few_rows else N_MOCKS)
    return measure_mocks(
        lambda mock: mocks.field(stream("covariance", number, mock)), numbers, binning, {}, workers
    )


def _realizations(mocks: ResultData, statistic: str) -> np.ndarray:
    if statistic == "B":
        return np.nan_to_num(mocks.realizations["B"])
    return np.hstack([mocks.tables["P"].realizations[f"P_{ell}"] for ell in POWER_DEGREES])


def _table_of(model: PowerModel, measured: pd.DataFrame) -> pd.DataFrame:
    """A model's multipoles at the k of the measured ones."""
    points = measured[["k"]].to_numpy()
    values, _ = multipoles_at(model, points, np.array(POWER_DEGREES)[:, None], needed=points.max())
    return measured.assign(
        **{f"P_{ell}": multipole for ell, multipole in zip(POWER_DEGREES, values.T, strict=True)}
    )
