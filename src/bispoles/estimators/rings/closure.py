"""Sums over the closed transverse triangles of every ring triple (the paper's Eq. 11)."""

from collections.abc import Callable

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings.annuli import Rings
from bispoles.estimators.rings.settings import TIE_TOLERANCE


def closed_sums(rings: Rings, weights: np.ndarray, workers: Workers) -> np.ndarray:
    """[r1, r2, r3, i]: the sum of weights[i, u] over u + v + w = 0, with u in r1, v in r2, ..."""
    n = len(rings)
    pair_counts = _pair_counter(rings)
    sums = np.empty((n, n, n, len(weights)), dtype=weights.dtype)

    def fill(r2: int) -> None:
        counts = np.array([pair_counts(r2, r3) for r3 in range(r2 + 1)])
        for r1 in range(n):
            modes = slice(rings.start[r1], rings.start[r1 + 1])
            part = counts[:, modes] @ weights[:, modes].T
            sums[r1, r2, : r2 + 1] = part
            sums[r1, : r2 + 1, r2] = part

    workers.run(fill, range(n), "Ring triples")
    return sums


def _pair_counter(rings: Rings) -> Callable[[int, int], np.ndarray]:
    """A function that counts, for each mode u, the pairs v in r2, w in r3 with v + w = -u."""
    import scipy.fft  # slow to import, and a stored geometry never comes here

    x = np.abs(rings.ux)
    y = np.abs(rings.uy)
    # Rings are even in x and y, so a cosine transform of one quadrant does the convolution.
    half = [scipy.fft.next_fast_len(3 * int(u.max()) // 2 + 1, real=True) for u in (x, y)]
    indicators = np.zeros((len(rings), half[0] + 1, half[1] + 1))
    for r, indicator in enumerate(indicators):
        modes = slice(rings.start[r], rings.start[r + 1])
        indicator[x[modes], y[modes]] = 1
        indicator[...] = scipy.fft.dctn(indicator, type=1)
    position = np.ravel_multi_index((x, y), indicators.shape[1:])

    def count(r2: int, r3: int) -> np.ndarray:
        return np.rint(scipy.fft.idctn(indicators[r2] * indicators[r3], type=1)).take(position)

    return count


def counts_and_radii(rings: Rings, radii: str, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """N[r1, r2, r3], and the squared radius q^2[r1, r2, r3] of the first side."""
    sums = closed_sums(rings, np.array([np.ones_like(rings.radius), rings.radius**2]), workers)
    counts = sums[..., 0].copy()
    counts[: rings.first] = 0
    counts[:, : rings.first] = 0
    counts[:, :, : rings.first] = 0
    if radii == "triangles":
        return counts, sums[..., 1] / np.maximum(counts, 1)
    sides = np.array(np.meshgrid(*[rings.mean(rings.radius)] * 3, indexing="ij"))
    counts[2 * sides.max(axis=0) > sides.sum(axis=0) * (1 + TIE_TOLERANCE)] = 0
    return counts, sides[0] ** 2
