"""Sums on a window's nodes. Each triangle is shared among the three nearest along each coordinate.

Triangles are sorted first, so that those with the same nodes are added up in registers.
"""

import math

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute import simd
from bispoles.core.compute.compiled import inlined, vectorised
from bispoles.core.compute.fft import empty_aligned
from bispoles.core.compute.machine import LANES
from bispoles.core.compute.simd import TARGETS

CHUNK = 64  # triangles whose values stay in the L1 cache


class NodeSums:
    """[node, row and multipole], as terms are added.

    Node number start[i, j] + n has places i and j on two axes, and shape n of n_shapes[j].
    """

    def __init__(self, start: np.ndarray, n_shapes: np.ndarray, n_nodes: int, width: int) -> None:
        self._start = start
        self._n_shapes = n_shapes
        self._width = width
        padded = LANES * math.ceil(width / LANES)
        self._values = _zeros((n_nodes, padded))
        self._products = _zeros((CHUNK + 1, padded))  # a last vector may overhang
        self._touched = np.zeros(n_nodes, bool)

    def add(self, places: np.ndarray, weights: np.ndarray, multipoles: np.ndarray) -> None:
        """Add weights[row] x multipoles[multipole] of each triangle, summed over its views.

        `places` is [3, triangle]: i, j, and the shape from 0 to 1. A negative shape marks a
        triangle to leave out. The other two arrays hold one triangle's views after another's.
        """
        i, j, shape = places
        kept = np.flatnonzero(shape >= 0)
        key = np.rint(i) * self._start.shape[1] + np.rint(j) + shape / 2
        order = kept[np.argsort(key[kept])]
        _add(
            order,
            places,
            weights,
            multipoles,
            self._start,
            self._n_shapes,
            self._products,
            self._values,
            self._touched,
        )

    def take(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that terms have touched, and their sums. It is left empty for the next bin."""
        nodes = np.flatnonzero(self._touched)
        values = self._values[nodes, : self._width]
        self._values[nodes] = 0
        self._touched[nodes] = False
        return nodes, values


def _zeros(shape: tuple[int, int]) -> np.ndarray:
    """Rows that straddle cache lines would take half as long again."""
    values = empty_aligned(shape, np.dtype(np.float32))
    values.fill(0)
    return values


@vectorised
def _add(
    order: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    multipoles: np.ndarray,
    start: np.ndarray,
    n_shapes: np.ndarray,
    products: np.ndarray,
    sums: np.ndarray,
    touched: np.ndarray,
) -> None:
    n_views = weights.shape[1] // max(places.shape[1], 1)
    nodes = np.empty((CHUNK, TARGETS), np.int64)
    shares = np.empty((CHUNK, TARGETS), np.float32)
    for first in range(0, len(order), CHUNK):
        chunk = order[first : first + CHUNK]
        _outer_products(chunk, weights, multipoles, n_views, products)
        for step in range(min(len(n_shapes), 3)):
            _find_nodes(chunk, places, step, start, n_shapes, nodes, shares)
            run = 0  # the first of some triangles that have the same nodes
            for end in range(1, len(chunk) + 1):
                if end == len(chunk) or nodes[end, 0] != nodes[run, 0]:
                    simd.add_to_rows(sums, nodes, shares, products, run, end)
                    for target in range(TARGETS):
                        touched[nodes[run, target]] = True
                    run = end


@vectorised
def _outer_products(
    chunk: np.ndarray,
    weights: np.ndarray,
    multipoles: np.ndarray,
    n_views: int,
    products: np.ndarray,
) -> None:
    """Write products[triangle, row and multipole]."""
    n_multipoles = len(multipoles)
    # Zeros fill the last vector. They reach into the next row, and add nothing to it.
    transposed = np.zeros((len(chunk), LANES * math.ceil(n_multipoles / LANES)), np.float32)
    products.fill(0)
    for view in range(n_views):
        for n in range(len(chunk)):
            term = uint64(chunk[n] * n_views + view)
            for column in range(n_multipoles):
                transposed[n, column] = multipoles[column, term]
        for n in range(len(chunk)):
            term = uint64(chunk[n] * n_views + view)
            for row in range(len(weights)):
                at = n * products.shape[1] + row * n_multipoles
                simd.add_scaled(products, at, weights[row, term], transposed, n)


@vectorised
def _find_nodes(
    chunk: np.ndarray,
    places: np.ndarray,
    step: int,
    start: np.ndarray,
    n_shapes: np.ndarray,
    nodes: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Write each triangle's nine nodes at one of its three j, and its shares of them."""
    for n in range(len(chunk)):
        triangle = uint64(chunk[n])
        near_i, along_i = _three_nodes(places[0, triangle], start.shape[0])
        near_j, along_j = _three_nodes(places[1, triangle], start.shape[1])
        j = uint64(near_j[step])
        count = n_shapes[j]
        near_shape, along_shape = _three_nodes(places[2, triangle] * (count - 1), count)
        for a in range(3):
            for b in range(3):
                nodes[n, 3 * a + b] = start[uint64(near_i[a]), j] + near_shape[b]
                shares[n, 3 * a + b] = along_i[a] * along_j[step] * along_shape[b]


@inlined
def _three_nodes(place: float, n: int) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    """The nearest of n nodes, and the weights that interpolate between them with a parabola."""
    if n == 1:
        return (0, 0, 0), (1.0, 0.0, 0.0)
    middle = min(max(int(place + 0.5), 1), n - 2)
    t = min(place - middle, 1.0)
    return (middle - 1, middle, middle + 1), (t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2)
