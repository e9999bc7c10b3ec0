"""The power that a footprint brings into the bins from waves which a mock's grid cannot hold.

A footprint of thickness T spreads each mode over about 2π / T in k. In a thin one, waves far beyond
the last bin then give a tenth of the measured P. They act as a nearly white noise, which the mocks
get as an isotropic Gaussian field.

Let Q_L(s) be the multipoles of the footprint's own power, at a shift of length s. With p = k - s,
the monopole that it makes of a model is the sum over s and L of

    Q_L(s) ⟨P_L(p) L_L(p̂ · ŝ)⟩ / (2L + 1),

where the mean is over the direction of k.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import eval_legendre

from bispoles.core.settings.common import POWER_DEGREES, Settings
from bispoles.response.windows.core_and_tail import power_of_core
from bispoles.response.windows.on_nodes import multipoles_at
from bispoles.response.windows.survey_modes import SurveyModes
from bispoles.theory.power_models import PowerSpectrum

Model = Callable[[np.ndarray, np.ndarray], np.ndarray]
N_K = 20  # up to the last edge; the missing power is smooth
N_COSINES = 200
N_TABLE = 500  # of the model


@dataclass(frozen=True)
class WindowPower:
    """The footprint's power, or a part of it, in units of I_2."""

    multipoles: np.ndarray  # [L / 2, shift]
    shifts: np.ndarray  # their lengths
    k: np.ndarray  # at which its effect is worked out
    lowest: float  # the box's longest wave

    @classmethod
    def of(cls, modes: SurveyModes, settings: Settings, norm: float) -> "WindowPower":
        is_inner = np.arange(len(modes.lengths)) < modes.n_inner
        whole = modes.tail[0] + settings.volume * power_of_core(modes, is_inner)
        lowest = 2 * np.pi / max(settings.box_size)
        highest = max(settings.edges[-1], settings.kappa * settings.power_thresholds[-1])
        k = np.linspace(lowest, highest, N_K)
        return cls(whole / norm, settings.kappa * modes.radii, k, lowest)

    def on_grid(
        self, modes: SurveyModes, settings: Settings, norm: float, with_tail: bool
    ) -> "WindowPower":
        """The part that a footprint has on the grid of these settings.

        That is the core's modes within the grid, and `with_tail` all others below its Nyquist.
        """
        shape = [settings.shape[axis] for axis in settings.axes]
        is_held = (2 * np.abs(modes.u.T) < shape).all(axis=1)
        held = settings.volume * power_of_core(modes, is_held) / norm
        if with_tail:
            held = np.where(self.shifts < min(settings.nyquist), self.multipoles, held)
        return replace(self, multipoles=held)

    def monopole(self, model: Model) -> np.ndarray:
        """What it makes of the true P(k, mu), at each `k`."""
        table_k = np.geomspace(self.lowest, self.k[-1] + self.shifts[-1], N_TABLE)
        degrees = np.array(POWER_DEGREES)[:, None]
        table, _ = multipoles_at(model, table_k[:, None], degrees, needed=self.k[-1])
        cosines = np.linspace(-1, 1, 2 * N_COSINES + 1)[1::2]
        k, shift, cosine = np.ix_(self.k, self.shifts, cosines)
        shifted = np.sqrt(k**2 + shift**2 - 2 * k * shift * cosine)
        along_shift = (k * cosine - shift) / shifted
        total = np.zeros(len(self.k))
        for ell, power, of_window in zip(POWER_DEGREES, table.T, self.multipoles, strict=False):
            terms = np.interp(shifted, table_k, power) * eval_legendre(ell, along_shift)
            total += terms.mean(axis=2) @ of_window / (2 * ell + 1)
        return total

    def making_up(self, shortfall: np.ndarray, of_white: np.ndarray) -> PowerSpectrum:
        """The P(k) of a field that adds `shortfall` at each `k`, where P = 1 adds `of_white`."""
        power = np.maximum(shortfall, 0) / of_white
        # Round-off follows the format of the randoms, and must not change a mock's Poisson draws.
        mantissa, exponent = np.frexp(power)
        power = np.ldexp(mantissa.round(2), exponent)
        return lambda k: np.interp(k, self.k, power)


def white(k: np.ndarray, mu: np.ndarray) -> np.ndarray:
    return np.ones(np.broadcast(k, mu).shape)
