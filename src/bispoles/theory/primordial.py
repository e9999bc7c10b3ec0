"""Primordial non-Gaussianity: the potential's spectrum, its bispectra, and the bias it brings.

The linear field is δ = M φ, where φ is the potential in the matter era.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy import ndarray as Array

from bispoles.core.errors import BispolesError

PIVOT = 0.05  # in 1/Mpc
COLLAPSE = 1.686  # δ_c
# The constant of Senatore, Smith & Zaldarriaga (2010), which is about 8.526.
ORTHOGONAL_MIXING = 27 / (743 / (7 * (20 * math.pi**2 - 193)) - 21)
F_NL = ("f_nl_local", "f_nl_equilateral", "f_nl_orthogonal", "f_nl_orthogonal_cmb")
BIASES = ("b_phi", "b_phi_delta", "p_phi")  # of the local shape


@dataclass(frozen=True)
class Primordial:
    """The spectrum of the potential, which a model with a table of P(k) needs for f_NL.

    Parameters
    ----------
    a_s, n_s : float
        The amplitude and the tilt of the curvature's spectrum at 0.05 / Mpc.
    h : float
        H0 / 100, since k is in h/Mpc.

    Examples
    --------
    >>> round(Primordial(a_s=2.1e-9, n_s=1, h=0.7)(0.01), 4)  # P_φ(k)
    0.0149
    """

    a_s: float
    n_s: float
    h: float

    def __post_init__(self) -> None:
        for name, low, high, example in [
            ("a_s", 0, 1e-3, 2.1e-9),
            ("n_s", 0, 2, 0.965),
            ("h", 0.2, 2, 0.67),
        ]:
            value = getattr(self, name)
            if not (isinstance(value, numbers.Real) and low < float(value) < high):
                raise BispolesError(f"{name} is {value!r}; give a number such as {example}.")

    def __call__(self, k: Array) -> Array:
        return 9 / 25 * 2 * math.pi**2 * self.a_s * (k * self.h / PIVOT) ** (self.n_s - 1) / k**3


def potential_bispectrum(potentials: Sequence[Array], values: Mapping[str, Any]) -> Any:
    """B_φ, from P_φ on the three sides. `values` holds the f_NL of the shapes that are wanted."""
    x1, x2, x3 = (power ** (-1 / 3) for power in potentials)
    product = x1 * x2 * x3
    # Each shape is a multiple of (P1 P2 P3)^(2/3).
    pairs = (x1**3 + x2**3 + x3**3) / product
    orders = (x1 + x2 + x3) * (x1 * x2 + x2 * x3 + x3 * x1) / product - 3
    equilateral = orders - pairs - 2
    total = 0
    if "f_nl_local" in values:
        total = total + values["f_nl_local"] * (2 * pairs)
    if "f_nl_equilateral" in values:
        total = total + values["f_nl_equilateral"] * (6 * equilateral)
    if "f_nl_orthogonal_cmb" in values:
        total = total + values["f_nl_orthogonal_cmb"] * (6 * (3 * equilateral - 2))
    if "f_nl_orthogonal" in values:
        gamma = (2 * (x1 * x2 + x2 * x3 + x3 * x1) - x1**2 - x2**2 - x3**2) / 3
        shape = (1 + ORTHOGONAL_MIXING) * equilateral - ORTHOGONAL_MIXING * gamma**3 / product**2
        total = total + values["f_nl_orthogonal"] * (6 * shape)
    return total * product**-2


def local_biases(values: Mapping[str, float]) -> dict[str, float]:
    """f_NL times b_phi and b_phi_delta, which is all that galaxies tell of them.

    Unless they are given, the two follow the universal relations (Barreira 2022).
    """
    if "f_nl_local" not in values:
        return {}
    b1 = values["b1"]
    b_phi = values.get("b_phi", 2 * COLLAPSE * (b1 - values.get("p_phi", 1)))
    lagrangian_b2 = values["b2"] - 8 / 21 * (b1 - 1)
    b_phi_delta = values.get("b_phi_delta", b_phi + 2 * (COLLAPSE * lagrangian_b2 - b1 + 1))
    f_nl = values["f_nl_local"]
    return {"f_nl_b_phi": f_nl * b_phi, "f_nl_b_phi_delta": f_nl * b_phi_delta}


def has_f_nl(values: Mapping[str, Any]) -> bool:
    return any(name in values for name in F_NL)
