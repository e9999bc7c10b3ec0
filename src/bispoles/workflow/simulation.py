"""The test field: its realizations and its predictions, as files."""

import json
from collections.abc import Sequence
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import write_bytes
from bispoles.core.settings.checks import check_box, check_shape, whole_number
from bispoles.core.settings.common import Settings
from bispoles.core.settings.options import BLUR, TRACER, names_of
from bispoles.paper.fields import field_of, has_gravity
from bispoles.theory.blur import Blur
from bispoles.theory.power_models import PowerSpectrum, grid_k_range
from bispoles.theory.power_table import power_spectrum, read_power_table
from bispoles.theory.primordial import primordial_of

if TYPE_CHECKING:
    from bispoles.inputs.fields.field import Field
    from bispoles.response.windows.window import WindowOperator
    from bispoles.workflow.stages import Stages


N_POWER_SAMPLES = 5
NO_GRAVITY_ON_THE_SKY = (
    "footprint samples the paper's field, which has no b1; for surveys with gravity, name your "
    "files and set n_mocks."
)


def gravity_keywords(model: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `bispoles.simulate` for a config's model. Without b1 there are none."""
    if not has_gravity(model):
        return {}
    keywords = {name: model.get(name) for name in names_of(TRACER + BLUR)}
    primordial = primordial_of(model, model.get("length_unit") or "Mpc/h")
    return keywords | {"linear_power": linear_power_of(model), "primordial": primordial}


def linear_power_of(model: dict[str, Any]) -> PowerSpectrum:
    """The table that a config names, for mocks with gravity and for a fit of galaxies."""
    if not model.get("power_table"):
        raise BispolesError(
            "Mocks with gravity and fits of galaxies need the linear P(k); set power_table."
        )
    unit = model.get("power_table_unit") or "h/Mpc"
    length_unit = model.get("length_unit") or "Mpc/h"
    return read_power_table(model["power_table"], unit, length_unit, model.get("little_h"))


def write_simulation(
    path: Path,
    model: dict[str, Any],
    n_grid: int,
    box_size: float,
    seed: int,
    realization: int = 0,
    los: str = "z",
    threads: int | None = None,
    *,
    footprint: list[float] | None = None,
    n_galaxies: int = 0,
    randoms: Path | None = None,
) -> None:
    """One realization of the test field, in a file that `bispoles.read` opens.

    With a footprint it holds galaxies, seen from the origin, and `randoms` gets their randoms.
    """
    power = power_spectrum(model, check_shape(n_grid), check_box(box_size))
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    number = whole_number("realization", realization, 0)
    workers = Workers(thread_limit(threads))
    # A survey is distorted and blurred when it is sampled.
    toy = model | {"beta1": 0, "redshift_error": 0, "beam": 0} if footprint else model
    field = field_of(toy, power).realization(n_grid, box_size, seed, number, los, workers)
    if footprint:
        from bispoles.paper.sky import Footprint, sample_survey

        if has_gravity(model):
            raise BispolesError(NO_GRAVITY_ON_THE_SKY)
        if randoms is None:
            raise BispolesError("A footprint needs a file for the randoms; add --randoms.")
        rng = np.random.default_rng([seed, number])
        patch = Footprint.of(footprint, box_size)
        n_galaxies = whole_number("n_galaxies", n_galaxies, 1)
        blur = Blur.of(model)
        catalogues = sample_survey(field, box_size, model["beta1"], patch, n_galaxies, rng, blur)
        for target, columns in zip((path, randoms), catalogues, strict=True):
            write_bytes(target, hdf5.in_memory(methodcaller("update", columns)))
        return
    write_field(path, field, _settings_of_field(model, power, n_grid, box_size, number, los), seed)


def _settings_of_field(
    model: dict[str, Any], power: PowerSpectrum, n_grid: int, box_size: float, number: int, los: str
) -> dict[str, Any]:
    """What a field records of its making."""
    settings = model | {"box_size": box_size, "realization": number, "los": los}
    return settings | {"power": power_samples(power, [n_grid] * 3, [box_size] * 3)}


def power_samples(power: PowerSpectrum, shape: Sequence[int], box: Sequence[float]) -> list[float]:
    """ln P at a few k of a grid. That tells two spectra apart, wherever their tables lie."""
    return np.log(power(np.geomspace(*grid_k_range(shape, box), N_POWER_SAMPLES))).tolist()


def measure_simulation(
    path: Path, model: dict[str, Any], stages: "Stages", seed: int, realization: int = 0
) -> None:
    """The sums of one realization of the test field, as `step_two` writes them."""
    from bispoles.inputs.readers.hdf5_files import simulation_record
    from bispoles.inputs.reading import read

    settings = stages.settings
    number = whole_number("realization", realization, 0)
    if len(set(settings.shape)) > 1 or len(set(settings.box_size)) > 1:
        raise BispolesError("Simulations are cubes; give the geometry one size and one length.")
    power = power_spectrum(model, settings.shape, settings.box_size)
    seed = whole_number("seed", seed, 0, 2**63 - 1)

    def make_field() -> "Field":
        n_grid = settings.shape[0]
        box_size = settings.box_size[0]
        values = field_of(model, power).realization(
            n_grid, box_size, seed, number, settings.los, stages.workers()
        )
        field = read(values, length_unit=model.get("length_unit"))
        made_with = _settings_of_field(model, power, n_grid, box_size, number, settings.los)
        field.record |= simulation_record(made_with, seed)
        return field

    stages.both_steps(make_field, path, seed)


def write_field(path: Path, field: np.ndarray, settings: dict[str, Any], seed: int) -> None:
    with hdf5.created_large(path, "field", settings, seed, scratch=True) as file:
        dataset = file.create_dataset("field", field.shape, field.dtype)
        for i, values in enumerate(field):  # a slice at a time, to need no contiguous copy
            dataset[i] = values


def write_local_prediction(
    path: Path, model: dict[str, Any], stages: "Stages", window: "WindowOperator | None" = None
) -> None:
    """The test field's linear and complete predictions, on the bins of `open_stages`.

    With gravity there is one, tree level, as B_complete.
    With a survey's window, the templates through it are followed by those without it.
    """
    settings = stages.settings
    power = power_spectrum(model, settings.shape, settings.box_size)
    found = field_of(model, power).prediction(stages, window)
    write_prediction(path, found.columns, found.templates, settings, model)


def write_prediction(
    path: Path,
    columns: dict[str, np.ndarray],
    templates: np.ndarray,
    settings: Settings,
    model: dict[str, Any],
) -> None:
    """What `read_prediction` gives back."""
    with hdf5.created(path, "prediction", settings.to_dict(), None) as file:
        file["templates"] = templates
        file["model"] = hdf5.text(json.dumps(model))
        group = file.create_group("columns", track_order=True)
        for name, values in columns.items():
            group[name] = values


def read_prediction(
    path: Path, settings: dict[str, Any]
) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, Any]]:
    """The columns, the templates and the model's parameters."""
    with hdf5.opened(path, "prediction") as file:
        hdf5.check_settings(file, settings, path)
        columns = {name: values[()] for name, values in file["columns"].items()}
        return columns, file["templates"][()], json.loads(file["model"][()])
