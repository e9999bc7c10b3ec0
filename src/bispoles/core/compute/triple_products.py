"""Sums of products of three fields over space, from the fields' `cosine_sums`.

The fields are transformed back plane by plane, by matrix products, and never held whole. Each class
needs only an octant of the points, and on a large grid that is split as `cosine_sums` describes.
"""

import dataclasses
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute.compiled import kernel, vectorised
from bispoles.core.compute.cosine_sums import CACHED_VALUES, class_waves, n_parities
from bispoles.core.compute.machine import PLANES_PER_TASK, STACKED_POINTS
from bispoles.core.compute.parallel import Workers

BLOCK = 256  # points whose eight images are made and multiplied together


# Gives a stack of planes of x, for a group of classes:
# [class, u_y, plane, parity of u_x, parity of u_z, u_z].
Halfway = Callable[[int, slice], np.ndarray]


@dataclass(frozen=True)
class DenseSums:
    """A field's cosine sums at every wave number of a block."""

    values: np.ndarray  # [class, u_x, u_y, u_z]
    classes: tuple[int, ...]
    # Each thread's room for `along_x`, which it keeps because new memory is slow to get.
    _own: threading.local = dataclasses.field(default_factory=threading.local)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    def along_x(self, waves: np.ndarray, split: int) -> Halfway:
        """Transformed to some planes of x, whose waves are [class, stack, plane, u].

        It holds until this thread's next call.
        """
        n_classes, n_stacks, height, n_waves = waves.shape
        waves = waves.reshape(n_classes, -1, n_waves)
        flat = self.values.reshape(n_classes, n_waves, -1)
        shape = split, n_classes, n_stacks, height, *self.shape[1:]
        if not hasattr(self._own, "room") or self._own.room.size < math.prod(shape):
            self._own.room = np.empty(math.prod(shape), flat.dtype)
        products = self._own.room[: math.prod(shape)].reshape(shape)
        for x in range(split):
            out = products[x].reshape(n_classes, n_stacks * height, -1)
            np.matmul(waves[..., x::split].copy(), flat[:, x::split], out=out)

        def at(stack: int, group: slice) -> np.ndarray:
            found = _empty_stack(self, group, height, split)
            for x, z in itertools.product(range(split), repeat=2):
                part = products[x][group, stack, :, :, z::split]
                found[:, :, :, x, z, : part.shape[3]] = part.swapaxes(1, 2)
            return found

        return at


@dataclass(frozen=True)
class ListedSums:
    """Those of a field with few modes, such as one shell's."""

    values: np.ndarray  # [class, mode]
    classes: tuple[int, ...]
    shape: tuple[int, ...]  # of the block that holds the modes
    u: np.ndarray  # [axis, mode]

    def along_x(self, waves: np.ndarray, split: int) -> Halfway:
        """Transform along x, as `DenseSums` does."""
        x, y, z = self.u
        height = waves.shape[2]
        width = math.ceil(self.shape[2] / split)
        stack_shape = self.shape[1], height, split, split, width
        # Where each mode lies in a stack's first plane.
        places = np.ravel_multi_index((y, 0, x % split, z % split, z // split), stack_shape)

        def at(stack: int, group: slice) -> np.ndarray:
            found = _empty_stack(self, group, height, split)
            _add_modes(
                self.values[group],
                x,
                places,
                waves[group, stack].copy(),
                found.reshape(len(found), -1),
                split * split * width,
            )
            return found

        return at


def _empty_stack(
    field: DenseSums | ListedSums, group: slice, height: int, split: int
) -> np.ndarray:
    n_classes = len(field.classes[group])
    width = math.ceil(field.shape[2] / split)
    return np.zeros((n_classes, field.shape[1], height, split, split, width), field.values.dtype)


@kernel
def _add_modes(
    values: np.ndarray,
    u_x: np.ndarray,
    places: np.ndarray,
    waves: np.ndarray,
    found: np.ndarray,
    plane_step: int,
) -> None:
    for symmetry in range(len(values)):
        for plane in range(waves.shape[1]):
            wave = waves[symmetry, plane]
            target = found[symmetry, plane * plane_step :]
            for mode in range(len(u_x)):
                target[uint64(places[mode])] += wave[uint64(u_x[mode])] * values[symmetry, mode]


def mean_products(
    fields: Sequence[DenseSums | ListedSums],
    triples: np.ndarray,
    workers: Workers,
    shard: tuple[int, int] = (0, 1),
) -> np.ndarray:
    """Σ A(k1) B(k2) C(k3) over all closed triplets, for each row of three numbers of fields.

    A field has all eight classes, or every field has just one. The reaches of the first two fields
    of a triple must add up to no more than the greatest reach.
    """
    dtype = fields[0].values.dtype
    n_classes = len(fields[0].classes)
    octant = np.max([field.shape for field in fields], axis=0)  # so no three modes alias
    split = n_parities(octant.min())
    n_points = (-(-octant // split)).tolist()
    # A shard's planes must not depend on its threads, which another shard may have fewer of.
    number, n_shards = shard
    start = n_points[0] * number // n_shards
    stop = n_points[0] * (number + 1) // n_shards
    step = _planes_per_task(stop - start, workers.threads)
    most = max(STACKED_POINTS // (split**3 * n_points[1] * n_points[2]), 1)
    height = math.ceil(step / math.ceil(step / most))  # of a stack; equal ones waste the least
    of_thread = threading.local()

    def sum_planes(first: int) -> np.ndarray:
        if not hasattr(of_thread, "values"):
            shape = split, split, n_points[1], height, split, n_points[2]
            of_thread.values = np.empty((len(fields), n_classes, *shape), dtype)
        totals = np.zeros(len(triples))
        planes = [
            _planes(field, slice(first, min(first + step, stop)), n_points, out)
            for field, out in zip(fields, of_thread.values, strict=True)
        ]
        for _ in zip(*planes, strict=True):
            _add_triples(of_thread.values.reshape(len(fields), n_classes, -1), triples, totals)
        return totals

    firsts = range(start, stop, step)
    totals = sum(workers.map(sum_planes, firsts, "Sums"), np.zeros(len(triples)))
    return totals / (n_classes * split**3 * np.prod(n_points))


def _planes_per_task(n_planes: int, n_threads: int) -> int:
    """The planes in a task: as many as are allowed, in tasks that the threads share evenly."""
    fewest, most = PLANES_PER_TASK
    n_tasks = n_threads * max(math.ceil(n_planes / (n_threads * most)), 1)
    return max(math.ceil(n_planes / n_tasks), fewest)


@lru_cache(maxsize=1024)
def _waves(
    classes: tuple[int, ...], axis: int, n_waves: int, n_points: int, split: int, dtype: np.dtype
) -> np.ndarray:
    """[class, point, u]."""
    points = np.arange(n_points) + 0.5  # between the grid's own, so that none is its own image
    u = np.arange(n_waves)
    waves = class_waves(classes, axis, u, points, 2 * split * n_points).swapaxes(1, 2)
    return np.ascontiguousarray(waves * np.where(u > 0, 2, 1), dtype)  # u stands for -u too


def _planes(
    field: DenseSums | ListedSums, rows: slice, n_points: list[int], out: np.ndarray
) -> Iterator[None]:
    """Each turn puts the next stack of these planes into `out`.

    Its axes are the class, the half in z, the half in y, y, the plane, the half in x, and z.
    """
    split = out.shape[1]
    height = out.shape[4]
    n_waves = *field.shape[:2], split * math.ceil(field.shape[2] / split)
    along_x, along_y, along_z = (
        _waves(field.classes, axis, n_waves[axis], n_points[axis], split, out.dtype)
        for axis in range(3)
    )
    by_y = [along_y[..., y::split].copy() for y in range(split)]
    by_z = [along_z[..., z::split].swapaxes(1, 2).copy() for z in range(split)]
    stacks = _in_stacks(along_x[:, rows], height)
    halfway = field.along_x(stacks, split)
    n_classes = max(CACHED_VALUES // out[0].size, 1)  # at a time
    for stack in range(stacks.shape[1]):
        for first in range(0, len(out), n_classes):
            group = slice(first, first + n_classes)
            plane = halfway(stack, group)
            n, n_y, *_, width = plane.shape
            if split > 1:
                _sum_and_difference(plane.reshape(-1, split, split * width))
            lines = np.empty((n, split, n_points[1], plane[0, 0].size), out.dtype)
            for y, waves in enumerate(by_y):
                np.matmul(waves[group], plane.reshape(n, n_y, -1)[:, y::split], out=lines[:, y])
            for z, waves in enumerate(by_z):
                of_parity = lines.reshape(n, -1, split, width)[:, :, z]
                np.matmul(of_parity, waves[group], out=out[group, z].reshape(n, -1, n_points[2]))
            if split > 1:
                for of_class in out[group].reshape(n, 4, -1):
                    _add_and_subtract(of_class)
        yield


def _in_stacks(waves: np.ndarray, height: int) -> np.ndarray:
    """[class, stack, plane, u]. Planes of zeros fill the last stack."""
    n_classes, n_planes, n_waves = waves.shape
    stacks = np.zeros((n_classes, height * math.ceil(n_planes / height), n_waves), waves.dtype)
    stacks[:, :n_planes] = waves
    return stacks.reshape(n_classes, -1, height, n_waves)


@vectorised
def _sum_and_difference(pairs: np.ndarray) -> None:
    """Along x, the even and the odd waves become their sum and their difference."""
    for row in range(len(pairs)):
        even = pairs[row, 0]
        odd = pairs[row, 1]
        for i in range(len(even)):
            difference = even[i] - odd[i]
            even[i] += odd[i]
            odd[i] = difference


@vectorised
def _add_and_subtract(values: np.ndarray) -> None:
    """The same along y and along z, for one class.

    With a loop over the classes in here, the compiler no longer uses vector instructions.
    """
    first = values[0]
    second = values[1]
    third = values[2]
    fourth = values[3]
    for i in range(len(first)):
        a = first[i] + third[i]
        b = second[i] + fourth[i]
        c = first[i] - third[i]
        d = second[i] - fourth[i]
        first[i] = a + b
        second[i] = a - b
        third[i] = c + d
        fourth[i] = c - d


@vectorised
def _add_triples(values: np.ndarray, triples: np.ndarray, totals: np.ndarray) -> None:
    """Add the triple products over every image of these points. With one class, all are alike."""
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
