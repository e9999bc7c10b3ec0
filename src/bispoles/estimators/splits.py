"""Splits of one field with independent noise: P and B without the noise's bias.

Noise adds to the mean of a product only where all its factors are of one split. So from the
products of the splits' sum, those of each split with itself are taken off.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.estimators.binnings import AUTO, Arrays, ModeSummary
from bispoles.estimators.measurement import Measurement
from bispoles.inputs.fields.field import Field, provenance
from bispoles.inputs.fields.grid import Grid

if TYPE_CHECKING:
    from bispoles.results.table import ResultData

MULTIPOLES = slice(2, 5)  # the columns of P_0, P_2 and P_4 in a summary's power
MONOPOLE = 2
NOISE = 5


def measure_splits(measurement: Measurement, splits: Sequence[Field]) -> "ResultData":
    """It takes one measurement of each split, and one of their mean."""
    n = len(splits)
    mean = _mean_of(splits)
    plan = measurement.plan([mean])
    workers = measurement.limits.workers(plan.threads)
    steps = measurement.steps

    def measure(field: Field) -> tuple[np.ndarray, ModeSummary, dict[str, Any]]:
        (spectrum,), summary, about = measurement.transform([field], AUTO, workers)
        sums = steps.sums([steps.keep(spectrum)], AUTO, summary, plan, workers)
        return sums["sums"], summary, about

    each_sums, each_summary, _ = zip(*map(measure, splits), strict=True)
    sums_of_mean, of_mean, about = measure(mean)
    sums = without_noise(sums_of_mean, np.mean(each_sums, axis=0), n, order=3)
    power_of_one = np.mean([summary.power for summary in each_summary], axis=0)
    power = of_mean.power.copy()
    power[..., MULTIPOLES] = without_noise(of_mean.power, power_of_one, n, 2)[..., MULTIPOLES]
    power[..., NOISE] = of_mean.power[..., MONOPOLE] - power[..., MONOPOLE]
    if not np.any(np.abs(power[..., NOISE]) > 1e-5 * of_mean.power[..., MONOPOLE]):
        raise BispolesError("The splits hold the same values; give some with independent noise.")

    def with_noise(multiple: float) -> Arrays:
        """The power from which Gaussian errors follow, with so many times the mean's noise."""
        arrays = {}
        for name, total in of_mean.noise.items():
            of_one = np.mean([summary.noise[name] for summary in each_summary], axis=0)
            noise = total - without_noise(total, of_one, n, 2)
            arrays[name] = np.maximum(total + (multiple - 1) * noise, 0)
        return arrays

    gaussian: dict[str, Any] = {}
    for weight, multiple in variance_terms(n, order=3):
        for name, matrix in steps.gaussian(with_noise(multiple), {}, workers).items():
            gaussian[name] = weight * matrix + gaussian.get(name, 0)

    about |= measurement.about_cuts() | {"sides": list(AUTO), "splits": n}
    about["inputs"] = provenance(splits, measurement.settings)["inputs"]
    measured = [({"sums": sums}, replace(of_mean, power=power))]
    return measurement.make_result(measured, about, workers, scatter=False, gaussian=gaussian)


def without_noise(of_mean: np.ndarray, of_one: np.ndarray, n: int, order: int) -> np.ndarray:
    """From the products of `order` modes of the splits' mean, and of a single split."""
    return (n**order * of_mean - n * of_one) / (n**order - n)


def variance_terms(n: int, order: int) -> list[tuple[float, float]]:
    """The Gaussian covariance of `without_noise`, as a weighted sum of those of plain fields.

    Each term is a weight, and how many times the noise of the splits' mean its field has. They come
    from pairing the sum with itself and with each split, a split with itself, and two splits.
    """
    weights = n ** (2 * order) - 2 * n ** (order + 1), n, n * (n - 1)
    return [
        (weight / sum(weights), noise) for weight, noise in zip(weights, (1, n, 0), strict=True)
    ]


class _Mean:
    """The mean of stored arrays, one slice at a time."""

    def __init__(self, grids: Sequence[Grid]) -> None:
        self.shape = tuple(grids[0].stored.shape)
        self.dtype = np.dtype(float)
        self._arrays = [
            grid.stored
            if grid.reverse == grids[0].reverse
            else np.asarray(grid.stored[0 : grid.stored.shape[0]]).T
            for grid in grids
        ]

    def __getitem__(self, rows: Any) -> np.ndarray:
        return np.mean([np.asarray(array[rows], float) for array in self._arrays], axis=0)


def _mean_of(splits: Sequence[Field]) -> Grid:
    grids = [split for split in splits if isinstance(split, Grid)]
    if len(grids) < len(splits):
        raise BispolesError(
            "Splits are for grids; a catalogue's shot noise is subtracted anyway, so measure it "
            "whole, with --join for its parts."
        )
    if len({(str(grid.options), grid.record.get("beam")) for grid in grids}) > 1:
        raise BispolesError("The splits differ in their options or their beams; make them alike.")
    return replace(grids[0], name="The mean of the splits", stored=_Mean(grids))
