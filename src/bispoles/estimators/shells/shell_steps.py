"""The shell estimator's work, in the form that the driver asks for.

The store holds a field's modes, and shards split the points on which they are summed.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.io import hdf5
from bispoles.estimators.binnings import AUTO, Arrays, ModeSummary, Steps
from bispoles.estimators.shells.geometry import ShellGeometry
from bispoles.estimators.shells.multipole_sums import field_sums
from bispoles.estimators.shells.octant import Octant
from bispoles.estimators.shells.shot_noise import shot_sums
from bispoles.estimators.shells.side_power import side_power
from bispoles.estimators.triangles import Triangles
from bispoles.inputs.fields.field import Spectrum
from bispoles.inputs.fields.modes import Modes


class ShellSteps(Steps):
    geometry: ShellGeometry

    def __init__(self, geometry: ShellGeometry) -> None:
        self.geometry = geometry

    @classmethod
    def build(cls, octant: Octant, workers: Workers) -> "ShellSteps":
        return cls(ShellGeometry.build(octant, workers))

    @classmethod
    def load(cls, octant: Octant, path: Path) -> "ShellSteps":
        with hdf5.opened(path, "geometry") as file:
            return cls(ShellGeometry(octant, file["totals"][()]))

    def triangles(self, sides: Sequence[int] = AUTO) -> Triangles:
        from bispoles.estimators.shells.triangles import ShellTriplets

        return ShellTriplets(self.geometry)

    def save(self, file: h5py.File, workers: Workers) -> str:
        file["totals"] = self.geometry.totals
        return f"{len(self.geometry.bins)} bins of {self.geometry.counts.sum():.4g} triplets"

    def summarise(
        self, spectra: Sequence[Spectrum], sides: Sequence[int], workers: Workers
    ) -> tuple[np.ndarray | None, Arrays]:
        shot = shot_sums(self.geometry, spectra, sides, workers)
        if shot is not None:
            shot = shot / spectra[0].norm(3, self.geometry.settings)
        if spectra[0].noise_gain is None:
            return shot, {}
        return shot, side_power(self.geometry.octant, spectra, list(sides))

    def sums(
        self,
        spectra: Sequence[Spectrum],
        sides: Sequence[int],
        summary: ModeSummary,
        plan: Any,
        workers: Workers,
    ) -> Arrays:
        modes = [spectrum.modes for spectrum in spectra]
        return {"sums": field_sums(self.geometry, modes, sides, workers) * summary.scale}

    def write_store(self, file: h5py.File, spectrum: Spectrum, plan: Any, workers: Workers) -> None:
        file["modes"] = spectrum.modes.values
        for ell, values in spectrum.modes.local.items():
            file[f"local/{ell}"] = values

    def stored_sums(
        self, path: Path, summary: ModeSummary, plan: Any, workers: Workers, shard: tuple[int, int]
    ) -> np.ndarray:
        with hdf5.opened(path, "store") as file:
            local = {int(ell): values[()] for ell, values in file.get("local", {}).items()}
            modes = Modes(file["modes"][()], 1.0, local)
        return field_sums(self.geometry, [modes], AUTO, workers, shard) * summary.scale

    def rows(self, sides: Sequence[int]) -> Arrays:
        return self.geometry.rows()

    def estimates(self, sums: np.ndarray, shot: np.ndarray | None) -> Arrays:
        if shot is None:
            return {"B": self.geometry.means(sums)}
        return {"B": self.geometry.means(sums - shot), "B_shot": self.geometry.means(shot)}

    def gaussian(self, noise: Arrays, sums: Arrays, workers: Workers) -> dict[str, Any]:
        from bispoles.estimators.shells.covariance import gaussian_covariance  # it brings SciPy

        if not noise:
            return {}
        power = noise["side_power"]
        correlation = noise["correlation"]
        return {"B": gaussian_covariance(self.geometry, power, correlation, workers)}
