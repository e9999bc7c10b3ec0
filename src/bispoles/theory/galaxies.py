"""`Galaxies`: one-loop P and tree-level B, with counterterms, noise and distorted distances."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray as Array

from bispoles.core.errors import BispolesError
from bispoles.theory.loop_power import HIGHEST_K, LoopPower
from bispoles.theory.models import Model, SecondOrder
from bispoles.theory.power_models import PowerSpectrum
from bispoles.theory.power_table import linear_spectrum

# A prior is flat from `low` to `high`, or Gaussian with a `mean` and a `width`.
FLAT = {
    "amplitude": {"default": 1, "low": 0.1, "high": 3, "label": "A"},
    "growth_rate": {"start": 0.7, "low": 0, "high": 3, "label": "f"},
    "b1": {"start": 2, "low": 0, "high": 10, "label": "b_1"},
    "q_par": {"default": 1, "low": 0.7, "high": 1.3, "label": r"q_\parallel"},
    "q_perp": {"default": 1, "low": 0.7, "high": 1.3, "label": r"q_\perp"},
}
GAUSSIAN = {
    "b2": (5, "b_2"),
    "b_tidal": (5, r"b_\mathrm{tidal}"),
    "b3": (5, "b_3"),
    "alpha0": (100, r"\alpha_0"),
    "alpha2": (100, r"\alpha_2"),
    "alpha4": (100, r"\alpha_4"),
    "alpha_fog": (1000, r"\alpha_\mathrm{fog}"),
    "noise_p": (2, "N_P"),
    "noise_p2": (50, "N_{P2}"),
    "noise_p4": (1000, "N_{P4}"),
    "c1": (200, "c_1"),
    "noise_b": (2, "N_B"),
    "noise_bf": (2, "N_{Bf}"),
    "noise_b0": (2, "N_{B0}"),
}
LINEAR = tuple(GAUSSIAN)[2:]  # P and B are linear in all of these together
CYCLES = (0, 1, 2), (1, 2, 0), (2, 0, 1)


def parameter_table() -> pd.DataFrame:
    """A row for each parameter, with its default and its prior."""
    gaussian = {
        name: {"default": 0, "mean": 0, "width": width, "label": label}
        for name, (width, label) in GAUSSIAN.items()
    }
    columns = ["default", "start", "low", "high", "mean", "width", "label"]
    rows = FLAT | gaussian
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)


class Galaxies:
    """P at one loop and B at tree level, for a linear spectrum of fixed shape, in Mpc/h.

    Poisson shot noise is taken as subtracted. docs/fits.md describes the parameters.

    Parameters
    ----------
    linear_power : callable or path
        P(k) of linear matter at the sample's redshift, or a table of it in h/Mpc.
    density : float
        The galaxies' n̄ in (h/Mpc)³. It only sets the unit of the noise; inf leaves that out.

    Attributes
    ----------
    parameters : pandas.DataFrame
        A row for each: its `default`, and its prior, which is flat from `low` to `high` or has a
        `mean` and a `width`.

    Examples
    --------
    >>> model = Galaxies(lambda k: 2e6 * k / (1 + (k / 0.02) ** 2) ** 1.5, density=3e-4)
    >>> power = model.power(growth_rate=0.75, b1=2)  # P(k, mu)
    >>> round(float(power(0.001, 1) / model.linear_power(0.001)), 1)  # Kaiser's (b1 + f)²
    7.6
    """

    length_unit = "Mpc/h"

    def __init__(
        self, linear_power: PowerSpectrum | str | os.PathLike[str], density: float
    ) -> None:
        if not (_is_number(density) and density > 0):
            raise BispolesError(
                f"density is {density!r}; give the galaxies per (Mpc/h)³, as in 3e-4."
            )
        self.linear_power = linear_spectrum(linear_power, self.length_unit)
        self.density = float(density)
        self._loops = LoopPower(self.linear_power)
        self.parameters = parameter_table()

    def __repr__(self) -> str:
        return f"<bispoles.theory.Galaxies: density {self.density:g}>"

    def _complete(self, given: Mapping[str, Any]) -> dict[str, float]:
        values = self.parameters["default"].to_dict()
        for name, value in given.items():
            if name not in values:
                raise BispolesError(f"{name} is no parameter; choose from {', '.join(values)}.")
            if not _is_number(value) or not math.isfinite(value):
                raise BispolesError(f"{name} is {value!r}; give a number.")
            values[name] = float(value)
        for name, value in values.items():
            if math.isnan(value):
                raise BispolesError(f"{name} has no default; give it.")
            if name in ("q_par", "q_perp") and value <= 0:
                raise BispolesError(f"{name} is {value:g}; give a ratio of lengths, near 1.")
        return values

    def power(self, **parameters: float) -> Callable[[Array, Array], Array]:
        """The function P(k, mu) at these parameters. It needs `growth_rate` and `b1`."""
        values = self._complete(parameters)

        def model(k: Array, mu: Array) -> Array:
            k, mu = np.broadcast_arrays(np.asarray(k, float), mu)
            terms = self._power_terms(k.ravel(), mu.ravel(), values)
            total = terms.pop("1")
            for name, term in terms.items():
                total += values[name] * term
            return total.reshape(k.shape)

        return model

    def _power_terms(self, k: Array, mu: Array, values: Mapping[str, float]) -> dict[str, Array]:
        """At flat arrays: the main part as "1", and what each linear parameter multiplies."""
        k, mu = true_side(k, mu, values["q_par"], values["q_perp"])
        terms = self._loops.terms(k, mu, values)
        terms["noise_p"] = np.full(len(k), 1 / self.density)
        terms["noise_p2"] = held_square(k, mu) / self.density
        terms["noise_p4"] = held_square(k, mu) ** 2 / self.density
        volume = values["q_par"] * values["q_perp"] ** 2
        return {name: term / volume for name, term in terms.items()}

    def bispectrum(self, **parameters: float) -> Model:
        """The function B(k1, k2, k3, mu1, mu2, mu3) at these parameters."""
        values = self._complete(parameters)
        b1 = values["b1"]
        f = values["growth_rate"]
        scale = values["amplitude"] ** 2
        tree = SecondOrder(self.linear_power, b1, values["b2"], values["b_tidal"], f)
        q = values["q_par"], values["q_perp"]

        def model(k1: Array, k2: Array, k3: Array, mu1: Array, mu2: Array, mu3: Array) -> Array:
            k, mu = zip(
                true_side(k1, mu1, *q), true_side(k2, mu2, *q), true_side(k3, mu3, *q), strict=True
            )
            z1 = [b1 + f * own**2 for own in mu]
            power = [
                scale * self._damped(k[i], mu[i], scale, scale * f * (2 + f)) for i in range(3)
            ]
            total = values["noise_b0"] / self.density**2
            for a, b, c in CYCLES:
                fingers = held_square(k[a], mu[a]) * z1[b] + held_square(k[b], mu[b]) * z1[a]
                z2 = tree._z2(k[a], k[b], k[c], mu[a], mu[b], mu[c])
                total = (
                    total + 2 * z2 * (z1[a] * z1[b] - values["c1"] * fingers) * power[a] * power[b]
                )
                noise = b1 * values["noise_b"] + f * mu[c] ** 2 * values["noise_bf"]
                total = total + noise * z1[c] * power[c] / self.density
            return np.asarray(total) / (q[0] * q[1] ** 2) ** 2

        return model

    def _damped(self, k: Array, mu: Array, across: float, along: float) -> Array:
        """The linear spectrum, with its wiggles damped by k² Σ² (across + along μ²) / 2."""
        smooth, wiggle = self._loops.linear(k)
        exponent = k**2 * (self._loops.sigma_squared / 2) * (across + along * mu**2)
        return smooth + wiggle * np.exp(-exponent)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def true_side(k: Array, mu: Array, q_par: float, q_perp: float) -> tuple[Array, Array]:
    """The true k and μ of an observed side (Alcock & Paczynski 1979)."""
    stretch = np.sqrt(1 / q_perp**2 + np.square(mu) * (1 / q_par**2 - 1 / q_perp**2))
    return k * stretch, mu / (q_par * stretch)


def held_square(k: Array, mu: Array) -> Array:
    """k² μ² of a counterterm. It stops growing where the loops end."""
    return (np.minimum(k, HIGHEST_K) * mu) ** 2
