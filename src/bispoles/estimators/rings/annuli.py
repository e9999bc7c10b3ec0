"""The rings and planes that a k1 range can reach. Lengths are in units of kappa."""

from dataclasses import dataclass

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import EDGE_TOLERANCE
from bispoles.estimators.rings.settings import RingSettings

MAX_RINGS = 255


@dataclass(frozen=True)
class Rings:
    """Transverse modes, sorted by ring. Ring 0 is the column k_perp = 0.

    Modes below the first ring edge come last. They belong to no ring, but count in P(k).
    """

    ux: np.ndarray  # integer wave numbers
    uy: np.ndarray
    radius: np.ndarray
    start: np.ndarray  # ring r holds modes start[r]:start[r + 1]
    per_plane: np.ndarray  # plane n >= 0 uses rings first:per_plane[n]
    first: int = 0

    def __len__(self) -> int:
        return len(self.start) - 1

    @property
    def n_planes(self) -> int:
        return len(self.per_plane)

    def reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce the last axis, one value a mode, to one value a ring."""
        return operation.reduceat(values[..., : self.start[-1]], self.start[:-1], axis=-1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.reduce(np.add, values) / np.diff(self.start)

    def reach(self, values: np.ndarray) -> np.ndarray:
        """The largest value among the modes of each ring and of the rings inside it."""
        return np.maximum.accumulate(self.reduce(np.maximum, values))


def make_rings(settings: RingSettings) -> Rings:
    """Sort the modes into rings, and keep those that can be a side of a binned triangle."""
    dx, dy, dz = settings.spacings
    k_max = settings.k1_thresholds[-1]
    edges = np.array(settings.ring_edges) - EDGE_TOLERANCE
    outer = edges[min(np.searchsorted(edges, k_max), len(edges) - 1)]

    # (n - 1) // 2 leaves out the Nyquist modes.
    hx, hy, hz = (
        min((settings.shape[axis] - 1) // 2, int(max(reach, 0) / step))
        for axis, reach, step in zip(
            settings.axes, (outer, outer, k_max), settings.spacings, strict=True
        )
    )
    ux, uy = (u.ravel() for u in np.mgrid[-hx : hx + 1, -hy : hy + 1].astype(np.int32))
    radius = np.hypot(ux * dx, uy * dy)

    ring = np.searchsorted(edges, radius, side="right")
    ring[ring == 0] = len(edges)
    ring[radius == 0] = 0
    kept = np.flatnonzero((radius < outer) | (radius == 0))
    kept = kept[np.argsort(ring[kept], kind="stable")]
    ring = ring[kept]
    _, start = np.unique(ring[ring < len(edges)], return_index=True)
    if len(start) > MAX_RINGS:
        raise BispolesError(
            f"ring_edges makes {len(start)} rings and the limit is {MAX_RINGS}; use wider rings."
        )

    inner = radius[kept]
    n_in_rings = np.count_nonzero(ring < len(edges))
    inner = np.minimum.reduceat(inner[:n_in_rings], start)
    k_par = dz * np.arange(hz + 1)
    outermost = np.maximum.reduceat(radius[kept][:n_in_rings], start)
    # A ring stays on a plane only if the cuts keep all its modes there.
    used = settings.keeps(inner, k_par[:, None]) & settings.keeps(outermost, k_par[:, None])
    used &= np.hypot(inner, k_par[:, None]) <= k_max
    per_plane = (used * np.arange(1, len(start) + 1)).max(axis=1)
    first = int(used.any(axis=0).argmax())
    return Rings(ux[kept], uy[kept], radius[kept], np.append(start, n_in_rings), per_plane, first)
