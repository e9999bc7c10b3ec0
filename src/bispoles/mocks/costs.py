"""The memory and the time of mocks, before any is made. It serves `simulate` and covariances."""

import math
from dataclasses import dataclass

from bispoles.core.compute import machine
from bispoles.core.compute.budget import INTERPRETER_BYTES, Limits
from bispoles.core.compute.machine import GB
from bispoles.core.io.messages import duration
from bispoles.mocks.grid import MockGrid

# On one core that multiplies float32 matrices at 100 GFlop/s; see docs/methods/performance.md.
SECONDS_PER_GAUSSIAN_CELL = 5e-8
SECONDS_PER_LATTICE_CELL = 1.8e-7
SECONDS_PER_BLURRED_CELL = 2e-8  # in each transform
SHARED_BYTES_PER_CELL = 70  # the footprint, and the tables of the waves
BYTES_PER_CELL = 50  # of the grid, while one mock is measured
BYTES_PER_LATTICE_CELL = 70
BLUR_BYTES_PER_CELL = 50  # the directions of the waves and of the cells, and G_ℓ


@dataclass(frozen=True)
class MockCosts:
    """`lattice` is the shape for mocks with gravity. Each mock is measured `n_fields` times."""

    grid: MockGrid
    n_mocks: int
    lattice: tuple[int, ...] | None = None
    n_fields: int = 1
    n_blur_transforms: int = 0

    @property
    def seconds(self) -> float:
        """Of all the mocks, on one core."""
        steps = self.grid.binning.costs(Limits(1, here=False), 1, predicts=False).seconds
        measuring = self.n_fields * (steps["transform"] + steps["accumulate"])
        measuring += SECONDS_PER_BLURRED_CELL * self.n_blur_transforms * self.grid.n_cells
        if self.lattice is None:
            return self.n_mocks * (measuring + SECONDS_PER_GAUSSIAN_CELL * self.grid.n_cells)
        return self.n_mocks * (measuring + SECONDS_PER_LATTICE_CELL * math.prod(self.lattice))

    def peak_bytes(self, threads: int) -> float:
        lattice_cells = math.prod(self.lattice or [0])
        measuring = self.grid.binning.plan(Limits(1, here=False)).peak_bytes - INTERPRETER_BYTES
        of_one = max(
            measuring + BYTES_PER_CELL * self.grid.n_cells, BYTES_PER_LATTICE_CELL * lattice_cells
        )
        shared = SHARED_BYTES_PER_CELL * max(self.grid.n_cells, lattice_cells)
        if self.n_blur_transforms:
            shared += BLUR_BYTES_PER_CELL * self.grid.n_cells
        return INTERPRETER_BYTES + shared + threads * of_one

    def describe(self, threads: int) -> str:
        settings = self.grid.settings
        shape = " x ".join(map(str, self.lattice or settings.shape))
        box = " x ".join(f"{side:.4g}" for side in settings.box_size)
        time = duration(self.seconds / min(threads, machine.cores()))
        return (
            f"{self.n_mocks} mock(s) on {shape} cells, in a box of {box}, take about {time} on "
            f"{threads} thread(s), and {self.peak_bytes(threads) / GB:.2g} GB"
        )
