"""The triplets of a bin: one by one, or gathered into voxels of nearly one size and shape.

Each voxel keeps how its triplets lie against the line of sight, as moments of Re Y_LM. Any smooth
function of the triangle can then be averaged over the bin with a few evaluations a voxel.
"""

import math
from dataclasses import dataclass

import numpy as np

from bispoles.core.compute.compiled import kernel
from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.core.settings.common import list_multipoles
from bispoles.estimators.shells.geometry import ShellGeometry
from bispoles.estimators.shells.octant import Octant

VOXEL = 0.04  # in ln k1, ln k3 and the angle between them
# The place of a triplet inside its voxel correlates by chance with its orientation. That averages
# out as one over the root of their number, so a shell with fewer modes gets finer voxels.
MANY_MODES = np.array([6e5, 1e5])  # for k1, which sets the weight's polar angle, and for k3
FINEST_VOXEL = 0.005
MOST_INCLINATIONS = 200  # beyond this many, a voxel's k1 of nearly one inclination are merged


@dataclass(frozen=True)
class Voxels:
    """The triplets with k1 in one shell and k3 in another, merged where their shapes are alike."""

    bin: np.ndarray  # a row of the geometry's bins
    k1: np.ndarray
    k3: np.ndarray
    angle: np.ndarray  # between k1 and -k3
    moments: np.ndarray  # [voxel, even multipole]: Σ Re Y_LM over the triplets
    is_sample: bool

    @property
    def counts(self) -> np.ndarray:
        return self.moments[:, 0] * math.sqrt(4 * math.pi)

    def shape(self) -> tuple[np.ndarray, np.ndarray]:
        """μ and t, with the sides in the order of the shells."""
        third = self.k3 / self.k1
        along = 1 - third * np.cos(self.angle)
        across = third * np.sin(self.angle)
        t = np.hypot(along, across)
        return along / t, t


def shell_pairs(geometry: ShellGeometry) -> list[tuple[int, int]]:
    return [(i, third) for i, third in np.unique(geometry.bins[:, ::2], axis=0).tolist()]


def n_pairs(geometry: ShellGeometry, i: int, third: int) -> float:
    """The number of pairs of a k1 and a k3, without the copies that the box's symmetries make."""
    counts = geometry.octant.modes.counts
    dx, dy, _ = geometry.settings.spacings
    return counts[i] * counts[third] / (16 if dx == dy else 8)


def first_sides(octant: Octant, shell: int) -> tuple[np.ndarray, np.ndarray]:
    """A shell's modes that no symmetry of the box relates, and how many each stands for."""
    modes = octant.modes
    dx, dy, _ = octant.settings.spacings
    firsts = np.flatnonzero(modes.shell == shell)
    copies = modes.copies[firsts]
    if dx == dy and octant.reach[0] == octant.reach[1]:
        copies = copies * (1 + np.sign(modes.u[0, firsts] - modes.u[1, firsts]))
    return firsts[copies > 0], copies[copies > 0]


def gather(
    geometry: ShellGeometry,
    i: int,
    third: int,
    degree: int,
    most_pairs: float,
    finest: float = FINEST_VOXEL,
) -> Voxels:
    """All triplets; or, beyond `most_pairs`, every k1 with its own fixed share of the k3."""
    octant = geometry.octant
    steps = np.array(geometry.settings.spacings)
    modes = octant.modes
    firsts, copies = first_sides(octant, i)
    size1, size3 = np.clip(VOXEL * np.sqrt(modes.counts[[i, third]] / MANY_MODES), finest, VOXEL)
    thirds = np.flatnonzero((modes.shell == third) & (modes.copies > 0))

    signs = 1 - 2 * np.indices((2, 2, 2), np.int32).reshape(3, -1, 1)
    u3 = (signs * modes.u[:, None, thirds])[
        :, ((signs > 0) | (modes.u[:, None, thirds] > 0)).all(axis=0)
    ]
    u3 = np.ascontiguousarray(u3[:, np.random.default_rng(0).permutation(u3.shape[1])])
    k3 = u3 * steps[:, None]
    ln_k3 = np.log(np.square(k3).sum(axis=0)) / 2
    _, voxel3 = np.unique(np.floor(ln_k3 / size3), return_inverse=True)
    share = min(u3.shape[1], math.ceil(most_pairs / len(firsts)))

    ell, m = np.array(list_multipoles(degree, False)).T
    harmonics = np.empty((len(ell), len(firsts)))
    mu = modes.unit[2, firsts]
    real_harmonics(mu, np.sqrt(1 - mu**2), row_table(ell, m), harmonics, np.empty((0, 0)))
    in_pair = np.flatnonzero((geometry.bins[:, 0] == i) & (geometry.bins[:, 2] == third))
    low, high = geometry.bins[in_pair[[0, -1]], 1]
    limits = modes.inner[low] ** 2 * (1 - 1e-9), modes.outer[high] ** 2 * (1 + 1e-9)

    angle_sizes = np.full(high - low + 1, VOXEL)  # s^m needs finer steps in a flat bin
    angle_sizes[geometry.bins[in_pair, 1] - low] = np.clip(
        geometry.sine[in_pair] / 12, finest, VOXEL
    )
    voxel1 = np.floor(np.log(modes.k[firsts]) / size1)
    found = []
    for members in (np.flatnonzero(voxel1 == v) for v in np.unique(voxel1)):
        members = members[np.argsort(mu[members], kind="stable")]
        slots = np.full(
            (voxel3.max() + 1, high - low + 1, int(4 / angle_sizes.min()) + 1), -1, np.int32
        )
        found.append(
            _gather(
                np.ascontiguousarray(modes.u[:, firsts[members]]),
                copies[members] * u3.shape[1] / share,
                np.ascontiguousarray(harmonics[:, members].T), m,
                -(-len(members) // MOST_INCLINATIONS),
                u3, k3, ln_k3, voxel3, share, steps, limits,
                octant.shell_at, low, angle_sizes, slots,
            )
        )  # fmt: skip
    shapes, moments = (np.concatenate(parts) for parts in zip(*found, strict=True))
    ln_k1, ln_k3, folded = (shapes[:, 2:] / shapes[:, 1:2]).T
    angle = np.where(folded <= 1, 2 * np.arctan(folded), np.pi - 2 * np.arctan(2 - folded))
    bins = in_pair[np.searchsorted(geometry.bins[in_pair, 1], shapes[:, 0])]
    kappa = geometry.settings.kappa
    return Voxels(
        bins, kappa * np.exp(ln_k1), kappa * np.exp(ln_k3), angle, moments, share < u3.shape[1]
    )


@kernel
def _gather(
    u1: np.ndarray,
    copies: np.ndarray,
    harmonics: np.ndarray,
    m: np.ndarray,
    merged: int,
    u3: np.ndarray,
    k3: np.ndarray,
    ln_k3: np.ndarray,
    voxel3: np.ndarray,
    share: int,
    steps: np.ndarray,
    limits: tuple[float, float],
    shell_at: np.ndarray,
    lowest: int,
    sizes: np.ndarray,
    slots: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """[voxel, (j, N, Σ ln k1, Σ ln k3, Σ folded half-angle tangent)], and the moments."""
    room = min(slots.size, len(copies) * share)
    n_orders = m.max() + 1
    shapes = np.empty((room, 5))
    moments = np.empty((room, len(m)))
    cosines = np.empty((room, n_orders))  # Σ cos(M phi)
    touched = np.empty(room, np.int32)
    closing = np.empty(share + 1, np.int64)
    mean = np.zeros(len(m))
    n_voxels = 0
    n_touched = 0
    start = 0
    weight = 0.0
    for a in range(len(copies)):
        x = u1[0, a] * steps[0]
        y = u1[1, a] * steps[1]
        z = u1[2, a] * steps[2]
        k1 = math.sqrt(x * x + y * y + z * z)
        ln_k1 = math.log(k1)
        sin1 = math.sqrt(x * x + y * y) / k1
        n = 0
        for first, stop in (
            (start, min(start + share, len(ln_k3))),
            (0, start + share - len(ln_k3)),
        ):
            for b in range(np.uint64(first), np.uint64(max(stop, 0))):
                closing[np.uint64(n)] = b
                square = (x + k3[0, b]) ** 2 + (y + k3[1, b]) ** 2 + (z + k3[2, b]) ** 2
                n += (square >= limits[0]) & (square <= limits[1])
        start = (start + share) % len(ln_k3)

        for b in closing[:n]:
            j = shell_at[
                abs(u1[0, a] + u3[0, b]), abs(u1[1, a] + u3[1, b]), abs(u1[2, a] + u3[2, b])
            ]
            if j < 0:
                continue
            inverse = 1 / math.sqrt(k3[0, b] ** 2 + k3[1, b] ** 2 + k3[2, b] ** 2)
            cos = (x * k3[0, b] + y * k3[1, b] + z * k3[2, b]) * inverse / k1
            sin = math.sqrt(max(1 - cos * cos, 0.0))
            folded = sin / (1 - cos) if cos <= 0 else 2 - sin / (1 + cos)
            place = voxel3[b], j - lowest, int(2 * folded / sizes[j - lowest])
            if slots[place] < 0:
                slots[place] = n_voxels
                shapes[n_voxels] = 0
                moments[n_voxels] = 0
                cosines[n_voxels] = 0
                n_voxels += 1
            v = slots[place]
            if cosines[v, 0] == 0:
                touched[n_touched] = v
                n_touched += 1
            shapes[v, 0] = j
            for column, value in enumerate((1.0, ln_k1, ln_k3[b], folded)):
                shapes[v, 1 + column] += copies[a] * value
            azimuth = min(
                max((cos * z / k1 - k3[2, b] * inverse) / max(sin * sin1, 1e-12), -1.0), 1.0
            )
            last = copies[a] * azimuth
            term = copies[a]
            for order in range(n_orders):
                cosines[v, order] += term
                following = 2 * azimuth * term - last
                last = term
                term = following

        mean += copies[a] * harmonics[a]
        weight += copies[a]
        if (a + 1) % merged == 0 or a + 1 == len(copies):
            mean /= weight
            for v in touched[:n_touched]:
                for row in range(len(m)):
                    moments[v, row] += mean[row] * cosines[v, m[row]]
                cosines[v] = 0
            mean[:] = 0
            weight = 0.0
            n_touched = 0
    return shapes[:n_voxels].copy(), moments[:n_voxels].copy()


def list_triplets(geometry: ShellGeometry, row: int) -> tuple[np.ndarray, np.ndarray]:
    """The vectors [side, axis, triplet], and how many of the bin's triplets each stands for."""
    octant = geometry.octant
    i, j, third = geometry.bins[row]
    firsts, copies = first_sides(octant, i)
    steps = np.array(geometry.settings.spacings)
    u1 = np.ascontiguousarray(octant.modes.u[:, firsts].T)
    outer = octant.modes.outer
    found = np.empty((int(geometry.counts[row]) // 2 + 1, 4), np.int32)
    n = close_triplets(u1, steps, octant.shell_at, j, third, outer[j], outer[third], found)
    k1, k3 = (
        geometry.settings.kappa * steps[:, None] * u.T for u in (u1[found[:n, 0]], found[:n, 1:])
    )
    return np.array([k1, -k1 - k3, k3]), copies[found[:n, 0]]


@kernel
def close_triplets(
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
    n = 0
    low = np.empty(3, np.int64)
    high = np.empty(3, np.int64)
    for a in range(len(u1)):
        k1 = math.sqrt(((u1[a] * steps) ** 2).sum())
        # k3 lies in the lens that two balls share, and so in the ball about the lens's rim.
        depth = max((k1 * k1 + r3 * r3 - r2 * r2) / (2 * k1), 0.0)
        radius = math.sqrt(max(r3 * r3 - depth * depth, 0.0)) + 1e-6
        for axis in range(3):
            centre = -depth / k1 * u1[a, axis]
            reach = shell_at.shape[axis] - 1
            first_side = u1[a, axis]
            low[axis] = max(math.ceil(centre - radius / steps[axis]), -reach)
            high[axis] = min(math.floor(centre + radius / steps[axis]), reach - first_side)
        for x in range(low[0], high[0] + 1):
            for y in range(low[1], high[1] + 1):
                of_k3 = shell_at[abs(x), abs(y)]
                of_k2 = shell_at[abs(x + u1[a, 0]), abs(y + u1[a, 1])]
                for z in range(low[2], high[2] + 1):
                    if of_k3[abs(z)] == third and of_k2[abs(z + u1[a, 2])] == j:
                        found[n, 0] = a
                        found[n, 1] = x
                        found[n, 2] = y
                        found[n, 3] = z
                        n += 1
    return n
