"""`Likelihood`: a data vector, its covariance and a model, as a posterior for any sampler."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import whole_number
from bispoles.covariance.noise import GivenCovariance, noise_of
from bispoles.likelihood import chain, checks
from bispoles.likelihood.chain import Chain
from bispoles.likelihood.marginal import BestFit, Marginal, Prediction
from bispoles.likelihood.predictions import (
    PlainPrediction,
    QuickPrediction,
    Rewhitened,
    first_steps,
    integrated_out,
)
from bispoles.likelihood.priors import Priors, check_known, with_priors
from bispoles.likelihood.vector import DataVector, as_covariance
from bispoles.response.corrections import corrections_of
from bispoles.response.response import Response
from bispoles.response.windows.window import GivenWindow
from bispoles.results.table import ResultData
from bispoles.theory.protocol import FittedModel, with_terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEP_IN_ERRORS = 1.5  # of a parameter, when the quick path's steps follow the posterior
STEP_FACTORS = 1 / 3, 5  # the least and the most by which they then differ from the model's
MOST_MISS = 0.1  # of the quick path: the root of the χ² between it and the plain model
MOST_STEPS = 20_000  # of each walker
N_CHECKS = 3  # points of the posterior at which that is measured, besides the best
N_STARTS = 4  # since quadratic biases can give several maxima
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
        `parameters` like that of `Galaxies`, or a dict of dicts. It is far quicker if it derives
        from `theory.ModelWithTerms`.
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
        The free parameters that a sampler must vary. The model's `linear` parameters are not
        among them: unless a call gives them, they are integrated out.
    """

    def __init__(
        self,
        vector: DataVector,
        covariance: GivenCovariance | DataVector,
        model: FittedModel,
        window: GivenWindow | None = None,
        priors: Priors | None = None,
        data: ArrayLike | None = None,
        *,
        radial: ResultData | None = None,
    ) -> None:
        checks.check_inputs(vector, model)
        self._vector = vector
        self._model = model
        self._parameters = with_priors(getattr(model, "parameters", None), priors)
        self._values = vector.values if data is None else checks.checked_data(data, len(vector), 1)
        rows = vector.rows
        self._is_mean = data is None and rows.result.record.n_realizations > 1
        self._response = Response(rows, window, corrections_of(rows, radial=radial), for_fit=True)
        self._noise = noise_of(
            rows, as_covariance(covariance), self._response.window, is_measured=data is None
        )
        self._with_terms = with_terms(model)
        self._plain_prediction = PlainPrediction(model, self._response, self._noise.whitening)
        self._prediction: Prediction = self._plain_prediction  # until the quick one is set up
        linear: tuple[str, ...] = ()
        self._first_steps = {}
        if self._with_terms:
            linear = integrated_out(self._with_terms, self._parameters)
            self._first_steps = first_steps(self._with_terms, self._parameters)
        self.names = [
            name
            for name, parameter in self._parameters.items()
            if not (parameter.is_fixed or name in linear)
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
        marginal = self._solved[0] if self._with_terms else self._plain
        log_prior = 0.0
        given = {}
        for name, value in parameters.items():
            check_known(name, self._parameters)
            parameter = self._parameters[name]
            if parameter.is_fixed and value != parameter.mean:
                raise BispolesError(
                    f"{name} is fixed at {parameter.mean:g} by its prior; leave it out."
                )
            if not parameter.is_fixed and name not in self.names:
                given[name] = value
                log_prior -= ((value - parameter.mean) / parameter.width) ** 2 / 2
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
        data = noise.whitening @ (values - self._response.offset)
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
        if self._with_terms:
            rng = stream("starts of a fit")
            spreads = np.array([self._parameters[name].spread for name in self.names])
            spreads = np.minimum(spreads, 5 * np.abs(first) + 5)
            # The quick path holds only near the centre of the parameters that have steps.
            spreads[[name in self._first_steps for name in self.names]] = 0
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
        if not self._with_terms:
            return self._plain, *self._maximum(self._plain, self._plain.start), 0.0
        centre = {name: parameter.start for name, parameter in self._parameters.items()}
        steps = self._first_steps
        for _ in range(2):  # if the first misses, the second is centred on the best fit
            self._prediction = QuickPrediction(
                self._with_terms, self._parameters, self._response, whitening, centre, steps
            )
            marginal = self._marginal(self._prediction, self._values)
            point, best = self._maximum(marginal, np.array([centre[name] for name in self.names]))
            miss = self._miss(marginal, _points_around(point, best, marginal))
            if miss < MOST_MISS / 2:
                break
            centre = best.values
            steps = {name: self._step_for(name, best) for name in steps}
        return marginal, point, best, miss

    def _step_for(self, name: str, best: BestFit) -> float:
        """A step of the quick path that suits this posterior."""
        error = best.errors[name]
        if self._parameters[name].is_positive:
            error /= best.values[name]  # its steps are in the logarithm
        least, most = (factor * self._first_steps[name] for factor in STEP_FACTORS)
        return min(max(STEP_IN_ERRORS * error, least), most)

    def _miss(self, marginal: Marginal, points: np.ndarray) -> float:
        """The rms over these points of √χ² between the quick path and the plain model."""
        squares = []
        for point in points:
            offsets = marginal.linear_fit(point).offsets
            values = marginal.values_at(point, offsets)
            plain = self._plain_prediction(values)[0]
            parts = self._prediction(values)
            quick = (
                parts[0] + np.array([values[name] for name in self._prediction.linear]) @ parts[1:]
            )
            squares.append(np.sum((plain - quick) ** 2))
        return math.sqrt(np.mean(squares))

    def _warn_of_miss(self, miss: float) -> None:
        if miss > MOST_MISS:
            log.warning(
                "Over this wide posterior the quick model of B misses the plain one by %.2g σ; "
                "narrow the priors of %s.",
                miss,
                ", ".join(self._first_steps or self.names),
            )

    def maximise(self) -> BestFit:
        """The best fit. It warns of a bad χ², and of a value at the edge of its prior.

        Returns
        -------
        BestFit
            With `values` and `errors` by name, `chi2`, `dof` and `covariance`.
        """
        marginal, point, best, miss = self._solved
        checks.warn_of_priors(best, self._parameters)
        checks.warn_of_ridge(best, self._model)
        # The mean of many realizations has a small χ², and so have data that are a model's values.
        is_noisy = not self._is_mean and marginal.unexplained_share(point) > LEAST_NOISE
        checks.warn_of_chi2(best, self._noise, is_noisy)
        self._warn_of_miss(miss)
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
                marginal,
                point,
                covariance,
                seed=seed,
                most_steps=max_steps,
                progress=progress,
                ridge=self._with_terms.ridge if self._with_terms else None,
            )
        if found.converged:
            checks.warn_of_projection(best, found.samples)
        if self._with_terms:
            some = found.samples[self.names].sample(N_CHECKS, random_state=0)
            self._warn_of_miss(self._miss(marginal, some.to_numpy()))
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
        model = self._response.of_model(self._model, self._solved[2].values)
        return self._vector.labels.assign(data=self._values, sigma=self._noise.sigma, model=model)

    def plot(self) -> "Figure":
        """Draw the data and the best fit, with the residuals."""
        from bispoles.plots.fits import residuals_figure

        best = self._solved[2]
        return residuals_figure(self.to_frame(), best.chi2, best.dof, self._vector.rows.result)


def _points_around(point: np.ndarray, best: BestFit, marginal: Marginal) -> np.ndarray:
    """The best, and some that are typical of the posterior."""
    if not marginal.names:
        return point[None]
    covariance = best.covariance.loc[marginal.names, marginal.names]
    drawn = stream("checks of a fit").multivariate_normal(point, covariance, N_CHECKS)
    within = np.clip(drawn, (marginal.low + point) / 2, (marginal.high + point) / 2)
    return np.vstack([point, within])
