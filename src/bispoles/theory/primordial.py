"""Primordial non-Gaussianity: the potential's spectrum, its bispectra, and the bias it brings.

The linear field is δ = M φ, where φ is the potential in the matter era.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray as Array

from bispoles.core.errors import BispolesError
from bispoles.core.settings.options import OPTIONS

PIVOT = 0.05  # in 1/Mpc
COLLAPSE = 1.686  # δ_c
# The constant of Senatore, Smith & Zaldarriaga (2010), which is about 8.526.
ORTHOGONAL_MIXING = 27 / (743 / (7 * (20 * math.pi**2 - 193)) - 21)
F_NL = ("f_nl_local", "f_nl_equilateral", "f_nl_orthogonal", "f_nl_orthogonal_cmb")
BIASES = ("b_phi", "b_phi_delta", "p_phi")  # of the local shape
# What φ gains for each f_NL: so much of φ², of ∂⁻¹(φ ∂φ) and of ∂⁻²(φ ∂²φ - (∂φ)²), where ∂
# multiplies the modes by P_φ^(-1/3) (Scoccimarro et al. 2012).
QUADRATIC_TERMS = {
    "f_nl_local": (1, 0, 0),
    "f_nl_equilateral": (-3, 4, 2),
    "f_nl_orthogonal_cmb": (-9, 10, 8),
}
GIVE_THE_POTENTIAL = (
    "give a_s, n_s and little_h, or in Python primordial=theory.Primordial(a_s, n_s, h)."
)
NO_POTENTIAL = f"f_NL needs the potential's spectrum beside the linear P(k); {GIVE_THE_POTENTIAL}"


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


def primordial_of(keys: Mapping[str, Any], length_unit: str | None = "Mpc/h") -> Primordial | None:
    """The potential that a config's or a command's a_s, n_s and little_h describe, if they do."""
    if keys.get("a_s") is None and keys.get("n_s") is None:
        return None
    if length_unit not in ("Mpc/h", "Mpc"):
        raise BispolesError(
            "The potential's spectrum needs a length_unit of Mpc/h or Mpc; set one."
        )
    h = keys.get("little_h") if length_unit == "Mpc/h" else 1
    for name, value in {"a_s": keys.get("a_s"), "n_s": keys.get("n_s"), "little_h": h}.items():
        if value is None:
            raise BispolesError(f"The potential's spectrum lacks {name}; {GIVE_THE_POTENTIAL}")
    assert h is not None
    return Primordial(keys["a_s"], keys["n_s"], h)


@dataclass(frozen=True)
class NonGaussianity:
    """That of a simulated field. `values` has each f_NL that is not 0, and any given BIASES."""

    primordial: Primordial
    values: Mapping[str, float]

    @classmethod
    def of(cls, primordial: object, keys: Mapping[str, Any]) -> "NonGaussianity | None":
        """Check a user's values. It is None for a Gaussian field."""
        given = {
            name: float(OPTIONS[name].checked(keys[name]))
            for name in (*F_NL, *BIASES)
            if keys.get(name) is not None
        }
        if given.get("f_nl_orthogonal"):
            raise BispolesError(
                "No field can be simulated with f_nl_orthogonal, the shape of BOSS and DESI; take "
                "f_nl_orthogonal_cmb, which is Planck's."
            )
        for name in BIASES:
            if name in given and "f_nl_local" not in given:
                raise BispolesError(f"{name} is a bias of local f_NL; set f_nl_local too.")
        values = {name: value for name, value in given.items() if value or name in BIASES}
        if not has_f_nl(values):
            return None
        if not isinstance(primordial, Primordial):
            raise BispolesError(NO_POTENTIAL)
        return cls(primordial, values)

    @property
    def quadratic_weights(self) -> np.ndarray:
        """Of the three terms that φ gains."""
        f_nl = [self.values.get(name, 0) for name in QUADRATIC_TERMS]
        return f_nl @ np.array(list(QUADRATIC_TERMS.values()))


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
