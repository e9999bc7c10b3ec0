"""`Run`, through which the workflow folders of releases up to 894ec22 see their config.

Those folders name their files by digests. This is frozen: new keys and rules do not come here.
"""

import math
import os
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bispoles.core.io.messages import log, silenced
from bispoles.paper.fields import has_gravity
from bispoles.theory.power_table import power_spectrum
from bispoles.workflow import outputs
from bispoles.workflow.config import Config
from bispoles.workflow.fingerprint import code_digest, digest
from bispoles.workflow.inputs import Input, Sources, file_digest
from bispoles.workflow.plan import Plan
from bispoles.workflow.schedule import OVER_FILES, Host, Schedule
from bispoles.workflow.script_flags import to_flags
from bispoles.workflow.simulation import linear_power_of
from bispoles.workflow.stage_settings import numbers_of, unused_code


class Run:
    """The checked config, as the rules of releases up to 894ec22 read it. Today's use `load_runs`.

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

        plan = Plan(config, sources, check_files)
        self._plan = plan
        self.simulates = plan.simulates
        self.simulates_survey = plan.simulates_survey
        self.inputs = sources.inputs
        self.realizations = sources.realizations
        self.data_names = sources.data
        self.n_regions = plan.n_regions
        self.settings = plan.settings
        self.has_rings = plan.has_rings
        self.is_survey = plan.is_survey
        self.predicts = plan.predicts
        self.is_paired = plan.is_paired
        self.fits = plan.fits
        self.figures = plan.figures
        self.default_figures = [stem for stem in plan.figures if stem not in plan.on_request]
        self.in_memory = bool(config["in_memory"])
        config["los"] = plan.settings.los
        config["make_window"] = plan.has_window

        self.settings_flags = to_flags(plan.geometry_options())
        self.model_flags = to_flags(plan.model())
        self.read_flags = to_flags(sources.read_options)
        self.mocks_flags = to_flags(plan.mocks_options())
        self.galaxies_flags = to_flags(plan.fit_options())
        self.simulate_flags = to_flags(plan.field_options())

        self.folder = f"results/{config['name']}"
        self._work_out_digests()
        self.temporary = _temporary_folder(config, self.folder, self.digests["realizations"])

        self._host = None if cores is None else Host.here(cores, resources or {})
        self._schedule = Schedule(plan, self._host)
        self.jobs = self._schedule.jobs
        self.cores = self._host.cores if self._host else 1

    def __getattr__(self, name: str) -> Any:
        if name not in ATTRIBUTES:
            raise AttributeError(name)
        return ATTRIBUTES[name](self)

    def _open_sources(self, check_files: bool) -> Sources:
        sources = Sources(self.config, check_files, _name_by_digest)
        has_own_randoms = len(set(map(tuple, sources.randoms.values()))) > 1
        if self._step_one == "rings" and has_own_randoms:
            log.warning(
                "This copy of the workflow shares all randoms among the mocks; `bispoles init` "
                "writes one that pairs them."
            )
            return Sources(self.config | {"own_randoms": False}, check_files, _name_by_digest)
        return sources

    def _work_out_digests(self) -> None:
        """Each file's digest covers its settings, its code and the digests of its inputs."""
        config = self.config
        settings = self.settings
        sources = self._sources
        code = self.code
        power_table = None
        if self.simulates or self.predicts:
            power_table = numbers_of(power_spectrum(config, settings.shape, settings.box_size))
        field: list[Any] = self.read_flags
        if self.simulates:
            field = [self.simulate_flags, power_table, code("simulate")]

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
            "prediction": digest(geometry, self._plan.model(), power_table, code("predict")),
        }
        if config["make_window"]:
            self.digests["window"] = digest(ensemble, config["window_precision"], code("window"))
        table = None
        if config["fit_galaxies"] or (config["n_mocks"] and has_gravity(config)):
            with silenced():  # the job that reads it warns
                table = numbers_of(linear_power_of(config))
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
        self.sources = digest(ensemble, sources.data, prediction, self._plan.outputs())
        self._share_randoms(randoms)

    def _share_randoms(self, key: str) -> None:
        """Randoms that several mocks share are put on their grid once."""
        self.shared_randoms: dict[str, list[str]] = {}  # the words of that job, by its digest
        self._stored: dict[str, str] = {}  # the file of each realization that shares them
        users: dict[tuple[str, ...], list[str]] = {}
        for name, files in self._sources.randoms.items():
            users.setdefault(tuple(files), []).append(name)
        for paths, names in users.items():
            # A stored grid has one set of weights, and plain_power needs two.
            if (len(names) > 1 and not self.config["plain_power"]) or self._step_one == "rings":
                of_randoms = digest(key, names[0])
                self.shared_randoms[of_randoms] = [
                    self.inputs[names[0]],
                    *to_flags({"randoms": paths}),
                ]
                self._stored |= dict.fromkeys(names, f"{self.folder}/work/randoms-{of_randoms}.h5")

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
        files = {"mocks": f"{self.folder}/mocks.h5", "ensemble": self.work_file("ensemble")}
        covariance = self._plan.covariance_of_fit()
        return [files[covariance]] if covariance in files else []

    def covariance_of_fit(self) -> str:
        """That file, or the kind of covariance."""
        return next(iter(self.mocks_of_fit()), self._plan.covariance_of_fit())

    def shards_in(self, region: int) -> list[str]:
        """The sums of a region's realizations."""
        return self.shards_of(*self._plan.in_region(region))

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
        return code_digest(*paths, unused=unused_code(self._plan))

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
        for old in Path(self.folder).glob("tmp/*"):
            if old != Path(self.temporary):
                shutil.rmtree(old, ignore_errors=True)
        outputs.remove_partial_files(Path(self.folder), Path(self.temporary))
        outputs.remove_others(Path(self.folder), self._plan.outputs())

    def remove_outdated_figures(self) -> None:
        """Delete the figures of an earlier result that no rule would redraw."""
        outputs.remove_outdated(Path(self.folder), self._plan.on_request)


def _temporary_folder(config: Config, folder: str, key: str) -> str:
    if config["scratch"]:
        # A variable such as $TMPDIR may be set on the nodes alone.
        scratch = os.path.expandvars(os.path.expanduser(config["scratch"]))
        if "$" not in scratch:
            return f"{scratch}/bispoles-{digest(os.getcwd(), folder, key)}"
    return f"{folder}/tmp/{key}"


def _name_by_digest(item: Input, randoms: list[str]) -> str:
    return digest(item.key, file_digest(list(map(Path, randoms)))) if randoms else item.key


def _first_randoms(run: Run) -> str | None:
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
