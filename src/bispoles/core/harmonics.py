"""Spherical harmonics of many directions at once, by recurrences that vectorise."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bispoles.core.compute.compiled import kernel

KEPT_MODES = 200_000  # the harmonics of an octant up to this size are kept between fields


@kernel
def real_harmonics(
    p_z: np.ndarray, p_x: np.ndarray, row_of: np.ndarray, real: np.ndarray, norm: np.ndarray
) -> None:
    """Write Re Y into real[row_of[ell, m]], and |Y|^2 into `norm`.

    Rows of -1 are skipped, and so is an empty `norm`. The phase is Condon and Shortley's.
    Where p_x is NaN the cell has no azimuth, and Re Y is 0 for m > 0.
    """
    n = len(p_z)
    lmax = len(row_of) - 1
    work = np.empty((8, n))
    sine = work[0]
    x = work[1]
    has_azimuth = work[2]
    power = work[3]
    cosine = work[4]  # sin^m(theta) cos(m phi)
    last_cosine = work[5]  # the same for m - 1
    legendre = work[6]  # P_ell^m / sin^m(theta), normalised
    last_legendre = work[7]  # the same for ell - 1
    for i in range(n):
        sine[i] = math.sqrt(max(1 - p_z[i] * p_z[i], 0.0))
        has_azimuth[i] = p_x[i] == p_x[i]
        x[i] = min(max(p_x[i], -sine[i]), sine[i]) if has_azimuth[i] else 0.0
        power[i] = 1.0
        cosine[i] = 1.0

    sectoral = math.sqrt(1 / (4 * math.pi))
    for m in range(lmax + 1):
        if m > 0:
            sectoral *= -math.sqrt((2 * m + 1) / (2 * m))
            for i in range(n):
                power[i] *= sine[i]
        if m == 1:
            for i in range(n):
                last_cosine[i] = has_azimuth[i]
                cosine[i] = x[i]
        elif m > 1:
            for i in range(n):
                following = 2 * x[i] * cosine[i] - sine[i] * sine[i] * last_cosine[i]
                last_cosine[i] = cosine[i]
                cosine[i] = following

        for i in range(n):
            last_legendre[i] = 0.0
            legendre[i] = sectoral
        for ell in range(m, lmax + 1):
            if ell > m:
                up = math.sqrt((4 * ell * ell - 1) / (ell * ell - m * m))
                down = math.sqrt(((ell - 1) ** 2 - m * m) / abs(4 * (ell - 1) ** 2 - 1))
                for i in range(n):
                    following = up * (p_z[i] * legendre[i] - down * last_legendre[i])
                    last_legendre[i] = legendre[i]
                    legendre[i] = following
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


@kernel
def legendre_derivative(ell: int, m: int, z: np.ndarray) -> np.ndarray:
    """sqrt((ell - m)! / (ell + m)!) times the m-th derivative of the Legendre polynomial."""
    first = 1.0
    for k in range(1, m + 1):
        first *= math.sqrt((2 * k - 1) / (2 * k))
    last = np.zeros(len(z))
    value = np.full(len(z), first)
    for n in range(m + 1, ell + 1):
        up = (2 * n - 1) / math.sqrt(n * n - m * m)
        down = math.sqrt(((n - 1) ** 2 - m * m) / (n * n - m * m))
        for i in range(len(z)):
            last[i] = up * z[i] * value[i] - down * last[i]
        last, value = value, last
    return value


@kernel
def basis_harmonic(ell: int, index: int, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """One of the 2 ell + 1 real harmonics of unit vectors, with Σ y(a) y(b) = L_ell(a . b).

    Index 0 is L_ell(z); 2m - 1 goes with cos(m phi), and 2m with sin(m phi).
    """
    m = (index + 1) // 2
    real = legendre_derivative(ell, m, z)
    imaginary = np.zeros(len(z))
    for k in range(m):
        scale = math.sqrt(2) if k == 0 else 1.0
        for i in range(len(z)):
            a = scale * real[i]
            b = scale * imaginary[i]
            real[i] = a * x[i] - b * y[i]
            imaginary[i] = a * y[i] + b * x[i]
    return imaginary if index and index % 2 == 0 else real


def basis_parity(ell: int, index: int) -> int:
    """Bits 4, 2 and 1 say whether that harmonic is odd in x, y and z."""
    m = (index + 1) // 2
    is_sine = index > 0 and index % 2 == 0
    return 4 * ((m + is_sine) % 2) + 2 * is_sine + (ell - m) % 2


def octant_harmonic(
    ell: int, index: int, reach: Sequence[int], spacings: Sequence[float]
) -> np.ndarray:
    """[u_x, u_y, u_z]: `basis_harmonic` of the wave vectors up to this reach."""
    make = _octant_harmonic if math.prod(reach) > KEPT_MODES else _kept_harmonic
    return make(ell, index, tuple(reach), tuple(spacings))


def _octant_harmonic(
    ell: int, index: int, reach: tuple[int, ...], spacings: tuple[float, ...]
) -> np.ndarray:
    x, y, z = (d * np.arange(n + 1) for d, n in zip(spacings, reach, strict=True))
    y, z = (component.ravel() for component in np.meshgrid(y, z, indexing="ij"))
    values = np.empty((len(x), len(y)))
    for plane, along in zip(values, x, strict=True):
        inverse = 1 / np.sqrt(along**2 + y**2 + z**2 + 1e-30)
        plane[:] = basis_harmonic(ell, index, along * inverse, y * inverse, z * inverse)
    return values.reshape(np.add(reach, 1))


_kept_harmonic = lru_cache(maxsize=32)(_octant_harmonic)


def sphere_nodes(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions [axis, node], and weights that give the exact mean of polynomials of a degree."""
    z, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    phi = 2 * np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1)
    x, y = (np.outer(np.sqrt(1 - z**2), wave(phi)).ravel() for wave in (np.cos, np.sin))
    return np.array([x, y, z.repeat(len(phi))]), weights.repeat(len(phi)) / (2 * len(phi))
