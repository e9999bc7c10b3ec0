"""One run of the workflow, as the Snakefile sees it."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.flags import SETTING_OPTIONS
from bispoles.core.io.messages import log, silenced
from bispoles.core.settings.common import MIN_FIT_REALIZATIONS, Settings
from bispoles.core.settings.options import FIT, names_of
from bispoles.estimators.binnings import Binning, for_survey, make_binning
from bispoles.theory.power_table import power_spectrum
from bispoles.workflow import outputs
from bispoles.workflow.config import Config
from bispoles.workflow.fingerprint import GRAVITY_PARTS, code_digest, digest, package_digest
from bispoles.workflow.galaxy_priors import K_RANGE, POWER_RANGE, check_chain, parse_priors
from bispoles.workflow.inputs import Sources
from bispoles.workflow.schedule import OVER_FILES, Host, Schedule
from bispoles.workflow.script_flags import MODEL_KEYS, to_flags
from bispoles.workflow.simulation import (
    NO_GRAVITY_ON_THE_SKY,
    gravity_keywords,
    has_gravity,
    linear_power_of,
)

POWER_LAW_KEYS = ("power_index", "power_amplitude")
POWER_TABLE_KEYS = ("power_table", "power_table_unit", "length_unit", "little_h")
LOCAL_KEYS = ("f_ng", "beta1")
GRAVITY_KEYS = ("b1", "b2", "growth_rate", "paired")


class Run:
    """The checked config, as the paths, flags and sizes of the rules.

    `cores` is the number given to a local run, and None on a cluster. `resources` are those of
    Snakemake's `--resources`.
    """

    def __init__(
        self,
        config: Config,
        scripts: Path,
        cores: int | None,
        check_files: bool,
        resources: Mapping[str, int] | None = None,
    ) -> None:
        self.config = config
        self.local = cores is not None
        self._scripts = scripts
        # Older copies of the workflow have a rule rings in place of transform.
        self._step_one = "transform" if (scripts / "transform.py").exists() else "rings"
        sources = self._open_sources(check_files)
        self._sources = sources

        # What is measured.
        self.simulates = sources.simulates
        self.simulates_survey = sources.simulates_survey
        self.inputs = sources.inputs
        self.realizations = sources.realizations
        self.data_names = sources.data
        self.n_regions = len(set(config.get("regions") or [""]))
        binning = _choose_binning(config, sources)
        self.settings = binning.settings
        self.has_rings = binning.is_the_papers
        config["los"] = self.settings.los
        if sources.first and check_files:
            sources.first.check(self.settings)

        # What is made of it.
        self.is_survey = self.simulates_survey or (bool(sources.randoms) and not config["periodic"])
        needs_window = self.simulates_survey or (self.is_survey and config["fit_galaxies"])
        config["make_window"] = config.get("make_window") or needs_window
        if config["make_window"] and self.has_rings:
            raise BispolesError("make_window needs shells or tripolar multipoles; set the binning.")
        self.predicts = self.simulates if config["predict"] is None else config["predict"]
        self.is_paired = self.simulates and bool(config["paired"])
        _check_gravity(config, binning, sources)
        n_mocks = len(self.realizations) // self.n_regions // (2 if self.is_paired else 1)
        has_templates = (self.has_rings or self.simulates_survey) and not has_gravity(config)
        self.fits = self.predicts and has_templates and n_mocks >= MIN_FIT_REALIZATIONS
        self.figures = outputs.list_figures(binning, n_mocks, self.predicts)
        if self.is_survey and self.n_regions == 1:
            self.figures["survey"] = ["survey"]
        if config["n_mocks"] and not self.is_survey:
            raise BispolesError("n_mocks needs a survey; name its files and its randoms.")
        if 0 < (config["n_mocks"] or 0) < config["shards"]:
            raise BispolesError(
                "There are fewer mocks than shards; raise n_mocks, or lower shards."
            )
        if config["fit_galaxies"]:
            _check_fit(config, self.simulates, binning.settings, n_mocks, bool(sources.data))
        self._on_request = outputs.on_request(self.figures, self.settings, config)
        self.default_figures = [stem for stem in self.figures if stem not in self._on_request]

        # Where it goes.
        self.folder = f"results/{config['name']}"
        self._choose_flags()
        self._work_out_digests()
        self.temporary = _temporary_folder(config, self.folder, self.digests["realizations"])

        # How the jobs share the machine.
        self.in_memory = bool(config["in_memory"])
        if self.in_memory and (not self.simulates or self.simulates_survey or config["shards"] > 1):
            raise BispolesError("in_memory serves simulated boxes in one shard; leave it out.")
        self._host = None if cores is None else Host.here(cores, resources or {})
        self._schedule = Schedule(config, binning, sources, self.predicts, self._host)
        self.jobs = self._schedule.jobs
        self.cores = self._host.cores if self._host else 1

    def __getattr__(self, name: str) -> Any:
        from bispoles.compat.run import ATTRIBUTES

        if name not in ATTRIBUTES:
            raise AttributeError(name)
        return ATTRIBUTES[name](self)

    def _open_sources(self, check_files: bool) -> Sources:
        sources = Sources(self.config, check_files)
        has_own_randoms = len(set(map(tuple, sources.randoms.values()))) > 1
        if self._step_one == "rings" and has_own_randoms:
            log.warning(
                "This copy of the workflow shares all randoms among the mocks; `bispoles init` "
                "writes one that pairs them."
            )
            return Sources(self.config | {"own_randoms": False}, check_files)
        return sources

    def _model(self) -> dict[str, Any]:
        """The config's keys that describe the test field."""
        unused: tuple[str, ...] = POWER_LAW_KEYS if self.config["power_table"] else POWER_TABLE_KEYS
        unused += LOCAL_KEYS if has_gravity(self.config) else GRAVITY_KEYS
        return {name: self.config[name] for name in MODEL_KEYS if name not in unused}

    def _choose_flags(self) -> None:
        config = self.config
        settings = self.settings
        bins = settings.to_dict()
        self.settings_flags = to_flags({"n_grid": bins.pop("shape")} | bins)
        self.model_flags = to_flags(self._model())
        self.read_flags = to_flags(self._sources.read_options)
        of_mocks = {name: config[name] for name in ("n_mocks", "seed", "radial_constraint")}
        self.mocks_flags = to_flags(of_mocks | (self._model() if has_gravity(config) else {}))
        of_fit = {name: config[name] for name in (*names_of(FIT), *POWER_TABLE_KEYS, "seed")}
        if config["fit_galaxies"] and self.simulates and not config["truth"]:
            from bispoles.workflow.gravity import tracer_of

            truth = tracer_of(config).parameters
            of_fit["truth"] = [f"{name}={value}" for name, value in truth.items()]
        self.galaxies_flags = to_flags(of_fit)
        grid = {"n_grid": settings.shape[0], "box_size": settings.box_size[0]}
        view = {"los": settings.los}
        if self.simulates_survey:
            view = {name: config[name] for name in ("footprint", "n_galaxies")}
        self.simulate_flags = to_flags(grid | {"seed": config["seed"]} | view | self._model())

    def _work_out_digests(self) -> None:
        """Each file's digest covers its settings, its code and the digests of its inputs."""
        config = self.config
        settings = self.settings
        sources = self._sources
        code = self.code
        power_table = None
        if self.simulates or self.predicts:
            power_table = _numbers_of(power_spectrum(config, settings.shape, settings.box_size))
        field: list[Any] = self.read_flags
        if self.simulates:
            field = [self.simulate_flags, power_table, code("simulate")]
            if has_gravity(config):
                field.append(package_digest(*GRAVITY_PARTS))

        geometry = digest(settings.to_dict(), code("geometry"))
        randoms = digest(geometry, field, code("randoms")) if sources.randoms else ""
        steps = code(self._step_one, "accumulate")
        sums = digest(randoms, geometry, field, config["shards"], steps)
        ensemble = digest(sums, sources.realizations, self.n_regions, code("ensemble"))
        self.digests = {
            "geometry": geometry,
            "realizations": sums,
            "ensemble": ensemble,
            "data": digest(ensemble, sources.data),
            "prediction": digest(geometry, self._model(), power_table, code("predict")),
        }
        if config["make_window"]:
            self.digests["window"] = digest(ensemble, config["window_precision"], code("window"))
        table = None
        if config["fit_galaxies"] or (config["n_mocks"] and has_gravity(config)):
            with silenced():  # the job that reads it warns
                table = _numbers_of(linear_power_of(config))
        if config["n_mocks"]:
            self.digests["mocks"] = digest(
                ensemble, self.mocks_flags, table, config["shards"], code("mocks")
            )
        if config["fit_galaxies"]:
            made_before = [self.digests.get(name) for name in ("data", "window", "mocks")]
            self.digests["fit_galaxies"] = digest(made_before, table, code("fit_galaxies"))
        if self.simulates_survey:
            self.digests["prediction"] = digest(self.digests["prediction"], self.digests["window"])
        # Leftovers go only when some job runs, so dropping an output must start one.
        prediction = self.predicts and self.digests["prediction"]
        self.sources = digest(ensemble, sources.data, prediction, self._unwanted())
        self._share_randoms(randoms)

    def _share_randoms(self, key: str) -> None:
        """Randoms that serve several mocks are put on their grid once."""
        self.shared_randoms: dict[str, list[str]] = {}  # the words of that job, by its digest
        self._stored: dict[str, str] = {}  # the file of each realization that shares them
        users: dict[tuple[str, ...], list[str]] = {}
        for name, files in self._sources.randoms.items():
            users.setdefault(tuple(files), []).append(name)
        for paths, names in users.items():
            # A stored grid has one set of weights, and plain_power needs two.
            if (len(names) > 1 and not self.config["plain_power"]) or self._step_one == "rings":
                own = digest(key, names[0])
                self.shared_randoms[own] = [self.inputs[names[0]], *to_flags({"randoms": paths})]
                self._stored |= dict.fromkeys(names, f"{self.folder}/work/randoms-{own}.h5")

    def work_file(self, name: str) -> str:
        """The path of the "geometry", the "ensemble", the "data" or the "prediction"."""
        return f"{self.folder}/work/{name}-{self.digests[name]}.h5"

    def sums_file(self, realization: str, shard: int | str) -> str:
        """The path of one shard of a realization's sums."""
        return f"{self.folder}/realizations/{self.digests['realizations']}/{realization}.{shard}.h5"

    def window_flags(self, region: int) -> list[str]:
        """The randoms of a region's first mock."""
        first = self.realizations[region * len(self.realizations) // self.n_regions]
        if self.simulates_survey:
            return to_flags({"randoms": self.stored_randoms(first)})
        return to_flags({"randoms": self._sources.randoms[first] if self.is_survey else None})

    def mocks_of_fit(self) -> list[str]:
        """The file from which the fit of galaxies takes its covariance, if it takes one."""
        if self.config["fit_covariance"]:
            return []
        if self.config["n_mocks"]:
            return [f"{self.folder}/mocks.h5"]
        return [self.work_file("ensemble")] if self.data_names else []

    def covariance_of_fit(self) -> str:
        """That file, or the kind of covariance."""
        kind = self.config["fit_covariance"] or ("gaussian" if self.is_survey else "analytic")
        return next(iter(self.mocks_of_fit()), kind)

    def shards_in(self, region: int) -> list[str]:
        """The sums of a region's realizations."""
        n = len(self.realizations) // self.n_regions
        return self.shards_of(*self.realizations[region * n : (region + 1) * n])

    def stored_randoms(self, realization: str) -> list[str]:
        """The file of its randoms, if a rule writes one."""
        if self.simulates_survey:
            return [f"{self.temporary}/{realization}.randoms.h5"]
        return [self._stored[realization]] if realization in self._stored else []

    def flags_of(self, realization: str) -> list[str]:
        """How to read a realization, with its randoms."""
        randoms = self.stored_randoms(realization) or self._sources.randoms.get(realization)
        return [*self.read_flags, *to_flags({"randoms": randoms})]

    def code(self, *scripts: str) -> str:
        """The digest of these scripts, and of all the code that they run."""
        paths = (self._scripts / f"{name}.py" for name in scripts)
        return code_digest(*paths)

    def resources(self, rule: str) -> dict[str, Any]:
        """What a job of this rule asks for. Those that write to `scratch` ask for that disk too."""
        resources = self.jobs[rule].resources(self._schedule.budget_gb)
        if self.config["scratch"] and rule in OVER_FILES:
            # The three rules are one job on a cluster, and so must ask for the same.
            resources["scratch_mb"] = math.ceil(self._schedule.temporary_bytes / 1e6)
            resources["slurm_extra"] = f"--tmp={resources['scratch_mb']}M"
        return resources

    def machine_limits(self) -> dict[str, int]:
        """The resources that a local run has in all."""
        host = self._host or Host.here(1, {})
        return {"busy_cores": host.cores, "mem_mb": host.memory_mb}

    def plan(self) -> str:
        """How a local run shares the machine, in one line."""
        return self._schedule.describe()

    def shards_of(self, *realizations: str) -> list[str]:
        """The files of these realizations' sums. A finished one keeps its files, however made."""
        paths = []
        for name in realizations:
            shards = range(self.config["shards"])
            over_files = [self.sums_file(name, i) for i in shards]
            in_memory = [self.sums_file(name, "in_memory")]
            wanted = [in_memory, over_files] if self.in_memory else [over_files, in_memory]
            finished = [files for files in wanted if os.path.exists(files[0])]
            paths += (finished or wanted)[0]
        return paths

    def gate(self, realization: str) -> list[str]:
        """What must be finished before a realization starts, to bound the temporary files."""
        number = [*self.realizations, *self.data_names].index(realization)
        earlier = number - max(self._schedule.n_under_way, 1)
        if earlier < 0:
            return []
        files = self.shards_of(self.realizations[earlier])
        finished = all(map(os.path.exists, self.shards_of(realization)))
        return [] if finished and not all(map(os.path.exists, files)) else files

    def remove_leftovers(self) -> None:
        """Delete what a killed run or another config left, and this run would not replace."""
        extras = {"fit": self.fits, "binning": self.has_rings}
        current = {*self.figures, *(stem for stem in extras if extras[stem])}
        if self.config["make_window"]:
            current.add("window")
        outputs.remove_leftovers(Path(self.folder), Path(self.temporary), current)
        outputs.remove(Path(self.folder), self._unwanted())

    def _unwanted(self) -> list[str]:
        """The outputs that other configs make, and this one does not."""
        is_made = {
            "galaxies": self.config["fit_galaxies"],
            "mocks.h5": self.config["n_mocks"],
            "window.h5": self.config["make_window"],
            "covariance.npy": self.config["make_window"],
        }
        return [name for name in is_made if not is_made[name]]

    def remove_outdated_figures(self) -> None:
        """Delete the figures of an earlier result that no rule would redraw."""
        outputs.remove_outdated(Path(self.folder), self._on_request)


def _numbers_of(power: object) -> list[list[float]]:
    """The k and the P of a table. A power law has none."""
    return [getattr(power, name, np.empty(0)).tolist() for name in ("k", "power")]


def _choose_binning(config: Config, sources: Sources) -> Binning:
    chosen = {name: config.get(name) for name in SETTING_OPTIONS}
    if config["k1_range"]:
        low, high = config["k1_range"]
        chosen["k1_edges"] = np.geomspace(low, high, (config["k1_bins"] or 1) + 1)
    if config["power_step"]:
        if not config["power_max"]:
            raise BispolesError("power_step needs power_max, the last edge of P; set it.")
        n_shells = math.floor(config["power_max"] / config["power_step"] + 1e-9)
        edges = config["power_step"] * np.arange(n_shells + 1)
        chosen["power_edges"] = [float(f"{edge:.12g}") for edge in edges]
    if sources.first and not chosen["observer"]:
        chosen["los"] = chosen["los"] or sources.first.los
    if not sources.randoms:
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


def _check_gravity(config: Config, binning: Binning, sources: Sources) -> None:
    """Refuse now what the jobs would refuse."""
    if not has_gravity(config):
        given = [name for name in GRAVITY_KEYS if config[name]]
        if given:
            raise BispolesError(f"{given[0]} belongs to a field with gravity; set b1 too.")
        return
    if sources.simulates_survey:
        raise BispolesError(NO_GRAVITY_ON_THE_SKY)
    if config["n_mocks"]:
        gravity_keywords(config)
    if sources.simulates:
        from bispoles.workflow.gravity import check_bins

        check_bins(binning.settings, is_tripolar="L" in binning.labels)


def _check_fit(
    config: Config, simulates: bool, settings: Settings, n_realizations: int, has_data: bool
) -> None:
    """Refuse now what the fit of galaxies would refuse at the very end."""
    from bispoles.likelihood.fits.priors import check_known, with_priors
    from bispoles.likelihood.noise import FEWEST_MOCKS
    from bispoles.theory.galaxies import parameter_table

    if simulates and not has_gravity(config):
        raise BispolesError(
            "fit_galaxies needs galaxies; name your files, or set b1 for a field with gravity."
        )
    check_chain(config["max_steps"], config["seed"])
    parameters = with_priors(parameter_table(), parse_priors(config["priors"], "priors"))
    for name in parse_priors(config["truth"], "truth"):
        check_known(name, parameters)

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

    kind = config["fit_covariance"]
    of_mocks = config["n_mocks"] and not kind
    count = config["n_mocks"] if of_mocks else n_realizations
    if (
        of_mocks or kind in ("sample", "banded") or (has_data and not kind)
    ) and count < FEWEST_MOCKS:
        raise BispolesError(
            f"The fit would take its covariance from {count} mocks, and needs at least "
            f"{FEWEST_MOCKS}, or hundreds for many rows; raise "
            f"{'n_mocks' if of_mocks else 'their number'}, or set fit_covariance to gaussian."
        )


def _temporary_folder(config: Config, folder: str, key: str) -> str:
    if config["scratch"]:
        if config["shards"] > 1:
            raise BispolesError("Shards share a store; unset scratch, or set shards to 1.")
        # A variable such as $TMPDIR may be set on the nodes alone.
        scratch = os.path.expandvars(os.path.expanduser(config["scratch"]))
        if "$" not in scratch:
            return f"{scratch}/bispoles-{digest(os.getcwd(), folder, key)}"
    return f"{folder}/tmp/{key}"
