"""Two tree-level models of the redshift-space bispectrum."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy import ndarray as Array

from bispoles.core.errors import BispolesError
from bispoles.theory.power_models import PowerSpectrum
from bispoles.theory.primordial import (
    F_NL,
    NO_POTENTIAL,
    Primordial,
    has_f_nl,
    local_biases,
    potential_bispectrum,
)

Model = Callable[[Array, Array, Array, Array, Array, Array], Array]
PowerModel = Callable[[Array, Array], Array]  # of k and μ
CYCLES = (0, 1, 2), (1, 2, 0), (2, 0, 1)


def takes(model: Callable[..., Array], n_arguments: int) -> bool:
    """Whether it can be called with this many arguments."""
    try:
        inspect.signature(model).bind(*range(n_arguments))
    except TypeError:
        return False
    except ValueError:  # a compiled function may not tell
        return True
    return True


def evaluate(model: Callable[..., Array], *arguments: Array) -> Array:
    """A model on arrays, even if it was written for single numbers."""
    try:
        values = model(*arguments)
    except (TypeError, ValueError) as error:
        if isinstance(error, BispolesError):
            raise
        if not takes(model, len(arguments)):
            wanted = "P(k, mu)" if len(arguments) == 2 else "B(k1, k2, k3, mu1, mu2, mu3)"
            raise BispolesError(f"The model is no function {wanted}; give one.") from None
        values = np.vectorize(model, otypes=[complex])(*arguments)
    return np.broadcast_to(values, np.broadcast_shapes(*(a.shape for a in arguments)))


def evaluate_power(model: Callable[..., Array], k: Array, mu: Array) -> Array:
    """A model P(k, mu) on arrays. One of k alone is the same in every direction."""
    if takes(model, 1) and not takes(model, 2):
        return evaluate(lambda k, mu: model(k), k, mu).real
    return evaluate(model, k, mu).real


def kaiser(beta1: float, mu1: Array, mu2: Array, mu3: Array) -> Array:
    """The linear distortion of a triangle (the paper's Eq. 17)."""
    return (1 + beta1 * mu1**2) * (1 + beta1 * mu2**2) * (1 + beta1 * mu3**2)


def power_pairs(p1: Array, p2: Array, p3: Array) -> Array:
    return p1 * p2 + p2 * p3 + p3 * p1


def second_order_kernels(ka: Array, kb: Array, k: Array) -> tuple[Array, Array, Array]:
    """F2, G2 and the tidal kernel of the sides a and b, whose sum has the length k.

    The first two are Eqs. 45 and 46 of Bernardeau et al. (2002).
    """
    cosine = (k**2 - ka**2 - kb**2) / (2 * ka * kb)
    shift = cosine / 2 * (ka / kb + kb / ka)
    f2 = 5 / 7 + shift + 2 / 7 * cosine**2
    g2 = 3 / 7 + shift + 4 / 7 * cosine**2
    return f2, g2, cosine**2 - 1 / 3


def z1_kernel(mu: Array, values: Mapping[str, Any], transfer: Array | None = None) -> Array:
    """Z1 of Kaiser. Local f_NL adds a bias that falls with the `transfer` M (Dalal et al. 2008)."""
    z1 = values["b1"] + values["growth_rate"] * mu**2
    if "f_nl_b_phi" not in values:
        return z1
    assert transfer is not None
    return z1 + values["f_nl_b_phi"] * (1 / transfer)


def z2_kernel(
    k: Sequence[Array],
    mu: Sequence[Array],
    values: Mapping[str, Any],
    transfers: Sequence[Array | None] = (None, None),
) -> Array:
    """Z2 of the first two sides of a triangle (Scoccimarro, Couchman & Frieman 1999).

    `values` holds b1, b2, b_tidal and growth_rate. Local f_NL needs M of those two sides.
    """
    f = values["growth_rate"]
    f2, g2, tidal = second_order_kernels(*k)
    z1_a = z1_kernel(mu[0], values, transfers[0])
    z1_b = z1_kernel(mu[1], values, transfers[1])
    z2 = (
        values["b1"] * f2
        + values["b2"] / 2
        + values["b_tidal"] * tidal
        + f * mu[2] ** 2 * g2
        - f * (mu[2] * k[2] / 2) * (mu[0] / k[0] * z1_b + mu[1] / k[1] * z1_a)
    )
    if "f_nl_b_phi" not in values:
        return z2
    m_a, m_b = transfers[:2]
    assert m_a is not None and m_b is not None
    cosine = (k[2] ** 2 - k[0] ** 2 - k[1] ** 2) / (2 * k[0] * k[1])
    advection = cosine * (k[1] / (k[0] * m_b) + k[0] / (k[1] * m_a)) / 2
    return (
        z2
        + values["f_nl_b_phi"] * advection
        + values["f_nl_b_phi_delta"] * ((1 / m_a + 1 / m_b) / 2)
    )


@dataclass(frozen=True)
class LocalQuadratic:
    """δ = g + f_ng (g² - <g²>) with linear distortion, to first order in f_ng (Eqs. 15, 17).

    Parameters
    ----------
    power : callable
        P(k) of the Gaussian field g, in length³ for k in 1 / length.
    f_ng : float
        The quadratic coefficient.
    beta1 : float
        Each mode is multiplied by 1 + beta1 μ².

    Examples
    --------
    >>> from bispoles import theory
    >>> theory.LocalQuadratic(theory.PowerLaw(-2), f_ng=0.5, beta1=1)(1, 1, 1, 0, 0, 0)
    3.0
    """

    power: PowerSpectrum
    f_ng: float
    beta1: float

    def __call__(
        self, k1: Array, k2: Array, k3: Array, mu1: Array, mu2: Array, mu3: Array
    ) -> Array:
        pairs = power_pairs(self.power(k1), self.power(k2), self.power(k3))
        return 2 * self.f_ng * pairs * kaiser(self.beta1, mu1, mu2, mu3)


@dataclass(frozen=True)
class SecondOrder:
    """Second-order perturbation theory: B = 2 Z1 Z1 Z2 P P + cyclic, with multipoles to ell = 8.

    Parameters
    ----------
    power : callable
        P(k) of linear matter, in length³ for k in 1 / length.
    b1, b2, b_tidal : float
        The tracer is b1 δ + (b2 / 2) δ² + b_tidal K_ij K_ij.
    growth_rate : float
        f = d ln D / d ln a; 0 gives real space.
    primordial : Primordial, optional
        The potential's spectrum, for any f_NL. Lengths are then in Mpc/h.
    f_nl_local, f_nl_equilateral, f_nl_orthogonal, f_nl_orthogonal_cmb : float
        The shapes of docs/guides/primordial.md.
    b_phi, b_phi_delta, p_phi : float, optional
        The biases of local f_NL. The first two by default follow the universal relations.

    Examples
    --------
    >>> from bispoles import theory
    >>> model = theory.SecondOrder(theory.PowerLaw(-2), b1=2, b2=-0.8, growth_rate=0.7)
    >>> multipoles = theory.continuum(model, k1=0.1, mu=0.8, t=0.7, lmax=8)
    """

    power: PowerSpectrum
    b1: float
    b2: float = 0.0
    b_tidal: float = 0.0
    growth_rate: float = 0.0
    _: KW_ONLY
    primordial: Primordial | None = None
    f_nl_local: float = 0.0
    f_nl_equilateral: float = 0.0
    f_nl_orthogonal: float = 0.0
    f_nl_orthogonal_cmb: float = 0.0
    b_phi: float | None = None
    b_phi_delta: float | None = None
    p_phi: float = 1.0

    def __post_init__(self) -> None:
        if self.primordial is None and any(getattr(self, name) for name in F_NL):
            raise BispolesError(NO_POTENTIAL)

    def __call__(
        self, k1: Array, k2: Array, k3: Array, mu1: Array, mu2: Array, mu3: Array
    ) -> Array:
        k = k1, k2, k3
        mu = mu1, mu2, mu3
        values = {name: value for name, value in vars(self).items() if value is not None}
        values = {name: value for name, value in values.items() if name not in F_NL or value}
        values |= local_biases(values)
        power = [self.power(side) for side in k]
        transfers, of_potential = primordial_terms(k, power, self.primordial, values)
        z1 = [z1_kernel(mu[i], values, transfers[i]) for i in range(3)]
        total = z1[0] * z1[1] * z1[2] * of_potential
        for a, b, c in CYCLES:
            sides = k[a], k[b], k[c]
            z2 = z2_kernel(sides, (mu[a], mu[b], mu[c]), values, (transfers[a], transfers[b]))
            total = total + 2 * z1[a] * z1[b] * z2 * power[a] * power[b]
        return total


def primordial_terms(
    k: Sequence[Array],
    power: Sequence[Array],
    primordial: Primordial | None,
    values: Mapping[str, Any],
) -> tuple[Sequence[Array | None], Any]:
    """M of each side, from its linear power; and M1 M2 M3 B_φ. Without f_NL there is no M."""
    if not has_f_nl(values):
        return [None] * 3, 0
    if primordial is None:
        raise BispolesError(NO_POTENTIAL)
    potentials = [primordial(side) for side in k]
    transfers = [np.sqrt(power[i] / potentials[i]) for i in range(3)]
    product = transfers[0] * transfers[1] * transfers[2]
    return transfers, potential_bispectrum(potentials, values) * product
