"""Step I: D(ring, plane, x), the 2D transform of each ring of each plane (the paper's Eq. 9)."""

from collections.abc import Sequence

import numpy as np
import pyfftw

from bispoles.compiled import kernel
from bispoles.fft import Transforms
from bispoles.lattice import Slab
from bispoles.layout import Layout
from bispoles.parallel import Workers

POINTS_PER_CALL = 16384  # small grids are transformed several at a time
CALLS_PER_TASK = 32


def empty_blocks(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Storage [block, row, real or imaginary, point], aligned to cache lines."""
    return pyfftw.empty_aligned(shape, dtype, n=64)


def transform_rings(
    layout: Layout, fields: Sequence[np.ndarray], slab: Slab, workers: Workers
) -> np.ndarray:
    """D on one slab, for fields given as modes [plane, mode], one field's rows after another's."""
    rings, rows, settings = layout.rings, layout.rows[slab.level], layout.settings
    shape = (slab.n_blocks, len(fields) * len(rows), 2, slab.block_length)
    blocks = empty_blocks(shape, settings.real_type)

    # A shift is a phase, and a grid coarser than the ring folds its modes together.
    angle = 2 * np.pi * (rings.ux * slab.shift[0] + rings.uy * slab.shift[1])
    phase = np.exp(-1j * angle).astype(settings.complex_type)
    target = np.ravel_multi_index((rings.ux, rings.uy), slab.size, mode="wrap").astype(np.uint32)
    per_call = max(1, POINTS_PER_CALL // slab.n_points)
    transforms = Transforms()

    def fill(task: tuple[int, int]) -> None:
        field, first = task
        plan = transforms.plan((per_call, *slab.size), settings.complex_type, (1, 2))
        folded = plan.input_array.reshape(per_call, -1)
        transformed = plan.output_array.reshape(per_call, -1).view(settings.real_type)
        for row in range(first, min(first + per_call * CALLS_PER_TASK, len(rows)), per_call):
            plane, ring = rows.plane[row : row + per_call], rows.ring[row : row + per_call]
            folded.fill(0)
            _fold(fields[field], plane, ring, rings.start, phase, target, folded)
            plan.execute()
            _deal(transformed[: len(plane)], field * len(rows) + row, blocks)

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
        for i in range(start[ring[row]], start[ring[row] + 1]):
            folded[row, target[i]] += modes[plane[row], i] * phase[i]


@kernel
def _deal(interleaved: np.ndarray, first_row: int, blocks: np.ndarray) -> None:
    """Deal complex rows into blocks of separate real and imaginary runs, padded with zeros."""
    length = blocks.shape[3]
    for block in range(len(blocks)):
        for row in range(len(interleaved)):
            source = interleaved[row, 2 * block * length : 2 * (block + 1) * length]
            real, imaginary = blocks[block, first_row + row, 0], blocks[block, first_row + row, 1]
            n = len(source) // 2
            for i in range(n):
                real[i], imaginary[i] = source[2 * i], source[2 * i + 1]
            for i in range(n, length):
                real[i], imaginary[i] = 0, 0
