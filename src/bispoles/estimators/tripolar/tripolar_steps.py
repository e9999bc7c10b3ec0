"""The tripolar estimator's work, in the form that the driver asks for.

The store holds a field's grids, and shards split the points on which they are summed.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.io import hdf5
from bispoles.estimators.binnings import AUTO, Arrays, ModeSummary, Steps
from bispoles.estimators.tripolar.pairs import ModePairs, count_modes
from bispoles.estimators.tripolar.plan import TripolarPlan
from bispoles.estimators.tripolar.settings import TripolarSettings
from bispoles.estimators.tripolar.sums import Grids, TripolarSums
from bispoles.inputs.fields.field import Spectrum
from bispoles.inputs.fields.sharp_grid import SharpGrid


class TripolarSteps(Steps):
    def __init__(self, settings: TripolarSettings) -> None:
        self.settings = settings
        self.geometry = count_modes(settings)

    def triangles(self, sides: Sequence[int] = AUTO) -> ModePairs:
        return ModePairs(self.settings, self.geometry, sides[0] == sides[1])

    def save(self, file: h5py.File, workers: Workers) -> str:
        pairs = self.triangles()
        return f"{pairs.n_rows} values from {pairs.counts.sum():.4g} pairs of modes"

    def summarise(
        self, spectra: Sequence[Spectrum], sides: Sequence[int], workers: Workers
    ) -> tuple[np.ndarray | None, Arrays]:
        return None, {}  # the shot noise needs the third side, so it comes with the sums

    def keep(self, spectrum: Spectrum) -> Spectrum:
        return replace(spectrum, modes=replace(spectrum.modes, power={}))

    def sums(
        self,
        spectra: list[Spectrum],
        sides: Sequence[int],
        summary: ModeSummary,
        plan: TripolarPlan,
        workers: Workers,
    ) -> Arrays:
        grids = [_grids(spectrum) for spectrum in spectra]
        spectra.clear()
        return {"sums": self._sums(grids, sides, plan, workers, (0, 1)) * summary.scale}

    def _sums(
        self,
        grids: list[Grids],
        sides: Sequence[int],
        plan: TripolarPlan,
        workers: Workers,
        shard: tuple[int, int],
    ) -> np.ndarray:
        """[raw or shot noise, row]; the second is there only if a catalogue is on two sides."""
        sums = TripolarSums(self.settings, self.triangles(sides), grids, sides, workers)
        has_shot = any(
            of_field.squares and list(sides).count(i) > 1 for i, of_field in enumerate(grids)
        )
        raw_and_shot = sums.total(plan.at_once, shard)
        return raw_and_shot if has_shot else raw_and_shot[:1]

    def write_store(self, file: h5py.File, spectrum: Spectrum, plan: Any, workers: Workers) -> None:
        grids = _grids(spectrum)
        file["field"] = grids.field.values
        file["cubes"] = grids.cubes
        file.update({f"offsets/{axis}": offset for axis, offset in enumerate(grids.field.offsets)})
        if grids.squares:
            file["squares"] = grids.squares.values

    def stored_sums(
        self,
        path: Path,
        summary: ModeSummary,
        plan: TripolarPlan,
        workers: Workers,
        shard: tuple[int, int],
    ) -> np.ndarray:
        with hdf5.opened(path, "store") as file:
            offsets = [offset[()] for offset in file.get("offsets", {}).values()]
            grids = Grids(SharpGrid(file["field"][()], 1, offsets), cubes=file["cubes"][()])
            if "squares" in file:
                grids.squares = SharpGrid(file["squares"][()], 1, offsets)
        return self._sums([grids], AUTO, plan, workers, shard) * summary.scale

    def rows(self, sides: Sequence[int]) -> Arrays:
        return self.triangles(sides).rows()

    def estimates(self, sums: np.ndarray, shot: np.ndarray | None) -> Arrays:
        if len(sums) == 1:
            return {"B": sums[0]}
        raw, shot = sums
        return {"B": raw - shot, "B_shot": shot}

    def gaussian(self, noise: Arrays, sums: Arrays, workers: Workers) -> dict[str, Any]:
        return {}  # rows share triangles, so it is dense, and is sampled only on request


def _grids(spectrum: Spectrum) -> Grids:
    assert spectrum.grid is not None
    pairs = spectrum.self_pairs
    if pairs is None:
        return Grids(spectrum.grid)
    return Grids(spectrum.grid, pairs.grid, pairs.third / spectrum.grid.scale**3)
