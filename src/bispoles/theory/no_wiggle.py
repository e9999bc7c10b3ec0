"""A linear spectrum without its baryon wiggles, which the resummation of the loops needs.

The fitting form of Eisenstein & Hu (1998) takes the broad shape. What it leaves is nearly flat, and
can be smoothed without bias.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from bispoles.theory.power_models import PowerSpectrum

K = np.geomspace(1e-4, 10, 2000)  # in h/Mpc; wider than the fit, so that the smoothing has no edge
FITTED = (K >= 1e-3) & (K <= 1)
SMOOTHING = 0.25  # the Gaussian's width in ln k
CMB_TEMPERATURE = 2.7255 / 2.7  # their Θ
# The start, the least and the most of: the tilt; Γ = Ω_m h; α_Γ; the sound horizon in Mpc/h.
START = 0.96, 0.2, 0.8, 100.0
LEAST = 0.5, 0.05, 0.3, 50.0
MOST = 1.5, 0.7, 1.0, 200.0
# Baryon wiggles change their sign about nine times in this range of k.
WIGGLY = (K >= 0.04) & (K <= 0.3)
FEWEST_CROSSINGS = 5


def smooth_share(linear_power: PowerSpectrum, k: np.ndarray) -> np.ndarray:
    """The smooth spectrum over the whole one, at these k. It is 1 if there are no wiggles."""
    power = linear_power(K)
    ratio = power / _fitted_shape(power)
    smoothed = gaussian_filter1d(ratio, SMOOTHING / np.log(K[1] / K[0]), mode="nearest")
    share = smoothed / ratio
    n_crossings = np.count_nonzero(np.diff(share[WIGGLY] > 1))
    if n_crossings < FEWEST_CROSSINGS:
        return np.ones(len(k))
    return np.interp(np.log(k), np.log(K[FITTED]), share[FITTED])


def no_wiggle_shape(
    k: np.ndarray, tilt: float, gamma: float, alpha: float, sound_horizon: float
) -> np.ndarray:
    """P(k) up to a factor, by Eqs. 28 to 30 of Eisenstein & Hu. Their Eq. 31 gives α_Γ."""
    effective_gamma = gamma * (alpha + (1 - alpha) / (1 + (0.43 * k * sound_horizon) ** 4))
    q = k * CMB_TEMPERATURE**2 / effective_gamma
    logarithm = np.log(2 * np.e + 1.8 * q)
    transfer = logarithm / (logarithm + (14.2 + 731 / (1 + 62.5 * q)) * q**2)
    return k**tilt * transfer**2


def _fitted_shape(power: np.ndarray) -> np.ndarray:
    """The form that comes nearest to this spectrum, at every K."""

    def residuals(parameters: np.ndarray) -> np.ndarray:
        difference = np.log(power[FITTED] / no_wiggle_shape(K[FITTED], *parameters))
        return difference - difference.mean()  # the mean is the amplitude

    best = least_squares(residuals, START, bounds=(LEAST, MOST), x_scale=START)
    return no_wiggle_shape(K, *best.x)
