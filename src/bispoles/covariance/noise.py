"""The noise of a data vector: a covariance in any form, checked, inverted and corrected.

Fits and `DataVector.inverse_covariance` both read theirs here.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.common import COVARIANCE_KINDS
from bispoles.covariance import inverse
from bispoles.covariance.banded import realizations_needed
from bispoles.covariance.kinds import covariance_of
from bispoles.covariance.matrices import GivenMatrix, read_covariance
from bispoles.results import realizations
from bispoles.results.rows import Rows
from bispoles.results.table import ResultData

if TYPE_CHECKING:
    from bispoles.response.windows.window import GivenWindow

GivenCovariance = str | os.PathLike[str] | ResultData | GivenMatrix | ArrayLike
FEWEST_MOCKS = 10  # the factors of Hartlap and Percival need as many, even for five rows
MOCKS_PER_ROW = 3  # with fewer, the banded estimate gives smaller errors than the sample's
ROUND_OFF = 1e-3  # of the median σ
MOST_UNEXPLAINED = 0.1  # in σ: of the data, where the covariance says that they cannot lie
SAME_VALUES = 1e-3  # in σ: data that lie this near one of the mocks are that mock


@dataclass(frozen=True)
class LeftOut:
    """Turns whitened values into those under the covariance of every mock but one."""

    scale: float  # from Hartlap's factor for one mock fewer
    direction: np.ndarray  # of that mock's deviation from the mean, with unit length
    stretch: float  # along it

    def __call__(self, values: np.ndarray) -> np.ndarray:
        along = (values @ self.direction)[..., None] * self.direction
        return self.scale * (values + (self.stretch - 1) * along)


@dataclass(frozen=True)
class Noise:
    """The scatter of one realization."""

    whitening: np.ndarray  # W, such that χ² is the square of W times the residual
    sigma: np.ndarray  # of each row
    n_mocks: int | None = None  # of a sample covariance
    mocks: np.ndarray | None = None  # their values as [mock, row], if they are at hand

    def inflation(self, n_parameters: int) -> float:
        """The factor on the parameters' variances that the noise of a sample covariance brings."""
        if self.n_mocks is None:
            return 1.0
        return inverse.percival_factor(self.n_mocks, len(self.whitening), n_parameters)

    def without(self, values: np.ndarray) -> LeftOut | None:
        """If these values are one of the mocks, the change that takes it out of the covariance.

        A mock that helped to make the covariance fits it too well (Percival et al. 2014). Taking
        it out changes the matrix along one direction only (Sherman & Morrison 1950).
        """
        if self.mocks is None:
            return None
        n = len(self.mocks)
        n_values = len(self.whitening)
        is_same = np.abs(self.mocks - values) <= SAME_VALUES * self.sigma
        if not is_same[:, self.whitening.any(axis=0)].all(axis=1).any():
            return None
        hartlap = inverse.hartlap_factor(n, n_values)
        deviation = self.whitening @ (values - self.mocks.mean(axis=0)) / math.sqrt(hartlap)
        length = float(np.linalg.norm(deviation))
        variance_left = 1 - n * length**2 / (n - 1) ** 2
        scale = math.sqrt((n - n_values - 3) / (n - n_values - 2))
        return LeftOut(scale, deviation / length, 1 / math.sqrt(variance_left))


def chance_of_lower_chi2(noises: Sequence[Noise], chi2: float, dof: int) -> float:
    """Under a sample covariance χ² follows Hotelling's T². Independent ones count as one larger."""
    if not all(noise.n_mocks for noise in noises):
        return float(stats.chi2.cdf(chi2, dof))
    n = sum(noise.n_mocks or 0 for noise in noises)
    hotelling = chi2 / inverse.hartlap_factor(n, sum(len(noise.whitening) for noise in noises))
    return float(stats.f.cdf(hotelling * (n - dof) / (dof * (n - 1)), dof, n - dof))


def noise_of(
    rows: Rows,
    covariance: GivenCovariance,
    window: "GivenWindow | None",
    *,
    is_measured: bool = True,
    n_mocks: int | None = None,
) -> Noise:
    """Read the noise from the name of a kind, from mocks, a matrix, or the file of either.

    `is_measured` says whether the vector's own values are the data that the noise must describe.
    `n_mocks` says that a matrix is the sample covariance of so many.
    """
    is_matrix = not isinstance(covariance, ResultData) and not (
        isinstance(covariance, str) and covariance in COVARIANCE_KINDS
    )
    if n_mocks is not None and not is_matrix:
        raise BispolesError("covariance_mocks describes a matrix; leave it out, or give a matrix.")
    if isinstance(covariance, str) and covariance in COVARIANCE_KINDS:
        return _of_kind(rows, rows, covariance, window)
    if isinstance(covariance, str | os.PathLike):
        if not os.path.exists(covariance):
            raise BispolesError(
                f"The covariance {covariance} is no file; name one of mocks or of a matrix, or one "
                f"of {', '.join(COVARIANCE_KINDS)}."
            )
        read = read_covariance(Path(covariance))
        return noise_of(rows, read, window, is_measured=is_measured, n_mocks=n_mocks)
    if isinstance(covariance, ResultData):
        mocks = rows.of_mocks(covariance)
        kind = _kind_for(mocks)
        noise = _of_kind(rows, mocks, kind, window)
        log.info(
            "the covariance of %d rows is the %s one of %d mocks",
            len(mocks),
            kind,
            covariance.record.n_realizations,
        )
        data = rows.result
        has_warned = realizations.warn_of_shot_noise(data, covariance, "The data and the mocks")
        if is_measured and not has_warned:
            realizations.warn_of_power(covariance, data)
        return noise
    given = covariance if isinstance(covariance, GivenMatrix) else GivenMatrix(covariance)
    matrix = given.for_rows(rows.result, rows.numbers)
    if n_mocks and given.n_mocks and n_mocks != given.n_mocks:
        raise BispolesError(
            f"{given.name} comes from {given.n_mocks} mocks, not {n_mocks}; leave out "
            "covariance_mocks."
        )
    return _of_matrix(rows, matrix, n_mocks or given.n_mocks)


def _kind_for(mocks: Rows) -> str:
    n = mocks.result.record.n_realizations
    has_enough = n >= MOCKS_PER_ROW * len(mocks) + 5
    has_too_few_for_bands = len(mocks) + 4 < n < realizations_needed(mocks.labels)
    return "sample" if has_enough or has_too_few_for_bands else "banded"


def _of_kind(rows: Rows, source: Rows, kind: str, window: "GivenWindow | None") -> Noise:
    is_modelled = kind in ("gaussian", "analytic")
    matrix = covariance_of(source, kind, window if is_modelled else None)
    if kind != "sample":
        return _of_matrix(rows, matrix)
    return _of_matrix(rows, matrix, len(source.realizations), source.realizations)


def _of_matrix(
    rows: Rows,
    matrix: np.ndarray,
    n_mocks: int | None = None,
    mocks: np.ndarray | None = None,
) -> Noise:
    whitening = inverse.whitening(matrix)
    sigma = np.sqrt(np.diag(matrix).clip(0))
    factor = 1.0 if n_mocks is None else inverse.sample_factor(n_mocks, whitening)
    _refuse_singular(matrix, whitening, rows.values, sigma)
    return Noise(whitening * np.sqrt(factor), sigma, n_mocks, mocks)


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
