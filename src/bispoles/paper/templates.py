"""The bispectrum of the paper's field as eight templates, which every binning shares."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bispoles.theory.models import LocalQuadratic, Model, power_pairs
from bispoles.theory.power_models import PowerSpectrum

if TYPE_CHECKING:  # it brings SciPy, which a fit's figure and summary are spared
    from bispoles.paper.loop import LoopRatio


@dataclass(frozen=True)
class Prediction:
    columns: dict[str, np.ndarray]  # one value a row of the result
    templates: np.ndarray  # [row, 8]: B = templates @ coefficients(f_ng, beta1)


def coefficients(f_ng: float, beta1: float) -> np.ndarray:
    """f and f³, each times 1, β1, β1² and β1³."""
    return np.outer([f_ng, f_ng**3], beta1 ** np.arange(4)).ravel()


def with_loop(model: LocalQuadratic, ratio: "LoopRatio") -> Model:
    def complete(
        k1: np.ndarray, k2: np.ndarray, k3: np.ndarray, *cosines: np.ndarray
    ) -> np.ndarray:
        longest_first = np.sort([k1, k2, k3], axis=0)[::-1]  # inside a shell, sides are not sorted
        return model(k1, k2, k3, *cosines) * (1 + 4 * model.f_ng**2 * ratio(*longest_first))

    return complete


def template_models(power: PowerSpectrum, ratio: "LoopRatio") -> list[Model]:
    """The eight models that `coefficients` weighs."""

    def template(has_loop: bool, degree: int) -> Model:
        def model(
            k1: np.ndarray, k2: np.ndarray, k3: np.ndarray, *cosines: np.ndarray
        ) -> np.ndarray:
            a, b, c = (mu**2 for mu in cosines)
            values = 2 * power_pairs(power(k1), power(k2), power(k3))
            if has_loop:
                values = values * 4 * ratio(*np.sort([k1, k2, k3], axis=0)[::-1])
            return values * (1, a + b + c, a * b + b * c + c * a, a * b * c)[degree]

        return model

    return [template(has_loop, degree) for has_loop in (False, True) for degree in range(4)]
