"""Lists the cells of a batch of plane triples, with their size, shape and orientation.

A cell has three slots, on planes (-a-b, a, b) with a >= b >= 0. It stands for all its copies
under permutation and k -> -k. A cell with tied sides is listed once for each tied order.
"""

import itertools
import math

import numpy as np

from bispoles.core.compute.compiled import inlined, kernel
from bispoles.core.settings.common import EDGE_TOLERANCE
from bispoles.estimators.rings.settings import COLLINEAR, TIE_TOLERANCE

ORDERS = np.array(list(itertools.permutations(range(3))))  # the slots of k1, k2, k3

CELL = np.dtype(
    [
        ("k1", "f8"),  # in units of kappa
        ("k2", "f8"),
        ("k3", "f8"),
        ("p_z", "f8"),
        ("p_x", "f8"),  # NaN where the cell is collinear
        ("n_triangles", "f8"),  # unordered, of all the cell's copies; shared among tied orders
        ("bin", "i4"),
        ("planes", "i2", 2),  # a, b
        ("rings", "u1", 3),  # slot by slot
        ("order", "u1"),  # a row of ORDERS
        ("n_orders", "u1"),
        ("repeat", "u1"),  # 1 for a further order of the cell before
    ],
    align=True,
)


@kernel
def _copies(a: int, b: int, r0: int, r1: int, r2: int) -> int:
    """How many ordered cells this one stands for; 0 if another stands for it."""
    if a == 0:
        if r0 < r1 or r1 < r2:
            return 0
        return 1 if r0 == r2 else 3 if r0 == r1 or r1 == r2 else 6
    if a == b:
        return 0 if r1 < r2 else 6 if r1 == r2 else 12
    if b == 0:
        return 0 if r0 < r1 else 6 if r0 == r1 else 12
    return 12


@inlined
def shape_cosine(k1: float, k2: float, k3: float) -> float:
    """mu of the paper's Eq. 2."""
    return min((k1 * k1 + k2 * k2 - k3 * k3) / (2 * k1 * k2), 1.0)


@kernel
def _interval(edges: np.ndarray, value: float) -> int:
    """The number of inner edges at or below the value."""
    index = 0
    for i in range(1, len(edges) - 1):
        index += edges[i] <= value
    return index


@inlined
def _orders(a: float, b: float, c: float) -> tuple[int, int]:
    """How many rows of ORDERS sort these sides; and those rows, as octal digits."""
    k = (a, b, c)
    slack = 1 - TIE_TOLERANCE
    count = 0
    rows = 0
    for row in range(6):
        k1 = k[ORDERS[row, 0]]
        k2 = k[ORDERS[row, 1]]
        k3 = k[ORDERS[row, 2]]
        sorts = (k1 >= k2 * slack) & (k2 >= k3 * slack)
        count = count + sorts
        rows = rows * 8 + row if sorts else rows
    return count, rows


@inlined
def _squared_sides(
    squared_radii: np.ndarray, r0: int, r1: int, r2: int, k_par: tuple[float, float, float]
) -> tuple[float, float, float]:
    return (
        squared_radii[r0, r1, r2] + k_par[0] * k_par[0],
        squared_radii[r1, r0, r2] + k_par[1] * k_par[1],
        squared_radii[r2, r0, r1] + k_par[2] * k_par[2],
    )


@inlined
def _is_binned(s0: float, s1: float, s2: float, low: float, high: float) -> bool:
    """Whether a cell lies in a k1 bin, from the squares of its sides and of the outer edges."""
    return low <= max(s0, s1, s2) < high and min(s0, s1, s2) > 0


@kernel
def list_cells(
    plane_pairs: np.ndarray,
    dz: float,
    per_plane: np.ndarray,
    counts: np.ndarray,
    squared_radii: np.ndarray,
    k1_edges: np.ndarray,
    shape_edges: np.ndarray,
    shape_index: np.ndarray,
    n_shapes: int,
    cells: np.ndarray,
) -> int:
    """Fill `cells`, as far as it goes, and return how many there are."""
    low = max(k1_edges[0], 0.0) ** 2
    high = k1_edges[-1] ** 2
    n = 0
    for pair in range(len(plane_pairs)):
        a = plane_pairs[pair, 0]
        b = plane_pairs[pair, 1]
        k_par = -(a + b) * dz, a * dz, b * dz
        for r0 in range(per_plane[a + b]):
            for r1 in range(per_plane[a]):
                for r2 in range(per_plane[b]):
                    if counts[r0, r1, r2] == 0:
                        continue
                    s0, s1, s2 = _squared_sides(squared_radii, r0, r1, r2, k_par)
                    if not _is_binned(s0, s1, s2, low, high):
                        continue
                    copies = _copies(a, b, r0, r1, r2)
                    if copies == 0:
                        continue

                    k = math.sqrt(s0), math.sqrt(s1), math.sqrt(s2)
                    n_orders, orders = _orders(k[0], k[1], k[2])
                    n += n_orders
                    if n > len(cells):
                        continue

                    for tie in range(n_orders):
                        order = orders >> 3 * (n_orders - 1 - tie) & 7
                        i = ORDERS[order, 0]
                        j = ORDERS[order, 1]
                        k1 = k[i]
                        k2 = k[j]
                        k3 = k[ORDERS[order, 2]]
                        mu = shape_cosine(k1, k2, k3)
                        cell = cells[n - n_orders + tie]
                        cell.k1 = k1
                        cell.k2 = k2
                        cell.k3 = k3
                        cell.p_z = k_par[i] / k1
                        if 1 - mu * mu < COLLINEAR:
                            cell.p_x = math.nan
                        else:
                            cell.p_x = (k_par[j] / k2 + mu * cell.p_z) / math.sqrt(1 - mu * mu)
                        cell.n_triangles = copies * counts[r0, r1, r2] / (6 * n_orders)
                        shape = shape_index[
                            _interval(shape_edges, mu + EDGE_TOLERANCE),
                            _interval(shape_edges, k2 / k1 + EDGE_TOLERANCE),
                        ]
                        cell.bin = _interval(k1_edges, k1) * n_shapes + shape
                        cell.planes[0] = a
                        cell.planes[1] = b
                        cell.rings[0] = r0
                        cell.rings[1] = r1
                        cell.rings[2] = r2
                        cell.order = order
                        cell.n_orders = n_orders
                        cell.repeat = tie > 0
    return n


def group_by_bin(cells: np.ndarray, n_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable order by bin, and the bins that hold a cell."""
    bins = cells["bin"].astype(np.min_scalar_type(n_bins))  # short keys get a radix sort
    return np.argsort(bins, kind="stable"), np.flatnonzero(np.bincount(bins))


def slot_planes(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """|n| of the three slots. Slot 0 lies on the negative plane."""
    a, b = cells["planes"].T
    return a + b, a, b


def side_cosines(cells: np.ndarray, dz: float) -> list[np.ndarray]:
    """mu_1, mu_2, mu_3: the cosines of the ordered sides with the line of sight."""
    total, a, b = slot_planes(cells)
    planes = np.array([-total, a, b])
    index = np.arange(len(cells))
    return [
        dz * planes[ORDERS[cells["order"], side], index] / cells[name]
        for side, name in enumerate(("k1", "k2", "k3"))
    ]


@kernel
def count_triangles(
    plane_pairs: np.ndarray,
    dz: float,
    per_plane: np.ndarray,
    counts: np.ndarray,
    squared_radii: np.ndarray,
    k1_edges: np.ndarray,
) -> float:
    """What the cells of `list_cells` would hold, in a small part of its time."""
    low = max(k1_edges[0], 0.0) ** 2
    high = k1_edges[-1] ** 2
    total = 0.0
    for pair in range(len(plane_pairs)):
        a = plane_pairs[pair, 0]
        b = plane_pairs[pair, 1]
        k_par = -(a + b) * dz, a * dz, b * dz
        for r0 in range(per_plane[a + b]):
            for r1 in range(per_plane[a]):
                for r2 in range(per_plane[b]):
                    s0, s1, s2 = _squared_sides(squared_radii, r0, r1, r2, k_par)
                    if _is_binned(s0, s1, s2, low, high):
                        total += _copies(a, b, r0, r1, r2) * counts[r0, r1, r2]
    return total / 6
