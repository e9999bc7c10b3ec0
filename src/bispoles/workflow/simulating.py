"""The `simulate` rule's work."""

from pathlib import Path
from typing import Any

from bispoles.compute.budget import thread_limit
from bispoles.compute.parallel import Workers
from bispoles.settings.checks import check_box, check_shape, whole_number
from bispoles.theory.simulation import simulate
from bispoles.workflow.field_file import write_field
from bispoles.workflow.model import power_spectrum


def write_simulation(
    path: Path,
    model: dict[str, Any],
    n_grid: int,
    box_size: float,
    seed: int,
    realization: int = 0,
    los: str = "z",
    threads: int | None = None,
) -> None:
    """One realization of the test field, in a file that `bispoles.read` opens."""
    power = power_spectrum(model, check_shape(n_grid), check_box(box_size))
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    number = whole_number("realization", realization, 0)
    workers = Workers(thread_limit(threads))
    field = simulate(
        n_grid, box_size, power, model["f_ng"], model["beta1"], seed, number, los, workers
    )
    settings = model | {"box_size": box_size, "realization": number, "los": los}
    write_field(path, field, settings, seed)
