"""Measures mocks as a survey was measured, several at a time, and keeps only their multipoles."""

from collections.abc import Callable, Sequence
from typing import Any

from bispoles.core.compute.budget import Limits
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import AUTO, ModeSummary
from bispoles.estimators.measurement import Measurement
from bispoles.inputs.fields.field import Field
from bispoles.mocks.finished import FinishedMocks, Measured
from bispoles.mocks.grid import MockGrid
from bispoles.results.table import ResultData


def measure_mocks(
    make_fields: Callable[[int], Sequence[Field]],
    numbers: Sequence[int],
    grid: MockGrid,
    about: dict[str, Any],
    workers: Workers,
    finished: FinishedMocks | None = None,
) -> list[ResultData]:
    """A result for each of the fields that a mock has. Mocks that are `finished` are not redone.

    Each mock has one thread. That wastes less than sharing a small grid among threads.
    """
    finished = finished or FinishedMocks(None)
    # No mode of a mock's grid is faded, so one pass over it gives both P and B.
    grid.binning.waves.grid_reach = [
        (grid.settings.shape[axis] - 1) // 2 for axis in grid.settings.axes
    ]
    measurement = Measurement(grid.binning, Limits(1, progress=False, quiet=True))
    plan = measurement.plan()
    alone = Workers(1, progress=False, quiet=True)

    def measure_field(field: Field) -> Measured:
        spectra, summary, _ = measurement.transform([field], AUTO, alone)
        sums = measurement.steps.sums(spectra, AUTO, summary, plan, alone)["sums"]
        return Measured(sums, summary.shot, summary.power)

    def measure(number: int) -> None:
        finished.add(number, [measure_field(field) for field in make_fields(number)])

    missing = [number for number in numbers if number not in finished.mocks]
    if missing:
        measure(missing[0])  # it also works out what all the others share
        workers.run(measure, missing[1:], "Mocks")

    results = []
    for of_field in zip(*(finished.mocks[number] for number in numbers), strict=True):
        realizations = (
            ({"sums": mock.sums}, ModeSummary(1.0, mock.power, mock.shot, {})) for mock in of_field
        )
        results.append(measurement.make_result(realizations, about, alone, scatter=True))
    return results
