"""The ring estimator as separate jobs that hand files to each other."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.compute.budget import Limits
from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.fields.field import Field, provenance
from bispoles.rings import costs, steps
from bispoles.rings.geometry import Geometry
from bispoles.rings.layout import Layout
from bispoles.rings.moments import BinSums
from bispoles.rings.settings import RingSettings
from bispoles.rings.store import blocks_shape, transform_rings
from bispoles.settings.checks import whole_number
from bispoles.workflow import ring_files, stage_files

if TYPE_CHECKING:  # they bring pandas and SciPy, which the jobs of a realization are spared
    from bispoles.results.result import Result
    from bispoles.rings.multipoles import Multipoles


def write_geometry(path: Path, settings: RingSettings, limits: Limits) -> str:
    layout = Layout(settings)
    workers = Workers(costs.make_plan(layout, limits.threads, limits.memory_gb).threads)
    geometry = Geometry.build(layout, workers)
    sums = steps.weight_sums(geometry, workers)
    n_values = len(_multipoles(settings, sums))
    ring_files.write_geometry(path, geometry, sums)
    return f"{n_values} values from {sums['means'][:, 0].sum():.4g} triangles"


def _multipoles(settings: RingSettings, sums: BinSums) -> "Multipoles":
    from bispoles.rings.multipoles import Multipoles

    return Multipoles(settings, sums)


class RingStages:
    def __init__(self, path: Path, limits: Limits) -> None:
        self._path, self.limits = path, limits
        self.geometry = ring_files.read_geometry(path)
        self.settings = self.geometry.settings

    def multipoles(self) -> "Multipoles":
        return _multipoles(self.settings, ring_files.read_weight_sums(self._path))

    def share_randoms(self, survey: Field, path: Path) -> None:
        raise BispolesError("Randoms need shells; build the geometry with --binning shells.")

    def step_one(self, field: Field, store: Path) -> None:
        layout = self.geometry.layout
        field.check(self.settings)
        plan = self._plan(field.input_bytes(layout))
        workers = Workers(plan.threads)
        spectrum = field.spectrum(layout, workers)
        profile = steps.make_profile(self.geometry, [spectrum], steps.AUTO, workers)
        about, modes = provenance([field], self.settings), [spectrum.modes.values]
        with ring_files.new_store(store, profile, self.settings, about) as add_slab:
            for slab in itertools.chain(*plan.passes):
                dataset = add_slab(slab.level, blocks_shape(layout, slab))
                transform_rings(layout, modes, slab, workers, dataset)

    def step_two(self, store: Path, moments: Path, shard: tuple[int, int]) -> None:
        whole_number("shard", shard[0], 0, shard[1] - 1)
        plan = self._plan()
        profile, about = ring_files.read_profile(store, "store", self.settings)
        parts = ring_files.read_store(store, plan.allowance)
        sums = steps.step_two(self.geometry, parts, profile, Workers(plan.threads), shard=shard)
        stage_files.write_moments(moments, sums["moments"], shard, profile, self.settings, about)

    def ensemble(self, moments: Sequence[Path]) -> "Result":
        from bispoles.rings.ensemble import Ensemble

        records: list[dict[str, Any]] = []

        def realizations() -> Iterator[tuple[np.ndarray, steps.Profile]]:
            for sums, profile, about in ring_files.read_realizations(moments, self.settings):
                records.append(about)
                yield sums, profile

        ensemble = Ensemble(self.multipoles(), realizations())
        noise = steps.noise_sums(self.geometry, ensemble.ring_power, Workers(self._plan().threads))
        about = stage_files.merged_about(records, self.geometry)
        return ensemble.result(self.settings, noise, about, scatter=True)

    def _plan(self, input_bytes: float = 0) -> costs.Plan:
        limits = self.limits.threads, self.limits.memory_gb
        return costs.make_plan(self.geometry.layout, *limits, 1, input_bytes)
