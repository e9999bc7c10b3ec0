"""Σ A(k1) D(k2) C(k3) over the closed triplets of every bin, for fields on the shells' modes."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.core.compute.fft import empty_aligned
from bispoles.core.compute.machine import LANES, PAIRS
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.shells import slab
from bispoles.estimators.shells.octant import SortedModes
from bispoles.estimators.shells.sample_points import SamplePoints


@dataclass(frozen=True, eq=False)
class Weighted:
    """The modes of `base`, times a real factor, and times i for each axis in which that is odd.

    That keeps the field real in space. `base` is [layer, class of x, class of y and z, lane]:
    the coefficients of the products of cosines and sines. `factor` is given on the octant.
    """

    base: np.ndarray
    factor: np.ndarray | None = None
    parity: int = 0  # bits 4, 2 and 1 for x, y and z


# Σ_n first[n] D third[n], in the order of the sides.
Term = tuple[Sequence[Weighted], Weighted, Sequence[Weighted]]


def triple_sums(
    modes: SortedModes,
    points: SamplePoints,
    terms: Sequence[Term],
    workers: Workers,
    label: str,
    shard: tuple[int, int] = (0, 1),
) -> np.ndarray:
    """[term, candidate bin], from shard i of n of the planes of points."""
    fields, term_rows = _number(terms)
    distinct = list({id(field.base): field.base for field in fields}.values())
    bases = np.array(distinct, points.dtype)
    factors = np.ones((len(fields), len(modes)), points.dtype)
    for row, field in zip(factors, fields, strict=True):
        row[:] = row if field.factor is None else field.factor
    which = [list(map(id, distinct)).index(id(field.base)) for field in fields]
    parities = np.array([field.parity for field in fields])
    ordered = np.column_stack([range(len(fields)), which, parities])[
        np.lexsort(np.array([parities, which]))
    ]

    n = points.n_classes
    places = (modes.place // LANES * n * n * LANES + modes.place % LANES).astype(np.int32)
    first_row = np.cumsum([0, *(modes.n_z + modes.n_z % 2)])
    layout = (
        modes.u[0].reshape(-1, LANES),
        modes.first,
        modes.first_run,
        modes.n_layers,
        places,
        modes.n_y,
    )
    tiles, place_of_bin, n_sums = plan_tiles(modes.candidates)
    y_waves, z_waves = ([points.quarter_waves(axis, grid) for grid in (0, 1)] for axis in (1, 2))
    shapes = points.workspace(modes, len(fields))
    of_thread = threading.local()
    slabs = points.slabs[shard[0] :: shard[1]]
    x_waves = np.moveaxis(points.waves(0, np.array([x for _, x, _ in slabs])), 3, 0)[
        ..., None
    ].copy()

    def sum_slab(number: int) -> np.ndarray:
        grid, _, weight = slabs[number]
        if not hasattr(of_thread, "space"):
            of_thread.space = [empty_aligned(shape, points.dtype) for shape in shapes]
            for array in of_thread.space:
                array.fill(0)
        at_x, columns, line, halfway, values, products = of_thread.space
        waves = (x_waves[number], y_waves[grid])
        space = (at_x, columns, line, halfway)
        slab.transform_x_and_y(
            bases, factors, ordered, *layout, first_row, *waves, points.n_y, *space
        )
        sums = np.zeros((len(terms), n_sums))
        slab.transform_z_and_sum(
            halfway, parities, first_row, z_waves[grid], term_rows, tiles, values, products, sums
        )
        return weight * sums

    total = np.zeros((len(terms), n_sums))
    for sums in workers.map(sum_slab, range(len(slabs)), label):
        total += sums
    return total[:, place_of_bin]


def _number(terms: Sequence[Term]) -> tuple[list[Weighted], np.ndarray]:
    """The fields, each list of them once and in a row; and the terms as numbers."""
    fields: list[Weighted] = []
    starts: dict[tuple[Weighted, ...], int] = {}

    def start(group: Sequence[Weighted]) -> int:
        if tuple(group) not in starts:
            starts[tuple(group)] = len(fields)
            fields.extend(group)
        return starts[tuple(group)]

    return fields, np.array([(start(a), start(c), len(a), start([d])) for a, d, c in terms])


def plan_tiles(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Tiles of one i, four l and a run of j; each bin's place among their sums; and how many."""
    i, j, third = bins.T
    keys, tile = np.unique(
        np.column_stack([third // PAIRS * PAIRS, i]), axis=0, return_inverse=True
    )
    tile = tile.ravel()
    low = np.full(len(keys), j.max())
    high = np.zeros(len(keys), int)
    np.minimum.at(low, tile, j)
    np.maximum.at(high, tile, j)
    start = PAIRS * np.cumsum([0, *(high - low + 1)])
    tiles = np.column_stack([keys[:, ::-1], low, high - low + 1, start[:-1]])
    return (
        np.ascontiguousarray(tiles),
        start[tile] + PAIRS * (j - low[tile]) + third % PAIRS,
        int(start[-1]),
    )
