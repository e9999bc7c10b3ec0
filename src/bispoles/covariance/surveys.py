"""The Gaussian covariance of a survey, from its window.

Gaussian mocks, with the banded estimate, are right for any number of rows, and include wide angles.
Where their grid is large, P and a few rows of B get the sampled pairings of modes instead. Those
are far quicker there, but do not hold for many rows of B. One line says which way was taken.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bispoles.core.compute.budget import Limits
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log, silenced
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.covariance.banded import banded
from bispoles.covariance.pairings import Pairings, converged
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.mocks import of_region
from bispoles.mocks.costs import MockCosts
from bispoles.mocks.grid import MockGrid
from bispoles.mocks.measuring import measure_mocks
from bispoles.mocks.survey_power import smoothed, true_power, windowed
from bispoles.response.windows.on_nodes import multipoles_at
from bispoles.response.windows.record import WindowRegion, settings_of
from bispoles.response.windows.window import WindowOperator
from bispoles.results import combining
from bispoles.results.smooth_power import SmoothPower
from bispoles.results.table import ResultData
from bispoles.theory.models import PowerModel

QUICK_CELLS = 128**3  # a grid for mocks of no more is used for any rows
N_MOCKS = 1500  # they fix each variance to 4%, and the error of a fitted amplitude to a few percent
N_MOCKS_FOR_FEW_ROWS = 800
FEW_ROWS = 50
MOST_SAMPLED_ROWS = 100  # of B
MOST_SECONDS = 3 * 3600  # longer work belongs in `simulate`, which can be split and interrupted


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
    power = model or true_power(table, window.data.matrix("P"))

    grids = [_grid_for(region, statistic) for region in regions]
    can_sample = is_power or len(rows) <= MOST_SAMPLED_ROWS
    if not can_sample or all(grid.n_cells <= QUICK_CELLS for grid in grids):
        total = 0
        for number, (region, grid) in enumerate(zip(regions, grids, strict=True)):
            shot = shots[number]
            key = number, grid.settings, model or table.to_numpy().tobytes(), shot, distinct
            if key not in window.gaussian_mocks:
                window.gaussian_mocks[key] = _mocks(
                    region, grid, number, power, shot, distinct, workers
                )
            realizations = _realizations(window.gaussian_mocks[key], statistic)
            total = total + weights[number] @ realizations.T
        _say(statistic, rows, f"{len(realizations)} Gaussian mocks")
        return banded(np.transpose(total), labels)

    _say(statistic, rows, "sampled pairings of modes")
    # The window lowers P near a footprint's edges. A variance of P has that loss in full, but
    # triangles lie mostly far from the edges.
    seen = windowed(power, table, window.data.matrix("P")) if is_power else _table_of(power, table)
    samplers = []
    for region, weight, shot in zip(regions, weights, shots, strict=True):
        settings = settings_of(region.result)
        if is_power:
            triangles: Any = PowerModes(settings)
        else:
            with silenced():
                triangles = make_binning(**region.result.settings).build(workers).triangles()
        smooth = SmoothPower(seen, settings.kappa)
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


def _say(statistic: str, rows: np.ndarray, method: str) -> None:
    log.info("the Gaussian covariance of %d rows of %s comes from %s", len(rows), statistic, method)


def _grid_for(region: WindowRegion, statistic: str) -> MockGrid:
    """The grid of its mocks. One set gives both P and B, if that is quick."""
    assert region.modes is not None
    grid = MockGrid.of(region.result, region.modes)
    if statistic == "B" and grid.n_cells > QUICK_CELLS:
        return MockGrid.of(region.result, region.modes, with_power=False)
    return grid


def _mocks(
    region: WindowRegion,
    grid: MockGrid,
    number: int,
    power: PowerModel,
    shot: float,
    distinct: bool,
    workers: Workers,
) -> ResultData:
    has_few_rows = len(region.result.tables["B"].rows) <= FEW_ROWS
    costs = MockCosts(grid, N_MOCKS_FOR_FEW_ROWS if has_few_rows else N_MOCKS)
    if costs.seconds > MOST_SECONDS * workers.threads:
        raise BispolesError(
            f"The Gaussian covariance of these rows needs mocks, and "
            f"{costs.describe(workers.threads)}. Keep up to {MOST_SAMPLED_ROWS} rows of B, which "
            "need none; or make the mocks in shards with `bispoles simulate`, and give their file "
            "as the covariance."
        )
    workers = replace(workers, threads=Limits(workers.threads).fit(costs.peak_bytes).threads)
    log.info("%s", costs.describe(workers.threads))
    mocks = of_region.gaussian_mocks(region, grid, power, shot=shot, distinct=distinct)
    (measured,) = measure_mocks(
        lambda mock: mocks.fields(stream("covariance", number, mock)),
        range(costs.n_mocks),
        grid,
        {},
        workers,
    )
    return measured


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
