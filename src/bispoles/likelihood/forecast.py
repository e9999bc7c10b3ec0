"""Fisher forecasts from simulations, whose derivatives are measured and so are noisy.

With derivatives D and the covariance C, the Fisher matrix is F = Dᵀ C⁻¹ D. Noise in D adds to it,
on average tr(C⁻¹ Cov(D_i, D_j)), and looks like information. The realizations give that covariance
of the derivatives, and it is taken off.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.covariance.noise import GivenCovariance, noise_of
from bispoles.likelihood.vector import DataVector, as_covariance
from bispoles.results import likeness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Derivative = tuple[DataVector, DataVector, float]
MUCH_NOISE = 0.3  # of a parameter's apparent information
N_COUNTS = 12  # numbers of realizations at which the convergence is worked out


@dataclass(frozen=True)
class Forecast:
    """The errors that one realization would give, as `fisher` returns them.

    Attributes
    ----------
    matrix : pandas.DataFrame
        The Fisher matrix, without what the noise of the derivatives added to it.
    errors : dict
        By name, each with the other parameters free. It is inf where only noise is left.
    noise_share : dict
        By name, the share of the apparent information that was noise.
    convergence : pandas.DataFrame
        For growing `n_realizations` of the derivatives: each `parameter` with its `error`, and
        with the `uncorrected_error` that the noise would make it.
    """

    matrix: pd.DataFrame
    errors: dict[str, float]
    noise_share: dict[str, float]
    convergence: pd.DataFrame

    def __repr__(self) -> str:
        errors = ", ".join(f"{name} ± {error:.3g}" for name, error in self.errors.items())
        return f"<bispoles forecast: {errors}>"

    def plot(self) -> "Figure":
        """Draw the contours, and how the errors converge with the number of realizations."""
        from bispoles.plots.forecasts import forecast_figure

        return forecast_figure({"": (self.matrix, self.convergence)})


def fisher(
    fiducial: DataVector,
    derivatives: Mapping[str, Derivative],
    covariance: GivenCovariance | DataVector = "sample",
) -> Forecast:
    """Forecast the errors of parameters from simulations at several of their values.

    Parameters
    ----------
    fiducial : DataVector
        Many realizations at the central values.
    derivatives : dict
        By name, (low, high, step): the same rows of many realizations below and above the central
        value, and half the difference of the two values. Realizations that share their seeds
        must come in the same order.
    covariance : str, Result, array or path
        A kind of the fiducial's, or any other covariance that `Likelihood` takes.

    Returns
    -------
    Forecast
        With `matrix`, `errors`, `noise_share`, `convergence` and `plot()`.
    """
    _check(fiducial, derivatives)
    whitening = noise_of(fiducial.rows, as_covariance(covariance), None).whitening
    names = list(derivatives)
    # Each derivative is a sum of two means, of the low and of the high realizations.
    sides = [
        vector.realizations @ whitening.T * (sign / (2 * step))
        for low, high, step in derivatives.values()
        for sign, vector in ((-1, low), (1, high))
    ]
    most = max(map(len, sides))
    rows = []
    for count in np.unique(np.geomspace(2, most, N_COUNTS).round().astype(int)):
        apparent, of_noise = _information([side[:count] for side in sides])
        errors = _marginal_errors(apparent - of_noise)
        uncorrected = _marginal_errors(apparent)
        columns = {"parameter": names, "error": errors, "uncorrected_error": uncorrected}
        rows.append(pd.DataFrame({"n_realizations": count} | columns))

    ratios = np.divide(uncorrected, errors, out=np.zeros(len(names)), where=errors < np.inf)
    shares = 1 - ratios**2
    for name, share in zip(names, shares, strict=True):
        if share > MUCH_NOISE:
            log.warning(
                "Noise in the derivatives is %.0f%% of the apparent information on %s. It is "
                "taken off, but the error is unsure; use more realizations, a larger step, or "
                "fewer rows.",
                100 * share,
                name,
            )
    return Forecast(
        matrix=pd.DataFrame(apparent - of_noise, index=names, columns=names),
        errors=dict(zip(names, errors.tolist(), strict=True)),
        noise_share=dict(zip(names, shares.tolist(), strict=True)),
        convergence=pd.concat(rows, ignore_index=True),
    )


def _information(sides: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The Fisher matrix as it appears, and the mean part of it that is noise.

    `sides` has each parameter's low and then its high realizations, whitened and weighted.
    """
    means = np.array([side.mean(axis=0) for side in sides])
    noise = np.zeros((len(sides), len(sides)))
    for i, one in enumerate(sides):
        for j, other in enumerate(sides):
            shared = min(len(one), len(other))  # these may have the same seeds
            deviations = [side[:shared] - side[:shared].mean(axis=0) for side in (one, other)]
            covariance = np.vdot(*deviations) / (shared - 1)
            noise[i, j] = covariance * shared / (len(one) * len(other))
    add_sides = np.kron(np.eye(len(sides) // 2), [1, 1])
    slopes = add_sides @ means
    return slopes @ slopes.T, add_sides @ noise @ add_sides.T


def _marginal_errors(matrix: np.ndarray) -> np.ndarray:
    """Each parameter's error with the others free. One without information has inf."""
    errors = np.full(len(matrix), np.inf)
    has_information = matrix.diagonal() > 0
    if not has_information.any():
        return errors
    block = matrix[np.ix_(has_information, has_information)]
    sizes = np.sqrt(block.diagonal())
    values, directions = np.linalg.eigh(block / np.outer(sizes, sizes))
    if values[0] > 1e-12:  # otherwise some combination of them is open
        errors[has_information] = np.sqrt(directions**2 @ (1 / values)) / sizes
    return errors


def _check(fiducial: DataVector, derivatives: Mapping[str, Derivative]) -> None:
    if not isinstance(fiducial, DataVector):
        raise BispolesError("A forecast needs a DataVector; give result.vector(...).")
    if not isinstance(derivatives, Mapping) or not derivatives:
        raise BispolesError(
            'There is no derivative; give a dict such as {"Om": (low, high, 0.01)}.'
        )
    for name, given in derivatives.items():
        is_triple = isinstance(given, tuple | list) and len(given) == 3
        if not is_triple or not all(isinstance(side, DataVector) for side in given[:2]):
            raise BispolesError(f"The derivative {name} must be two DataVectors and a step.")
        *sides, step = given
        if not isinstance(step, numbers.Real) or not 0 < step < math.inf:
            raise BispolesError(f"The step of {name} is {step!r}; give half of high - low.")
        for side in sides:
            _check_side(fiducial, side, name)
        if np.array_equal(sides[0].values, sides[1].values):
            raise BispolesError(
                f"The low and the high side of {name} are the same; give two sets of simulations."
            )


def _check_side(fiducial: DataVector, side: DataVector, name: str) -> None:
    # The parameter may change the field, the density of its points, and how they are moved or cut.
    ignored = (*likeness.NOT_IN_MOCKS, "where")
    difference = likeness.in_method(fiducial.rows.result, side.rows.result, ignored)
    if difference is None and not np.array_equal(fiducial.rows.numbers, side.rows.numbers):
        difference = likeness.Difference("their rows, which number", len(fiducial), len(side))
    if difference:
        raise BispolesError(
            f"The fiducial and a side of {name} differ in {difference}; measure and cut all alike."
        )
    if len(side.realizations) < 2:
        raise BispolesError(
            f"A side of {name} has one realization, which cannot tell its noise; `stack` several."
        )
