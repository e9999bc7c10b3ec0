"""The ring estimator as a binning: `--binning shapes`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispoles.core.compute.budget import Limits
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import Binning, Costs
from bispoles.estimators.rings import costs
from bispoles.estimators.rings.fine_bins import FineBins
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.settings import RingSettings, no_triangles, resolve

if TYPE_CHECKING:
    from bispoles.estimators.rings.ring_steps import RingSteps

FEW_CELLS = 300  # where a quick estimate finds no more, the real cells are looked at


class RingBinning(Binning):
    labels = ("ell", "m", "k1_bin", "mu_bin", "t_bin")
    is_the_papers = True
    resolve = staticmethod(resolve)
    settings: RingSettings
    waves: Layout

    def __init__(self, settings: RingSettings) -> None:
        self.settings = settings
        self.waves = Layout(settings)

    @property
    def store_bytes(self) -> float:
        return self.waves.store_bytes

    @staticmethod
    def least_bytes(settings: RingSettings) -> float:
        half_cylinder = math.pi * settings.k_max**3 / math.prod(settings.spacings)
        return 2 * half_cylinder * settings.complex_type.itemsize

    def plan(self, limits: Limits, n_fields: int = 1, input_bytes: float = 0) -> costs.RingPlan:
        threads = limits.threads
        memory_gb = limits.memory_gb
        return costs.make_plan(
            self.waves, threads, memory_gb, n_fields, input_bytes, here=limits.here
        )

    def describe(self, plan: Any, n_fields: int, reading_seconds: float) -> str:
        return costs.describe(self.waves, plan, n_fields, reading_seconds)

    def default_bytes(self, input_bytes: float) -> float:
        layout = self.waves
        transform = layout.transform_bytes(2) + input_bytes
        return costs.working_bytes(layout, 2) + 2 * layout.modes_bytes + transform

    def costs(self, limits: Limits, input_bytes: float, predicts: bool) -> Costs:
        layout = self.waves
        bins = FineBins(self.settings)
        plan = self.plan(limits, 1, input_bytes)
        prediction = plan
        if predicts:
            prediction = costs.make_prediction_plan(layout, plan.threads, limits.memory_gb, False)
        working = costs.working_bytes(layout, plan.threads)
        slab = max(layout.slab_bytes(slab) for slabs in plan.passes for slab in slabs)
        transform = max(slab, layout.transform_bytes(plan.threads) + input_bytes)
        step_one = costs.step_one_seconds(layout)
        sweep = costs.geometry_seconds(layout)
        step_two = costs.step_two_seconds(layout, len(plan.passes))
        return Costs(
            plan.threads,
            memory={
                "geometry": working,
                "transform": min(working + layout.modes_bytes + transform, plan.peak_bytes),
                "accumulate": working + min(layout.store_bytes, plan.allowance),
                "ensemble": working,
                "predict": prediction.peak_bytes,
            },
            seconds={
                "geometry": sweep,
                "transform": step_one,
                "accumulate": step_two,
                "ensemble": sweep,
                "predict": 2 * step_one + 6 * step_two + 0.03 * bins.n_bins,
            },
            sums_bytes=16 * bins.n_bins * bins.n_columns + 24 * len(layout.rings) * layout.n_planes,
            table_bytes=16 * bins.n_bins * len(bins.ell),
        )

    def check_rows(self) -> None:
        if self.waves.n_cells < FEW_CELLS:
            geometry = self.build(Workers(progress=False)).geometry
            if not any(len(geometry.cells(batch)) for batch in self.waves.batches):
                raise no_triangles(self.settings)

    def build(self, workers: Workers) -> "RingSteps":
        from bispoles.estimators.rings.ring_steps import RingSteps

        return RingSteps.build(self.waves, workers)

    def load(self, path: Path) -> "RingSteps":
        from bispoles.estimators.rings.ring_steps import RingSteps

        return RingSteps.load(path)
