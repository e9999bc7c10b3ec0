"""The shell estimator as a binning: `--binning shells`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispoles.core.compute.budget import Limits, Plan
from bispoles.core.compute.machine import GB
from bispoles.core.compute.parallel import Workers
from bispoles.core.io.messages import silenced
from bispoles.estimators.binnings import Binning, Costs
from bispoles.estimators.shells import costs
from bispoles.estimators.shells.octant import Octant
from bispoles.estimators.shells.settings import ShellSettings, resolve_shells

if TYPE_CHECKING:
    from bispoles.estimators.shells.shell_steps import ShellSteps

FEW_BINS = 3  # where no more can close, the real bins are looked at
PREDICTION_SECONDS = 120  # its triplets are sampled, so this does not grow with the grid
PREDICTION_BYTES = 0.4 * GB  # of each thread's voxels


class ShellBinning(Binning):
    labels = ("ell", "m", "k1_bin", "k2_bin", "k3_bin")
    resolve = staticmethod(resolve_shells)
    settings: ShellSettings
    waves: Octant

    def __init__(self, settings: ShellSettings) -> None:
        self.settings = settings
        self.waves = Octant(settings)

    @property
    def store_bytes(self) -> float:
        return self.waves.modes_bytes * costs.n_transforms(self.waves, of_points=False)

    @staticmethod
    def least_bytes(settings: ShellSettings) -> float:
        octant = math.pi / 6 * max(settings.k_max, 0) ** 3 / math.prod(settings.spacings)
        return costs.BYTES_PER_MODE * octant

    def plan(self, limits: Limits, n_fields: int = 1, input_bytes: float = 0) -> Plan:
        return limits.fit(lambda n: costs.peak_bytes(self.waves, n, n_fields, input_bytes))

    def describe(self, plan: Any, n_fields: int, reading_seconds: float) -> str:
        return costs.describe(self.waves, plan, n_fields, reading_seconds)

    def default_bytes(self, input_bytes: float) -> float:
        return costs.peak_bytes(self.waves, 2, 1, input_bytes)

    def costs(self, limits: Limits, input_bytes: float, predicts: bool) -> Costs:
        octant = self.waves
        plan = self.plan(limits, 1, input_bytes)
        peak = costs.peak_bytes(octant, plan.threads, 1, 0)
        sums = costs.sums_seconds(octant)
        size = 16 * len(octant.modes.candidates) * len(self.settings.multipoles)
        return Costs(
            plan.threads,
            memory={
                "geometry": peak,
                "transform": plan.peak_bytes,
                "accumulate": peak,
                "ensemble": peak,
                "predict": 2 * peak + plan.threads * PREDICTION_BYTES,
            },
            seconds={
                "geometry": costs.geometry_seconds(octant),
                "transform": costs.modes_seconds(octant, input_bytes > 0),
                "accumulate": sums,
                "ensemble": 5,
                "predict": PREDICTION_SECONDS + 4 * sums,
            },
            sums_bytes=size,
            table_bytes=size,
        )

    def check_rows(self) -> None:
        if len(self.waves.modes.candidates) <= FEW_BINS:
            with silenced():
                self.build(Workers(progress=False))

    def build(self, workers: Workers) -> "ShellSteps":
        from bispoles.estimators.shells.shell_steps import ShellSteps

        return ShellSteps.build(self.waves, workers)

    def load(self, path: Path) -> "ShellSteps":
        from bispoles.estimators.shells.shell_steps import ShellSteps

        return ShellSteps.load(self.waves, path)
