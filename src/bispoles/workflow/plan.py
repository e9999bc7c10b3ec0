"""What one config asks for, checked before any job starts."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.flags import SETTING_OPTIONS
from bispoles.core.settings.common import MIN_FIT_REALIZATIONS
from bispoles.core.settings.options import BLUR, FIT, POTENTIAL, TRACER, names_of
from bispoles.estimators.binnings import Binning, for_survey, make_binning
from bispoles.likelihood.fit_options import K_RANGE, POWER_RANGE, check_chain, parse_priors
from bispoles.likelihood.sample_files import read_samples
from bispoles.paper.fields import has_gravity
from bispoles.theory.primordial import F_NL, NO_POTENTIAL, has_f_nl, primordial_of
from bispoles.workflow import outputs
from bispoles.workflow.config import Config
from bispoles.workflow.inputs import Sources
from bispoles.workflow.script_flags import MODEL_KEYS
from bispoles.workflow.simulation import NO_GRAVITY_ON_THE_SKY

POWER_LAW_KEYS = ("power_index", "power_amplitude")
POWER_TABLE_KEYS = ("power_table", "power_table_unit", "length_unit", "little_h")
LOCAL_KEYS = ("f_ng", "beta1")
GRAVITY_KEYS = (*names_of(TRACER), "paired")
POTENTIAL_KEYS = (*names_of(POTENTIAL), "length_unit", "little_h")


class Plan:
    """What is measured, and what is made of it."""

    def __init__(self, config: Config, sources: Sources, check_files: bool) -> None:
        self.config = config
        self.sources = sources
        self.simulates = sources.simulates
        self.simulates_survey = sources.simulates_survey
        self.has_data = bool(sources.data)
        self.n_regions = len(set(config.get("regions") or [""]))
        self.binning = _choose_binning(config, sources)
        self.settings = self.binning.settings
        self.has_rings = self.binning.is_the_papers
        if sources.first and check_files:
            sources.first.check(self.settings)
            for axis in sources.axes:
                sources.first.turned(axis, self.settings)

        self.is_survey = self.simulates_survey or (bool(sources.randoms) and not config["periodic"])
        self.sample_files = []  # the file of samples, and those that it names
        if config["samples"]:
            self.sample_files = [config["samples"], *read_samples(Path(config["samples"])).paths]
        self.fits_own_result = bool(config["fit_galaxies"]) and not self.sample_files
        self.only_fits = bool(self.sample_files) and self.simulates
        needs_window = self.simulates_survey or (self.is_survey and self.fits_own_result)
        self.has_window = bool(config.get("make_window") or needs_window)
        if self.has_window and self.has_rings:
            raise BispolesError("make_window needs shells or tripolar multipoles; set the binning.")
        self.predicts = self.simulates if config["predict"] is None else config["predict"]
        self.is_paired = self.simulates and bool(config["paired"])
        _check_field(config, self.binning, sources)
        n_views = 2 if self.is_paired else max(len(sources.axes), 1)
        self.n_realizations = len(sources.realizations) // self.n_regions // n_views
        has_templates = (self.has_rings or self.simulates_survey) and not has_gravity(config)
        has_errors = self.n_realizations >= MIN_FIT_REALIZATIONS and not sources.axes
        self.fits = self.predicts and has_templates and has_errors

        self.figures = outputs.list_figures(self.binning, self.n_realizations, self.predicts)
        if self.is_survey and self.n_regions == 1:
            self.figures["survey"] = ["survey"]
        self.on_request = outputs.on_request(self.figures, self.settings, config)

        if config["n_mocks"] and not self.is_survey:
            raise BispolesError("n_mocks needs a survey; name its files and its randoms.")
        if 0 < (config["n_mocks"] or 0) < config["shards"]:
            raise BispolesError(
                "There are fewer mocks than shards; raise n_mocks, or lower shards."
            )
        if self.fits_own_result:
            _check_fit(self)
        is_simulated_box = self.simulates and not self.simulates_survey
        if config["in_memory"] and (not is_simulated_box or config["shards"] > 1):
            raise BispolesError("in_memory is for simulated boxes in one shard; leave it out.")
        if config["scratch"] and config["shards"] > 1:
            raise BispolesError("Shards share a store; unset scratch, or set shards to 1.")

    def outputs(self) -> list[str]:
        """The final files that this config can make, within its folder."""
        config = self.config
        if self.only_fits:
            return ["galaxies"]
        figures = {"binning": self.has_rings, "fit": self.fits, "window": self.has_window}
        figures |= {"fisher": bool(config["derivatives"])} | dict.fromkeys(self.figures, True)
        is_made = {
            "multipoles.h5": True,
            "multipoles.csv": True,
            "summary.md": True,
            "fit.csv": self.fits,
            "window.h5": self.has_window,
            "covariance.npy": self.has_window,
            "mocks.h5": config["n_mocks"],
            "galaxies": config["fit_galaxies"],
            "fisher.csv": config["derivatives"],
            "fisher_convergence.csv": config["derivatives"],
        }
        is_made |= {f"figures/{stem}": is_drawn for stem, is_drawn in figures.items()}
        return [name for name in is_made if is_made[name]]

    def in_region(self, region: int) -> list[str]:
        """The names of a region's realizations."""
        n = len(self.sources.realizations) // self.n_regions
        return self.sources.realizations[region * n : (region + 1) * n]

    def model(self) -> dict[str, Any]:
        """The config's keys that describe the test field."""
        config = self.config
        unused = {*POTENTIAL_KEYS, *POWER_TABLE_KEYS, *POWER_LAW_KEYS}
        unused -= set(POWER_TABLE_KEYS if config["power_table"] else POWER_LAW_KEYS)
        unused |= set(LOCAL_KEYS if has_gravity(config) else GRAVITY_KEYS)
        if any(config[name] for name in F_NL):
            unused -= set(POTENTIAL_KEYS)
        return {name: config[name] for name in MODEL_KEYS if name not in unused}

    def geometry_options(self) -> dict[str, Any]:
        bins = self.settings.to_dict()
        return {"n_grid": bins.pop("shape")} | bins

    def field_options(self) -> dict[str, Any]:
        settings = self.settings
        grid = {"n_grid": settings.shape[0], "box_size": settings.box_size[0]}
        view = {"los": settings.los}
        if self.simulates_survey:
            view = {name: self.config[name] for name in ("footprint", "n_galaxies")}
        return grid | {"seed": self.config["seed"]} | view | self.model()

    def mocks_options(self) -> dict[str, Any]:
        names = ("n_mocks", "seed", "radial_constraint", "full_resolution")
        options = {name: self.config[name] for name in names}
        return options | (self.model() if has_gravity(self.config) else {})

    def fit_options(self) -> dict[str, Any]:
        config = self.config
        names = (*names_of(FIT), *POWER_TABLE_KEYS, *POTENTIAL_KEYS, "seed")
        options = {name: config[name] for name in (*names, *names_of(BLUR))}
        if "redshift_error" in parse_priors(config["priors"], "priors"):
            options["redshift_error"] = None  # the key then describes the simulations alone
        if _fits_cosmology(config) and config["redshift"] is not None:
            options["redshift"] = config["redshift"]
        if self.fits_own_result and self.simulates and not config["truth"]:
            from bispoles.theory.lagrangian import true_parameters

            truth = true_parameters(config, parse_priors(config["priors"], "priors"))
            options["truth"] = [f"{name}={value}" for name, value in truth.items()]
        return options

    def covariance_of_fit(self) -> str:
        """The kind of the galaxies' covariance, or the stage that gives it: mocks or ensemble."""
        if self.config["fit_covariance"]:
            return str(self.config["fit_covariance"])
        if self.config["n_mocks"]:
            return "mocks"
        if self.sources.data or self.sources.axes:
            return "ensemble"
        return "gaussian" if self.is_survey else "analytic"


def _fits_cosmology(config: Config) -> bool:
    return bool(config["fit_galaxies"]) and not config["power_table"]


def _choose_binning(config: Config, sources: Sources) -> Binning:
    chosen = {name: config.get(name) for name in SETTING_OPTIONS}
    if _fits_cosmology(config) and not isinstance(chosen["wedge"], str):
        chosen["redshift"] = None  # it is the fit's
    if config["k1_range"]:
        low, high = config["k1_range"]
        chosen["k1_edges"] = np.geomspace(low, high, (config["k1_bins"] or 1) + 1)
    if config["power_step"]:
        if not config["power_max"]:
            raise BispolesError("power_step needs power_max, the last edge of P; set it.")
        n_shells = math.floor(config["power_max"] / config["power_step"] + 1e-9)
        edges = config["power_step"] * np.arange(n_shells + 1)
        chosen["power_edges"] = [float(f"{edge:.12g}") for edge in edges]
    if sources.axes:
        chosen["los"] = "z"  # each axis is turned to lie there
    if sources.first and not chosen["observer"]:
        chosen["los"] = chosen["los"] or sources.first.los
    is_for_files = sources.randoms or "omega_m" in sources.read_options
    if not is_for_files or (isinstance(chosen["wedge"], str) and not sources.randoms):
        chosen["omega_m"] = config.get("omega_m")
    if isinstance(chosen["wedge"], str) and sources.first:
        chosen["redshift"] = chosen["redshift"] or sources.first.record.get("redshift")
    if sources.randoms or sources.simulates_survey:
        chosen = for_survey(chosen, bool(config["periodic"]))
    binning = make_binning(sources.shape, sources.box_size, here=False, **chosen)
    if sources.simulates_survey:
        if binning.settings.observer != (0, 0, 0) or config["scratch"]:
            raise BispolesError(
                "A simulated survey is seen from the origin, and shares files among jobs; "
                "remove los, observer and scratch."
            )
    elif binning.settings.observer and (sources.simulates or config["predict"]):
        raise BispolesError(
            "The test field and its prediction have a fixed line of sight; remove observer, "
            "or measure files without predict."
        )
    binning.check_rows()
    return binning


def _check_field(config: Config, binning: Binning, sources: Sources) -> None:
    """Refuse now what the jobs would refuse."""
    if config["noise"] and (sources.simulates_survey or not sources.simulates):
        raise BispolesError("noise is added to simulated boxes only; leave it out.")
    if not has_gravity(config):
        given = [name for name in GRAVITY_KEYS if config[name]]
        if given:
            raise BispolesError(f"{given[0]} belongs to a field with gravity; set b1 too.")
        return
    if sources.simulates_survey:
        raise BispolesError(NO_GRAVITY_ON_THE_SKY)
    from bispoles.paper.gravity_field import check_bins, tracer_of

    tracer_of(config)
    if sources.simulates:
        check_bins(binning.settings)


def _check_fit(plan: Plan) -> None:
    """Refuse now what the fit of galaxies would refuse at the very end."""
    from bispoles.covariance.noise import FEWEST_MOCKS
    from bispoles.likelihood.priors import check_known, with_priors
    from bispoles.theory.cosmology import REPORTED
    from bispoles.theory.galaxies import OPTIONAL, parameter_table
    from bispoles.theory.protocol import rows_of

    config = plan.config
    settings = plan.settings
    if plan.simulates and not has_gravity(config):
        raise BispolesError(
            "fit_galaxies needs galaxies; name your files, or set b1 for a field with gravity."
        )
    check_chain(config["max_steps"], config["seed"])
    has_cosmology = _fits_cosmology(config)
    if has_cosmology and plan.simulates:
        raise BispolesError(
            "A simulated field is fitted with its own linear P(k); set power_table."
        )
    if has_cosmology and config["redshift"] is None and not (plan.is_survey and config["omega_m"]):
        raise BispolesError(
            "Without power_table the cosmology is fitted, which needs the redshift of these files; "
            "set one of the two."
        )
    priors = parse_priors(config["priors"], "priors")
    if not has_cosmology and has_f_nl(priors) and primordial_of(config) is None:
        raise BispolesError(NO_POTENTIAL)
    parameters = with_priors(rows_of(parameter_table(has_cosmology)) | OPTIONAL, priors)
    for name in parse_priors(config["truth"], "truth"):
        check_known(name, parameters | (REPORTED if has_cosmology else {}))

    power_edges = settings.kappa * settings.power_thresholds
    ranges = {"power_range": (POWER_RANGE, power_edges), "k_range": (K_RANGE, settings.edges)}
    for name, (default, edges) in ranges.items():
        low, high = config[name] or default
        if low > high:
            raise BispolesError(
                f"{name} is {config[name]}; give the lowest k and then the highest."
            )
        if low < high and (high <= edges[0] or low >= edges[-1]):
            raise BispolesError(
                f"{name} runs from {low:g} to {high:g}, and the bins from {edges[0]:.4g} to "
                f"{edges[-1]:.4g}; widen it, or give [0, 0] to leave that statistic out."
            )

    covariance = plan.covariance_of_fit()
    of_mocks = covariance == "mocks"
    count = config["n_mocks"] if of_mocks else plan.n_realizations
    if covariance not in ("gaussian", "analytic") and count < FEWEST_MOCKS:
        raise BispolesError(
            f"The fit would take its covariance from {count} mocks, and needs at least "
            f"{FEWEST_MOCKS}, or hundreds for many rows; raise "
            f"{'n_mocks' if of_mocks else 'their number'}, or set fit_covariance to gaussian."
        )
