"""Measures mocks as a survey was measured, several at a time, and keeps only their multipoles."""

from collections.abc import Callable, Sequence
from typing import Any

from bispoles.core.compute.budget import Limits
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import AUTO, Arrays, Binning, ModeSummary
from bispoles.estimators.measurement import Measurement
from bispoles.inputs.fields.field import Field
from bispoles.results.table import ResultData


def measure_mocks(
    make_field: Callable[[int], Field],
    numbers: Sequence[int],
    binning: Binning,
    about: dict[str, Any],
    workers: Workers,
) -> ResultData:
    """Each mock has one thread. That wastes less than sharing a small grid among threads."""
    measurement = Measurement(binning, Limits(1, progress=False, quiet=True))
    plan = measurement.plan()
    alone = Workers(1, progress=False, quiet=True)

    def measure(number: int) -> tuple[Arrays, ModeSummary]:
        spectra, summary, _ = measurement.transform([make_field(number)], AUTO, alone)
        return measurement.steps.sums(spectra, AUTO, summary, plan, alone), summary

    # The first also works out what all the others share.
    measured = [measure(numbers[0]), *workers.map(measure, numbers[1:], "Mocks")]
    return measurement.make_result(measured, about, alone, scatter=True)
