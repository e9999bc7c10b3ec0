"""The potential φ = δ / M on a periodic grid, and the quadratic term that f_NL adds to it."""

import math

import numpy as np
import scipy.fft

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.theory.primordial import NonGaussianity

# Of the quadratic term's rms over that of φ. Its square is about the share of P that it adds.
SMALL_ENOUGH = 0.1


class Potential:
    """Arrays run over the modes of a real FFT, and are 0 where the linear field has no mode."""

    def __init__(
        self,
        non_gaussianity: NonGaussianity,
        is_kept: np.ndarray,
        k: np.ndarray,
        power: np.ndarray,
        variances: np.ndarray,
    ) -> None:
        """`k` and `power` are those of the kept modes. `variances` is what each mode adds to δ²."""
        if not np.all(power > 0):
            raise BispolesError("With f_NL the linear power must be above 0 at every k; raise it.")

        def on_modes(values: np.ndarray) -> np.ndarray:
            grid = np.zeros(is_kept.shape, np.float32)
            grid[is_kept] = values
            return grid

        potential_power = non_gaussianity.primordial(k)
        transfer = np.sqrt(power / potential_power)
        self._weights = non_gaussianity.quadratic_weights.tolist()
        self._transfer = on_modes(transfer)
        self.inverse_transfer = on_modes(1 / transfer)
        if any(self._weights[1:]):
            self._derivative = on_modes(potential_power ** (-1 / 3))
            self._integral = on_modes(potential_power ** (1 / 3))
        self.covariance = float(np.sum(variances * self.inverse_transfer, dtype=float))  # of φ δ

        rms = math.sqrt(np.sum(variances * self.inverse_transfer**2, dtype=float))
        strength = 2 * abs(sum(self._weights[:2])) * rms
        if strength > SMALL_ENOUGH:
            log.warning(
                "f_NL changes the potential by %.2g of itself, and the predictions lack the square "
                "of that; lower f_NL or a_s.",
                strength,
            )

    def change_of_contrast(self, contrast: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The modes that f_NL adds to these of a Gaussian δ. Both are means over the grid."""

        def field_of(modes: np.ndarray) -> np.ndarray:
            return scipy.fft.irfftn(modes, shape, norm="forward")

        def modes_of(field: np.ndarray) -> np.ndarray:
            return scipy.fft.rfftn(field, norm="forward")

        modes = contrast * self.inverse_transfer
        potential = field_of(modes)
        change = self._weights[0] * modes_of(potential**2)
        if any(self._weights[1:]):
            first = field_of(modes * self._derivative)
            second = field_of(modes * self._derivative**2)
            change += self._weights[1] * self._integral * modes_of(potential * first)
            change += self._weights[2] * self._integral**2 * modes_of(potential * second - first**2)
        return change * self._transfer
