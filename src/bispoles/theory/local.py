"""Predictions for the local quadratic field: what those of every binning share."""

from dataclasses import dataclass

import numpy as np

from bispoles.theory.loop import LoopRatio
from bispoles.theory.models import LocalQuadratic, Model


@dataclass(frozen=True)
class Prediction:
    columns: dict[str, np.ndarray]  # one value a row of the result
    templates: np.ndarray  # [row, 8]: B = templates @ coefficients(f_ng, beta1)


def coefficients(f_ng: float, beta1: float) -> np.ndarray:
    """f and f³, each times 1, β1, β1² and β1³."""
    return np.outer([f_ng, f_ng**3], beta1 ** np.arange(4)).ravel()


def with_loop(model: LocalQuadratic, ratio: LoopRatio) -> Model:
    def complete(
        k1: np.ndarray, k2: np.ndarray, k3: np.ndarray, *cosines: np.ndarray
    ) -> np.ndarray:
        longest_first = np.sort([k1, k2, k3], axis=0)[::-1]  # inside a shell, sides are not sorted
        return model(k1, k2, k3, *cosines) * (1 + 4 * model.f_ng**2 * ratio(*longest_first))

    return complete
