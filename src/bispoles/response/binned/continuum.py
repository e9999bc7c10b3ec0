"""A model averaged over each bin's continuum of modes, as in a box without end.

Every row of B is a mean of the model times a weight, over shapes and orientations. The weight has
one degree ℓ in the line of sight, so the row is a sum over the model's own B_ℓ^m at some shapes.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.core.settings.common import list_multipoles
from bispoles.estimators.tripolar.pairs import pole_weights
from bispoles.response.windows.matrices import Matrix
from bispoles.theory.quadrature import Orientations

N_NODES = 3  # across a shell, or across each smooth piece of one
N_POWER_NODES = 4
N_THIRD_SIDES = 16  # of a tripolar bin
STEEP = 1.6  # a shell whose edges differ by a larger factor gets two more nodes
Node = tuple[float, float, float, float]  # three sides, and a weight


@dataclass(frozen=True)
class Bin:
    """Some multipoles of one bin. `limits` is [side, low or high]; if they meet, k is a point.

    A multipole is (ℓ,) for P, (ℓ, m) for three shells, and (ℓ1, ℓ2, L) for two.
    """

    limits: np.ndarray
    multipoles: list[tuple[int, ...]]
    rows: list[int]


def bins_of(
    rows: Sequence[int], multipoles: Sequence[tuple[int, ...]], limits: np.ndarray
) -> list[Bin]:
    """The rows, gathered by their bins. `limits` is [row, side, low or high]."""
    bins: dict[bytes, Bin] = {}
    for row, multipole, of_row in zip(rows, multipoles, limits, strict=True):
        found = bins.setdefault(of_row.tobytes(), Bin(of_row, [], []))
        found.multipoles.append(multipole)
        found.rows.append(row)
    return list(bins.values())


def matrix_of(bins: Sequence[Bin], n_rows: int) -> Matrix:
    """Rows that are in no bin, or in one that holds no triangle, are 0."""
    is_power = len(bins[0].limits) == 1
    lmax = max(degree(multipole) for one in bins for multipole in one.multipoles)
    if is_power:
        columns = np.arange(0, lmax + 1, 2)[:, None]
    else:
        columns = np.array(list_multipoles(lmax, odd=False))
        orientations = Orientations(lmax + 1)
        # The model is Σ B_ℓ^m times these functions of the orientation.
        factors = np.sqrt(4 * np.pi / (2 * columns[:, 0] + 1)) * np.where(columns[:, 1], 2, 1)
        basis = orientations.harmonics(list(map(tuple, columns))).T * factors
        basis *= orientations.solid_angle[:, None] / (4 * np.pi)

    points = []
    blocks = []
    for one in bins:
        sides, shares = nodes_of(one.limits)
        if is_power:
            coefficients = np.equal.outer(np.ravel(one.multipoles), columns[:, 0])[:, None]
        else:
            coefficients = weights_of(one, sides, shares, orientations) @ basis
            coefficients[np.abs(coefficients) < 1e-12] = 0
        points.append(sides)
        blocks.append((coefficients * shares[:, None]).reshape(len(one.rows), -1))
    rows = np.concatenate([one.rows for one in bins])
    placing = sparse.csr_array((np.ones(len(rows)), (rows, range(len(rows)))), (n_rows, len(rows)))
    values = sparse.csr_array(placing @ sparse.block_diag(blocks, "csr"), dtype=np.float32)
    return Matrix(values, values, np.concatenate(points), columns, np.zeros(n_rows))


def degree(multipole: tuple[int, ...]) -> int:
    """Its ℓ in the line of sight."""
    return multipole[2] if len(multipole) == 3 else multipole[0]


def nodes_of(limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[node, side], and each node's share of the bin's modes or triangles."""
    sides, weights = measures_of(limits)
    return sides, weights / (weights.sum() or 1)


def measures_of(limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[node, side], and each node's k² dk, or k1 k2 k3 dk1 dk2 dk3."""
    if len(limits) == 1:
        k, weights = _gauss(*limits[0], n=N_POWER_NODES)
        return k[:, None], weights * k**2
    nodes = np.reshape(_of_pairs(limits) if len(limits) == 2 else _of_triplets(limits), (-1, 4))
    return nodes[:, :3], nodes.prod(axis=1)


def _gauss(low: float, high: float, *, n: int = N_NODES) -> tuple[np.ndarray, np.ndarray]:
    if low == high:
        return np.array([low]), np.ones(1)
    x, weights = legendre.leggauss(n + 2 * (high > STEEP * low))
    return low + (high - low) * (x + 1) / 2, weights * (high - low) / 2


def _of_pairs(limits: np.ndarray) -> list[Node]:
    """The third side's nodes are closest where it is shortest."""
    x, weights = _gauss(0, 1, n=N_THIRD_SIDES - 2)
    nodes = []
    for (k1, w1), (k2, w2) in itertools.product(
        *(zip(*_gauss(*side), strict=True) for side in limits)
    ):
        span = 2 * min(k1, k2)
        for k3, w3 in zip(abs(k1 - k2) + span * x**2, 2 * span * x * weights, strict=True):
            nodes.append((k1, k2, k3, w1 * w2 * w3))
    return nodes


def _of_triplets(limits: np.ndarray) -> list[Node]:
    """Each range is cut where a triangle's closing begins to limit k1."""
    (low1, high1), (low2, high2), (low3, high3) = limits
    if low1 == high1:
        return [(low1, low2, low3, 1.0)] if abs(low2 - low3) < low1 < low2 + low3 else []
    nodes = []
    for k3, w3 in zip(*_gauss(max(low3, low1 - high2), high3), strict=True):
        start = max(low2, low1 - k3)
        kinks = (kink for kink in (high1 - k3, low1 + k3) if start < kink < high2)
        for piece in itertools.pairwise(sorted({start, *kinks, high2})):
            for k2, w2 in zip(*_gauss(*piece), strict=True):
                lowest = max(low1, abs(k2 - k3))
                highest = min(high1, k2 + k3)
                if lowest < highest:
                    nodes += [
                        (k1, k2, k3, w1 * w2 * w3)
                        for k1, w1 in zip(*_gauss(lowest, highest), strict=True)
                    ]
    return nodes


def cosines_of(sides: np.ndarray, orientations: Orientations) -> np.ndarray:
    """[side, node, orientation]: μ of each side."""
    k1, k2, k3 = sides.T
    shapes = k1, np.clip((k1**2 + k2**2 - k3**2) / (2 * k1 * k2), -1, 1), k2 / k1
    pieces = [
        np.array(np.broadcast_arrays(*arguments[3:]))
        for _, arguments in orientations.triangles(*shapes)
    ]
    return np.concatenate(pieces or [np.empty((3, 0, len(orientations.solid_angle)))], axis=1)


def swaps_of(limits: np.ndarray) -> list[tuple[int, ...]]:
    """The orders of the sides that leave each in its shell."""
    orders = itertools.permutations(range(len(limits)))
    return [order for order in orders if np.array_equal(limits[list(order)], limits)]


def weights_of(
    one: Bin, sides: np.ndarray, shares: np.ndarray, orientations: Orientations
) -> np.ndarray:
    """[multipole, node, orientation]: the estimator's weight.

    That of three shells is a mean over the swaps of sides within a shell, so that those sums of
    multipoles which cancel for any field do so exactly.
    """
    mu = cosines_of(sides, orientations)
    k = np.broadcast_to(sides.T[..., None], mu.shape).reshape(3, -1)
    shape = (len(one.multipoles), *mu.shape[1:])
    mu = mu.reshape(3, -1)
    if len(one.limits) == 2:
        poles = [(ell1, ell2, total) for ell1, ell2, total in one.multipoles]
        return pole_weights(poles, _frame(k, mu, 0, 1)).reshape(shape)

    ell, m = np.array(one.multipoles).T
    sine = _frame(k, mu, 0, 2)[1].reshape(shape[1:])[:, 0]
    mean_sine = math.sqrt(shares @ sine**2)
    total = np.zeros((len(ell), k.shape[1]))
    harmonics = np.empty_like(total)
    swaps = swaps_of(one.limits)
    for first, second, third in swaps:
        _, _, p_z, p_x = _frame(k, mu, first, second)
        real_harmonics(p_z, p_x, row_table(ell, m), harmonics, np.empty((0, 0)))
        total += harmonics * (_frame(k, mu, first, third)[1] / mean_sine) ** m[:, None]
    return (total * np.sqrt(4 * np.pi * (2 * ell + 1))[:, None] / len(swaps)).reshape(shape)


def _frame(k: np.ndarray, mu: np.ndarray, a: int, b: int) -> np.ndarray:
    """The cosine and sine between two sides, and the line of sight's z and x in their frame."""
    cosine = (k[3 - a - b] ** 2 - k[a] ** 2 - k[b] ** 2) / (2 * k[a] * k[b])
    sine = np.sqrt(np.maximum(1 - cosine**2, 1e-24))
    return np.array([cosine, sine, mu[a], (mu[b] - cosine * mu[a]) / sine])
