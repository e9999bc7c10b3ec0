"""Continuum multipoles: the paper's Eq. 4, by quadrature over orientations."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import sph_harm_y

from bispoles.errors import BispolesError
from bispoles.settings import MAX_ELL, list_multipoles, whole_number
from bispoles.theory.models import Model, evaluate

VALUES_AT_ONCE = 200_000


def continuum(
    model: Model, k1: Any, mu: Any, t: Any, lmax: int = 6, odd: bool = False, n_nodes: int = 48
) -> pd.DataFrame:
    """B_ell^m of triangles (k1, mu, t), which may be arrays: columns ell, m, k1, mu, t, B.

    The quadrature is exact for a model that is a polynomial in the cosines of degree below
    2 n_nodes - lmax.
    """
    k1, mu, t = (np.ravel(x).astype(float) for x in np.broadcast_arrays(k1, mu, t))
    if not np.all((k1 > 0) & (t > 0) & (abs(mu) <= 1) & (1 - 2 * t * mu + t**2 > 0)):
        raise BispolesError(
            "A triangle needs k1 > 0, t > 0, |mu| <= 1 and a third side, which mu = t = 1 lacks; "
            "leave out those that do not."
        )
    multipoles = list_multipoles(whole_number("lmax", lmax, 0, MAX_ELL), odd)
    values = integrate(model, k1, mu, t, multipoles, whole_number("n_nodes", n_nodes, lmax + 1))
    ell, m = np.repeat(multipoles, len(k1), axis=0).T
    triangles = {
        name: np.tile(x, len(multipoles)) for name, x in [("k1", k1), ("mu", mu), ("t", t)]
    }
    return pd.DataFrame({"ell": ell, "m": m, **triangles, "B": values.T.ravel()})


def integrate(
    model: Model,
    k1: np.ndarray,
    mu: np.ndarray,
    t: np.ndarray,
    multipoles: list[tuple[int, int]],
    n_nodes: int,
) -> np.ndarray:
    """[triangle, multipole]. B is even in p_y, so half the sphere and Re Y suffice."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    phi = np.tile((np.arange(n_nodes) + 0.5) * np.pi / n_nodes, n_nodes)
    p_z, solid_angle = np.repeat(nodes, n_nodes), np.repeat(weights * 2 * np.pi / n_nodes, n_nodes)
    p_x = np.sqrt(1 - p_z**2) * np.cos(phi)
    ell, m = np.array(multipoles).T[..., None]
    kernel = np.sqrt((2 * ell + 1) / (4 * np.pi)) * sph_harm_y(ell, m, np.arccos(p_z), phi).real
    kernel = (kernel * solid_angle).T

    result = np.empty((len(k1), len(multipoles)))
    step = max(1, VALUES_AT_ONCE // len(p_z))
    for start in range(0, len(k1), step):
        size, cosine, ratio = (x[start : start + step, None] for x in (k1, mu, t))
        third = np.sqrt(1 - 2 * ratio * cosine + ratio**2)
        mu2 = -cosine * p_z + np.sqrt(1 - cosine**2) * p_x  # Eq. 3
        mu3 = -(p_z + ratio * mu2) / third
        values = evaluate(model, size, size * ratio, size * third, p_z[None], mu2, mu3) @ kernel
        result[start : start + step] = np.where(ell.T % 2, values.imag, values.real)
    return result
