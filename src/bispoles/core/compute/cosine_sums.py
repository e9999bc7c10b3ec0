"""Fourier transforms of real grids that keep only the low wave numbers, as matrix products.

A real field is a sum of products of three waves, a cosine or a sine along each axis. The eight
choices are its classes, numbered by the bits 4, 2 and 1 for a sine in x, y and z. Each class is
even or odd along each axis, so it needs only an octant of the points and of the wave numbers.
`sums[class, u_x, u_y, u_z]` holds Σ value × waves, over all the points of a grid.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute.compiled import kernel, vectorised
from bispoles.core.compute.parallel import Workers

CLASSES = tuple(range(8))
CACHED_VALUES = 150_000  # of one piece of work, so that it stays in the L2 cache
COLUMNS_AT_ONCE = 256
BLOCK = 256  # points whose eight images are made and multiplied together


@lru_cache(maxsize=256)
def _waves(
    classes: tuple[int, ...], axis: int, reach: int, n: int, dtype: np.dtype, forward: bool
) -> np.ndarray:
    """[class, point, u]. Forward, the points are a grid's own; backward, they lie between those."""
    u = np.arange(reach + 1)
    if forward:
        points = np.arange(n // 2 + 1.0)
        weights = np.where(2 * points % n == 0, 0.5, 1.0)[:, None]  # some are their own images
    else:
        points = np.arange(n // 2) + 0.5
        weights = np.where(u > 0, 2.0, 1.0)  # u stands for -u too
    angle = 2 * np.pi / n * (np.outer(points, u) % n)
    both = np.array([np.cos(angle), np.sin(angle)]) * weights
    return both[[c >> (2 - axis) & 1 for c in classes]].astype(dtype)


@lru_cache(maxsize=256)
def _transposed(*arguments: object) -> np.ndarray:
    return np.ascontiguousarray(_waves(*arguments).swapaxes(1, 2))


def forward(
    slices: Callable[[np.ndarray], np.ndarray],
    shape: Sequence[int],
    reach: Sequence[int],
    dtype: np.dtype,
    workers: Workers,
) -> np.ndarray:
    """The sums of a grid up to these wave numbers. `slices` gives its slices at some x."""
    half = [n // 2 + 1 for n in shape]
    along_x, along_y = (_transposed(CLASSES, a, reach[a], shape[a], dtype, True) for a in (0, 1))
    along_z = _waves(CLASSES, 2, reach[2], shape[2], dtype, True)
    halfway = np.empty((8, half[0], reach[1] + 1, reach[2] + 1), dtype)
    step = max(CACHED_VALUES // (8 * half[1] * half[2]), 1)

    def transform_slices(first: int) -> None:
        x = np.arange(first, min(first + step, half[0]))
        folded = np.empty((8, len(x), half[1], half[2]), dtype)
        _fold(slices(x), slices(-x % shape[0]), folded)
        partial = (folded.reshape(8, -1, half[2]) @ along_z).reshape(8, len(x), half[1], -1)
        np.matmul(along_y[:, None], partial, out=halfway[:, first : first + step])

    def transform_across(first: int) -> None:
        columns = halfway.reshape(8, half[0], -1)[:, :, first : first + COLUMNS_AT_ONCE]
        columns[:, : reach[0] + 1] = along_x @ columns

    workers.run(transform_slices, range(0, half[0], step), "Transform")
    workers.run(transform_across, range(0, halfway[0, 0].size, COLUMNS_AT_ONCE), "Transform")
    sums = halfway[:, : reach[0] + 1]
    return sums if 3 * sums.size > 2 * halfway.size else sums.copy()  # a copy frees the rest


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
    for own in CLASSES:
        sign = (-1) ** (~own & wanted).bit_count()
        _add_product(total, sign, one[own][shared], other[own ^ wanted][shared])
    return total


@kernel
def _add_product(total: np.ndarray, sign: int, one: np.ndarray, other: np.ndarray) -> None:
    for x in range(total.shape[0]):
        for y in range(total.shape[1]):
            for z in range(total.shape[2]):
                total[x, y, z] += sign * one[x, y, z] * other[x, y, z]


def mean_products(
    fields: Sequence[tuple[np.ndarray, tuple[int, ...]]],
    triples: np.ndarray,
    workers: Workers,
    shard: tuple[int, int] = (0, 1),
) -> np.ndarray:
    """Σ A(k1) B(k2) C(k3) over all closed triplets, for each row of three numbers of fields.

    A field is its sums and their classes: all eight, or for every field just one. The reaches of
    the first two fields of a triple must add up to no more than the greatest reach.
    """
    dtype = fields[0][0].dtype
    n_classes = len(fields[0][1])
    half = np.max([sums.shape[1:] for sums, _ in fields], axis=0)  # so no three modes alias
    step = int(np.clip(-(-half[0] // (2 * workers.threads * shard[1])), 4, 24))
    own = threading.local()

    def planes(
        sums: np.ndarray, classes: tuple[int, ...], first: int, out: np.ndarray
    ) -> Iterator[None]:
        """Each turn puts the field's next plane of x into `out`."""
        x, y, z = (
            (classes, a, sums.shape[a + 1] - 1, 2 * int(half[a]), dtype, False) for a in range(3)
        )
        along_y = _waves(*y)
        along_z = _transposed(*z)
        halfway = _waves(*x)[:, first : first + step] @ sums.reshape(n_classes, sums.shape[1], -1)
        for plane in halfway.reshape(n_classes, -1, *sums.shape[2:]).swapaxes(0, 1):
            np.matmul(along_y @ plane, along_z, out=out)
            yield

    def sum_planes(first: int) -> np.ndarray:
        if not hasattr(own, "values"):
            own.values = np.empty((len(fields), n_classes, half[1], half[2]), dtype)
        totals = np.zeros(len(triples))
        values = own.values
        for _ in zip(
            *(planes(*f, first, out) for f, out in zip(fields, values, strict=True)), strict=True
        ):
            _add_triples(values.reshape(len(fields), n_classes, -1), triples, totals)
        return totals

    firsts = range(0, half[0], step)[shard[0] :: shard[1]]
    totals = sum(workers.map(sum_planes, firsts, "Sums"), np.zeros(len(triples)))
    return totals / (n_classes * half.prod())


@vectorised
def _add_triples(values: np.ndarray, triples: np.ndarray, totals: np.ndarray) -> None:
    """Over every image of these points. With one class, the images are all alike."""
    n_fields, n_classes, n_points = values.shape
    images = np.empty((n_fields, n_classes * BLOCK), values.dtype)
    for start in range(0, n_points, BLOCK):
        n = min(BLOCK, n_points - start)
        if n < BLOCK:
            images.fill(0)
        for field in range(n_fields):
            v = values[field]
            out = images[field]
            if n_classes == 1:
                for i in range(n):
                    out[i] = v[0, uint64(start + i)]
                continue
            for i in range(n):
                j = uint64(start + i)
                a = v[0, j] + v[4, j]
                b = v[1, j] + v[5, j]
                c = v[2, j] + v[6, j]
                d = v[3, j] + v[7, j]
                out[i] = (a + c) + (b + d)
                out[i + BLOCK] = (a + c) - (b + d)
                out[i + 2 * BLOCK] = (a - c) + (b - d)
                out[i + 3 * BLOCK] = (a - c) - (b - d)
                a = v[0, j] - v[4, j]
                b = v[1, j] - v[5, j]
                c = v[2, j] - v[6, j]
                d = v[3, j] - v[7, j]
                out[i + 4 * BLOCK] = (a + c) + (b + d)
                out[i + 5 * BLOCK] = (a + c) - (b + d)
                out[i + 6 * BLOCK] = (a - c) + (b - d)
                out[i + 7 * BLOCK] = (a - c) - (b - d)
        for row in range(len(triples)):
            one = images[triples[row, 0]]
            two = images[triples[row, 1]]
            three = images[triples[row, 2]]
            total = values.dtype.type(0)
            for i in range(len(one)):
                total += one[i] * two[i] * three[i]
            totals[row] += total
