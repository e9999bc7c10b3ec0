"""One run of the workflow: its checked settings, and the paths and flags of its jobs."""

import math
import os
import re
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from bispoles import machine
from bispoles.arguments import SETTING_OPTIONS
from bispoles.costs import GB
from bispoles.errors import BispolesError
from bispoles.io.files import PARTIAL
from bispoles.layout import Layout
from bispoles.settings import MIN_FIT_REALIZATIONS, no_triangles, resolve
from bispoles.workflow import jobs
from bispoles.workflow.config import Config
from bispoles.workflow.fingerprint import code_digest, digest
from bispoles.workflow.flags import MODEL_KEYS, power_spectrum, to_flags

CLUSTER_THREADS = 4
FEW_CELLS = 300
FIGURE_NAME = re.compile(r"(multipoles_ell[\d_]+?|triangles)(_k1bin\d+)?|unmixing|covariance|fit")


class Run:
    """`cores` is the number given to a local run, and None on a cluster."""

    def __init__(self, config: Config, scripts: Path, cores: int | None, check_files: bool) -> None:
        self.config, self._scripts, self.local = config, scripts, cores is not None
        self.folder = f"results/{config['name']}"
        self.simulates = not config["files"]
        self.predicts = self.simulates if config["predict"] is None else config["predict"]
        self.read_flags: list[str] = []
        self.inputs: dict[str, str] = {}
        if self.simulates:
            shape, box_size, field = *self._simulation_box(), None
        else:
            field = self._open_files(check_files)
            shape, box_size = field.shape, config["box_size"] or field.box_size
        self.realizations = list(self.inputs) or [
            f"{i:04d}" for i in range(config["n_realizations"])
        ]
        self.fits = self.predicts and len(self.realizations) >= MIN_FIT_REALIZATIONS

        chosen = {name: config[name] for name in SETTING_OPTIONS}
        if config["k1_range"]:
            low, high = config["k1_range"]
            chosen["k1_edges"] = np.geomspace(low, high, config["k1_bins"] + 1)
        self.settings = resolve(shape, box_size, **chosen)
        self.layout = Layout(self.settings)
        self._check_bins()
        self._name_files()
        self._size(cores, field.input_bytes(self.layout) if field else 0)

    def _simulation_box(self) -> tuple[int, float]:
        config = self.config
        if not config["n_grid"] or not (config["box_size"] or config["cell_size"]):
            raise BispolesError("A simulation needs n_grid, and cell_size or box_size; set them.")
        box = config["box_size"] or [config["cell_size"] * config["n_grid"]]
        if len(set(box)) > 1:
            raise BispolesError("Simulations are cubes; give box_size as one length.")
        return config["n_grid"], box[0]

    def _open_files(self, check_files: bool) -> Any:
        from bispoles.io.reading import read  # these load Numba, which a simulated run can skip
        from bispoles.workflow import inputs

        if self.config["cell_size"]:
            raise BispolesError("cell_size is for simulations; with files, set box_size instead.")
        found = inputs.find_inputs(self.config["files"])
        options = inputs.read_options(self.config, found[0])
        field = read(found[0].path, **options)
        if check_files:
            inputs.check_alike(found, options, field)
        self.inputs = {item.key: item.path for item in found}
        self.read_flags = to_flags(options)
        return field

    def _check_bins(self) -> None:
        """Where a quick estimate finds few cells, look at the real ones."""
        if self.layout.n_cells < FEW_CELLS:
            from bispoles.geometry import Geometry
            from bispoles.parallel import Workers

            geometry = Geometry.build(self.layout, Workers(progress=False))
            if not any(len(geometry.cells(batch)) for batch in self.layout.batches):
                raise no_triangles(self.settings)

    def _name_files(self) -> None:
        config, settings = self.config, self.settings.to_dict()
        model = {name: config[name] for name in MODEL_KEYS}
        table = None
        if self.simulates or self.predicts:
            power = power_spectrum(model, self.settings.shape, self.settings.box_size)
            table = [getattr(power, name, np.empty(0)).tolist() for name in ("k", "power")]
        unused = MODEL_KEYS[2:4] if config["power_table"] else MODEL_KEYS[4:]
        model = {name: value for name, value in model.items() if name not in unused}
        self.model_flags = to_flags(model)
        self.geometry_flags = to_flags(settings)
        grid = {"n_grid": self.settings.shape[0], "box_size": self.settings.box_size[0]}
        self.simulate_flags = to_flags(
            grid | {"seed": config["seed"], "los": config["los"]} | model
        )

        geometry = digest(settings, self.code("geometry"))
        source = (
            [self.simulate_flags, table, self.code("simulate")]
            if self.simulates
            else self.read_flags
        )
        self.key = digest(geometry, source, config["shards"], self.code("rings", "accumulate"))
        ensemble = digest(self.key, self.realizations, self.code("ensemble"))
        prediction = digest(geometry, model, table, self.code("predict"))
        self.geometry = f"{self.folder}/work/geometry-{geometry}.h5"
        self.ensemble = f"{self.folder}/work/ensemble-{ensemble}.h5"
        self.prediction = f"{self.folder}/work/prediction-{prediction}.h5"
        self.sources = digest(ensemble, self.predicts and prediction)
        self.moments = f"{self.folder}/realizations/{self.key}/{{realization}}.{{shard}}.h5"
        self.temporary = f"{self.folder}/tmp/{self.key}"
        if config["scratch"]:
            if config["shards"] > 1:
                raise BispolesError("Shards share a store; unset scratch, or set shards to 1.")
            # A variable such as $TMPDIR may be set on the nodes alone.
            scratch = os.path.expandvars(os.path.expanduser(config["scratch"]))
            if "$" not in scratch:
                self.temporary = f"{scratch}/bispoles-{digest(os.getcwd(), self.folder, self.key)}"

    def _size(self, cores: int | None, input_bytes: float) -> None:
        config, layout = self.config, self.layout
        self.budget_gb = config["memory_gb"] or jobs.default_budget(layout, input_bytes)
        each = layout.store_bytes * 1.02 + self.simulates * jobs.field_bytes(layout) + 1e6
        # This many realizations may be under way at once.
        self.lanes = int(config["temp_gb"] * GB / each)
        self.cores = min(cores or 1, machine.cores())
        spread = math.ceil(self.cores / max(min(self.lanes, len(self.realizations)), 1))
        threads = config["threads"] or (spread if self.local else CLUSTER_THREADS)
        threads = min(threads, self.cores) if self.local else threads
        file_bytes = max(map(os.path.getsize, self.inputs.values())) if input_bytes else 0
        self.jobs = jobs.size_jobs(
            layout, threads, self.budget_gb, input_bytes,
            file_bytes, len(self.realizations), config["shards"], self.predicts,
        )  # fmt: skip
        for name in ("runtime", "runtime_full"):
            grids = config[f"{name}_grids"] or [8]
            self.jobs[name] = jobs.size_timing(grids)

        if self.simulates and self.jobs["simulate"].memory > self.budget_gb * GB:
            need = self.jobs["simulate"].memory / GB
            raise BispolesError(f"The simulation needs {need:.1f} GB; raise memory_gb.")
        if self.local:
            self._check_machine(each)

    def _check_machine(self, temporary_bytes: float) -> None:
        if self.lanes < 1:
            room = math.ceil(temporary_bytes / GB)
            raise BispolesError(
                f"One realization needs {room} GB of temporary files, and temp_gb is "
                f"{self.config['temp_gb']:g}; raise it to {room}, or lower the highest k1."
            )
        used = {"simulate": self.simulates, "predict": self.predicts, "runtime_full": False}
        need = max(job.memory for name, job in self.jobs.items() if used.get(name, True))
        if need > machine.memory():
            raise BispolesError(
                f"A job needs {need / GB:.1f} GB of memory, and {machine.memory() / GB:.1f} GB is "
                "free; lower memory_gb or n_grid, or use a cluster profile."
            )

    def code(self, *scripts: str) -> str:
        return code_digest(*(self._scripts / f"{name}.py" for name in scripts))

    def resources(self, rule: str) -> dict[str, Any]:
        return self.jobs[rule].resources(self.budget_gb)

    def shards_of(self, *realizations: str) -> list[str]:
        shards = range(self.config["shards"])
        return [self.moments.format(realization=r, shard=s) for r in realizations for s in shards]

    def gate(self, realization: str) -> list[str]:
        """What must be finished before a realization starts, to bound the temporary files."""
        earlier = self.realizations.index(realization) - max(self.lanes, 1)
        if earlier < 0:
            return []
        files = self.shards_of(self.realizations[earlier])
        finished = all(map(os.path.exists, self.shards_of(realization)))
        return [] if finished and not all(map(os.path.exists, files)) else files

    @property
    def figures(self) -> dict[str, list[str]]:
        """The flags of each figure of the results, by its file's stem."""
        ells = sorted({ell for ell, _ in self.settings.multipoles})
        groups = [[ell for ell in ells if ell <= 2], *([ell] for ell in ells if ell > 2)]
        n_bins = len(self.settings.k1_edges) - 1
        figures = {"overview": ["overview"]}
        for k1_bin in range(n_bins):
            tag, flags = f"_k1bin{k1_bin}" * (n_bins > 1), ["--k1-bin", str(k1_bin)]
            figures[f"triangles{tag}"] = ["triangles", *flags]
            for group in groups:
                names = list(map(str, group))
                figures[f"multipoles_ell{'_'.join(names)}{tag}"] = [
                    "multipoles",
                    *flags,
                    "--ell",
                    *names,
                ]
        wanted = {"unmixing": self.predicts, "covariance": len(self.realizations) > 2}
        return figures | {name: [name] for name in wanted if wanted[name]}

    def remove_leftovers(self) -> None:
        """Files that a killed run or another config left, and that this run would not replace."""
        folder = Path(self.folder)
        for old in folder.glob("tmp/*"):
            if old != Path(self.temporary):
                shutil.rmtree(old, ignore_errors=True)
        current = {*self.figures, *["fit"] * self.fits}
        stale = [
            path
            for path in [*folder.glob("figures/*.p[dn][fg]"), *folder.glob("fit.csv")]
            if FIGURE_NAME.fullmatch(path.stem) and path.stem not in current
        ]
        for path in [
            *stale,
            *folder.rglob(f".*{PARTIAL}"),
            *Path(self.temporary).glob(f".*{PARTIAL}"),
        ]:
            path.unlink(missing_ok=True)
