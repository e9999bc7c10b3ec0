"""The estimator as a plain sum over every closed triangle: O(N_g^6), and short enough to trust.

It shares only the checked settings with the fast path, and is the tests' reference.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import sph_harm_y

from bispoles.estimators.rings.settings import RingSettings

# Δ Δ Δ of triangles, from their three arrays [triangle, axis] of integer wave numbers.
TripleProduct = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def direct_multipoles(fields: Sequence[np.ndarray], settings: RingSettings) -> pd.DataFrame:
    """The table of `measure_cross` for three grids on the sides k1, k2 and k3."""
    a, b, c = (
        np.fft.fftn(np.asarray(field, dtype=float)) * settings.volume / np.size(field)
        for field in fields
    )
    return triangle_multipoles(lambda u, v, w: a[*u.T] * b[*v.T] * c[*w.T], settings)


def triangle_multipoles(product: TripleProduct, settings: RingSettings) -> pd.DataFrame:
    """Eq. 13 for any function of a triangle's three wave vectors."""
    cells = _cells(product, settings)
    q = cells[["q0", "q1", "q2"]].to_numpy()
    k_par = cells[["n0", "n1", "n2"]].to_numpy() * settings.spacings[2]
    k = np.hypot(q, k_par)

    # Every order of a cell's sides is a cell too. Keep the sorted ones, each for all its orders.
    n_sorted = sum(
        (k[:, i] >= k[:, j] * (1 - 1e-9)) & (k[:, j] >= k[:, h] * (1 - 1e-9))
        for i, j, h in itertools.permutations(range(3))
    )
    edges = settings.k1_thresholds
    keep = (k[:, 0] >= k[:, 1] * (1 - 1e-9)) & (k[:, 1] >= k[:, 2] * (1 - 1e-9))
    keep &= (k[:, 0] >= edges[0]) & (k[:, 0] < edges[-1])
    keep &= 2 * q.max(axis=1) <= q.sum(axis=1) * (1 + 1e-9)
    count, total = (np.asarray(cells[name] / n_sorted)[keep] for name in ("N", "S"))
    k1, k2, k3 = k[keep].T
    k_par = k_par[keep]

    mu = np.minimum((k1**2 + k2**2 - k3**2) / (2 * k1 * k2), 1)
    t = k2 / k1
    collinear = 1 - mu**2 < 1e-10
    p_z = k_par[:, 0] / k1
    p_x = (k_par[:, 1] / k2 + mu * p_z) / np.sqrt(np.where(collinear, 1, 1 - mu**2))
    theta = np.arccos(np.clip(p_z, -1, 1))
    phi = np.arctan2(np.sqrt(np.maximum(1 - p_z**2 - p_x**2, 0)), p_x)

    tables = []
    for ell, m in settings.multipoles:
        y = sph_harm_y(ell, m, theta, phi)
        n = settings.n_shape_bins(ell)
        part = np.imag(total) if ell % 2 else np.real(total)
        terms = {
            "k1_bin": np.searchsorted(edges, k1, side="right") - 1,
            "mu_bin": np.clip(np.floor((mu + 1e-9 - 0.5) * 2 * n), 0, n - 1).astype(int),
            "t_bin": np.clip(np.floor((t + 1e-9 - 0.5) * 2 * n), 0, n - 1).astype(int),
            "k1": count * k1 * settings.kappa,
            "mu": count * mu,
            "t": count * t,
            "n_triangles": count,
            "B": np.where(collinear & (m > 0), 0, y.real) * part,
            "norm": np.abs(y) ** 2 * count,
        }
        sums = pd.DataFrame(terms).groupby(["k1_bin", "mu_bin", "t_bin"], as_index=False).sum()
        norm = sums.pop("norm")
        norm = norm.where(norm > 1e-12 * sums["n_triangles"])
        sums["B"] *= np.sqrt((2 * ell + 1) / (4 * np.pi)) / (settings.volume * norm)
        sums[["k1", "mu", "t"]] = sums[["k1", "mu", "t"]].div(sums["n_triangles"], axis=0)
        sums["n_triangles"] = sums["n_triangles"].round().astype(int)
        sums.insert(0, "m", m)
        sums.insert(0, "ell", ell)
        tables.append(sums)
    return pd.concat(tables, ignore_index=True)


def _cells(product: TripleProduct, settings: RingSettings) -> pd.DataFrame:
    """Each ordered cell's planes n, radii q, triangle count N and sum S."""
    half = (np.array(settings.shape) - 1) // 2  # no Nyquist modes
    x, y, z = settings.axes
    modes = np.indices(2 * half + 1).reshape(3, -1).T - half
    radius = np.hypot(modes[:, x] * settings.spacings[0], modes[:, y] * settings.spacings[1])
    ring = np.searchsorted(settings.ring_edges, radius + 1e-9, side="right")
    in_ring = ((ring > 0) & (ring < len(settings.ring_edges))) | (radius == 0)
    ring[radius == 0] = 0
    below_top = abs(modes[:, z]) * settings.spacings[2] < settings.k1_thresholds[-1]
    # A ring leaves a plane if the cuts take any of its modes there.
    is_cut = pd.Series(~settings.keeps(radius, modes[:, z] * settings.spacings[2]))
    whole = ~is_cut.groupby([ring, modes[:, z]]).transform("any").to_numpy()
    usable = np.flatnonzero(in_ring & whole & below_top & modes.any(axis=1))
    lookup = np.full(4 * half + 1, -1)  # wide enough that no triangle closes modulo the grid
    lookup[*modes[usable].T] = usable

    # A side's label is its ring and plane; a cell is the labels of two sides and the third ring.
    n_rings = len(settings.ring_edges)
    n_planes = 2 * half[z] + 1
    label = ring * n_planes + modes[:, z] + half[z]
    size = n_rings * n_planes * n_rings
    sums: dict[int, Any] = defaultdict(lambda: np.zeros((6, size)))
    for u in usable:
        w = lookup[*(-modes[u] - modes[usable]).T]
        v = usable[w >= 0]
        w = w[w >= 0]
        value = product(np.broadcast_to(modes[u], (len(v), 3)), modes[v], modes[w])
        squares = [np.full(len(v), radius[u] ** 2), radius[v] ** 2, radius[w] ** 2]
        terms = [None, np.real(value), np.imag(value), *squares]
        sums[label[u]] += [np.bincount(label[v] * n_rings + ring[w], term, size) for term in terms]

    table = np.array(list(sums.values())).reshape(-1, 6, size)
    first, rest = np.nonzero(table[:, 0])
    count, real, imaginary, *squares = table[first, :, rest].T
    r0, n0 = np.divmod(np.array(list(sums), dtype=int)[first], n_planes)
    r1, n1, r2 = np.unravel_index(rest, (n_rings, n_planes, n_rings))
    cells = {"n0": n0 - half[z], "n1": n1 - half[z], "n2": 2 * half[z] - n0 - n1}
    means = pd.Series(radius[in_ring]).groupby(ring[in_ring]).mean()
    for side, r in enumerate((r0, r1, r2)):
        by_triangles = settings.cell_radii == "triangles"
        cells[f"q{side}"] = np.sqrt(squares[side] / count) if by_triangles else means[r].to_numpy()
    return pd.DataFrame(cells | {"N": count, "S": real + 1j * imaginary})
