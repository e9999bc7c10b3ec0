"""The attributes of `Run` that only the workflow folders of earlier releases read."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bispoles.workflow.script_flags import to_flags

if TYPE_CHECKING:
    from bispoles.workflow.run import Run


def _first_randoms(run: "Run") -> str | None:
    """Those folders know of one set of randoms only."""
    stored = (path for name in run.realizations for path in run.stored_randoms(name))
    return None if run.simulates_survey else next(stored, None)


ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "has_shells": lambda run: not run.has_rings,
    "geometry_flags": lambda run: to_flags(run.settings.to_dict()),
    "geometry": lambda run: run.work_file("geometry"),
    "ensemble": lambda run: run.work_file("ensemble"),
    "prediction": lambda run: run.work_file("prediction"),
    "data": lambda run: run.work_file("data") if run.data_names else None,
    "data_name": lambda run: next(iter(run.data_names), None),
    "moments": lambda run: run.sums_file("{realization}", "{shard}"),
    "randoms": _first_randoms,
    "randoms_flags": lambda run: next(iter(run.shared_randoms.values()), [])[1:],
}
