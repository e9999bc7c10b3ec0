"""Every triplet of a small bin, one by one."""

import math

import numpy as np

from bispoles.compute.compiled import kernel
from bispoles.shells.geometry import ShellGeometry
from bispoles.shells.voxels import first_sides


def list_triplets(geometry: ShellGeometry, row: int) -> tuple[np.ndarray, np.ndarray]:
    """The vectors [side, axis, triplet], and how many of the bin's triplets each stands for."""
    octant, (i, j, third) = geometry.octant, geometry.bins[row]
    (firsts, copies), steps = first_sides(octant, i), np.array(geometry.settings.steps)
    u1, outer = np.ascontiguousarray(octant.modes.u[:, firsts].T), octant.modes.outer
    found = np.empty((int(geometry.counts[row]) // 2 + 1, 4), np.int32)
    n = _close(u1, steps, octant.shell_at, j, third, outer[j], outer[third], found)
    k1, k3 = (
        geometry.settings.kappa * steps[:, None] * u.T for u in (u1[found[:n, 0]], found[:n, 1:])
    )
    return np.array([k1, -k1 - k3, k3]), copies[found[:n, 0]]


@kernel
def _close(
    u1: np.ndarray,
    steps: np.ndarray,
    shell_at: np.ndarray,
    j: int,
    third: int,
    r2: float,
    r3: float,
    found: np.ndarray,
) -> int:
    """Fill `found` with the number of a k1 and the u of a k3, and count them."""
    n, low, high = 0, np.empty(3, np.int64), np.empty(3, np.int64)
    for a in range(len(u1)):
        k1 = math.sqrt(((u1[a] * steps) ** 2).sum())
        # k3 lies in the lens that two balls share, and so in the ball about the lens's rim.
        depth = max((k1 * k1 + r3 * r3 - r2 * r2) / (2 * k1), 0.0)
        radius = math.sqrt(max(r3 * r3 - depth * depth, 0.0)) + 1e-6
        for axis in range(3):
            centre, reach, own = -depth / k1 * u1[a, axis], shell_at.shape[axis] - 1, u1[a, axis]
            low[axis] = max(math.ceil(centre - radius / steps[axis]), -reach)
            high[axis] = min(math.floor(centre + radius / steps[axis]), reach - own)
        for x in range(low[0], high[0] + 1):
            for y in range(low[1], high[1] + 1):
                of_k3, of_k2 = (
                    shell_at[abs(x), abs(y)],
                    shell_at[abs(x + u1[a, 0]), abs(y + u1[a, 1])],
                )
                for z in range(low[2], high[2] + 1):
                    if of_k3[abs(z)] == third and of_k2[abs(z + u1[a, 2])] == j:
                        found[n, 0], found[n, 1], found[n, 2], found[n, 3] = a, x, y, z
                        n += 1
    return n
