"""What each stage of a run depends on: its script's options, its code, and the stages before it.

The rule `settings` writes that into a small file, which is an input of the stage's jobs. So
Snakemake reruns a stage when any of it changes, and keeps it otherwise.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bispoles.core.settings import registry
from bispoles.paper.fields import has_gravity
from bispoles.workflow.config import FORECAST_KEYS
from bispoles.workflow.plan import Plan

# The modules that only one binning runs, by the beginnings of their names.
OF_BINNING = {
    "shapes": ("bispoles.estimators.rings.binning", "bispoles.response.binned.ring_bins"),
    "shells": ("bispoles.estimators.shells.binning", "bispoles.response.binned.shell_bins"),
    "tripolar": (
        "bispoles.estimators.tripolar.binning",
        "bispoles.response.binned.tripolar_bins",
    ),
}


@dataclass(frozen=True)
class Stage:
    scripts: tuple[str, ...]
    after: tuple[str, ...] = ()  # the stages whose files it reads
    options: dict[str, Any] = field(default_factory=dict)  # its script takes them as flags
    notes: dict[str, Any] = field(default_factory=dict)  # what else it depends on


def stages_of(plan: Plan) -> dict[str, Stage]:
    """The stages, by the name of their settings. Each comes after those that it reads."""
    config = plan.config
    sources = plan.sources
    shards = {"shards": config["shards"]}
    averaging = {
        "n_regions": plan.n_regions,
        "paired": plan.is_paired,
        "axes": sources.axes or None,
    }
    of_randoms = {name: config[name] for name in ("randoms", "data_randoms", "own_randoms")}
    of_sky = ("window",) if plan.simulates_survey else ()
    of_field = ("field",) if plan.simulates else ()
    of_data = ("data",) if sources.data else ()
    covariance = plan.covariance_of_fit()
    of_mocks = (covariance,) if covariance in ("mocks", "ensemble") else ()
    of_window = ("window",) if plan.has_window else ()
    of_galaxies = Stage(("fit_galaxies",), options=plan.fit_options())
    if not plan.sample_files:
        of_galaxies = Stage(
            ("fit_galaxies",),
            after=(*(of_data or ("ensemble",)), *of_window, *of_mocks),
            options=plan.fit_options() | ({} if of_mocks else {"covariance": covariance}),
        )
    return {
        "geometry": Stage(("geometry",), options=plan.geometry_options()),
        "field": Stage(("simulate",), options=plan.field_options()),
        "store": Stage(
            ("transform", "randoms") if sources.randoms else ("transform",),
            after=("geometry", *of_field),
            options=sources.read_options,
            notes=of_randoms if sources.randoms else {},
        ),
        "sums": Stage(("accumulate",), ("store",), shards),
        "in_memory": Stage(("realizations",), ("sums",), plan.model() | {"seed": config["seed"]}),
        "ensemble": Stage(("ensemble",), ("sums",), averaging, {"of": sources.realizations}),
        "data": Stage(("ensemble",), ("sums",), averaging, {"of": sources.data}),
        "window_shards": Stage(
            ("window",), ("ensemble",), shards | {"window_precision": config["window_precision"]}
        ),
        "window": Stage(("join_shards",), ("window_shards",), shards),
        "covariance": Stage(("covariance",), ("ensemble", "window")),
        "mocks_shards": Stage(("mocks",), ("ensemble",), shards | plan.mocks_options()),
        "mocks": Stage(("join_shards",), ("mocks_shards",), shards),
        "prediction": Stage(("predict",), ("geometry", *of_sky), plan.model()),
        "tables": Stage(
            ("tables",),
            after=("ensemble", *of_data, *(("prediction",) if plan.predicts else ())),
            options={name: config[name] for name in ("delta_sigma", "length_unit")},
            # Leftovers go only when some job runs, so dropping an output must start one.
            notes={"outputs": plan.outputs()},
        ),
        "fit": Stage(("fit",), ("ensemble", "prediction")),
        "summary": Stage(("summarise",), notes={"has_fit": plan.fits}),
        "figures": Stage(("figure",)),
        "galaxies": of_galaxies,
        "fisher": Stage(
            ("forecast",), ("ensemble",), {name: config[name] for name in FORECAST_KEYS}
        ),
        "scan": Stage(("scan",)),
        "runtime": Stage(("runtime",), options={"runtime_grids": config["runtime_grids"]}),
        "runtime_full": Stage(
            ("runtime",), options={"runtime_grids": config["runtime_full_grids"]}
        ),
    }


def unused_code(plan: Plan) -> tuple[str, ...]:
    """The modules that this config keeps its scripts from reaching."""
    binning = registry.name_in(plan.settings.to_dict())
    unused = [module for name in OF_BINNING if name != binning for module in OF_BINNING[name]]
    if not has_gravity(plan.config):
        unused.append("bispoles.paper.gravity_field")
    if not plan.simulates_survey:
        unused.append("bispoles.paper.sky")
    return tuple(unused)


def numbers_of(power: object) -> list[list[float]]:
    """The k and the P of a table. A power law has none."""
    return [getattr(power, name, np.empty(0)).tolist() for name in ("k", "power")]
