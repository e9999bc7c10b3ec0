"""Sums of products of three fields over space, from the fields' `cosine_sums`.

The fields are transformed back plane by plane, by matrix products, and never held whole. Each class
needs only an octant of the points.

On a large grid each axis is split once more, as the first step of an FFT is. Half a box further on,
waves of even u repeat and those of odd u change sign. So the even and the odd waves are each summed
on a quarter of the axis, and their sum and their difference give the other quarter too. That halves
the work of every matrix product.
"""

import itertools
import threading
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute.compiled import vectorised
from bispoles.core.compute.cosine_sums import class_waves
from bispoles.core.compute.parallel import Workers

Sums = tuple[np.ndarray, tuple[int, ...]]  # cosine sums, and their classes

SPLIT_FROM = 90  # points along an octant's side; on fewer, the halved matrices are too small
PLANES_AT_ONCE = 4, 24  # the fewest and the most
BLOCK = 256  # points whose eight images are made and multiplied together


def n_parities(points: float) -> int:
    """Into how many sets the waves are split, for an octant with this many points a side."""
    return 2 if points >= SPLIT_FROM else 1


def mean_products(
    fields: Sequence[Sums], triples: np.ndarray, workers: Workers, shard: tuple[int, int] = (0, 1)
) -> np.ndarray:
    """Σ A(k1) B(k2) C(k3) over all closed triplets, for each row of three numbers of fields.

    A field has all eight classes, or every field has just one. The reaches of the first two fields
    of a triple must add up to no more than the greatest reach.
    """
    dtype = fields[0][0].dtype
    n_classes = len(fields[0][1])
    octant = np.max([sums.shape[1:] for sums, _ in fields], axis=0)  # so no three modes alias
    split = n_parities(octant.min())
    n_points = (-(-octant // split)).tolist()
    step = -(-n_points[0] // (2 * workers.threads * shard[1]))
    step = int(np.clip(step, PLANES_AT_ONCE[0], PLANES_AT_ONCE[1] // split))
    own = threading.local()

    def sum_planes(first: int) -> np.ndarray:
        if not hasattr(own, "values"):
            own.values = np.empty(
                (len(fields), n_classes, split, split, split, *n_points[1:]), dtype
            )
        totals = np.zeros(len(triples))
        planes = [
            _planes(field, slice(first, first + step), n_points, out)
            for field, out in zip(fields, own.values, strict=True)
        ]
        for _ in zip(*planes, strict=True):
            _add_triples(own.values.reshape(len(fields), n_classes, -1), triples, totals)
        return totals

    firsts = range(0, n_points[0], step)[shard[0] :: shard[1]]
    totals = sum(workers.map(sum_planes, firsts, "Sums"), np.zeros(len(triples)))
    return totals / (n_classes * split**3 * np.prod(n_points))


@lru_cache(maxsize=1024)
def _waves(
    classes: tuple[int, ...], axis: int, n_waves: int, n_points: int, split: int, dtype: np.dtype
) -> list[np.ndarray]:
    """For each parity of u: [class, point, u], or along z [class, u, point]."""
    points = np.arange(n_points) + 0.5  # between the grid's own, so that none is its own image
    matrices = []
    for parity in range(split):
        u = np.arange(parity, n_waves, split)
        waves = class_waves(classes, axis, u, points, 2 * split * n_points)
        waves *= np.where(u > 0, 2, 1)[:, None]  # u stands for -u too
        matrices.append(np.ascontiguousarray(waves if axis == 2 else waves.swapaxes(1, 2), dtype))
    return matrices


def _planes(field: Sums, rows: slice, n_points: list[int], out: np.ndarray) -> Iterator[None]:
    """Each turn puts the next of these planes into out[class, half in x, in y, in z, y, z]."""
    sums, classes = field
    split = out.shape[1]
    along_x, along_y, along_z = (
        _waves(classes, axis, sums.shape[axis + 1], n_points[axis], split, sums.dtype)
        for axis in range(3)
    )
    flat = sums.reshape(*sums.shape[:2], -1)
    halfway = [waves[:, rows] @ flat[:, x::split] for x, waves in enumerate(along_x)]
    # Large planes are taken one class at a time, which stays in the cache.
    groups = [slice(None)] if split == 1 else [slice(own, own + 1) for own in range(len(classes))]
    for row in range(halfway[0].shape[1]):
        for group in groups:
            for x, z in itertools.product(range(split), repeat=2):
                plane = halfway[x][group, row].reshape(-1, *sums.shape[2:])
                plane = np.ascontiguousarray(plane[..., z::split])
                for y in range(split):
                    lines = along_y[y][group] @ plane[:, y::split]
                    np.matmul(lines, along_z[z][group], out=out[group, x, y, z])
            if split > 1:
                _add_and_subtract(out[group].reshape(8, -1))
        yield


@vectorised
def _add_and_subtract(values: np.ndarray) -> None:
    """Along each of three axes, the even and the odd waves become their sum and difference."""
    v0, v1, v2, v3 = values[0], values[1], values[2], values[3]
    v4, v5, v6, v7 = values[4], values[5], values[6], values[7]
    for i in range(len(v0)):
        a = v0[i] + v4[i]
        b = v1[i] + v5[i]
        c = v2[i] + v6[i]
        d = v3[i] + v7[i]
        e = v0[i] - v4[i]
        f = v1[i] - v5[i]
        g = v2[i] - v6[i]
        h = v3[i] - v7[i]
        v0[i] = (a + c) + (b + d)
        v1[i] = (a + c) - (b + d)
        v2[i] = (a - c) + (b - d)
        v3[i] = (a - c) - (b - d)
        v4[i] = (e + g) + (f + h)
        v5[i] = (e + g) - (f + h)
        v6[i] = (e - g) + (f - h)
        v7[i] = (e - g) - (f - h)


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
