"""The density of points that started on a lattice. They have no shot noise."""

from collections.abc import Iterable

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.inputs.fields.point_grids import Batch, PointGrids


def density_contrast(
    points: Iterable[Batch], shape: tuple[int, ...], box: np.ndarray, share: float, workers: Workers
) -> np.ndarray:
    """On the lattice's own grid. Its modes are true up to this share of Nyquist."""
    # Double precision, since a lattice's contrast may be far below the round-off of its density.
    grids = PointGrids(shape, "pcs", interlace=True, weighted=False, dtype=np.dtype(float))
    grids.add(points, box, workers)
    values = grids.sharp(1, [int(share * n / 2) for n in shape], workers)
    values /= values.mean()
    values -= 1
    return values.astype(np.float32)
