"""Step I: D(ring, plane, x), the 2D transform of each ring of each plane (the paper's Eq. 9)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.fft import Transforms, empty_aligned
from bispoles.core.compute.machine import LANES
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.nested_grids import Slab

if TYPE_CHECKING:
    import h5py
POINTS_PER_CALL = 16384  # small grids are transformed several at a time
CALLS_PER_TASK = 32


def blocks_shape(layout: Layout, slab: Slab, n_fields: int = 1) -> tuple[int, int, int]:
    return slab.n_blocks, n_fields * len(layout.rows[slab.level]), 2 * slab.block_length


def transform_rings(
    layout: Layout,
    fields: Sequence[np.ndarray],
    slab: Slab,
    workers: Workers,
    dataset: "h5py.Dataset | None" = None,
) -> Any:
    """D[block, row, value] on one slab, for modes [plane, mode], field after field.

    A `dataset` takes them in place of an array, a few rows at a time, while those are cached.
    """
    rings = layout.rings
    rows = layout.rows[slab.level]
    settings = layout.settings
    shape = blocks_shape(layout, slab, len(fields))
    n_blocks, _, width = shape
    blocks = empty_aligned(shape, settings.real_type) if dataset is None else dataset

    # A shift is a phase, and a grid coarser than the ring folds its modes together.
    angle = 2 * np.pi * (rings.ux * slab.shift[0] + rings.uy * slab.shift[1])
    phase = np.exp(-1j * angle).astype(settings.complex_type)
    target = np.ravel_multi_index((rings.ux, rings.uy), slab.size, mode="wrap").astype(np.uint32)
    per_call = max(1, POINTS_PER_CALL // slab.n_points)
    transforms = Transforms()

    def fill(task: tuple[int, int]) -> None:
        field, first = task
        along_y, along_x = transforms.plans_by_axis((per_call, *slab.size), settings.complex_type)
        folded = along_y.input_array.reshape(per_call, -1)
        transformed = folded.view(settings.real_type)
        count = min(per_call * CALLS_PER_TASK, len(rows) - first)
        start = field * len(rows) + first
        if dataset is None:
            destination = blocks
            origin = start
        else:
            destination = np.empty((n_blocks, count, width), settings.real_type)
            origin = 0
        for row in range(first, first + count, per_call):
            plane = rows.plane[row : row + per_call]
            ring = rows.ring[row : row + per_call]
            folded.fill(0)
            _fold(fields[field], plane, ring, rings.start, phase, target, folded)
            along_y.execute()
            along_x.execute()
            _deal(transformed[: len(plane)], origin + row - first, destination)
        if dataset is not None:
            dataset[:, start : start + count] = destination

    firsts = range(0, len(rows), per_call * CALLS_PER_TASK)
    workers.run(fill, [(f, first) for f in range(len(fields)) for first in firsts], "Step I")
    return blocks


@kernel
def _fold(
    modes: np.ndarray,
    plane: np.ndarray,
    ring: np.ndarray,
    start: np.ndarray,
    phase: np.ndarray,
    target: np.ndarray,
    folded: np.ndarray,
) -> None:
    for row in range(len(plane)):
        values = modes[plane[row]]
        grid = folded[row]
        for i in range(uint64(start[ring[row]]), uint64(start[ring[row] + 1])):
            grid[target[i]] += values[i] * phase[i]


@kernel
def _deal(interleaved: np.ndarray, first_row: int, blocks: np.ndarray) -> None:
    """Deal complex rows into blocks, in runs of LANES real and LANES imaginary parts."""
    width = blocks.shape[2]
    for block in range(len(blocks)):
        for row in range(len(interleaved)):
            source = interleaved[row, block * width : (block + 1) * width]
            target = blocks[block, first_row + row]
            whole = len(source) // (2 * LANES) * (2 * LANES)
            for start in range(0, whole, 2 * LANES):
                for lane in range(LANES):
                    target[uint64(start + lane)] = source[uint64(start + 2 * lane)]
                    target[uint64(start + LANES + lane)] = source[uint64(start + 2 * lane + 1)]
            for i in range(whole, width):
                target[i] = 0
            for i in range(len(source) - whole):
                target[whole + i // 2 + i % 2 * LANES] = source[whole + i]
