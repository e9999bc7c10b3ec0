"""The columns of a window: a model's multipoles on nodes, between which it is interpolated.

Interpolation is quadratic along each coordinate. Lengths are in units of kappa.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from bispoles.core.compute.compiled import inlined, vectorised
from bispoles.core.harmonics import legendre_derivative, real_harmonics, row_table
from bispoles.core.settings.common import list_multipoles
from bispoles.estimators.triangles import Triangles
from bispoles.response.windows.node_sums import NodeSums

LOG_STEP = 0.16  # between nodes at low k, where spectra are steep
FAR = 3.0  # beyond this many times the last edge the model counts little, and that step doubles
# The steps up to the last edge: one for each shell, within these limits. P can afford many.
FEWEST_STEPS = 14
MOST_STEPS = {2: 100, 3: 30}  # by the number of sides
FEWEST_SHAPES = 8  # nodes between flat and isosceles triangles, where k3 is short
TABLE_STEP = 0.02  # of the lowest k


class Axis:
    """Nodes in k: logarithmic at first, as close as the shells, and wider again beyond those."""

    def __init__(self, triangles: Triangles, highest: float) -> None:
        edges = triangles.shells.thresholds
        self.lowest = triangles.shells.spacings.min()
        self.top = edges[-1]
        steps = self.top / MOST_STEPS[triangles.n_sides], self.top / FEWEST_STEPS
        self.step = np.clip(np.median(np.diff(edges)), *steps)
        k = self.lowest * (
            1 + TABLE_STEP * np.arange(1.5 * highest / self.lowest / TABLE_STEP + 200)
        )
        logarithmic = (np.log(k) - np.log1p((k / (FAR * self.top)) ** 2) / 4) / LOG_STEP
        even = 1.5 * self.top / self.step * np.tanh(k / (1.5 * self.top))
        place = logarithmic + even
        self.places = place - place[0]  # a node lies at each whole number
        last = np.ceil(np.interp(highest, k, self.places))
        self.k = np.interp(np.arange(last + 1), self.places, k)

    def place(self, k: np.ndarray) -> np.ndarray:
        """Where these wave numbers lie among the nodes."""
        at = np.clip((k / self.lowest - 1) / TABLE_STEP, 0, len(self.places) - 1.001)
        index = at.astype(np.intp)
        low = self.places.take(index)
        return low + (at - index) * (self.places.take(index + 1) - low)


class Nodes(ABC):
    """Node number start[i, j] + n has places i and j on two axes, and shape n of n_shapes[j]."""

    points: np.ndarray  # [node, side]: its wave numbers
    multipoles: np.ndarray  # [multipole, label]
    start: np.ndarray
    n_shapes: np.ndarray
    _axis: Axis

    @abstractmethod
    def locate(self, sides: np.ndarray, los: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[3, triangle]: two wave numbers and the shape; and the weight of each multipole."""

    def empty_sums(self, n_rows: int) -> NodeSums:
        return NodeSums(self.start, self.n_shapes, len(self.points), n_rows * len(self.multipoles))

    def add(
        self,
        sums: NodeSums,
        sides: np.ndarray,
        los: np.ndarray,
        weights: np.ndarray,
        n_views: int,
    ) -> None:
        """Add Σ weights[row, triangle] x the model at these sides, which is 0 if one vanishes."""
        places, values = self.locate(sides, los)
        places = places[:, ::n_views].copy()
        places[:2] = self._axis.place(places[:2])
        sums.add(places, weights, values)


class TriangleNodes(Nodes):
    """B_ell^m on k2, k3 and sqrt(1 - (k1 - k2) / k3), in which flat triangles are smooth too."""

    def __init__(self, axis: Axis, lmax: int) -> None:
        self._axis = axis
        k = axis.k
        self.multipoles = np.array(list_multipoles(lmax, odd=False))
        self.n_shapes = FEWEST_SHAPES + (1.2 * np.minimum(k, axis.top) / axis.step).astype(np.int64)
        self.start = np.zeros((len(k), len(k)), np.int64)
        points = []
        n_points = 0
        for i, k2 in enumerate(k):
            for j, k3 in enumerate(k[: i + 3]):  # near k3 = k2, interpolation reaches beyond it
                k1 = k2 + k3 * (1 - np.linspace(0, 1, self.n_shapes[j]) ** 2)
                points.append(np.column_stack(np.broadcast_arrays(k1, k2, k3)))
                self.start[i, j] = n_points
                n_points += len(k1)
        self.points = np.concatenate(points)

    def locate(self, sides: np.ndarray, los: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = _sorted_frame(sides, los)
        ell, m = self.multipoles.T
        values = np.empty((len(ell), sides.shape[2]))
        real_harmonics(found[3], found[4], row_table(ell, m), values, np.empty((0, 0)))
        values *= (np.sqrt(4 * np.pi / (2 * ell + 1)) * np.where(m > 0, 2, 1))[:, None]
        found[2, found[1] == 0] = -1
        return found[:3], values


class PowerNodes(Nodes):
    """P_ell on k."""

    def __init__(self, axis: Axis) -> None:
        self._axis = axis
        self.points = axis.k[:, None]
        self.multipoles = np.arange(0, 10, 2)[:, None]
        self.start = np.arange(len(axis.k))[:, None]
        self.n_shapes = np.ones(1, np.int64)

    def locate(self, sides: np.ndarray, los: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k = np.linalg.norm(sides[0], axis=0)
        mu = (sides[0] * los).sum(axis=0) / np.maximum(k, 1e-30)
        values = np.array([legendre_derivative(ell, 0, mu) for ell in self.multipoles[:, 0]])
        return np.array([k, 0 * k, np.where(k > 0, 0.0, -1)]), values


class PairNodes(Nodes):
    """The binning's own series on (k1, k2), which is how DESI's likelihoods give a model."""

    def __init__(self, axis: Axis, triangles: Triangles) -> None:
        self._axis = axis
        self._triangles = triangles
        n = len(axis.k)
        self.points = np.column_stack([axis.k.repeat(n), np.tile(axis.k, n)])
        self.multipoles = np.array(triangles.series_poles)
        self.start = np.arange(n * n).reshape(n, n)
        self.n_shapes = np.ones(n, np.int64)

    def locate(self, sides: np.ndarray, los: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k = np.sqrt(np.square(sides).sum(axis=1))
        places = np.array([*k[:2], np.where(k.all(axis=0), 0.0, -1)])
        return places, self._triangles.series(sides, los)


@vectorised
def _sorted_frame(sides: np.ndarray, los: np.ndarray) -> np.ndarray:
    """k2, k3, the shape, p_z and p_x, with the longest side first."""
    found = np.empty((5, sides.shape[2]))
    for i in range(sides.shape[2]):
        a = _side(sides, 0, i, los)
        b = _side(sides, 1, i, los)
        c = _side(sides, 2, i, los)
        a, b = (a, b) if a[0] >= b[0] else (b, a)
        b, c = (b, c) if b[0] >= c[0] else (c, b)
        a, b = (a, b) if a[0] >= b[0] else (b, a)
        k1 = a[0] + 1e-30
        k2 = b[0]
        k3 = c[0]
        cosine = (k2 * k2 - k1 * k1 - k3 * k3) / (2 * k1 * k3 + 1e-30)  # between k1 and k3
        found[0, i] = k2
        found[1, i] = k3
        found[2, i] = math.sqrt(min(max(1 - (k1 - k2) / (k3 + 1e-30), 0.0), 1.0))
        found[3, i] = a[1] / k1
        sine = math.sqrt(max(1 - cosine * cosine, 1e-24))
        found[4, i] = (cosine * a[1] / k1 - c[1] / (k3 + 1e-30)) / sine
    return found


@inlined
def _side(sides: np.ndarray, side: int, i: int, los: np.ndarray) -> tuple[float, float]:
    """Its length, and its part along the line of sight."""
    x = sides[side, 0, i]
    y = sides[side, 1, i]
    z = sides[side, 2, i]
    return math.sqrt(x * x + y * y + z * z), x * los[0, i] + y * los[1, i] + z * los[2, i]
