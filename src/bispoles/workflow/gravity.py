"""The test field with gravity in a periodic box: its realizations and its prediction."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.lattice_density import density_contrast
from bispoles.theory import gravity
from bispoles.theory.gravity import Lattice, Tracer
from bispoles.theory.power_models import PowerSpectrum

if TYPE_CHECKING:
    from bispoles.theory.local import Prediction


def tracer_of(model: dict[str, Any]) -> Tracer:
    return Tracer.of(model["b1"], model.get("b2"), model.get("growth_rate"))


def check_bins(settings: Settings, is_tripolar: bool) -> None:
    """Refuse sides that the lattice is too coarse for."""
    gain = 2 if is_tripolar else 1  # there the third side is the sum of the others
    highest = gravity.TRUSTED * min(settings.nyquist) / gain
    if settings.edges[-1] > highest * (1 + 1e-9):
        raise BispolesError(
            f"On this grid the field with gravity is right for bins up to k = {highest:.4g}, and "
            f"the last edge is {settings.edges[-1]:g}; lower it, or raise n_grid."
        )


def simulate_box(
    n_grid: int,
    box_size: float,
    power: PowerSpectrum,
    model: dict[str, Any],
    *,
    seed: int,
    number: int,
    los: str,
    workers: Workers,
) -> np.ndarray:
    """The tracers' contrast in redshift space. With `paired`, fields 2i and 2i + 1 have ±δ."""
    lattice = Lattice([n_grid] * 3, [box_size] * 3, power)
    realization, is_negated = divmod(number, 2) if model.get("paired") else (number, 0)
    noise = stream("gravity", seed, realization).standard_normal(lattice.shape, np.float32)
    moved = lattice.displacements(-noise if is_negated else noise, workers.threads)
    points = lattice.points(moved, tracer_of(model), "xyz".index(los))
    return density_contrast(points, lattice.shape, lattice.box, gravity.CUT, workers)


def predict(
    power: PowerSpectrum, model: dict[str, Any], settings: Settings, threads: int | None
) -> "Prediction":
    """Tree level, on the bins."""
    from bispoles.likelihood.binned.discrete import bins_of
    from bispoles.theory.local import Prediction

    table = bins_of(settings).discrete(
        tracer_of(model).tree_level(power), settings, (0, 0, 0), threads
    )
    names = {"B": "B_complete", "B_unmixed": "B_complete_unmixed", "B_continuum": "B_continuum"}
    columns = {new: table[name].to_numpy() for name, new in names.items() if name in table}
    return Prediction(columns, np.empty((len(table), 0)))
