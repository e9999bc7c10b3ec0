"""The covariance of a fit: checked, inverted, and corrected for the number of mocks."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.likelihood import inverse
from bispoles.likelihood.covariance.banded import realizations_needed
from bispoles.likelihood.vector import KINDS, DataVector
from bispoles.likelihood.windows.window import Window
from bispoles.results.result import load_result
from bispoles.results.table import ResultData

MOCKS_PER_ROW = 3  # with fewer, the banded estimate gives smaller errors than the sample's
ROUND_OFF = 1e-3  # of a correlation matrix's entries and eigenvalues
MOST_UNEXPLAINED = 0.1  # in σ: of the data, where the covariance says that they cannot lie


@dataclass(frozen=True)
class Noise:
    """Of one realization."""

    whitening: np.ndarray  # W, such that χ² is the square of W times the residual
    sigma: np.ndarray  # of each row
    n_mocks: int | None = None  # of a sample covariance

    def inflation(self, n_parameters: int) -> float:
        """Of the parameters' variances, by the noise of a sample covariance."""
        if self.n_mocks is None:
            return 1.0
        return inverse.percival_factor(self.n_mocks, len(self.whitening), n_parameters)


def noise_of(vector: DataVector, covariance: Any, window: Window | None) -> Noise:
    """From the name of a kind, a matrix, or mocks."""
    if isinstance(covariance, os.PathLike) or (
        isinstance(covariance, str) and os.path.exists(covariance)
    ):
        covariance = load_result(covariance)
    source = vector
    if isinstance(covariance, ResultData):
        source = vector._of_mocks(covariance)
        covariance = _kind_for(source)
    if not isinstance(covariance, str):
        matrix = _checked_matrix(covariance, len(vector))
    elif covariance in KINDS:
        is_modelled = covariance in ("gaussian", "analytic") and vector._result.record.survey
        matrix = source.covariance(covariance, window if is_modelled else None)  # type: ignore[arg-type]
    else:
        raise BispolesError(
            f"The covariance {covariance} is no file; name one of mocks, or one of "
            f"{', '.join(KINDS)}."
        )
    whitening = inverse.whitening(matrix)
    sigma = np.sqrt(np.diag(matrix))
    n_mocks = None
    factor = 1.0
    if isinstance(covariance, str) and covariance == "sample":
        n_mocks = source._result.record.n_realizations
        factor = inverse.sample_factor(n_mocks, whitening)
    _refuse_singular(matrix, whitening, vector.values, sigma)
    return Noise(whitening * np.sqrt(factor), sigma, n_mocks)


def _kind_for(mocks: DataVector) -> str:
    n = mocks._result.record.n_realizations
    has_enough = n >= MOCKS_PER_ROW * len(mocks) + 5
    has_too_few_for_bands = len(mocks) + 4 < n < realizations_needed(mocks.labels)
    kind = "sample" if has_enough or has_too_few_for_bands else "banded"
    log.info("the covariance of %d rows is the %s one of %d mocks", len(mocks), kind, n)
    return kind


def _checked_matrix(covariance: Any, n_rows: int) -> np.ndarray:
    matrix = np.asarray(covariance)
    if (
        matrix.shape != (n_rows, n_rows)
        or matrix.dtype.kind not in "iuf"
        or not np.isfinite(matrix).all()
    ):
        raise BispolesError(
            f"The covariance has shape {matrix.shape}; give a finite matrix for the {n_rows} rows "
            "of this vector, or mocks, or the name of a kind."
        )
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    sigma[sigma == 0] = 1
    correlation = matrix / np.outer(sigma, sigma)
    is_symmetric = np.abs(correlation - correlation.T).max() < ROUND_OFF
    if not is_symmetric or np.linalg.eigvalsh(correlation)[0] < -ROUND_OFF:
        raise BispolesError(
            "The covariance is not symmetric and positive; give one that is, such as "
            '`covariance("banded")` of mocks.'
        )
    return matrix.astype(float)


def _refuse_singular(
    matrix: np.ndarray, whitening: np.ndarray, values: np.ndarray, sigma: np.ndarray
) -> None:
    """Some sums of multipoles cancel for any field. Only those may be without noise."""
    n_lost = len(values) - len(whitening)
    if not n_lost:
        return
    unexplained = values - matrix @ (whitening.T @ (whitening @ values))
    least_sigma = ROUND_OFF * np.median(sigma)
    if not len(whitening) or np.any(
        np.abs(unexplained) > MOST_UNEXPLAINED * np.maximum(sigma, least_sigma)
    ):
        raise BispolesError(
            f"The covariance is singular: it gives no noise to {n_lost} combination(s) of its "
            f'{len(values)} rows. Use more mocks, `covariance("banded")`, or fewer rows.'
        )
