"""One run of the workflow, as the Snakefile sees it."""

import os
from pathlib import Path
from typing import Any

from bispoles.compute import machine
from bispoles.settings.common import MIN_FIT_REALIZATIONS
from bispoles.shells.octant import Octant
from bispoles.workflow import outputs
from bispoles.workflow.config import Config
from bispoles.workflow.fingerprint import code_digest
from bispoles.workflow.paths import Paths
from bispoles.workflow.planning import plan_work
from bispoles.workflow.script_flags import to_flags
from bispoles.workflow.sizing import Sizing
from bispoles.workflow.sources import Sources


class Run:
    """The checked config, as the paths, flags and sizes of the rules.

    `cores` is the number given to a local run, and None on a cluster. Users' copies of the
    workflow read its attributes, so none may be renamed.
    """

    def __init__(self, config: Config, scripts: Path, cores: int | None, check_files: bool) -> None:
        self.config, self._scripts, self.local = config, scripts, cores is not None
        sources = Sources(config, check_files)
        self.simulates, self.inputs = sources.simulates, sources.inputs
        self.realizations = sources.realizations
        self.predicts = self.simulates if config["predict"] is None else config["predict"]
        layout = plan_work(config, sources)
        self.has_shells = isinstance(layout, Octant)
        self.fits = (
            self.predicts and not self.has_shells and len(self.realizations) >= MIN_FIT_REALIZATIONS
        )
        self.settings = layout.settings
        if sources.first and check_files:
            sources.first.check(self.settings)
        self.figures = outputs.list_figures(self.settings, len(self.realizations), self.predicts)
        self.figures |= {"survey": ["survey"]} if sources.randoms else {}
        self.figures |= {"cuts": ["cuts"]} if self.settings.cuts else {}
        self._on_request = outputs.on_request(self.figures, self.settings, config)
        self.default_figures = [stem for stem in self.figures if stem not in self._on_request]

        paths = Paths(config, self.settings, sources, self.predicts, self.code)
        self.folder, self.temporary, self.moments = paths.folder, paths.temporary, paths.moments
        self.geometry, self.ensemble = paths.geometry, paths.ensemble
        self.prediction, self.sources = paths.prediction, paths.tables_digest
        self.geometry_flags, self.read_flags = paths.geometry_flags, paths.read_flags
        self.model_flags, self.simulate_flags = paths.model_flags, paths.simulate_flags

        self.randoms, self.data, self.data_name = paths.randoms, paths.data, sources.data
        self.randoms_flags = to_flags({"randoms": sources.randoms}) if sources.randoms else []

        self._sizing = Sizing(config, layout, sources, self.predicts, cores)
        self.jobs, self.cores = self._sizing.jobs, self._sizing.cores

    def code(self, *scripts: str) -> str:
        return code_digest(*(self._scripts / f"{name}.py" for name in scripts))

    def resources(self, rule: str) -> dict[str, Any]:
        return self.jobs[rule].resources(self._sizing.budget_gb)

    def machine_limits(self) -> dict[str, int]:
        """The resources that a local run has in all."""
        return {"busy_cores": self.cores, "mem_mb": int(0.9 * machine.memory() / 1e6)}

    def shards_of(self, *realizations: str) -> list[str]:
        shards = range(self.config["shards"])
        return [self.moments.format(realization=r, shard=s) for r in realizations for s in shards]

    def gate(self, realization: str) -> list[str]:
        """What must be finished before a realization starts, to bound the temporary files."""
        earlier = [*self.realizations, self.data_name].index(realization) - max(
            self._sizing.lanes, 1
        )
        if earlier < 0:
            return []
        files = self.shards_of(self.realizations[earlier])
        finished = all(map(os.path.exists, self.shards_of(realization)))
        return [] if finished and not all(map(os.path.exists, files)) else files

    def remove_leftovers(self) -> None:
        current = {*self.figures, *["fit"] * self.fits, *["binning"] * (not self.has_shells)}
        outputs.remove_leftovers(Path(self.folder), Path(self.temporary), current)

    def remove_outdated_figures(self) -> None:
        outputs.remove_outdated(Path(self.folder), self._on_request)
