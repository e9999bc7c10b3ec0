"""`Galaxies`: one-loop P and tree-level B, with counterterms, noise and distorted distances."""

import copy
import math
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd
from numpy import ndarray as Array

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.theory import cosmology
from bispoles.theory.blur import Blur
from bispoles.theory.cosmology import Cosmology
from bispoles.theory.loop_power import HIGHEST_K, LoopPower
from bispoles.theory.models import CYCLES, primordial_terms, z1_kernel, z2_kernel
from bispoles.theory.polynomial import Value
from bispoles.theory.power_models import PowerSpectrum
from bispoles.theory.power_table import linear_spectrum
from bispoles.theory.primordial import F_NL, NO_POTENTIAL, Primordial, has_f_nl, local_biases
from bispoles.theory.protocol import KLimit, ModelWithTerms, Ridge, Values

# A prior is flat from `low` to `high`, or Gaussian around 0 with the width that is given here.
FLAT: dict[str, dict[str, float | str]] = {
    "amplitude": {"default": 1, "low": 0.1, "high": 3, "label": "A"},
    "growth_rate": {"start": 0.7, "low": 0, "high": 3, "label": "f"},
    "b1": {"start": 2, "low": 0, "high": 10, "label": "b_1"},
    "q_par": {"default": 1, "low": 0.7, "high": 1.3, "label": r"q_\parallel"},
    "q_perp": {"default": 1, "low": 0.7, "high": 1.3, "label": r"q_\perp"},
}
QUADRATIC_BIASES = {"b2": (5, "b_2"), "b_tidal": (5, r"b_\mathrm{tidal}")}
LINEAR = {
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
BIAS_POWERS = {"b1": 1, "b2": 2, "b_tidal": 2}  # of the amplitude, in the products that data fix
# A fit has these only if its priors name them. Their limits are far beyond any survey's errors.
OPTIONAL: dict[str, dict[str, float | str]] = {
    "f_nl_local": {
        "default": 0,
        "low": -5e3,
        "high": 5e3,
        "label": r"f_\mathrm{NL}^\mathrm{local}",
    },
    "f_nl_equilateral": {
        "default": 0,
        "low": -5e4,
        "high": 5e4,
        "label": r"f_\mathrm{NL}^\mathrm{equil}",
    },
    "f_nl_orthogonal": {
        "default": 0,
        "low": -5e4,
        "high": 5e4,
        "label": r"f_\mathrm{NL}^\mathrm{ortho}",
    },
    "f_nl_orthogonal_cmb": {
        "default": 0,
        "low": -5e4,
        "high": 5e4,
        "label": r"f_\mathrm{NL}^\mathrm{ortho,CMB}",
    },
    "b_phi": {"start": 3, "low": -50, "high": 50, "label": r"b_\phi"},
    "b_phi_delta": {"start": 0, "low": -50, "high": 50, "label": r"b_{\phi\delta}"},
    "p_phi": {"default": 1, "low": -5, "high": 5, "label": r"p_\phi"},
    "redshift_error": {"default": 0, "start": 5, "low": 0, "high": 200, "label": r"\sigma_z"},
}
REDSHIFT_ERROR_STEP = 1.0  # in Mpc/h
Q_STEP = 0.03  # in ln q
DAMPING_STEP = 0.1  # as a share of the damping across the line of sight


def parameter_table(with_cosmology: bool = False) -> pd.DataFrame:
    """A row for each parameter, with its default and its prior."""
    gaussian = {
        name: {"default": 0, "mean": 0, "width": width, "label": label}
        for name, (width, label) in (QUADRATIC_BIASES | LINEAR).items()
    }
    columns = ["default", "start", "low", "high", "mean", "width", "label"]
    flat = {**cosmology.PARAMETERS, "b1": FLAT["b1"]} if with_cosmology else FLAT
    rows = {**flat, **gaussian}
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)


class Galaxies(ModelWithTerms):
    """P at one loop and B at tree level, for a linear spectrum or a cosmology, in Mpc/h.

    Poisson shot noise is taken as subtracted. docs/guides/fits.md describes the parameters.

    Parameters
    ----------
    linear_power : callable, path or Cosmology
        P(k) of linear matter at the sample's redshift, or a table of it in h/Mpc. A cosmology's
        parameters take the place of amplitude, growth_rate, q_par and q_perp.
    density : float
        The galaxies' n̄ in (h/Mpc)³. It only sets the unit of the noise; inf leaves that out.
    primordial : Primordial, optional
        With a table, the potential's spectrum, for f_NL. A cosmology knows its own.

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

    parameters: pd.DataFrame
    linear = tuple(LINEAR)
    optional = MappingProxyType(OPTIONAL)
    shared: tuple[str, ...] = F_NL
    of_long_waves = ("f_nl_local",)
    length_unit = "Mpc/h"
    # Beyond the trusted k, in h/Mpc, the model is known to fail for real galaxies.
    k_limits = MappingProxyType({"P": KLimit(0.25, HIGHEST_K), "B": KLimit(0.125, HIGHEST_K)})
    ridge = Ridge("amplitude", BIAS_POWERS | {"growth_rate": 1}, "growth_rate")

    def __init__(
        self,
        linear_power: PowerSpectrum | str | os.PathLike[str] | Cosmology,
        density: float,
        primordial: Primordial | None = None,
    ) -> None:
        if not (isinstance(density, numbers.Real) and density > 0):
            raise BispolesError(
                f"density is {density!r}; give the galaxies per (Mpc/h)³, as in 3e-4."
            )
        is_cosmology = isinstance(linear_power, Cosmology)
        if primordial is not None and (is_cosmology or not isinstance(primordial, Primordial)):
            raise BispolesError(
                "primordial goes with a table, as theory.Primordial(a_s, n_s, h); for a cosmology, "
                "leave it out."
            )
        self.density: float = float(density)
        self.primordial: Primordial | None = primordial
        self.linear_power: PowerSpectrum | Cosmology
        self._loops: LoopPower | None = None
        if isinstance(linear_power, Cosmology):
            self.linear_power = linear_power
            self.is_slow = True
            self.reported = cosmology.REPORTED
            self.shared = (*self.shared, *cosmology.PARAMETERS, *cosmology.REPORTED)
            self.ridge = Ridge("log_a", BIAS_POWERS, None, is_log_power=True)
        else:
            self.linear_power = linear_spectrum(linear_power, self.length_unit)
            self._loops = LoopPower(self.linear_power)
        self.parameters = parameter_table(self.is_slow)

    def __repr__(self) -> str:
        of_cosmology = f"; {self.linear_power}" if self.is_slow else ""
        return f"<bispoles.theory.Galaxies: density {self.density:g}{of_cosmology}>"

    def of_sample(self, redshift: float, assumed_omega_m: float | None) -> Self:
        if not isinstance(self.linear_power, Cosmology):
            return self
        model = copy.copy(self)
        model.linear_power = self.linear_power.of_sample(redshift, assumed_omega_m)
        return model

    def derived(self, values: Mapping[str, float]) -> dict[str, float]:
        if not self.is_slow:
            if self.primordial is None and has_f_nl(values):
                raise BispolesError(NO_POTENTIAL)
            return _volume_and_damping(values) | local_biases(values)
        cosmology.check_possible(values)
        return {"amplitude": cosmology.amplitude_of(values)} | local_biases(values)

    def assumptions(self, names: Collection[str]) -> list[str]:
        if "f_nl_local" not in names:
            return []
        relations = {
            "b_phi": f"2 δ_c (b1 − {'p_phi' if 'p_phi' in names else 1})",
            "b_phi_delta": "b_phi + 2 [δ_c (b2 − (8/21)(b1 − 1)) − b1 + 1]",
        }
        assumed = [
            f"the prior of {name}" if name in names else f"{name} = {relation}"
            for name, relation in relations.items()
        ]
        return [
            "Galaxies tell only the products of f_nl_local with b_phi and b_phi_delta. Its value "
            f"assumes {' and '.join(assumed)}."
        ]

    def slow_values(self, values: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(self.linear_power, Cosmology):
            return {}
        found = self.linear_power.derived(**{name: values[name] for name in cosmology.PARAMETERS})
        return found | _volume_and_damping(found | {"amplitude": cosmology.amplitude_of(values)})

    def prepare(self, points: Sequence[Mapping[str, float]], workers: Workers) -> None:
        if isinstance(self.linear_power, Cosmology):
            self.linear_power.solve_all(points, workers)

    def steps(self, values: Mapping[str, float]) -> dict[str, float]:
        steps = {"redshift_error": REDSHIFT_ERROR_STEP} if "redshift_error" in values else {}
        if self.is_slow:
            return cosmology.STEPS | steps
        damping = DAMPING_STEP * values["damping_across"]
        return steps | {
            "q_par": Q_STEP,
            "q_perp": Q_STEP,
            "damping_across": damping,
            "damping_along": damping,
        }

    def power_terms(self, k: Array, mu: Array, values: Values) -> Value:
        kept = _left_by_errors(k, mu, values) ** 2
        k, mu = true_side(k, mu, values["q_par"], values["q_perp"])
        terms = self._loops_at(values).terms(k, mu, values)
        if "redshift_error" in values:
            terms = {name: kept * term for name, term in terms.items()}
        terms["noise_p"] = np.full(len(k), 1 / self.density)
        terms["noise_p2"] = held_square(k, mu) / self.density
        terms["noise_p4"] = held_square(k, mu) ** 2 / self.density
        total = terms.pop("1")
        if "f_nl_b_phi" in values:  # it changes the linear term alone
            power = self._damped(k, mu, values)
            potential = self._primordial_at(values)
            assert potential is not None
            gain = values["f_nl_b_phi"] * np.sqrt(potential(k) / power)
            z1 = values["b1"] + values["growth_rate"] * mu**2
            total = total + gain * (2 * z1 + gain) * (values["amplitude"] ** 2 * kept * power)
        for name, term in terms.items():
            total = total + values[name] * term
        return values["volume_factor"] * total

    def bispectrum_terms(self, k: Sequence[Array], mu: Sequence[Array], values: Values) -> Value:
        kept = [_left_by_errors(k[i], mu[i], values) for i in range(3)]
        of_triangle = kept[0] * kept[1] * kept[2]
        q = values["q_par"], values["q_perp"]
        k, mu = zip(*(true_side(k[i], mu[i], *q) for i in range(3)), strict=True)
        b1 = values["b1"]
        f = values["growth_rate"]
        damped = [self._damped(k[i], mu[i], values) for i in range(3)]
        # The amplitude scales the potential, and not the transfer function.
        transfers, of_potential = primordial_terms(k, damped, self._primordial_at(values), values)
        z1 = [z1_kernel(mu[i], values, transfers[i]) for i in range(3)]
        power = [values["amplitude"] ** 2 * of_side for of_side in damped]
        total = values["noise_b0"] / self.density**2
        if has_f_nl(values):
            of_matter = values["amplitude"] ** 4 * of_potential * of_triangle
            total = total + z1[0] * z1[1] * z1[2] * of_matter
        for a, b, c in CYCLES:
            fingers = held_square(k[a], mu[a]) * z1[b] + held_square(k[b], mu[b]) * z1[a]
            linear_sides = (
                2 * of_triangle * power[a] * power[b] * (z1[a] * z1[b] - values["c1"] * fingers)
            )
            z2 = z2_kernel(
                (k[a], k[b], k[c]), (mu[a], mu[b], mu[c]), values, (transfers[a], transfers[b])
            )
            noise = b1 * values["noise_b"] + f * mu[c] ** 2 * values["noise_bf"]
            # A point's error moves it as a whole, so two sides that meet in it share one G.
            of_pair = power[c] * kept[c] ** 2 / self.density
            total = total + z2 * linear_sides + noise * z1[c] * of_pair
        return values["volume_factor"] ** 2 * total

    def _damped(self, k: Array, mu: Array, values: Values) -> Array:
        """The linear spectrum, with its wiggles damped by k² Σ² (across + along μ²) / 2."""
        loops = self._loops_at(values)
        smooth, wiggle = loops.linear(k)
        damping = values["damping_across"] + values["damping_along"] * mu**2
        return smooth + wiggle * np.exp(-(k**2) * (loops.sigma_squared / 2) * damping)

    def _primordial_at(self, values: Values) -> Primordial | None:
        """The potential's spectrum, at an amplitude of 1."""
        if not self.is_slow:
            return self.primordial
        return Primordial(1e-10 * math.exp(cosmology.LOG_A), values["n_s"], values["h"])

    def _loops_at(self, values: Values) -> LoopPower:
        if isinstance(self.linear_power, Cosmology):
            return self.linear_power.solution(values).loops
        assert self._loops is not None
        return self._loops


def _volume_and_damping(values: Mapping[str, float]) -> dict[str, float]:
    for name in ("q_par", "q_perp"):
        if values[name] <= 0:
            raise BispolesError(f"{name} is {values[name]:g}; give a ratio of lengths, near 1.")
    scale = values["amplitude"] ** 2
    f = values["growth_rate"]
    return {
        "volume_factor": 1 / (values["q_par"] * values["q_perp"] ** 2),
        "damping_across": scale,
        "damping_along": scale * f * (2 + f),
    }


def _left_by_errors(k: Array, mu: Array, values: Values) -> Array | float:
    """The factor G by which redshift errors multiply an observed mode."""
    return Blur(values["redshift_error"])(k, mu) if "redshift_error" in values else 1.0


def true_side(k: Array, mu: Array, q_par: float, q_perp: float) -> tuple[Array, Array]:
    """The true k and μ of an observed side (Alcock & Paczynski 1979)."""
    stretch = np.sqrt(1 / q_perp**2 + np.square(mu) * (1 / q_par**2 - 1 / q_perp**2))
    return k * stretch, mu / (q_par * stretch)


def held_square(k: Array, mu: Array) -> Array:
    """k² μ² of a counterterm. It stops growing where the loops end."""
    return (np.minimum(k, HIGHEST_K) * mu) ** 2
