"""The least-squares multipoles of a bin, free of the leakage of Eq. 13.

A bin's cells are fitted, with weights N, to

    Σ_ell sqrt(4π / (2 ell + 1)) [B_ell^0 Y_ell^0 + 2 Σ_{m>0} B_ell^m Re Y_ell^m],

where each B is also linear in ln k1 and ln k3 about their means in the bin.
"""

import numpy as np

from bispoles.estimators.rings.fine_bins import FineBins

METHODS = ("gradient", "constant", "none")
MAX_NOISE = 3.0  # a fit this many times noisier than even sampling would be is refused
RIDGE = 1e-10  # makes singular directions noisy rather than undefined
LEAST_SPREAD = 0.02  # of ln k; keeps round-off small where a bin has one value of it


def unmixing_weights(normal: np.ndarray, binning: FineBins) -> tuple[np.ndarray, np.ndarray]:
    """Weights [bin, multipole, column] on a bin's moments, and the index of the method used."""
    n = len(binning.ell)
    n_columns = binning.n_columns
    total = normal[:, 0, 0]

    # Centre and scale the columns, so that even sampling makes the normal matrix the identity.
    change = np.tile(np.eye(n_columns), (len(normal), 1, 1))
    for first in (n, 2 * n):
        mean = normal[:, 0, first] / total
        variance = normal[:, first, first] / total - mean**2
        spread = np.sqrt(np.maximum(variance, LEAST_SPREAD**2))
        change[:, first + np.arange(n), np.arange(n)] = -mean[:, None]
        change[:, first : first + n] /= spread[:, None, None]
    doubled = np.where(binning.m > 0, 2.0, 1.0)
    change *= np.sqrt(doubled[binning.column_multipole] / total[:, None])[..., None]
    matrix = change @ normal @ change.swapaxes(1, 2) + RIDGE * np.eye(n_columns)
    to_multipole = np.sqrt((2 * binning.ell + 1) / (4 * np.pi * doubled * total[:, None]))

    weights = np.full((len(normal), n, n_columns), np.nan)
    method = np.full((len(normal), n), METHODS.index("none"))
    for name, size in (("constant", n), ("gradient", n_columns)):
        inverse = np.linalg.solve(matrix[:, :size, :size], np.eye(size, n)[None]).swapaxes(1, 2)
        noise = inverse[:, np.arange(n), np.arange(n)]
        usable = (noise > 0) & (noise <= MAX_NOISE**2)
        weights[usable] = (to_multipole[..., None] * inverse @ change[:, :size])[usable]
        method[usable] = METHODS.index(name)
    return weights, method
