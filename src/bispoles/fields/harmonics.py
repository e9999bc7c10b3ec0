"""Re Y_ell^m and |Y_ell^m|^2 of cell orientations, by recurrences that vectorise over cells."""

import math

import numpy as np

from bispoles.compute.compiled import kernel


@kernel
def real_harmonics(
    p_z: np.ndarray, p_x: np.ndarray, row_of: np.ndarray, real: np.ndarray, norm: np.ndarray
) -> None:
    """Write Re Y into real[row_of[ell, m]], and |Y|^2 into `norm`.

    Rows of -1 are skipped, and so is an empty `norm`. The phase is Condon and Shortley's.
    Where p_x is NaN the cell has no azimuth, and Re Y is 0 for m > 0.
    """
    n, lmax = len(p_z), len(row_of) - 1
    work = np.empty((8, n))
    sine, x, has_azimuth, power = work[0], work[1], work[2], work[3]
    cosine, last_cosine = work[4], work[5]  # sin^m(theta) cos(m phi), for m and m - 1
    legendre, last_legendre = work[6], work[7]  # P_ell^m / sin^m(theta), normalised
    for i in range(n):
        sine[i] = math.sqrt(max(1 - p_z[i] * p_z[i], 0.0))
        has_azimuth[i] = p_x[i] == p_x[i]
        x[i] = min(max(p_x[i], -sine[i]), sine[i]) if has_azimuth[i] else 0.0
        power[i], cosine[i] = 1.0, 1.0

    sectoral = math.sqrt(1 / (4 * math.pi))
    for m in range(lmax + 1):
        if m > 0:
            sectoral *= -math.sqrt((2 * m + 1) / (2 * m))
            for i in range(n):
                power[i] *= sine[i]
        if m == 1:
            for i in range(n):
                last_cosine[i], cosine[i] = has_azimuth[i], x[i]
        elif m > 1:
            for i in range(n):
                following = 2 * x[i] * cosine[i] - sine[i] * sine[i] * last_cosine[i]
                last_cosine[i], cosine[i] = cosine[i], following

        for i in range(n):
            last_legendre[i], legendre[i] = 0.0, sectoral
        for ell in range(m, lmax + 1):
            if ell > m:
                up = math.sqrt((4 * ell * ell - 1) / (ell * ell - m * m))
                down = math.sqrt(((ell - 1) ** 2 - m * m) / abs(4 * (ell - 1) ** 2 - 1))
                for i in range(n):
                    following = up * (p_z[i] * legendre[i] - down * last_legendre[i])
                    last_legendre[i], legendre[i] = legendre[i], following
            row = row_of[ell, m]
            if row >= 0:
                for i in range(n):
                    real[row, i] = legendre[i] * cosine[i]
                if len(norm):
                    for i in range(n):
                        norm[row, i] = (legendre[i] * power[i]) ** 2


def row_table(ell: np.ndarray, m: np.ndarray) -> np.ndarray:
    """[ell, m]: the position of each multipole in the list, or -1."""
    table = np.full((ell.max() + 1, ell.max() + 1), -1)
    table[ell, m] = np.arange(len(ell))
    return table
