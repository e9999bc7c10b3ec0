"""`Likelihood`: a data vector, its covariance and a model, as a posterior for any sampler."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import whole_number
from bispoles.likelihood.fits import chain, checks
from bispoles.likelihood.fits.chain import Chain
from bispoles.likelihood.fits.marginal import BestFit, Marginal
from bispoles.likelihood.fits.predictions import (
    Q_NAMES,
    PlainPrediction,
    Prediction,
    QuickPrediction,
    Rewhitened,
)
from bispoles.likelihood.fits.priors import check_known, parameters_of
from bispoles.likelihood.fits.response import Response
from bispoles.likelihood.noise import noise_of
from bispoles.likelihood.vector import DataVector
from bispoles.results.table import ResultData
from bispoles.theory.galaxies import Galaxies

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIRST_Q_STEP = 0.03
Q_STEPS = 0.01, 0.15  # the least and the most, when they follow the posterior
MOST_MISS = 0.1  # of the quick path: the root of the χ² between it and the plain model
MOST_STEPS = 20_000  # of each walker
N_CHECKS = 3  # points of the posterior at which that is measured, besides the best
N_STARTS = 4  # b2 and b_tidal can have several maxima
LEAST_NOISE = 1e-3  # of the data's size: what any measurement has, and no model's error reaches
START_SPREAD = 0.3  # of each prior


class Likelihood:
    """The posterior of a model's parameters. Call it with them, by name, for its logarithm.

    Parameters
    ----------
    vector : DataVector
        From `Result.vector`. For many realizations it holds their mean.
    covariance : Result, array, str or path
        That of one realization: mocks, a matrix, the file of either, or a kind as in
        `Result.covariance`. A matrix runs over the vector's rows, or over all the result's.
        Mocks give the sample covariance, with the factors of Hartlap and Percival, if
        there are three for each row, and else the banded one.
    model : theory.Galaxies, or a model of your own
        Your own has the methods `power(**parameters)` and `bispectrum(**parameters)`, and a table
        `parameters` like that of `Galaxies`. A dict of dicts serves as the table too.
    window : Window or path, optional
        A survey needs its own. A box needs none.
    priors : dict, optional
        By name: a number fixes a parameter, and a pair is a Gaussian's mean and width.
    data : array, optional
        Replaces the vector's values.
    radial : Result, optional
        As in `DataVector.model`.

    Attributes
    ----------
    names : list of str
        The free parameters that a sampler must vary. The linear parameters of `Galaxies` are not
        among them: unless a call gives them, they are integrated out.
    """

    def __init__(
        self,
        vector: DataVector,
        covariance: Any,
        model: Any,
        window: Any = None,
        priors: Mapping[str, Any] | None = None,
        data: ArrayLike | None = None,
        *,
        radial: ResultData | None = None,
    ) -> None:
        checks.check_inputs(vector, model)
        self._vector = vector
        self._model = model
        self._parameters = parameters_of(model, priors)
        self._values = vector.values if data is None else checks.checked_data(data, len(vector), 1)
        self._is_mean = data is None and vector._result.record.n_realizations > 1
        self._correction = 0 if radial is None else vector._radial_correction(radial)
        self._response = Response(vector, window)
        self._noise = noise_of(vector, covariance, self._response.window, is_measured=data is None)
        self._is_quick = type(model) is Galaxies  # a subclass may have changed P or B
        # The quick one takes its place, once that is set up.
        self._prediction: Prediction = PlainPrediction(model, self._response, self._noise.whitening)
        linear = QuickPrediction.linear if self._is_quick else ()
        self.names = [
            name for name, own in self._parameters.items() if not (own.is_fixed or name in linear)
        ]

    def __repr__(self) -> str:
        return f"<bispoles.Likelihood: {len(self._vector)} rows; varies {', '.join(self.names)}>"

    def __call__(
        self, point: Mapping[str, float] | ArrayLike | None = None, /, **parameters: float
    ) -> float:
        """The log posterior. Samplers may give a dict, or an array in the order of `names`."""
        if point is not None:
            parameters = checks.named(point, self.names) | parameters
        # Only the quick path must find the best fit first, since it is centred there.
        marginal = self._solved[0] if self._is_quick else self._plain
        log_prior = 0.0
        given = {}
        for name, value in parameters.items():
            check_known(name, self._parameters)
            own = self._parameters[name]
            if own.is_fixed and value != own.mean:
                raise BispolesError(f"{name} is fixed at {own.mean:g} by its prior; leave it out.")
            if not own.is_fixed and name not in self.names:
                given[name] = value
                log_prior -= ((value - own.mean) / own.width) ** 2 / 2
        values = np.array(
            [parameters.get(name, self._parameters[name].default) for name in self.names], float
        )
        if np.isnan(values).any():
            raise BispolesError(
                f"{self.names[np.isnan(values).argmax()]} has no value; give a number."
            )
        return marginal.log_posterior(values, given) + log_prior

    def _marginal(self, prediction: Prediction, values: np.ndarray) -> Marginal:
        noise = self._noise
        data = noise.whitening @ (values - self._correction)
        left_out = noise.without(values)
        if left_out is not None:
            prediction = Rewhitened(prediction, left_out)
            data = left_out(data)
        inflation = None if noise.n_mocks is None else noise.inflation
        return Marginal(prediction, self._parameters, data, inflation)

    @cached_property
    def _plain(self) -> Marginal:
        return self._marginal(self._prediction, self._values)

    def _maximum(self, marginal: Marginal, first: np.ndarray) -> tuple[np.ndarray, BestFit]:
        starts = [first]
        if self._is_quick:
            rng = stream("starts of a fit")
            spreads = np.array([self._parameters[name].spread for name in self.names])
            spreads = np.where(
                np.isin(self.names, Q_NAMES), 0, np.minimum(spreads, 5 * np.abs(first) + 5)
            )
            for _ in range(N_STARTS - 1):
                start = first + START_SPREAD * spreads * rng.standard_normal(len(first))
                starts.append(
                    np.clip(start, (marginal.low + first) / 2, (marginal.high + first) / 2)
                )
        with threadpool_limits(1):  # the matrices are small
            return marginal.maximise(starts)

    @cached_property
    def _solved(self) -> tuple[Marginal, np.ndarray, BestFit, float]:
        """The posterior, its best point and fit, and the quick path's miss around that."""
        whitening = self._noise.whitening
        if not self._is_quick:
            return self._plain, *self._maximum(self._plain, self._plain.start), 0.0
        centre = {name: own.start for name, own in self._parameters.items()}
        is_q_free = np.isin(Q_NAMES, self.names)
        q_steps = FIRST_Q_STEP * is_q_free
        for _ in range(2):  # if the first misses, the second is centred on the best fit
            self._prediction = QuickPrediction(
                self._model, self._response, whitening, centre, q_steps
            )
            marginal = self._marginal(self._prediction, self._values)
            point, best = self._maximum(marginal, np.array([centre[name] for name in self.names]))
            miss = self._miss(marginal, _points_around(point, best, marginal))
            if miss < MOST_MISS / 2:
                break
            centre = best.values
            q_steps = is_q_free * np.clip([1.5 * best.errors[name] for name in Q_NAMES], *Q_STEPS)
        return marginal, point, best, miss

    def _miss(self, marginal: Marginal, points: np.ndarray) -> float:
        """Of the quick path: the rms over these points of the root of χ² from the plain model."""
        squares = []
        for point in points:
            offsets = marginal.linear_fit(point).offsets
            values = marginal.values_at(point, offsets)
            plain = self._noise.whitening @ self._response.model(self._model, values)
            parts = self._prediction(values)
            quick = (
                parts[0] + np.array([values[name] for name in self._prediction.linear]) @ parts[1:]
            )
            squares.append(np.sum((plain - quick) ** 2))
        return math.sqrt(np.mean(squares))

    def maximise(self) -> BestFit:
        """The best fit. It warns of a bad χ², and of a value at the edge of its prior.

        Returns
        -------
        BestFit
            With `values` and `errors` by name, `chi2`, `dof` and `covariance`.
        """
        marginal, point, best, miss = self._solved
        checks.warn_of_priors(best, self._parameters)
        # The mean of many realizations has a small χ², and so have data that are a model's values.
        is_noisy = not self._is_mean and marginal.unexplained_share(point) > LEAST_NOISE
        checks.warn_of_chi2(best, self._noise, is_noisy)
        _warn_of_miss(miss)
        return best

    def sample(self, seed: int = 0, *, max_steps: int = MOST_STEPS, progress: bool = True) -> Chain:
        """Run emcee until the chain has converged. It warns if it has not.

        Parameters
        ----------
        seed : int
        max_steps : int
            Of each walker.
        progress : bool
            Whether to show a counter, on a terminal or in a notebook.

        Returns
        -------
        Chain
            With `samples`, `converged`, `summary()`, `plot()`, and `save(root)` for GetDist.
        """
        seed = whole_number("seed", seed, 0, 2**63 - 1)
        max_steps = whole_number("max_steps", max_steps, 10)
        marginal, point, best, _ = self._solved
        if best.covariance.empty:
            raise BispolesError(
                "Every parameter is fixed, so there is nothing to sample; free one."
            )
        covariance = best.covariance.loc[self.names, self.names].to_numpy()
        with threadpool_limits(1):
            found = chain.sample(
                marginal, point, covariance, seed=seed, most_steps=max_steps, progress=progress
            )
        if found.converged:
            checks.warn_of_projection(best, found.samples)
        if self._is_quick:
            some = found.samples[self.names].sample(N_CHECKS, random_state=0)
            _warn_of_miss(self._miss(marginal, some.to_numpy()))
        return found

    def fit_each(
        self, realizations: ArrayLike, truth: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """The best fit of each of many mocks, with this covariance and these priors.

        A mock that is part of a sample covariance is fitted with that of the others.

        Parameters
        ----------
        realizations : array
            [realization, row], such as `vector.realizations`.
        truth : dict, optional
            True values of some of the `names`, for their pulls.

        Returns
        -------
        pandas.DataFrame
            `chi2`, and for each free parameter its value, its error as in `sigma_b1`, and its pull
            as in `pull_b1`. A pull is the signed root of how much worse the fit is at the true
            value. For a Gaussian posterior that is (value - truth) / error, and it stays right
            along a curved ridge.
        """
        truth = truth or {}
        for name in truth:
            check_known(name, dict.fromkeys(self.names))
        start = self._solved[1]
        rows = []
        for values in checks.checked_data(realizations, len(self._vector), 2):
            marginal = self._marginal(self._prediction, values)
            point, best = self._maximum(marginal, start)
            row = {"chi2": best.chi2} | {name: best.values[name] for name in best.covariance}
            row |= {f"sigma_{name}": best.errors[name] for name in best.covariance}
            with threadpool_limits(1):
                row |= {
                    f"pull_{name}": marginal.pull(name, value, point, start)
                    for name, value in truth.items()
                }
            rows.append(row)
        return pd.DataFrame(rows)

    def to_frame(self) -> pd.DataFrame:
        """The vector's labels, with the columns `data`, `sigma` and the best fit's `model`."""
        model = self._response.model(self._model, self._solved[2].values) + self._correction
        return self._vector.labels.assign(data=self._values, sigma=self._noise.sigma, model=model)

    def plot(self) -> "Figure":
        """Draw the data and the best fit, with the residuals."""
        from bispoles.plots.fits import residuals_figure

        best = self._solved[2]
        return residuals_figure(self.to_frame(), best.chi2, best.dof, self._vector._result)


def _points_around(point: np.ndarray, best: BestFit, marginal: Marginal) -> np.ndarray:
    """The best, and some that are typical of the posterior."""
    if not marginal.names:
        return point[None]
    covariance = best.covariance.loc[marginal.names, marginal.names]
    drawn = stream("checks of a fit").multivariate_normal(point, covariance, N_CHECKS)
    within = np.clip(drawn, (marginal.low + point) / 2, (marginal.high + point) / 2)
    return np.vstack([point, within])


def _warn_of_miss(miss: float) -> None:
    if miss > MOST_MISS:
        log.warning(
            "Over this wide posterior the quick model of B misses the plain one by %.2g σ; narrow "
            "the priors of q_par, q_perp or amplitude.",
            miss,
        )
