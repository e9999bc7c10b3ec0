"""`Cosmology`: the linear spectrum, the growth rate and the distances, from CAMB."""

import math
import numbers
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.cosmology import distance_function
from bispoles.core.errors import BispolesError, Impossible
from bispoles.core.io.messages import log
from bispoles.theory.loop_power import LoopPower
from bispoles.theory.power_models import PowerSpectrum, PowerTable
from bispoles.theory.power_table import SAME_EPOCH
from bispoles.theory.protocol import Reported, completed

LOG_A = 3.044  # ln(1e10 A_s) at which CAMB is run; another value only scales the spectrum
# The defaults are Planck's (2018). ω_b's prior is that of nucleosynthesis (Schöneberg 2024).
# A width of 0 fixes a parameter.
PARAMETERS: dict[str, dict[str, float | str]] = {
    "omega_cdm": {"default": 0.12, "low": 0.03, "high": 0.4, "label": r"\omega_\mathrm{cdm}"},
    "h": {"default": 0.6736, "low": 0.4, "high": 1, "label": "h"},
    "log_a": {"default": LOG_A, "low": 1, "high": 5, "label": r"\ln(10^{10} A_s)"},
    "omega_b": {
        "default": 0.02237, "mean": 0.02218, "width": 0.00055, "low": 0.01, "high": 0.04,
        "label": r"\omega_b",
    },
    "n_s": {"default": 0.9649, "width": 0, "low": 0.5, "high": 1.5, "label": "n_s"},
    "m_nu": {"default": 0.06, "width": 0, "low": 0, "high": 2, "label": r"\Sigma m_\nu"},
    "w0": {"default": -1, "width": 0, "low": -3, "high": 0, "label": "w_0"},
    "wa": {"default": 0, "width": 0, "low": -3, "high": 2, "label": "w_a"},
}  # fmt: skip
# Of the quick path; in the logarithm where `low` is positive. With log_a first, many of its points
# differ only in that, and share one run of CAMB.
STEPS = {
    "log_a": 0.08, "omega_cdm": 0.07, "h": 0.03, "omega_b": 0.035, "n_s": 0.05, "m_nu": 0.1,
    "w0": 0.1, "wa": 0.3,
}  # fmt: skip
REPORTED = {
    "Omega_m": Reported(r"\Omega_m", in_place_of="omega_cdm"),
    "H0": Reported("H_0", in_place_of="h"),
    "sigma8": Reported(r"\sigma_8", in_place_of="log_a"),
}
K_RANGE = 1e-4, 3.0  # in h/Mpc
N_K = 900
MOST_KEPT = 200  # solutions, of 3 MB each


class Shape(NamedTuple):
    """All that a run of CAMB depends on."""

    redshift: float
    omega_cdm: float
    h: float
    omega_b: float
    n_s: float
    m_nu: float
    w0: float
    wa: float


@dataclass(frozen=True)
class Solution:
    """What follows from a `Shape`, at the amplitude LOG_A."""

    linear_power: PowerTable
    loops: LoopPower
    growth_rate: float
    expansion_rate: float  # H / H0
    distance: float  # comoving, in Mpc/h
    omega_m: float
    sigma8: float  # of all matter today


_solutions: OrderedDict[Shape, Solution] = OrderedDict()  # the last used comes last


@dataclass(frozen=True)
class Cosmology:
    """A flat universe with massive neutrinos and dark energy, for `Galaxies` in place of a table.

    Its parameters are omega_cdm, h, log_a, omega_b, n_s, m_nu, w0 and wa. docs/guides/cosmology.md
    has their defaults and priors.

    Parameters
    ----------
    redshift : float, optional
        Of the sample. A likelihood takes a survey's own.
    assumed_omega_m : float, optional
        The Ω_m that turned redshifts into distances. A likelihood takes a survey's own. Without
        one the distances are the true ones, as in a simulation's box.

    Examples
    --------
    >>> round(Cosmology(redshift=0.61, assumed_omega_m=0.31).derived(h=0.7)["Omega_m"], 3)
    0.292
    """

    redshift: float | None = None
    assumed_omega_m: float | None = None

    def __post_init__(self) -> None:
        for name, low, high in [("redshift", 0, 30), ("assumed_omega_m", 0.01, 1)]:
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, numbers.Real) and low <= float(value) <= high
            ):
                raise BispolesError(f"{name} is {value!r}; give a number from {low} to {high}.")

    def linear_power(self, **parameters: float) -> PowerSpectrum:
        """P(k) of cold matter and baryons at the redshift, in Mpc/h."""
        values = completed(PARAMETERS, parameters)
        table = self.solution(values).linear_power
        power = amplitude_of(values) ** 2 * table.power
        return PowerTable(table.k, power, table.name, table.length_unit)

    def derived(self, **parameters: float) -> dict[str, float]:
        """Omega_m, H0, sigma8, growth_rate, q_par and q_perp, by name."""
        values = completed(PARAMETERS, parameters)
        solution = self.solution(values)
        q_par = 1.0
        q_perp = 1.0
        if self.assumed_omega_m is not None and self.redshift:
            matter = self.assumed_omega_m * (1 + self.redshift) ** 3
            q_par = math.sqrt(matter + 1 - self.assumed_omega_m) / solution.expansion_rate
            assumed = distance_function(self.assumed_omega_m)(np.array(self.redshift))
            q_perp = solution.distance / float(assumed)
        return {
            "Omega_m": solution.omega_m,
            "H0": 100 * values["h"],
            "sigma8": amplitude_of(values) * solution.sigma8,
            "growth_rate": solution.growth_rate,
            "q_par": q_par,
            "q_perp": q_perp,
        }

    def solution(self, values: Mapping[str, float]) -> Solution:
        shape = self._shape(values)
        if shape not in _solutions:
            _keep(shape, _solve(shape))
        _solutions.move_to_end(shape)
        return _solutions[shape]

    def solve_all(self, points: Sequence[Mapping[str, float]], workers: Workers) -> None:
        """Work these out together, for `solution` to find. CAMB needs a process for each."""
        shapes = dict.fromkeys(map(self._shape, points))
        missing = [shape for shape in shapes if shape not in _solutions]
        solutions = workers.map_in_processes(_solve, missing, "Cosmologies")
        for solution, shape in zip(solutions, missing, strict=True):
            _keep(shape, solution)

    def of_sample(self, redshift: float, assumed_omega_m: float | None) -> "Cosmology":
        """The same with what a sample knows of itself. An unknown redshift is NaN."""
        stated = self.assumed_omega_m
        if stated and assumed_omega_m and not math.isclose(stated, assumed_omega_m, rel_tol=1e-3):
            raise BispolesError(
                f"assumed_omega_m is {stated:g}, and the survey was measured with omega_m = "
                f"{assumed_omega_m:g}; leave it out."
            )
        if self.redshift is None and math.isnan(redshift):
            raise BispolesError("These data do not know their redshift; give it, as redshift.")
        chosen = redshift if self.redshift is None else self.redshift
        if abs(math.log((1 + chosen) / (1 + redshift))) > SAME_EPOCH:
            log.warning(
                "The cosmology is at the redshift %.3g, and the sample lies at %.3g; leave out "
                "redshift to take the sample's.",
                chosen,
                redshift,
            )
        return Cosmology(chosen, stated or assumed_omega_m)

    def _shape(self, values: Mapping[str, float]) -> Shape:
        if self.redshift is None:
            raise BispolesError("This cosmology has no redshift; give it one.")
        check_possible(values)
        # Round-off must not make two runs of one.
        rounded = (float(f"{values[name]:.12g}") for name in Shape._fields[1:])
        return Shape(float(self.redshift), *rounded)


def amplitude_of(values: Mapping[str, float]) -> float:
    """The factor on a solution's linear field."""
    return math.exp((values["log_a"] - LOG_A) / 2)


def check_possible(values: Mapping[str, float]) -> None:
    """Refuse what CAMB is known to refuse, without running it."""
    if values["w0"] + values["wa"] > 0:
        raise Impossible(
            f"With w0 = {values['w0']:g} and wa = {values['wa']:g}, dark energy would rule the "
            "early universe, which CAMB refuses; keep w0 + wa below 0."
        )
    if min(values["omega_cdm"], values["omega_b"], values["h"]) <= 0 or values["m_nu"] < 0:
        raise Impossible("omega_cdm, omega_b, h or m_nu is not positive; give values that are.")


def _keep(shape: Shape, solution: Solution) -> None:
    _solutions[shape] = solution
    if len(_solutions) > MOST_KEPT:
        _solutions.popitem(last=False)


def _solve(shape: Shape) -> Solution:
    import camb

    redshifts = sorted({shape.redshift, 0.0}, reverse=True)
    try:
        options = camb.set_params(
            H0=100 * shape.h,
            ombh2=shape.omega_b,
            omch2=shape.omega_cdm,
            mnu=shape.m_nu,
            As=1e-10 * math.exp(LOG_A),
            ns=shape.n_s,
            w=shape.w0,
            wa=shape.wa,
            dark_energy_model="ppf",  # which lets w cross -1
            WantCls=False,
            Want_CMB=False,
            DoLensing=False,
        )
        options.set_matter_power(redshifts, kmax=1.2 * K_RANGE[1], nonlinear=False, silent=True)
        results = camb.get_results(options)
        k, _, power = results.get_matter_power_spectrum(*K_RANGE, N_K, "delta_nonu", "delta_nonu")
        # Its spectra run from the lowest redshift, and its σ8 from the highest.
        table = PowerTable(k, power[-1], "The cosmology's linear spectrum", "Mpc/h")
        if not np.all(table.power > 0):
            raise ValueError("its spectrum is not positive")
        loops = LoopPower(table)
    except (camb.CAMBError, camb.baseconfig.CAMBFortranError, ValueError) as error:
        where = ", ".join(
            f"{name} = {value:g}" for name, value in zip(Shape._fields, shape, strict=True)
        )
        raise Impossible(
            f"CAMB fails at {where} ({' '.join(str(error).split())}); choose other values, or "
            "narrow the priors."
        ) from None
    sigma8 = results.get_sigma8()
    return Solution(
        linear_power=table,
        loops=loops,
        growth_rate=float(results.get_fsigma8()[0] / sigma8[0]),
        expansion_rate=float(results.hubble_parameter(shape.redshift)) / (100 * shape.h),
        distance=float(results.comoving_radial_distance(shape.redshift)) * shape.h,
        omega_m=float(options.omegam),
        sigma8=float(sigma8[-1]),
    )
