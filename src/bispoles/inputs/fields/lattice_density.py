"""The density of points that started on a lattice. They have no shot noise."""

from collections.abc import Iterable

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.inputs.fields.point_grids import Batch, PointGrids

# In cells. Points that sit on the grid alias in step, which makes the second-order field 0.9% too
# strong at half of Nyquist. This offset turns those aliases by a right angle, out of P and B.
OFFSET = 1 / 8


def point_counts(
    points: Iterable[Batch],
    shape: tuple[int, ...],
    box: np.ndarray,
    share: float,
    dtype: type,
    workers: Workers,
) -> np.ndarray:
    """On the lattice's own grid, moved by OFFSET. They are true up to this share of Nyquist."""
    grids = PointGrids(shape, "pcs", interlace=True, weighted=False, dtype=np.dtype(dtype))
    offset = OFFSET * box / shape
    grids.add(((places + offset, weights) for places, weights in points), box, workers)
    return grids.sharp(1, [int(share * n / 2) for n in shape], workers)


def density_contrast(
    points: Iterable[Batch], shape: tuple[int, ...], box: np.ndarray, share: float, workers: Workers
) -> np.ndarray:
    """The contrast of a whole lattice's `point_counts`."""
    # Double precision, since a lattice's contrast may be far below the round-off of its density.
    values = point_counts(points, shape, box, share, np.float64, workers)
    values /= values.mean()
    values -= 1
    return values.astype(np.float32)
