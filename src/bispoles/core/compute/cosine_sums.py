"""Fourier transforms of real grids that keep only the low wave numbers, as matrix products.

A real field is a sum of products of three waves, a cosine or a sine along each axis. The eight
choices are its classes, numbered by the bits 4, 2 and 1 for a sine in x, y and z. Each class is
even or odd along each axis, so it needs only an octant of the points and of the wave numbers.
`sums[class, u_x, u_y, u_z]` holds Σ value × waves, over all the points of a grid.

On a large grid each axis is split once more, as in the first step of an FFT. Half a box further on,
waves of even u repeat and those of odd u change sign. So each parity of u needs only a quarter of
the axis, which halves the work of every matrix product. On still larger ones, `plane_ffts` takes
over along y and z.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute import plane_ffts
from bispoles.core.compute.compiled import kernel, vectorised
from bispoles.core.compute.fft import Transforms, beats_matrices
from bispoles.core.compute.parallel import Workers

CLASSES = tuple(range(8))
X_SIGNS = np.array([1, 1, 1, 1, -1, -1, -1, -1])[:, None, None]  # of each class, when x is mirrored
CACHED_VALUES = 150_000  # of one piece of work, so that it stays in the L2 cache
COLUMNS_AT_ONCE = 256
SPLIT_FROM = 40  # points along an octant's side; on fewer, the halved matrices are too small


def n_parities(n_points: float) -> int:
    """Into how many sets the waves are split, for an octant with this many points a side."""
    return 2 if n_points >= SPLIT_FROM else 1


@lru_cache(maxsize=256)
def _waves(axis: int, reach: int, n: int, split: int, dtype: np.dtype) -> list[np.ndarray]:
    """The waves [class, u, point] for each parity of u, on a half or a quarter of an axis."""
    points = np.arange(n // (2 * split) + 1.0)
    weights = np.where(2 * split * points % n == 0, 0.5, 1.0)  # some are their own images
    waves = class_waves(CLASSES, axis, np.arange(reach + 1), points, n) * weights
    return [waves[:, parity::split].astype(dtype) for parity in range(split)]


def class_waves(
    classes: Sequence[int], axis: int, u: np.ndarray, points: np.ndarray, n: int
) -> np.ndarray:
    """[class, u, point]: the cosine or the sine that each class has along an axis of n points."""
    angle = 2 * np.pi / n * (np.outer(u, points) % n)
    both = np.array([np.cos(angle), np.sin(angle)])
    return both[[symmetry >> (2 - axis) & 1 for symmetry in classes]]


def forward(
    slices: Callable[[np.ndarray], np.ndarray],
    shape: Sequence[int],
    reach: Sequence[int],
    dtype: np.dtype,
    workers: Workers,
) -> np.ndarray:
    """The sums of a grid up to these wave numbers. `slices` gives its slices at some x."""
    half = [n // 2 + 1 for n in shape]
    is_even = not any(n % 2 for n in shape)
    split = n_parities(min(half)) if is_even else 1
    along_x, along_y, along_z = (
        _waves(axis, reach[axis], shape[axis], split, dtype) for axis in range(3)
    )
    along_z = [np.ascontiguousarray(matrix.swapaxes(1, 2)) for matrix in along_z]
    n_x, n_y, n_z = (n // (2 * split) + 1 for n in shape)
    halfway = np.empty((8, half[0], reach[1] + 1, reach[2] + 1), dtype)
    # If most u_x are wanted they overwrite `halfway`. Otherwise new sums let that be freed.
    is_in_place = 3 * (reach[0] + 1) > 2 * half[0]
    sums = halfway if is_in_place else np.empty((8, *np.add(reach, 1)), dtype)
    step = max(CACHED_VALUES // (8 * half[1] * half[2]), 1)

    transforms = Transforms()

    def by_ffts(first: int) -> None:
        x = np.arange(first, min(first + step, half[0]))
        for plane, upper, lower in zip(x, slices(x), slices(-x % shape[0]), strict=True):
            plane_ffts.transform(upper, lower, transforms, halfway[:, plane])

    def by_matrices(first: int) -> None:
        x = np.arange(first, min(first + step, half[0]))
        folded = np.empty((8, len(x), half[1], half[2]), dtype)
        _fold(slices(x), slices(-x % shape[0]), folded)
        if split > 1:
            quarters = np.empty((8, 2, len(x), 2, n_y, n_z), dtype)
            _fold_again(folded, quarters)
            folded = quarters
        for z, z_waves in enumerate(along_z):
            lines = folded.reshape(8, split, -1, n_z)[:, z] @ z_waves
            lines = lines.reshape(8, len(x), split, n_y, z_waves.shape[2])
            for y, y_waves in enumerate(along_y):
                halfway[:, first : first + step, y::split, z::split] = (
                    y_waves[:, None] @ lines[:, :, y]
                )

    def transform_across(first: int) -> None:
        chosen = slice(first, first + COLUMNS_AT_ONCE)
        columns = halfway.reshape(8, half[0], -1)[:, :, chosen]
        out = sums.reshape(8, sums.shape[1], -1)[:, :, chosen]
        parts = [columns]
        if split > 1:
            mirrored = X_SIGNS.astype(dtype) * columns[:, ::-1][:, :n_x]
            parts = [columns[:, :n_x] + mirrored, columns[:, :n_x] - mirrored]
        for x, (waves, part) in enumerate(zip(along_x, parts, strict=True)):
            out[:, x : reach[0] + 1 : split] = waves @ part

    along_y_and_z = by_ffts if beats_matrices(shape[1:], reach[2]) else by_matrices
    workers.run(along_y_and_z, range(0, half[0], step), "Transform")
    workers.run(transform_across, range(0, halfway[0, 0].size, COLUMNS_AT_ONCE), "Transform")
    return cut_down(sums, reach)


def cut_down(sums: np.ndarray, reach: Sequence[int] | np.ndarray) -> np.ndarray:
    """Those up to these wave numbers. It overwrites `sums`, since new memory is slow to get."""
    n_x, n_y, n_z = np.minimum(np.add(reach, 1), sums.shape[1:])
    if (n_x, n_y, n_z) == sums.shape[1:]:
        return sums
    kept = sums.reshape(-1)[: len(sums) * n_x * n_y * n_z].reshape(-1, n_x, n_y, n_z)
    for symmetry, x in np.ndindex(len(sums), n_x):
        kept[symmetry, x] = sums[symmetry, x, :n_y, :n_z]
    return kept


@vectorised
def _fold(upper: np.ndarray, lower: np.ndarray, folded: np.ndarray) -> None:
    """The even and odd parts of the slices at x and at -x."""
    n_y = upper.shape[1]
    n_z = upper.shape[2]
    half = folded.shape[3]
    rows = np.empty((4, n_z + 1), upper.dtype)
    for x in range(len(upper)):
        for y in range(folded.shape[2]):
            a = upper[x, y]
            b = upper[x, -y % n_y]
            c = lower[x, y]
            d = lower[x, -y % n_y]
            first = rows[0]
            second = rows[1]
            third = rows[2]
            fourth = rows[3]
            for z in range(n_z):
                first[z] = (a[z] + c[z]) + (b[z] + d[z])
                second[z] = (a[z] + c[z]) - (b[z] + d[z])
            for z in range(n_z):
                third[z] = (a[z] - c[z]) + (b[z] - d[z])
                fourth[z] = (a[z] - c[z]) - (b[z] - d[z])
            for i in range(4):
                row = rows[i]
                even = folded[2 * i, x, y]
                odd = folded[2 * i + 1, x, y]
                row[n_z] = row[0]
                for z in range(half):
                    even[z] = row[z] + row[uint64(n_z - z)]
                    odd[z] = row[z] - row[uint64(n_z - z)]


@vectorised
def _fold_again(folded: np.ndarray, quarters: np.ndarray) -> None:
    """Fold both ends of y and z together, into [class, parity of u_z, x, parity of u_y, y, z]."""
    last_y = folded.shape[2] - 1
    last_z = folded.shape[3] - 1
    for symmetry in range(8):
        y_sign = folded.dtype.type(-1 if symmetry & 2 else 1)
        z_sign = folded.dtype.type(-1 if symmetry & 1 else 1)
        for x in range(folded.shape[1]):
            for y in range(quarters.shape[4]):
                near = folded[symmetry, x, y]
                far = folded[symmetry, x, last_y - y]
                for parity in range(2):
                    sign = -y_sign if parity else y_sign
                    even = quarters[symmetry, 0, x, parity, y]
                    odd = quarters[symmetry, 1, x, parity, y]
                    for z in range(len(even)):
                        mirror = uint64(last_z - z)
                        here = near[z] + sign * far[z]
                        there = z_sign * (near[mirror] + sign * far[mirror])
                        even[z] = here + there
                        odd[z] = here - there


@kernel
def complex_modes(sums: np.ndarray, ux: np.ndarray, uy: np.ndarray, modes: np.ndarray) -> None:
    """Fill modes[u_z, column] with Σ value exp(-i k x)."""
    for column in range(len(ux)):
        s = sums[:, abs(ux[column]), abs(uy[column])]
        x = np.sign(ux[column])
        y = np.sign(uy[column])
        for z in range(len(modes)):
            real = s[0, z] - x * y * s[6, z] - x * s[5, z] - y * s[3, z]
            imaginary = x * y * s[7, z] - x * s[4, z] - y * s[2, z] - s[1, z]
            modes[z, column] = complex(real, imaginary)


def times_conjugate(one: np.ndarray, other: np.ndarray, wanted: int) -> np.ndarray:
    """One class of the sums of the field whose modes are one's times the other's conjugates."""
    shared = tuple(slice(n) for n in np.minimum(one.shape, other.shape)[1:])
    total = np.zeros(one[0][shared].shape, one.dtype)
    for symmetry in CLASSES:
        sign = (-1) ** (~symmetry & wanted).bit_count()
        _add_product(total, sign, one[symmetry][shared], other[symmetry ^ wanted][shared])
    return total


@kernel
def _add_product(total: np.ndarray, sign: int, one: np.ndarray, other: np.ndarray) -> None:
    for x in range(total.shape[0]):
        for y in range(total.shape[1]):
            for z in range(total.shape[2]):
                total[x, y, z] += sign * one[x, y, z] * other[x, y, z]
