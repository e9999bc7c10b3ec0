"""Continuum multipoles: the paper's Eq. 4, by quadrature over orientations."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import sph_harm_y

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import whole_number
from bispoles.core.settings.common import MAX_ELL, list_multipoles
from bispoles.theory.blur import Blur, BlurKeywords
from bispoles.theory.models import Model, evaluate

VALUES_AT_ONCE = 30_000  # stays in the cache


def continuum(
    model: Model,
    k1: ArrayLike,
    mu: ArrayLike,
    t: ArrayLike,
    lmax: int = 6,
    odd: bool = False,
    n_nodes: int = 48,
    **blur: Unpack[BlurKeywords],
) -> pd.DataFrame:
    """The continuum multipoles B_ell^m of a model: the paper's Eq. 4.

    Parameters
    ----------
    model : callable
        B(k1, k2, k3, mu1, mu2, mu3).
    k1, mu, t : array_like
        The longest side, in the model's 1 / length, and the shape of Eq. 2. They broadcast.
    lmax : int
        The highest multipole.
    odd : bool
        Give odd ell too, from the model's imaginary part.
    n_nodes : int
        The quadrature is exact for polynomials in the cosines of degree below 2 n_nodes - lmax.
    **blur
        `redshift_error`, `beam` or `blur`, as in `DataVector.model`.

    Returns
    -------
    pandas.DataFrame
        The columns ell, m, k1, mu, t and B, in the model's unit.

    Examples
    --------
    >>> from bispoles import theory
    >>> model = theory.LocalQuadratic(theory.PowerLaw(-2), f_ng=0.5, beta1=0)
    >>> theory.continuum(model, k1=1, mu=0.5, t=1, lmax=0)["B"].round(6).tolist()
    [3.0]
    """
    k1, mu, t = (np.ravel(x).astype(float) for x in np.broadcast_arrays(k1, mu, t))
    if not np.all((k1 > 0) & (t > 0) & (abs(mu) <= 1) & (1 - 2 * t * mu + t**2 > 0)):
        raise BispolesError(
            "A triangle needs k1 > 0, t > 0, |mu| <= 1 and a third side, which mu = t = 1 lacks; "
            "leave out those that do not."
        )
    multipoles = list_multipoles(whole_number("lmax", lmax, 0, MAX_ELL), odd)
    model = Blur.of_keywords(blur).bispectrum(model)
    values = integrate(model, k1, mu, t, multipoles, whole_number("n_nodes", n_nodes, lmax + 1))
    ell, m = np.repeat(multipoles, len(k1), axis=0).T
    triangles = {
        name: np.tile(x, len(multipoles)) for name, x in [("k1", k1), ("mu", mu), ("t", t)]
    }
    return pd.DataFrame({"ell": ell, "m": m, **triangles, "B": values.T.ravel()})


class Orientations:
    """Lines of sight in a triangle's frame. B is even in p_y, so half a sphere is enough."""

    def __init__(self, n_nodes: int, upper: bool = False) -> None:
        """`upper` keeps p_z >= 0, for a B that turns into its conjugate when all k are reversed."""
        nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
        if upper:
            nodes = nodes[n_nodes // 2 :]
            weights = np.where(nodes > 0, 2, 1) * weights[n_nodes // 2 :]
        self._phi = np.tile((np.arange(n_nodes) + 0.5) * np.pi / n_nodes, len(nodes))
        self._p_z = np.repeat(nodes, n_nodes)
        self.solid_angle = np.repeat(weights * 2 * np.pi / n_nodes, n_nodes)

    def harmonics(self, multipoles: list[tuple[int, int]]) -> np.ndarray:
        """Re Y[multipole, node]."""
        ell, m = np.array(multipoles).T[..., None]
        return sph_harm_y(ell, m, np.arccos(self._p_z), self._phi).real

    def projector(self, multipoles: list[tuple[int, int]]) -> np.ndarray:
        """[node, multipole]: Eq. 4."""
        ell = np.array(multipoles)[:, :1]
        return (
            np.sqrt((2 * ell + 1) / (4 * np.pi)) * self.harmonics(multipoles) * self.solid_angle
        ).T

    def triangles(
        self, k1: np.ndarray, mu: np.ndarray, t: np.ndarray
    ) -> Iterator[tuple[slice, tuple[np.ndarray, ...]]]:
        """A model's six arguments as [triangle, node], a few triangles at a time."""
        p_z = self._p_z
        step = max(1, VALUES_AT_ONCE // len(self._p_z))
        p_x = np.sqrt(1 - p_z**2) * np.cos(self._phi)
        for rows in (slice(start, start + step) for start in range(0, len(k1), step)):
            size, cosine, ratio = (x[rows, None] for x in (k1, mu, t))
            third = np.sqrt(1 - 2 * ratio * cosine + ratio**2)
            mu2 = -cosine * p_z + np.sqrt(1 - cosine**2) * p_x  # Eq. 3
            mu3 = -(p_z + ratio * mu2) / third
            yield rows, (size, size * ratio, size * third, p_z[None], mu2, mu3)

    def values(
        self, model: Model, k1: np.ndarray, mu: np.ndarray, t: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """The model as [triangle, node], a few triangles at a time."""
        for rows, arguments in self.triangles(k1, mu, t):
            yield rows, evaluate(model, *arguments)


def by_parity(values: np.ndarray, multipoles: list[tuple[int, int]]) -> np.ndarray:
    """Along the last axis: the real part of even multipoles, and the imaginary part of odd ones."""
    return np.where(np.array(multipoles)[:, 0] % 2, values.imag, values.real)


def integrate(
    model: Model,
    k1: np.ndarray,
    mu: np.ndarray,
    t: np.ndarray,
    multipoles: list[tuple[int, int]],
    n_nodes: int,
) -> np.ndarray:
    """The continuum multipoles of the paper's Eq. 4, as [triangle, multipole]."""
    nodes = Orientations(n_nodes)
    projector = nodes.projector(multipoles)
    result = np.empty((len(k1), len(multipoles)))
    for rows, values in nodes.values(model, k1, mu, t):
        result[rows] = by_parity(values @ projector, multipoles)
    return result
