"""A covariance that is worked out from a result's own P, for the rows that are asked for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import silenced
from bispoles.covariance import boxes, surveys
from bispoles.covariance.mode_classes import ModeClasses, sampled_shares
from bispoles.covariance.pairings import Pairings, converged
from bispoles.covariance.ring_shares import ring_shares
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.rings.ring_steps import RingSteps
from bispoles.estimators.splits import variance_terms
from bispoles.response.windows.record import settings_of
from bispoles.response.windows.window import GivenWindow, window_of
from bispoles.results.smooth_power import SmoothPower
from bispoles.results.table import ResultData
from bispoles.theory.models import PowerModel

LEAST_NOISE = 0.02  # of the splits' own; without any, a noisy P could not be smoothed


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
    labels: pd.DataFrame,
    column: str,
    window: GivenWindow | None,
    power_model: PowerModel | None,
    distinct: bool,
) -> Blocks:
    """The "gaussian" or the "analytic" covariance of these rows of P and of B."""
    if power_model is not None and not result.record.survey:
        raise BispolesError(
            "power_model is for a survey, and a box takes its own measured P; leave it out."
        )
    if power_model is not None and not callable(power_model):
        raise BispolesError("power_model is no function; give P(k, mu), or leave it out.")
    if window is not None:
        window = window_of(result, window)
    stored = result.tables["B"].gaussian
    if kind == "gaussian" and not len(power_rows) and column in stored:
        return Blocks.independent(np.empty((0, 0)), stored[column][rows][:, rows].toarray())
    if result.about.get("paired"):
        raise BispolesError('Pairs of fields have no Gaussian noise; use "sample" or "banded".')
    if result.about.get("axes"):
        raise BispolesError(
            'A mean over axes has no Gaussian covariance; use "sample" or "banded".'
        )
    if not result.realizations:
        raise BispolesError("A CSV result holds no covariance; save and load it as .h5.")
    if column != "B":
        raise BispolesError(
            'B_unmixed has "sample", and "gaussian" without P; use one of those, or the column B.'
        )
    workers = Workers(thread_limit(None), True)
    if result.record.n_splits:
        return _of_splits(result, kind, power_rows, rows, workers)
    if result.record.survey is None:
        return _of_box(result, result.power, kind, power_rows, rows, workers)
    if kind == "analytic":
        raise BispolesError(
            'The terms of shared modes are known for boxes only; for a survey use "gaussian", '
            'or "banded" on mocks.'
        )
    if window is None:
        raise BispolesError(
            "A survey has no Gaussian covariance without its window; give that, or use "
            '"sample", on a run of mocks.'
        )
    blocks = []
    for statistic, own_rows in (("P", power_rows), ("B", rows)):
        own_labels = labels[labels["statistic"] == statistic]
        block = np.empty((0, 0))
        if len(own_rows):
            block = surveys.gaussian(
                result,
                window,
                statistic,
                own_rows,
                own_labels,
                model=power_model,
                distinct=distinct,
                workers=workers,
            )
        blocks.append(block)
    return Blocks.independent(*blocks)


def _of_splits(
    result: ResultData, kind: str, power_rows: np.ndarray, rows: np.ndarray, workers: Workers
) -> Blocks:
    if kind == "analytic":
        raise BispolesError('The terms of shared modes are not known for splits; use "gaussian".')
    n = result.record.n_splits
    noise = result.power["P_shot"].clip(lower=0)
    of_power = of_bispectrum = np.zeros((1, 1))
    terms = zip(variance_terms(n, order=2), variance_terms(n, order=3), strict=True)
    for (power_weight, multiple), (bispectrum_weight, _) in terms:
        added = max(multiple, LEAST_NOISE) * noise
        # Only white noise counts as shot noise, so the rest goes with the signal.
        power = result.power.assign(
            P_shot=added.min(), P_0=result.power["P_0"] + added - added.min()
        )
        blocks = _of_box(result, power, kind, power_rows, rows, workers)
        of_power = of_power + power_weight * blocks.power
        of_bispectrum = of_bispectrum + bispectrum_weight * blocks.bispectrum
    return Blocks.independent(of_power, of_bispectrum)


def _of_box(
    result: ResultData,
    power: pd.DataFrame,
    kind: str,
    power_rows: np.ndarray,
    rows: np.ndarray,
    workers: Workers,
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
    smooth = SmoothPower(power, settings.kappa)
    with silenced():
        steps = binning.build(workers)
    if table.gaussian:  # rings and shells sum it exactly while they measure
        gaussian = table.gaussian["B"][rows][:, rows].toarray()
    elif len(rows):
        volume = settings.volume
        pairings = Pairings(steps.triangles(), None, smooth, shot=smooth.shot * volume, norm=volume)
        chosen = sparse.eye_array(len(table.rows), format="csr")[rows]
        gaussian = converged(pairings.sampler(chosen, workers), "B")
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
