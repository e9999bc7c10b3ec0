"""Puts a covariance together from its terms, for the rows that are asked for."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import silenced
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.estimators.triangles import Triangles
from bispoles.likelihood.covariance import boxes
from bispoles.likelihood.covariance.mode_classes import ModeClasses
from bispoles.likelihood.covariance.pairings import Pairings
from bispoles.likelihood.covariance.smooth_power import SmoothPower
from bispoles.results import combining
from bispoles.results.table import ResultData

if TYPE_CHECKING:
    from bispoles.likelihood.windows.window import Window

HIGHEST_FLOOR = 0.01  # of the eigenvalues, in units of a bin's largest variance


def modelled(
    result: ResultData,
    kind: str,
    rows: np.ndarray,
    power: bool,
    window: "Window | None",
    distinct: bool,
) -> np.ndarray:
    """The Gaussian or the analytic covariance of these rows of B, after those of P if `power`."""
    if window is not None:
        window.check(result)
    workers = Workers(thread_limit(None), True)
    if "survey" not in result.about:
        matrix = _of_box(result, kind, rows, power, workers)
    elif kind == "analytic":
        raise BispolesError(
            'The terms of shared modes are known for boxes only; for a survey use "gaussian", '
            'or "sample" on mocks.'
        )
    elif window is None:
        raise BispolesError(
            "A survey has no Gaussian covariance without its window; give that, or use "
            '"sample", on a run of mocks.'
        )
    else:
        matrix = _of_survey(result, rows, power, window, distinct, workers)
    is_missing = np.zeros(len(matrix), bool)
    is_missing[len(matrix) - len(rows) :] = np.isnan(result.tables["B"].rows["B"].to_numpy()[rows])
    matrix = (matrix + matrix.T) / 2
    matrix[is_missing] = np.nan
    matrix[:, is_missing] = np.nan
    return matrix


def _of_box(
    result: ResultData, kind: str, rows: np.ndarray, power: bool, workers: Workers
) -> np.ndarray:
    about = result.about
    table = result.tables["B"]
    is_tapered = any(item.get("taper") for item in about["inputs"])
    if "field" in result.power or "chunks" in about or "regions" in about or is_tapered:
        raise BispolesError(
            "This covariance needs one field in one periodic box, without chunks or a taper; "
            'use "sample".'
        )
    binning = make_binning(**result.settings)
    settings = binning.settings
    smooth = SmoothPower(result.power, binning.settings.kappa)
    with silenced():
        steps = binning.build(workers)
    if table.gaussian:
        matrix = table.gaussian["B"][rows][:, rows].toarray()
    else:
        pairings = Pairings(
            steps.triangles(), None, smooth, smooth.shot * settings.volume, settings.volume
        )
        matrix = _nearest_definite(
            pairings.matrix(rows, workers)[rows][:, rows].toarray(), _bin_numbers(result, rows)
        )

    if kind == "analytic":
        measured = np.nan_to_num(table.rows["B"] + table.rows.get("B_shot", 0))
        classes, parts = steps.shared_modes(boxes.with_shot(smooth), measured, workers)
    else:
        classes = ModeClasses(settings, 0, boxes.with_shot(smooth))
        parts = np.broadcast_to(0.0, (len(table.rows), len(classes)))
    shared = boxes.factor(parts[rows], classes)
    matrix += shared @ shared.T
    if not power:
        return matrix
    of_power, parts = boxes.power_terms(classes)
    cross = boxes.factor(parts, classes) @ shared.T
    return np.block([[of_power.toarray(), cross], [cross.T, matrix]])


def _of_survey(
    result: ResultData,
    rows: np.ndarray,
    power: bool,
    window: "Window",
    distinct: bool,
    workers: Workers,
) -> np.ndarray:
    """Regions are independent, and each is taken to have the whole result's P."""
    regions = window.regions
    blocks = []
    for name, wanted in [("P", np.arange(3 * len(result.power)))] * power + [("B", rows)]:
        total = np.zeros((len(wanted), len(wanted)))
        mix = combining.combination([region.result for region in regions], name)
        for region, weight, pick in zip(regions, mix.weights, mix.picks, strict=True):
            binning = make_binning(**region.result.settings)
            with silenced():
                triangles = (
                    PowerModes(binning.settings)
                    if name == "P"
                    else binning.build(workers).triangles()
                )
            own = region.result if len(regions) > 1 else result
            shot = own.power["P_shot"].mean() * region.norm2
            norm = region.norm2 if name == "P" else region.norm3
            pairings = Pairings(
                triangles,
                region.modes,
                SmoothPower(result.power, binning.settings.kappa),
                shot,
                norm,
                distinct,
            )
            chosen = weight * sparse.block_diag([pick] * (3 if name == "P" else 1), "csr")[wanted]
            matrix = pairings.matrix(chosen.indices, workers)
            if region.modes and triangles.bins.shape[1] == 3:
                matrix += _uncancelled(matrix, triangles, region.modes.directions, region.result)
            total += (chosen @ matrix @ chosen.T).toarray()
        blocks.append(
            _nearest_definite(total, wanted if name == "P" else _bin_numbers(result, rows))
        )
    return sparse.block_diag(blocks).toarray()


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
    centre = np.add(result.about["survey"]["box_corner"], np.divide(settings.box_size, 2))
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
    if strength[0] >= 0:
        return matrix
    return (modes * np.maximum(strength, min(-strength[0], HIGHEST_FLOOR))) @ modes.T * scale


def _bin_numbers(result: ResultData, rows: np.ndarray) -> np.ndarray:
    table = result.tables["B"].rows
    return table.groupby(list(table.filter(like="_bin"))).ngroup().to_numpy()[rows]
