"""The one-loop power spectrum of velocileptors (Chen, Vlah & White 2020), as quick tables.

Its spectrum is a smooth part plus a part with wiggles, which is damped. Both are polynomials in the
amplitude, f, μ and the biases. So their coefficients are read off once, for any parameters.
"""

import itertools
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from bispoles.core.errors import BispolesError
from bispoles.theory.no_wiggle import smooth_share
from bispoles.theory.polynomial import Value, by_product, from_terms
from bispoles.theory.power_models import PowerSpectrum, PowerTable
from bispoles.theory.protocol import Values

if TYPE_CHECKING:
    from velocileptors.EPT.ept_fullresum_fftw import REPT
# Loops are worked out in this range of k, in h/Mpc. Outside it, where only a window's tails reach,
# each term keeps its ratio to the linear spectrum.
LOWEST_K = 1e-3
HIGHEST_K = 0.5
N_K = 300  # which puts five points on each half of a wiggle
SAMPLED_K = np.geomspace(1e-4, 10, 1000)  # of a linear spectrum that is no table
LEAST_RANGE = 1e-3, 1.0  # that a table must cover; velocileptors extends it as a power law
LN_K = np.linspace(np.log(1e-5), np.log(100), 32_000)  # of the tables that B uses
N_POWERS = 5  # of f, and of μ²
N_BIAS_TERMS = 12  # the first columns of velocileptors' table; the last two hold b3


class LoopPower:
    """The tables of the loops for one linear spectrum, in Mpc/h."""

    def __init__(self, linear_power: PowerSpectrum) -> None:
        from velocileptors.EPT.ept_fullresum_fftw import REPT
        from velocileptors.Utils.loginterp import loginterp

        k, power = _sampled(linear_power)
        options = {"kmin": LOWEST_K, "kmax": HIGHEST_K, "nk": N_K, "beyond_gauss": True}
        with np.errstate(all="ignore"):  # its extrapolations overflow where they are not used
            extended = loginterp(k, power)
            linear = extended(np.exp(LN_K))
            # Left to smooth the spectrum itself, velocileptors is up to 3% off.
            smooth = power * smooth_share(extended, k)
            once = REPT(k, power, pnw=smooth, **options)
            twice = REPT(k, 2 * power, pnw=2 * smooth, **options)
        self.sigma_squared = float(once.sigma_squared_bao)
        ln_k = np.log(once.kv)
        wiggle_share = make_interp_spline(ln_k, once.plin_w / once.plin)
        self._wiggle = linear * wiggle_share(np.clip(LN_K, ln_k[0], ln_k[-1]))
        self._smooth = linear - self._wiggle

        # A term is a P + b P², so two amplitudes tell the tree from the loop.
        at_once = _coefficients(once)
        loop = _coefficients(twice) / 2 - at_once
        ratios = np.array([at_once - loop, loop]) / once.plin
        spline = make_interp_spline(ln_k, ratios, axis=-1)
        self._knots = spline.t
        # [b3 or not] of [order, power of f and bias term; k, part and power of μ²]
        by_k = np.moveaxis(spline.c, 0, 3)
        self._tables = [
            table.reshape(-1, N_K * 2 * N_POWERS)
            for table in np.split(by_k, [N_BIAS_TERMS - 2], axis=2)
        ]

    def linear(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smooth part of the linear spectrum, and its wiggles."""
        place = np.clip((np.log(k) - LN_K[0]) / (LN_K[1] - LN_K[0]), 0, len(LN_K) - 1.001)
        index = place.astype(np.intp)
        share = place - index

        def at(table: np.ndarray) -> np.ndarray:
            below = table.take(index)
            return below + share * (table.take(index + 1) - below)

        return at(self._smooth), at(self._wiggle)

    def terms(self, k: np.ndarray, mu: np.ndarray, values: Values) -> dict[str, Value]:
        """P at flat arrays of k and μ: its main part as "1", and what b3 and each α multiply.

        The amplitude and the biases may be symbols.
        """
        scale = values["amplitude"] ** 2
        f = values["growth_rate"]
        b1 = values["b1"]
        b2 = values["b2"]
        bs = values["b_tidal"]
        biases = [1, b1, b1**2, b2, b1 * b2, b2**2, bs, b1 * bs, b2 * bs, bs**2], [1, b1]
        factors = [
            by_product([order * bias for order in (scale, scale**2) for bias in of_table])
            for of_table in biases
        ]
        f_powers = f ** np.arange(N_POWERS)[:, None]
        coefficients = [
            ((f_powers * by_term.reshape(2, 1, -1)).ravel() @ table).reshape(N_K, 2, N_POWERS)
            for of_table, table in zip(factors, self._tables, strict=True)
            for by_term in of_table.values()
        ]
        held_k = np.clip(k, LOWEST_K, HIGHEST_K)
        by_power = BSpline.construct_fast(self._knots, np.stack(coefficients, axis=1), 3)(
            np.log(held_k)
        )
        mu2 = mu**2
        ratios = np.einsum("ntpi,ni->tpn", by_power, np.vander(mu2, N_POWERS, increasing=True))

        smooth, wiggle = self.linear(k)
        along_mu = values["damping_across"] + values["damping_along"] * mu2
        exponent = -(held_k**2) * self.sigma_squared * along_mu / 2
        damping = np.exp(exponent)
        spectra = iter((ratios[:, 0] + damping * ratios[:, 1]) * (smooth + wiggle))
        main, of_b3 = (
            from_terms({product: next(spectra) for product in of_table}) for of_table in factors
        )
        kaiser = (b1 + f * mu2) ** 2
        # The loop already holds the first order of the damping, which must not count twice.
        main = main - exponent * damping * wiggle * kaiser * scale
        counterterm = held_k**2 * scale * (smooth + damping * wiggle)
        return {
            "1": main,
            "b3": of_b3,
            "alpha0": counterterm,
            "alpha2": counterterm * mu2,
            "alpha4": counterterm * mu2**2,
            "alpha_fog": -counterterm * mu2**2 * held_k**2 * kaiser,
        }


def _sampled(linear_power: PowerSpectrum) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(linear_power, PowerTable):
        linear_power.require(*LEAST_RANGE)
        return linear_power.k, linear_power.power
    try:
        k = SAMPLED_K
        power = linear_power(k)
    except ValueError:  # an interpolation that does not reach so far
        k = SAMPLED_K[(LEAST_RANGE[0] <= SAMPLED_K) & (LEAST_RANGE[1] >= SAMPLED_K)]
        power = linear_power(k)
    if np.shape(power) != k.shape or not np.all(np.isfinite(power) & (power > 0)):
        raise BispolesError(
            f"The linear power is not positive everywhere from k = {k[0]:.2g} to {k[-1]:.2g} "
            "h/Mpc; give a function P(k) of arrays that is."
        )
    return k, np.asarray(power, float)


def _coefficients(rept: "REPT") -> np.ndarray:
    """[power of f, bias term, smooth or wiggly, power of μ², k], before the damping."""
    samples = np.linspace(0, 1, N_POWERS)
    values = np.empty((2, N_POWERS, N_POWERS, N_K, N_BIAS_TERMS))
    for part, exponent in enumerate([-1e3, 0]):  # the wiggles damped away, and not damped at all
        rept.damp_exp = np.full(N_K, exponent)
        for (i, f), (j, mu2) in itertools.product(enumerate(samples), repeat=2):
            table = rept.compute_redshift_space_power_table_at_mu(f, np.sqrt(mu2))
            values[part, i, j] = table[:, :N_BIAS_TERMS]
    values[1] -= values[0]
    to_powers = np.linalg.inv(np.vander(samples, increasing=True))
    return np.einsum("ai,cj,pijkb->abpck", to_powers, to_powers, values, optimize=True)
