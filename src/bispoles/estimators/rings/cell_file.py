"""The cylindrical bispectrum: every cell's three k_perp, three k_par, count and complex B."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bispoles.core.compute.budget import Plan
from bispoles.core.compute.machine import GB
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import check_writable
from bispoles.core.io.messages import log
from bispoles.estimators.binnings import Arrays, ModeSummary
from bispoles.estimators.rings.cells import ORDERS, slot_planes
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.shot_noise import CellValues, cell_shot
from bispoles.inputs.fields.field import Spectrum

COLUMNS = {
    "k_perp": ("f8", (3,)),
    "k_par": ("f8", (3,)),
    "n_triangles": ("f8", ()),
    "B": ("c16", ()),
}
ROW_BYTES = sum(np.dtype(column).itemsize for column in COLUMNS.values())


class CellFile:
    """It knows its size before any sum is taken, and is written one batch of cells at a time."""

    def __init__(
        self, path: Path, geometry: Geometry, sums: Callable[..., Arrays], workers: Workers
    ) -> None:
        self._sums = sums
        if path.suffix.lower() not in (".h5", ".hdf5"):
            raise BispolesError(f"The cells are written as HDF5; end {path} in .h5.")
        check_writable(path)
        self._path = path
        self._geometry = geometry
        batches = geometry.layout.batches
        starts = np.cumsum([0, *workers.map(geometry.count_cells, batches, "Cells")])
        self._n_rows = int(starts[-1])
        self._start = np.zeros((geometry.layout.n_planes,) * 2, np.int64)  # of a plane pair's batch
        for batch, start in zip(batches, starts, strict=False):
            self._start[*batch.T] = start
        size = ROW_BYTES * self._n_rows
        free = shutil.disk_usage(path.resolve().parent).free
        self.size = f"{self._n_rows} cells, {size / GB:.3g} GB"
        if size + 1e6 > free:
            raise BispolesError(
                f"{path} would hold {self.size}, and its disk has {free / GB:.3g} GB free; write "
                "it elsewhere, or narrow k1_edges."
            )

    def write(
        self,
        spectra: Sequence[Spectrum],
        sides: Sequence[int],
        summary: ModeSummary,
        plan: Plan,
        workers: Workers,
        seed: int | None,
    ) -> Arrays:
        """Take the estimator's sums, and write each cell on the way."""
        shot = cell_shot(self._geometry, spectra, sides, workers, whole=True)
        with self._writer(shot, seed, workers) as keep:
            return self._sums(spectra, sides, summary, plan, workers, keep)

    @contextmanager
    def _writer(
        self, shot: CellValues | None, seed: int | None, workers: Workers
    ) -> Iterator[Callable[[np.ndarray, np.ndarray, bool], None]]:
        if not workers.quiet:
            log.info("writing %s to %s", self.size, self._path)
        settings = self._geometry.settings
        with hdf5.created_large(self._path, "cells", settings.to_dict(), seed) as file:
            data = {
                k: file.create_dataset(k, (self._n_rows, *row), kind)
                for k, (kind, row) in COLUMNS.items()
            }

            def keep(cells: np.ndarray, values: np.ndarray, first: bool) -> None:
                start = int(self._start[*cells["planes"][0]])
                rows = slice(start, start + len(cells))
                if not first:
                    data["B"][rows] += values
                    return
                data["B"][rows] = values - shot(cells) if shot else values
                data["n_triangles"][rows] = cells["n_triangles"]
                data["k_perp"][rows], data["k_par"][rows] = self._sides(cells)

            yield keep

    def _sides(self, cells: np.ndarray) -> list[np.ndarray]:
        settings = self._geometry.settings
        radii = self._geometry.squared_radii
        r0, r1, r2 = cells["rings"].T
        total, a, b = slot_planes(cells)
        across = np.sqrt([radii[r0, r1, r2], radii[r1, r0, r2], radii[r2, r0, r1]])
        along = settings.spacings[2] * np.array([-total, a, b])
        return [
            settings.kappa * np.take_along_axis(k.T, ORDERS[cells["order"]], 1)
            for k in (across, along)
        ]
