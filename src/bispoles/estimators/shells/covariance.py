"""The Gaussian covariance of a bin's multipoles. Different bins share no triplet, and no noise.

    Cov = V / N ⟨P1 P2 P3 w(T) Σ w'(T in another order)⟩

The sum is over the orders of the sides that stay in the bin. N is exact, and the mean is over the
continuum of triangles that the shells allow, on a fixed sequence of evenly spread points.
"""

import itertools
import math

import numpy as np
from scipy import sparse

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.core.settings.cuts import is_kept
from bispoles.estimators.shells.geometry import FLAT, ShellGeometry

N_POINTS = 1024
FEWEST_KEPT = 16
BINS_AT_ONCE = 64
ORDERS = np.array(list(itertools.permutations(range(3))))


def gaussian_covariance(
    geometry: ShellGeometry, side_power: np.ndarray, correlation: np.ndarray, workers: Workers
) -> sparse.csr_array:
    """The covariance from P[side, shell, k bin, |μ| bin] and correlation[side, side, shell]."""
    settings = geometry.settings
    ell, m = np.array(settings.multipoles).T
    low = geometry.octant.modes.low
    high = geometry.octant.modes.high
    points = (
        0.5
        + np.outer(
            1.1347241384 ** -np.arange(1.0, 6), range(N_POINTS * (8 if settings.cuts else 1))
        )
    ) % 1
    points[4] = np.cos(np.pi * points[4])

    bounds = settings.cuts.bounds(settings.kappa) if settings.cuts else np.empty(0)

    def blocks(first: int) -> np.ndarray:
        bins = geometry.bins[first : first + BINS_AT_ONCE]
        return _mean_products(
            bins, low, high, side_power, correlation, points, row_table(ell, m), m, bounds
        )

    n_bins = len(geometry.bins)
    found = np.concatenate(list(workers.map(blocks, range(0, n_bins, BINS_AT_ONCE), "Covariance")))
    scale = np.sqrt(4 * np.pi * (2 * ell + 1)) * ((m == 0) | (geometry.sine[:, None] > FLAT))
    found *= scale[:, :, None] * scale[:, None] * (settings.volume / geometry.counts)[:, None, None]
    # A triplet and its negative cancel between an even and an odd multipole.
    found = (found + found.swapaxes(1, 2)) / 2 * (ell[:, None] % 2 == ell % 2)
    row = np.arange(len(ell)) * n_bins + np.arange(n_bins)[:, None]
    i, j = np.broadcast_arrays(row[:, :, None], row[:, None])
    return sparse.csr_array((found.ravel(), (i.ravel(), j.ravel())), shape=(row.size,) * 2)


@kernel
def _mean_products(
    bins: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    power: np.ndarray,
    correlation: np.ndarray,
    points: np.ndarray,
    row_of: np.ndarray,
    m: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Each point counts in all its orders, so that a weight that cancels among them does so."""
    n = points.shape[1]
    n_k = power.shape[2]
    n_mu = power.shape[3]
    means = np.zeros((len(bins), len(m), len(m)))
    k = np.empty((3, n))
    mu = np.empty((3, n))
    weight = np.empty(n)
    noise = np.empty(n)
    terms = np.empty((len(ORDERS), len(m), n))
    others = np.empty((len(m), n))
    for b in range(len(bins)):
        shells = bins[b]
        _triangles(low, high, shells, points, k, mu, weight)
        if len(bounds):
            _cut(bounds, k, mu, weight)
        allowed = [
            o
            for o in range(len(ORDERS))
            if shells[ORDERS[o, 0]] == shells[0] and shells[ORDERS[o, 2]] == shells[2]
        ]
        total = weight.sum() * len(allowed)
        squares = 0.0
        for o in allowed:
            squares += _dot(_weights(k, mu, ORDERS[o], row_of, m, terms[o]), weight) / total
        for o in allowed:
            for p in range(n):
                noise[p] = weight[p] / total
                for side in range(3):
                    ordered_side = ORDERS[o, side]
                    shell = shells[side]
                    depth = (k[ordered_side, p] - low[shell]) / (high[shell] - low[shell])
                    at_k = int(depth * n_k)
                    at_mu = int(abs(mu[ordered_side, p]) * n_mu)
                    noise[p] *= power[side, shell, min(max(at_k, 0), n_k - 1), min(at_mu, n_mu - 1)]
            others.fill(0)
            for other in allowed:
                share = 1.0  # of the fields that meet on each wave vector
                for side in range(3):
                    for partner in range(3):
                        if ORDERS[o, side] == ORDERS[other, partner]:
                            share *= correlation[side, partner, shells[side]]
                for row in range(len(m)):
                    for p in range(n):
                        others[row, p] += share * noise[p] * terms[other, row, p]
            for row in range(len(m)):
                for column in range(len(m)):
                    scale = squares ** ((m[row] + m[column]) / 2)
                    means[b, row, column] += _dot(terms[o, row], others[column]) / scale
    return means


_is_kept = kernel(is_kept)


@kernel
def _cut(bounds: np.ndarray, k: np.ndarray, mu: np.ndarray, weight: np.ndarray) -> None:
    """Where hardly a point survives, the uncut bin must stand in for the few triplets kept."""
    kept = np.ones(len(weight), np.bool_)
    for side in range(3):
        for p in range(len(weight)):
            along = abs(k[side, p] * mu[side, p])
            kept[p] &= _is_kept(bounds, math.sqrt(max(k[side, p] ** 2 - along**2, 0.0)), along)
    if kept.sum() >= FEWEST_KEPT:
        weight *= kept


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    s0 = 0.0
    s1 = 0.0
    s2 = 0.0
    s3 = 0.0
    for i in range(0, len(a), 4):
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
    return s0 + s1 + s2 + s3


@kernel
def _triangles(
    low: np.ndarray,
    high: np.ndarray,
    shells: np.ndarray,
    points: np.ndarray,
    k: np.ndarray,
    mu: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Sides, cosines and weights. Each side is drawn from the range in which it can close."""
    low1 = low[shells[0]]
    low2 = low[shells[1]]
    low3 = low[shells[2]]
    high1 = high[shells[0]]
    high2 = high[shells[1]]
    high3 = high[shells[2]]
    for p in range(points.shape[1]):
        start = max(low3, low1 - high2)
        k3 = start + points[0, p] * max(high3 - start, 1e-6)
        start = max(low2, low1 - k3)
        span2 = max(high2 - start, 1e-6)
        k2 = start + points[1, p] * span2
        start = max(low1, abs(k2 - k3))
        span1 = max(min(high1, k2 + k3) - start, 1e-6)
        k1 = start + points[2, p] * span1
        k[0, p] = k1
        k[1, p] = k2
        k[2, p] = k3
        weight[p] = k1 * k2 * k3 * span1 * span2
        cos = min(max((k2 * k2 - k1 * k1 - k3 * k3) / (2 * k1 * k3), -1.0), 1.0)
        mu1 = points[3, p]
        mu[0, p] = mu1
        mu[2, p] = cos * mu1 - math.sqrt((1 - cos * cos) * (1 - mu1 * mu1)) * points[4, p]
        mu[1, p] = -(k1 * mu1 + k3 * mu[2, p]) / k2


@kernel
def _weights(
    k: np.ndarray,
    mu: np.ndarray,
    order: np.ndarray,
    row_of: np.ndarray,
    m: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """s^m Re Y with the sides in this order; returns s²."""
    a = order[0]
    b = order[1]
    c = order[2]
    squares = np.empty(k.shape[1])
    sine = np.empty(k.shape[1])
    p_x = np.empty(k.shape[1])
    for p in range(len(sine)):
        cos = (k[b, p] ** 2 - k[a, p] ** 2 - k[c, p] ** 2) / (2 * k[a, p] * k[c, p])
        squares[p] = max(1 - cos * cos, 1e-12)
        sine[p] = math.sqrt(squares[p])
        p_x[p] = (cos * mu[a, p] - mu[c, p]) / sine[p]
    real_harmonics(mu[a], p_x, row_of, out, np.empty((0, 0)))
    for row in range(len(m)):
        for _ in range(m[row]):
            for p in range(len(sine)):
                out[row, p] *= sine[p]
    return squares
