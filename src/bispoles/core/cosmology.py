"""Distances in flat ΛCDM, from astropy, which is loaded only when one is needed."""

from collections.abc import Callable
from functools import cache

import numpy as np

HUBBLE_DISTANCE = 2997.92458  # c / H0, in Mpc/h
MAX_REDSHIFT = 1100.0


@cache
def distance_function(omega_m: float) -> Callable[[np.ndarray], np.ndarray]:
    """z to comoving distance in Mpc/h, without radiation. A spline of it is far faster."""
    from astropy.cosmology import FlatLambdaCDM
    from scipy.interpolate import CubicSpline

    nodes = np.linspace(0, np.log1p(MAX_REDSHIFT), 2000)
    distances = FlatLambdaCDM(100, omega_m, Tcmb0=0).comoving_distance(np.expm1(nodes)).value
    coefficients = CubicSpline(nodes, distances).c

    def distance(z: np.ndarray) -> np.ndarray:
        # The nodes are even, which spares the spline's own search among them.
        x = np.log1p(z)
        piece = np.clip((x / nodes[1]).astype(np.intp), 0, len(nodes) - 2)
        offset = x - nodes.take(piece)
        cubic, square, linear, constant = coefficients.take(piece, axis=1)
        return ((cubic * offset + square) * offset + linear) * offset + constant

    return distance


def redshift_of(distances: np.ndarray, omega_m: float) -> np.ndarray:
    """The inverse of `distance_function`."""
    z = np.expm1(np.linspace(0, np.log1p(MAX_REDSHIFT), 20_000))
    return np.interp(distances, distance_function(omega_m)(z), z)


def redshift_at(distances: np.ndarray, omega_m: float, little_h: float) -> np.ndarray:
    """Comoving distances in Mpc as redshifts, with Planck's radiation, as 21cmFAST has it."""
    from astropy.cosmology import Planck18

    z = np.expm1(np.linspace(0, np.log1p(200), 600))
    model = Planck18.clone(H0=100 * little_h, Om0=omega_m)
    return np.interp(distances, model.comoving_distance(z).value, z)


def horizon_slope(redshift: float, omega_m: float) -> float:
    """C = χ(z) H(z) / (c (1 + z)): sources down to the horizon fill k_par < C k_perp."""
    rate = np.sqrt(omega_m * (1 + redshift) ** 3 + 1 - omega_m)
    distance = distance_function(omega_m)(np.array(redshift))
    return float(rate * distance / (HUBBLE_DISTANCE * (1 + redshift)))
