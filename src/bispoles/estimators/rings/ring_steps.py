"""The ring estimator's work, in the form that the driver asks for."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import Arrays, ModeSummary, Steps
from bispoles.estimators.rings import files, steps
from bispoles.estimators.rings.cell_file import CellFile
from bispoles.estimators.rings.costs import RingPlan
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.moments import BinSums
from bispoles.estimators.rings.ring_power import ring_power
from bispoles.estimators.rings.shot_noise import cell_shot, shot_moments
from bispoles.estimators.rings.store import blocks_shape, transform_rings
from bispoles.inputs.fields.field import Spectrum

if TYPE_CHECKING:  # it brings SciPy, which the jobs of a realization are spared
    from bispoles.estimators.rings.multipoles import Multipoles


class RingSteps(Steps):
    geometry: Geometry

    def __init__(self, geometry: Geometry, weights: Callable[[], BinSums] | None = None) -> None:
        # The sums of the bins' weights are in a file, or else come with the first field's sums.
        self.geometry = geometry
        self._weights = weights

    @classmethod
    def build(cls, layout: Layout, workers: Workers) -> "RingSteps":
        return cls(Geometry.build(layout, workers))

    @classmethod
    def load(cls, path: Path) -> "RingSteps":
        return cls(files.read_geometry(path), lambda: files.read_weight_sums(path))

    @cached_property
    def multipoles(self) -> "Multipoles":
        from bispoles.estimators.rings.multipoles import Multipoles

        assert self._weights is not None
        return Multipoles(self.geometry.settings, self._weights())

    def save(self, file: h5py.File, workers: Workers) -> str:
        sums = steps.weight_sums(self.geometry, workers)
        self._weights = lambda: sums
        files.fill_geometry(file, self.geometry, sums)
        return f"{len(self.multipoles)} values from {sums['means'][:, 0].sum():.4g} triangles"

    def summarise(
        self, spectra: Sequence[Spectrum], sides: Sequence[int], workers: Workers
    ) -> tuple[np.ndarray | None, Arrays]:
        shot = cell_shot(self.geometry, spectra, sides, workers)
        power = np.array([ring_power(spectrum, self.geometry.layout) for spectrum in spectra])
        moments = shot_moments(self.geometry, shot, workers) if shot else None
        return moments, {"ring_power": power[list(sides)]}

    def sums(
        self,
        spectra: Sequence[Spectrum],
        sides: Sequence[int],
        summary: ModeSummary,
        plan: RingPlan,
        workers: Workers,
        keep: Any = None,
    ) -> Arrays:
        """The covariance and the weights are summed in the same sweep over the cells."""
        modes = [spectrum.modes.values for spectrum in spectra]
        store = steps.step_one(self.geometry.layout, modes, plan.passes, workers)
        is_first = self._weights is None
        wanted: dict[str, Any] = {"sides": sides, "noise": True, "weights": is_first, "keep": keep}
        sums = steps.step_two(self.geometry, store, summary, workers, **wanted)
        if is_first:
            self._weights = lambda: sums
        return {"sums": sums["moments"], "noise": sums["noise"]}

    def bare_sums(
        self, spectra: list[Spectrum], summary: ModeSummary, plan: RingPlan, workers: Workers
    ) -> np.ndarray:
        (spectrum,) = spectra
        store = steps.step_one(self.geometry.layout, [spectrum.modes.values], plan.passes, workers)
        return steps.step_two(self.geometry, store, summary, workers)["moments"]

    def write_store(
        self, file: h5py.File, spectrum: Spectrum, plan: RingPlan, workers: Workers
    ) -> None:
        layout = self.geometry.layout
        for slab in itertools.chain(*plan.passes):
            dataset = files.add_slab(file, slab.level, blocks_shape(layout, slab), layout.settings)
            transform_rings(layout, [spectrum.modes.values], slab, workers, dataset)

    def stored_sums(
        self,
        path: Path,
        summary: ModeSummary,
        plan: RingPlan,
        workers: Workers,
        shard: tuple[int, int],
    ) -> np.ndarray:
        store = files.read_store(path, plan.allowance)
        return steps.step_two(self.geometry, store, summary, workers, shard=shard)["moments"]

    def rows(self, sides: Sequence[int]) -> Arrays:
        return self.multipoles.rows

    def last_columns(self) -> Arrays:
        return {"unmixing": self.multipoles.unmixing}

    def estimates(self, sums: np.ndarray, shot: np.ndarray | None) -> Arrays:
        return self.multipoles.estimates(sums, shot)

    def gaussian(self, noise: Arrays, sums: Arrays, workers: Workers) -> dict[str, Any]:
        if "noise" in sums:
            return self.multipoles.covariances(sums["noise"])
        summed = steps.noise_sums(self.geometry, noise["ring_power"], workers)
        return self.multipoles.covariances(summed)

    def with_weights(self, workers: Workers) -> "Multipoles":
        """The `multipoles`, also where no field has been measured yet."""
        if self._weights is None:
            sums = steps.weight_sums(self.geometry, workers)
            self._weights = lambda: sums
        return self.multipoles

    def cell_file(self, path: Path, workers: Workers) -> CellFile:
        return CellFile(path, self.geometry, self.sums, workers)
