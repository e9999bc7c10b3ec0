"""A covariance that is worked out from a result's own P, for the rows that are asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import silenced
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.estimators.rings.ring_steps import RingSteps
from bispoles.estimators.triangles import Triangles
from bispoles.likelihood.covariance import boxes
from bispoles.likelihood.covariance.mode_classes import ModeClasses, sampled_shares
from bispoles.likelihood.covariance.pairings import Pairings
from bispoles.likelihood.covariance.ring_shares import ring_shares
from bispoles.likelihood.covariance.smooth_power import SmoothPower
from bispoles.likelihood.windows.record import settings_of
from bispoles.likelihood.windows.window import Window, window_of
from bispoles.results import combining
from bispoles.results.table import ResultData

HIGHEST_FLOOR = 0.01  # of the eigenvalues, in units of a bin's largest variance


@dataclass(frozen=True)
class Blocks:
    """The covariance of P, of P with B, and of B."""

    power: np.ndarray
    cross: np.ndarray
    bispectrum: np.ndarray

    @classmethod
    def independent(cls, power: np.ndarray, bispectrum: np.ndarray) -> "Blocks":
        return cls(power, np.zeros((len(power), len(bispectrum))), bispectrum)

    def joined(self) -> np.ndarray:
        if not len(self.power):  # a large matrix is then not copied
            return self.bispectrum
        return np.block([[self.power, self.cross], [self.cross.T, self.bispectrum]])


def modelled(
    result: ResultData,
    kind: str,
    *,
    power_rows: np.ndarray,
    rows: np.ndarray,
    column: str,
    window: Any,
    distinct: bool,
) -> Blocks:
    """The "gaussian" or the "analytic" covariance of these rows of P and of B."""
    if window is not None:
        window = window_of(result, window)
    stored = result.tables["B"].gaussian
    if kind == "gaussian" and not len(power_rows) and column in stored:
        return Blocks.independent(np.empty((0, 0)), stored[column][rows][:, rows].toarray())
    if not result.realizations:
        raise BispolesError("A CSV result holds no covariance; save and load it as .h5.")
    if column != "B":
        raise BispolesError(
            'B_unmixed has "sample", and "gaussian" without P; use one of those, or the column B.'
        )
    workers = Workers(thread_limit(None), True)
    if result.record.survey is None:
        return _of_box(result, kind, power_rows, rows, workers)
    if kind == "analytic":
        raise BispolesError(
            'The terms of shared modes are known for boxes only; for a survey use "gaussian", '
            'or "sample" on mocks.'
        )
    if window is None:
        raise BispolesError(
            "A survey has no Gaussian covariance without its window; give that, or use "
            '"sample", on a run of mocks.'
        )
    return Blocks.independent(
        _of_survey(result, "P", power_rows, window, distinct, workers),
        _of_survey(result, "B", rows, window, distinct, workers),
    )


def _of_box(
    result: ResultData, kind: str, power_rows: np.ndarray, rows: np.ndarray, workers: Workers
) -> Blocks:
    record = result.record
    if record.is_cross or record.n_chunks or record.is_combined or record.is_tapered:
        raise BispolesError(
            "This covariance needs one field in one periodic box, without chunks or a taper; "
            'use "sample".'
        )
    table = result.tables["B"]
    binning = make_binning(**result.settings)
    settings = binning.settings
    smooth = SmoothPower(result.power, settings.kappa)
    with silenced():
        steps = binning.build(workers)
    if table.gaussian:  # rings and shells sum it exactly while they measure
        gaussian = table.gaussian["B"][rows][:, rows].toarray()
    elif len(rows):
        volume = settings.volume
        pairings = Pairings(steps.triangles(), None, smooth, shot=smooth.shot * volume, norm=volume)
        sampled = pairings.matrix(rows, workers)[rows][:, rows].toarray()
        gaussian = _nearest_definite(sampled, _bin_numbers(result, rows))
    else:
        gaussian = np.empty((0, 0))

    total_power = boxes.with_shot(smooth)
    measured = np.nan_to_num(table.rows["B"] + table.rows.get("B_shot", 0))
    if kind == "gaussian":
        classes = ModeClasses(settings, 0, total_power)
        shares = np.broadcast_to(0.0, (len(table.rows), len(classes)))
    elif isinstance(steps, RingSteps):
        classes, shares = ring_shares(steps, total_power, measured, workers)
    else:
        classes, shares = sampled_shares(steps.triangles(), total_power, measured, workers)
    of_power, power_shares = boxes.power_terms(classes, settings_of(result))
    shared = boxes.factor(shares[rows], classes)
    return Blocks(
        power=of_power[power_rows][:, power_rows].toarray(),
        cross=boxes.factor(power_shares[power_rows], classes) @ shared.T,
        bispectrum=(gaussian + gaussian.T) / 2 + shared @ shared.T,
    )


def _of_survey(
    result: ResultData,
    statistic: str,
    rows: np.ndarray,
    window: Window,
    distinct: bool,
    workers: Workers,
) -> np.ndarray:
    """Regions are independent, and each is taken to have the whole result's P."""
    total = np.zeros((len(rows), len(rows)))
    if not len(rows):
        return total
    regions = window.regions
    is_power = statistic == "P"
    mix = combining.combination([region.result for region in regions], statistic)
    weights = mix.matrices(len(POWER_DEGREES) if is_power else 1)
    for region, weight in zip(regions, weights, strict=True):
        binning = make_binning(**region.result.settings)
        settings = binning.settings
        with silenced():
            triangles = (
                PowerModes(settings_of(region.result))
                if is_power
                else binning.build(workers).triangles()
            )
        own = region.result if len(regions) > 1 else result
        pairings = Pairings(
            triangles,
            region.modes,
            SmoothPower(result.power, settings.kappa),
            shot=own.power["P_shot"].mean() * region.norm2,
            norm=region.norm2 if is_power else region.norm3,
            distinct=distinct,
        )
        chosen = weight[rows]
        matrix = pairings.matrix(chosen.indices, workers)
        if region.modes and triangles.bins.shape[1] == 3:
            matrix += _uncancelled(matrix, triangles, region.modes.directions, region.result)
        total += (chosen @ matrix @ chosen.T).toarray()
    return _nearest_definite(total, rows if is_power else _bin_numbers(result, rows))


def _uncancelled(
    matrix: sparse.csr_array, triangles: Triangles, directions: np.ndarray, result: ResultData
) -> sparse.csr_array:
    """With k1 and k2 in one shell, some combinations of multipoles cancel for one line of sight.

    But the two sides' places lie about π / Δk apart, at an angle θ. That leaves each combination
    about 1 - L_2(cos θ) of the rows' variance.
    """
    settings = triangles.shells.settings
    moments = directions @ directions.T / directions.shape[1]
    across_survey = 1.5 * (1 - np.sum(moments**2))
    assert result.record.survey is not None
    centre = np.add(result.record.survey.box_corner, np.divide(settings.box_size, 2))
    distance = np.linalg.norm(centre - (settings.observer or 0)) + 1e-30
    widths = settings.kappa * np.diff(triangles.shells.thresholds)
    extra = sparse.lil_array(matrix.shape)
    for (first, second, _), rows in zip(triangles.bins, triangles.row_of, strict=True):
        if first == second:
            block = matrix[rows][:, rows].toarray()
            scale = np.sqrt(np.abs(np.outer(np.diag(block), np.diag(block))))
            strength, modes = np.linalg.eigh(block / np.where(scale > 0, scale, np.inf))
            least = min(1.5 * (np.pi / (widths[first] * distance)) ** 2, across_survey)
            extra[np.ix_(rows, rows)] = (modes * np.maximum(least - strength, 0)) @ modes.T * scale
    return extra.tocsr()


def _nearest_definite(matrix: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Sampling noise can leave negative eigenvalues, and none is known better than their size.

    That noise goes by the largest variance in a row's bin.
    """
    sigma = np.sqrt(pd.Series(np.abs(np.diag(matrix))).groupby(bins).transform("max").to_numpy())
    scale = np.outer(sigma, sigma)
    strength, modes = np.linalg.eigh(matrix / np.where(scale > 0, scale, np.inf))
    if strength[0] < 0:
        matrix = (modes * np.maximum(strength, min(-strength[0], HIGHEST_FLOOR))) @ modes.T * scale
    return (matrix + matrix.T) / 2


def _bin_numbers(result: ResultData, rows: np.ndarray) -> np.ndarray:
    table = result.tables["B"].rows
    return table.groupby(list(table.filter(like="_bin"))).ngroup().to_numpy()[rows]
