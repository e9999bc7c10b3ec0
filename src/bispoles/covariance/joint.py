"""Puts a covariance together from its terms, for the rows that are asked for."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.binnings import make_binning
from bispoles.compute.budget import thread_limit
from bispoles.compute.parallel import Workers
from bispoles.covariance import boxes
from bispoles.covariance.pairings import Pairings
from bispoles.covariance.smooth_power import SmoothPower
from bispoles.errors import BispolesError
from bispoles.fields.mode_classes import ModeClasses
from bispoles.io.messages import silenced
from bispoles.power_spectrum import PowerModes
from bispoles.results import combining
from bispoles.results.table import ResultData

if TYPE_CHECKING:
    from bispoles.windows.window import Window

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
    matrix[is_missing], matrix[:, is_missing] = np.nan, np.nan
    return matrix


def _of_box(
    result: ResultData, kind: str, rows: np.ndarray, power: bool, workers: Workers
) -> np.ndarray:
    about, table = result.about, result.tables["B"]
    is_tapered = any(item.get("taper") for item in about["inputs"])
    if "field" in result.power or "chunks" in about or "regions" in about or is_tapered:
        raise BispolesError(
            "This covariance needs one field in one periodic box, without chunks or a taper; "
            'use "sample".'
        )
    binning = make_binning(**result.settings)
    settings, smooth = binning.settings, SmoothPower(result.power, binning.settings.kappa)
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
    regions, blocks = window.regions, []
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
            shot, norm = (
                own.power["P_shot"].mean() * region.norm2,
                region.norm2 if name == "P" else region.norm3,
            )
            pairings = Pairings(
                triangles,
                region.modes,
                SmoothPower(result.power, binning.settings.kappa),
                shot,
                norm,
                distinct,
            )
            chosen = weight * sparse.block_diag([pick] * (3 if name == "P" else 1), "csr")[wanted]
            total += (chosen @ pairings.matrix(chosen.indices, workers) @ chosen.T).toarray()
        blocks.append(
            _nearest_definite(total, wanted if name == "P" else _bin_numbers(result, rows))
        )
    return sparse.block_diag(blocks).toarray()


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
