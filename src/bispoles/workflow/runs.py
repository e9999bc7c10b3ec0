"""The runs of a workflow, and the folders in which they share their stages.

A stage lies in the folder that is named by the scanned keys which change it. So a scan of f_ng and
lmax has its fields in NAME/f_ng=0.5/, and its geometry in NAME/lmax=2/. A side of a derivative lies
below its point, unless the stage is the same as the point's.
"""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import silenced
from bispoles.paper.fields import has_gravity
from bispoles.theory.power_table import power_spectrum
from bispoles.workflow import outputs
from bispoles.workflow.config import Config
from bispoles.workflow.engine import Engine
from bispoles.workflow.fingerprint import code_digest, digest
from bispoles.workflow.inputs import Sources, as_name, file_digest
from bispoles.workflow.plan import Plan
from bispoles.workflow.scans import Point
from bispoles.workflow.simulation import linear_power_of
from bispoles.workflow.stage_settings import numbers_of, stages_of, unused_code


@dataclass(frozen=True)
class UsersFile:
    """A realization that is read and not simulated."""

    path: str
    parts: tuple[str, ...]  # every file that holds its values
    randoms: list[str]
    shared_randoms: str | None  # the name under which those are put on a grid once
    axis: str | None


class _Run:
    """A plan, with a digest of each stage's settings and of all before it."""

    def __init__(self, config: Config, check_files: bool) -> None:
        self.plan = Plan(config, Sources(config, check_files, may_be_made=True), check_files)
        self.stages = stages_of(self.plan)
        self.identities: dict[str, str] = {}
        for name, stage in self.stages.items():
            before = [self.identities[earlier] for earlier in stage.after]
            self.identities[name] = digest(stage.scripts, stage.options, stage.notes, before)
        self.folders: dict[str, str] = {}  # of each stage
        self.texts: dict[str, str] = {}  # of each stage's settings, once they are asked for
        self.sides: dict[str, tuple[str, str, float]] = {}  # the runs and step of each derivative
        self.table: list[list[float]] = []
        if not config["power_table"] or os.path.exists(config["power_table"]):
            self.table = _read_table(self.plan)

    @cached_property
    def files(self) -> dict[str, UsersFile]:
        sources = self.plan.sources
        sets = [tuple(paths) for paths in sources.randoms.values()]
        # A stored grid has one set of weights, and plain_power needs two.
        shared = {paths for paths in set(sets) if sets.count(paths) > 1}
        shared = set() if self.plan.config["plain_power"] else shared
        found = {}
        for name, path in sources.inputs.items():
            randoms = sources.randoms.get(name, [])
            stored = as_name(" ".join(randoms)) if tuple(randoms) in shared else None
            found[name] = UsersFile(
                path, sources.parts[name], randoms, stored, sources.axis[name] or None
            )
        return found


def _read_table(plan: Plan) -> list[list[float]]:
    """The numbers of the config's power table. Reading it refuses now what a job would refuse."""
    config = plan.config
    if plan.simulates or plan.predicts:
        table = power_spectrum(config, plan.settings.shape, plan.settings.box_size)
    if (config["fit_galaxies"] and config["power_table"]) or (
        config["n_mocks"] and has_gravity(config)
    ):
        with silenced():  # the job that reads it warns
            return numbers_of(linear_power_of(config))
    return numbers_of(table) if plan.simulates or plan.predicts else []


class Runs(Mapping[str, Plan]):
    """The plan of each value of the rules' wildcard {run}, which is a folder below results/.

    name : str
        The top folder.
    points : dict
        The folder of each point of the scan, with its values as text. Without a scan it is `name`.
    """

    def __init__(self, points: list[Point], scripts: Path, engine: Engine) -> None:
        self._scripts = scripts
        self._engine = engine
        self.name: str = points[0].config["name"]
        self.points = {point.folder(): point.values for point in points}
        check_files = engine.is_main_process()
        runs = [_Run(point.config, check_files) for point in points]
        if len({run.plan.simulates_survey for run in runs}) > 1:
            raise BispolesError(
                "The scan mixes boxes and simulated surveys; give each its own run."
            )
        self._runs = dict(zip(self.points, runs, strict=True))
        self._every = list(runs)
        for stage in runs[0].stages:
            keys = _keys_that_matter(points, [run.identities[stage] for run in runs])
            for point, run in zip(points, runs, strict=True):
                run.folders[stage] = point.folder(keys)
                self._runs.setdefault(run.folders[stage], run)
        self._runs.setdefault(self.name, runs[0])
        for point, run in zip(points, runs, strict=True):
            self._add_derivatives(point, run, check_files)

    def _add_derivatives(self, point: Point, fiducial: _Run, check_files: bool) -> None:
        for name, derivative in point.derivatives.items():
            folders = []
            for side, config in derivative.sides.items():
                run = _Run(config, check_files)
                folder = f"{point.folder()}/derivatives/{as_name(name, False)}_{side}"
                for stage, identity in run.identities.items():
                    is_shared = identity == fiducial.identities[stage]
                    run.folders[stage] = fiducial.folders[stage] if is_shared else folder
                if min(run.plan.n_realizations, fiducial.plan.n_realizations) < 2:
                    raise BispolesError(
                        f"The derivative {name} needs several realizations; add more."
                    )
                self._runs[folder] = run
                self._every.append(run)
                folders.append(folder)
            if len({self._runs[folder].identities["ensemble"] for folder in folders}) == 1:
                raise BispolesError(
                    f"The two sides of the derivative {name} are the same run; choose a key that "
                    "this field has, or other files."
                )
            fiducial.sides[name] = folders[0], folders[1], derivative.step

    @cached_property
    def temporary(self) -> str:
        """The folder for fields and stores: results, or one on the node's own disk."""
        scratch = os.path.expandvars(os.path.expanduser(self[self.name].config["scratch"] or "$"))
        # A variable such as $TMPDIR may be set on the nodes alone.
        return "results" if "$" in scratch else f"{scratch}/bispoles-{digest(os.getcwd())}"

    def check(self) -> None:
        """Refuse files that nothing makes, and results of whose making Snakemake has no record."""
        for run in self._every:
            paths = [path for file in run.files.values() for path in (file.path, *file.randoms)]
            paths += filter(None, [run.plan.config["power_table"], *run.plan.sample_files])
            for path in dict.fromkeys(paths):
                if not os.path.exists(path) and not self.is_made(path):
                    raise BispolesError(
                        f"No file matches {path!r} in {os.getcwd()}, and no rule makes it; correct "
                        "the config."
                    )
        if any(Path(".snakemake", "metadata").glob("*")) or self._engine.is_forced():
            return
        for folder in self:
            for file in Path("results", folder, "settings").glob("*.json"):
                is_stage = file.stem in self._runs[folder].stages
                if is_stage and file.read_text().strip() != self.settings(file.stem, folder):
                    raise BispolesError(
                        f"{file} is not today's, and without .snakemake/ Snakemake would not "
                        "notice that; add --forceall, or choose another name."
                    )

    def __getitem__(self, run: str) -> Plan:
        return self._runs[run].plan

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def folder(self, stage: str, run: str) -> str:
        """The folder in which this run finds that stage's files."""
        return self._runs[run].folders[stage]

    def users_of_fields(self, run: str) -> list[str]:
        """The folders of the geometries on which the fields of this folder are measured."""
        users = (other for other in self._every if other.folders["field"] == run)
        return sorted({other.folders["geometry"] for other in users})

    def derivatives(self, run: str) -> dict[str, tuple[str, str, float]]:
        """The low run, the high run and the step of each derivative, by name."""
        return self._runs[run].sides

    def file(self, run: str, realization: str) -> UsersFile | None:
        """What a realization in this folder is read from. A simulated one has no file."""
        return self._files(run).get(realization)

    def first_with_randoms(self, run: str, shared_randoms: str) -> UsersFile:
        """One of the realizations that share these randoms."""
        files = self._files(run).values()
        return next(file for file in files if file.shared_randoms == shared_randoms)

    def _files(self, run: str) -> dict[str, UsersFile]:
        users = [
            self._runs[run],
            *(other for other in self._every if other.folders["store"] == run),
        ]
        if len(set(users)) == 1:
            return users[0].files
        return {name: file for user in users[::-1] for name, file in user.files.items()}

    def is_made(self, path: str) -> bool:
        """Whether a rule makes this file of the user's."""
        return self._engine.makes(os.path.normpath(path))

    def stamp(self, paths: list[str]) -> str:
        """A digest of these files' sizes and dates, which also notices a swap for an older file.

        Snakemake itself follows those that a rule makes.
        """
        return file_digest([Path(path) for path in paths if not self.is_made(path)])

    def settings(self, stage: str, run: str) -> str:
        """The text of a stage's settings."""
        return self._text(self._runs[run], stage)

    def _text(self, run: _Run, name: str) -> str:
        if name not in run.texts:
            stage = run.stages[name]
            scripts = [self._scripts / f"{script}.py" for script in stage.scripts]
            options = {key: value for key, value in stage.options.items() if value is not None}
            made_from = {earlier: digest(self._text(run, earlier)) for earlier in stage.after}
            made_from["code"] = code_digest(*scripts, unused=unused_code(run.plan))
            if "power_table" in options and not self.is_made(options["power_table"]):
                made_from["power_table"] = digest(run.table)
            if name == "fisher":
                for key, (*sides, step) in run.sides.items():
                    ensembles = [self.settings("ensemble", side) for side in sides]
                    made_from[f"derivative {key}"] = digest(ensembles, step)
            if stage.notes:
                made_from["notes"] = digest(stage.notes)
            lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in options.items()]
            listed = ",\n".join(lines)
            run.texts[name] = (
                f'{{"options": {{\n{listed}\n}},\n"made_from": {json.dumps(made_from)}}}'
            )
        return run.texts[name]

    def is_finished(self, path: str, stage: str, run: str) -> bool:
        """Whether this file was made with today's settings of its stage."""
        settings = Path("results", run, "settings", f"{stage}.json")
        if not (os.path.exists(path) and settings.exists()):
            return False
        is_newer = os.path.getmtime(path) >= settings.stat().st_mtime
        return is_newer and settings.read_text().strip() == self.settings(stage, run)

    def remove_leftovers(self) -> None:
        """Delete what a killed run or another config left, and these runs would not replace."""
        top = Path("results", self.name)
        outputs.remove_partial_files(top, Path(self.temporary, self.name))
        for folder in _folders_of_scans(top):
            run = folder.relative_to("results").as_posix()
            kept = self[run].outputs() if run in self.points else []
            if folder == top and run not in self.points:
                kept = ["scan.csv", "figures/scan"]
                if self[self.name].config["derivatives"]:
                    kept.append("figures/scan_errors")
            outputs.remove_others(folder, kept)
        for stage, kind in (("field", "fields"), ("store", "stores")):
            needed = {
                Path(self.temporary, run.folders[stage], kind, f"{name}.{ending}")
                for run in self._every
                for name in (*run.plan.sources.realizations, *run.plan.sources.data)
                for ending in ("h5", "randoms.h5")
            }
            for folder in _folders_of_scans(Path(self.temporary, self.name)):
                for path in {*(folder / kind).rglob("*.h5")} - needed:
                    path.unlink()

    def remove_outdated_figures(self) -> None:
        """Delete the figures of an earlier result that no rule would redraw."""
        for run in self.points:
            outputs.remove_outdated(Path("results", run), self[run].on_request)


def _keys_that_matter(points: list[Point], identities: list[str]) -> list[str]:
    """The scanned keys of which a change alone can change this stage."""
    keys = []
    for key in points[0].values:
        by_other_values: dict[str, set[str]] = {}
        for point, identity in zip(points, identities, strict=True):
            others = point.folder([other for other in point.values if other != key])
            by_other_values.setdefault(others, set()).add(identity)
        if any(len(found) > 1 for found in by_other_values.values()):
            keys.append(key)
    return keys


def _folders_of_scans(top: Path) -> Iterator[Path]:
    """This folder, and every one below it that some scan or derivative has made."""
    yield top
    for folder in [*top.glob("*=*"), *top.glob("derivatives/*")]:
        if (folder / "settings").is_dir() or any(folder.glob("*=*")):
            yield from _folders_of_scans(folder)
