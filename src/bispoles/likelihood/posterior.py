"""`Likelihood`: a data vector, its covariance and a model, as a posterior for any sampler."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bispoles.core.errors import BispolesError, Impossible
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import whole_number
from bispoles.covariance.noise import GivenCovariance, noise_of
from bispoles.likelihood import chain, checks, planned, samples, stored_tables
from bispoles.likelihood.chain import Chain
from bispoles.likelihood.long_waves import warn_of_long_waves
from bispoles.likelihood.marginal import BestFit, Marginal
from bispoles.likelihood.priors import Priors, check_known, with_priors
from bispoles.likelihood.samples import Sample
from bispoles.likelihood.solving import (
    MOST_MISS,
    Approximation,
    Solved,
    linear_names,
    solve,
    solved_for,
)
from bispoles.likelihood.vector import DataVector, as_covariance
from bispoles.response.corrections import corrections_of
from bispoles.response.response import Response
from bispoles.response.windows.window import GivenWindow
from bispoles.results.table import ResultData
from bispoles.theory.blur import Blur, BlurKeywords
from bispoles.theory.protocol import FittedModel, check_reported, parameters_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STEPS = 20_000  # of each walker
N_CHAIN_CHECKS = 6  # samples at which the quick path is held against the plain model
LEAST_NOISE = 1e-3  # of the data's size: what any measurement has, and no model's error reaches
FARTHEST = 4  # steps from its centre, beyond which a call does not trust a slow model's quick path
GivenPath = str | os.PathLike[str]


class Likelihood:
    """The posterior of a model's parameters. Call it with them, by name, for its logarithm.

    Parameters
    ----------
    vector : DataVector
        From `Result.vector` or `DataVector.from_table`. For many realizations it holds their mean.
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
        By name: a number fixes a parameter, a pair is a Gaussian's mean and width, and "free"
        makes it flat within its limits.
    data : array, optional
        Replaces the vector's values.
    radial : Result, optional
        As in `DataVector.model`.
    covariance_mocks : int, optional
        Says that a matrix is the sample covariance of so many mocks, and needs their two factors.
    quick_path : path, optional
        An .h5 file that keeps the quick path. A later fit of the same bins starts from it at once.
    **blur
        `redshift_error`, `beam` or `blur`, as in `DataVector.model`. To fit the first, give it a
        prior instead.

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
        covariance_mocks: int | None = None,
        quick_path: GivenPath | None = None,
        **blur: Unpack[BlurKeywords],
    ) -> None:
        checks.check_inputs(vector, model)
        rows = vector.rows
        model = samples.model_for(rows.result, model)
        priors, blur = samples.share_out_blur(model, priors, blur)
        parameters = with_priors(parameters_of(model, priors or ()), priors)
        values = vector.values if data is None else checks.checked_data(data, len(vector), 1)
        if covariance_mocks is not None:
            covariance_mocks = whole_number("covariance_mocks", covariance_mocks, 2)
        corrections = corrections_of(rows, radial=radial, **blur)
        response = Response(rows, window, corrections, for_fit=True)
        noise = noise_of(
            rows,
            as_covariance(covariance),
            response.window,
            is_measured=data is None,
            n_mocks=covariance_mocks,
        )
        sample = Sample(
            response=response,
            noise=noise,
            model=model,
            values=values,
            is_mean=data is None and rows.result.record.n_realizations > 1,
            parameters=parameters,
            stated=frozenset(priors or ()),
            linear=samples.integrated_out(model, parameters),
        )
        self._start([sample], quick_path)

    def _start(self, of_fit: list[Sample], quick_path: GivenPath | None) -> None:
        self.samples = of_fit
        self.parameters = samples.joint_parameters(of_fit)
        self._quick_path = None if quick_path is None else Path(quick_path)
        if self._quick_path is not None:
            stored_tables.check(self._quick_path)
        linear = linear_names(of_fit)
        self.names = [
            name
            for name, parameter in self.parameters.items()
            if not (parameter.is_fixed or name in linear)
        ]
        self.reported = {name: one for sample in of_fit for name, one in sample.reported.items()}
        self._has_terms = any(sample.with_terms for sample in of_fit)
        self._has_slow_terms = any(sample.with_terms and sample.is_slow for sample in of_fit)

    @staticmethod
    def joint(
        likelihoods: Mapping[str, "Likelihood"],
        shared: Sequence[str] = (),
        *,
        quick_path: GivenPath | None = None,
    ) -> "Likelihood":
        """The likelihood of independent samples together.

        Parameters
        ----------
        likelihoods : dict
            Each sample's, by its name. A prior of a shared parameter need be given in one only.
        shared : list of str
            Parameters with one value for all samples, besides those of a cosmology. The others
            become `north.b1` and so on.
        quick_path : path, optional
            As for one likelihood.

        Returns
        -------
        Likelihood
        """
        is_valid = isinstance(likelihoods, Mapping) and all(
            isinstance(one, Likelihood) and one.samples[0].name is None
            for one in likelihoods.values()
        )
        if not (is_valid and likelihoods):
            raise BispolesError(
                "A joint fit needs single likelihoods by name; give a dict such as "
                '{"north": north, "south": south}.'
            )
        by_name = {name: one.samples[0] for name, one in likelihoods.items()}
        return _OfSamples(
            samples.joined(by_name, [shared] if isinstance(shared, str) else shared), quick_path
        )

    @staticmethod
    def forecast(
        model: FittedModel,
        truth: Mapping[str, float],
        *,
        volume: float,
        density: float | None = None,
        power_edges: ArrayLike | None = None,
        k_edges: ArrayLike | None = None,
        lmax: int = 4,
        mmax: int | None = None,
        priors: Priors | None = None,
        **blur: Unpack[BlurKeywords],
    ) -> "Likelihood":
        """The likelihood of a survey that is only planned. Its best fit has the expected errors.

        The data are the model itself, and their covariance is Gaussian, without a window.

        Parameters
        ----------
        model : theory.Galaxies, or a model of your own
        truth : dict
            The true parameters. Those with a default may be left out. A prior that you do not give
            is centred on its true value.
        volume : float
            In (Mpc/h)³.
        density : float, optional
            Of the galaxies, for their shot noise. Default: the model's.
        power_edges, k_edges : array, optional
            The shells of P and of B. Leave one out to do without that statistic.
        lmax, mmax : int
            The highest multipoles of B. Default: every m.
        priors : dict, optional
        **blur
            `redshift_error`, `beam` or `blur`, as in `DataVector.model`. The shot noise in the
            errors stays white, as thermal noise does.

        Returns
        -------
        Likelihood
        """
        bins = planned.vector_of(power_edges, k_edges, lmax, mmax)
        checks.check_inputs(bins, model)
        model = samples.model_for(bins.rows.result, model)
        of_model, blur = samples.share_out_blur(model, truth, blur)
        values, priors = planned.truth_and_priors(
            model, cast(Mapping[str, float], of_model), priors
        )
        data, covariance = planned.mean_and_covariance(
            bins, model, values, volume, density, Blur.of(blur)
        )
        return Likelihood(bins, covariance, model, priors=priors, data=data, **blur)

    def __repr__(self) -> str:
        n_rows = sum(len(sample.values) for sample in self.samples)
        return f"<bispoles.Likelihood: {n_rows} rows; varies {', '.join(self.names)}>"

    def __call__(
        self, point: Mapping[str, float] | ArrayLike | None = None, /, **parameters: float
    ) -> float:
        """The log posterior. Samplers may give a dict, or an array in the order of `names`."""
        if point is not None:
            parameters = checks.named(point, self.names) | parameters
        log_prior = 0.0
        given = {}
        for name, value in parameters.items():
            if name in self.reported:
                continue
            check_known(name, self.parameters)
            parameter = self.parameters[name]
            if parameter.is_fixed and value != parameter.mean:
                raise BispolesError(
                    f"{name} is fixed at {parameter.mean:g} by its prior; leave it out."
                )
            if not parameter.is_fixed and name not in self.names:
                given[name] = value
                log_prior -= ((value - parameter.mean) / parameter.width) ** 2 / 2
        values = np.array(
            [parameters.get(name, self.parameters[name].default) for name in self.names], float
        )
        if np.isnan(values).any():
            raise BispolesError(
                f"{self.names[np.isnan(values).argmax()]} has no value; give a number."
            )
        try:
            marginal = self._marginal_at(values)
        except Impossible:
            if "_solved" not in vars(self):  # the fit cannot even start
                raise
            return -np.inf
        if parameters.keys() & self.reported.keys():
            check_reported(parameters, marginal.reported(marginal.values_at(values)))
        return marginal.log_posterior(values, given) + log_prior

    def _marginal_at(self, point: np.ndarray) -> Marginal:
        """One that holds at this point."""
        # Only the quick path must find the best fit first, since it is centred there.
        if not self._has_terms:
            return self._plain
        solved = self._solved
        marginal = solved.marginal
        if not self._has_slow_terms or np.any((point < marginal.low) | (point > marginal.high)):
            return marginal
        values = marginal.values_at(point, np.zeros(len(marginal.linear_means)))
        if solved.approximation.distance(values) <= FARTHEST:
            return marginal
        exact = Approximation.around(self.samples, values, is_one_point=True)
        return marginal.with_model_of(exact.marginal())

    @cached_property
    def _plain(self) -> Marginal:
        return Approximation(self.samples, [None] * len(self.samples)).marginal()

    @cached_property
    def _solved(self) -> Solved:
        return solve(self.samples, self._quick_path)

    def _warn_of_miss(self, miss: float) -> None:
        if miss > MOST_MISS:
            stepped = (one.joint_name(name) for one in self.samples for name in one.stepped)
            log.warning(
                "Over this wide posterior the quick model misses the plain one by %.2g σ; narrow "
                "the priors of %s.",
                miss,
                ", ".join(dict.fromkeys(stepped) or self.names),
            )

    def maximise(self) -> BestFit:
        """The best fit. It warns of a bad χ², and of a value at the edge of its prior.

        Returns
        -------
        BestFit
            With `values` and `errors` by name, `chi2`, `dof` and `covariance`.
        """
        solved = self._solved
        checks.warn_of_priors(solved.best, self.parameters)
        for ridge in filter(None, (sample.ridge for sample in self.samples)):
            checks.warn_of_ridge(solved.best, ridge)
        for sample in self.samples:
            warn_of_long_waves(sample, solved.best.values)
            checks.warn_of_blur(sample.response, sample.own_values(solved.best.values))
        # The mean of many realizations has a small χ², and so have data that are a model's values.
        is_mean = any(sample.is_mean for sample in self.samples)
        is_noisy = not is_mean and solved.marginal.unexplained_share(solved.point) > LEAST_NOISE
        checks.warn_of_chi2(solved.best, [sample.noise for sample in self.samples], is_noisy)
        self._warn_of_miss(solved.miss)
        return solved.best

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
        best = self._solved.best
        if best.covariance.empty:
            raise BispolesError(
                "Every parameter is fixed, so there is nothing to sample; free one."
            )

        def walk(approximation: Approximation) -> tuple[Chain, float]:
            marginal = approximation.marginal()
            with threadpool_limits(1):
                found = chain.sample(
                    marginal,
                    self._solved.point,
                    best.covariance.loc[self.names, self.names].to_numpy(),
                    seed=seed,
                    most_steps=max_steps,
                    progress=progress,
                    ridges=[one.ridge for one in self.samples if one.ridge and one.with_terms],
                    reported=self.reported,
                )
            some = found.samples[self.names].sample(N_CHAIN_CHECKS, random_state=0)
            return found, approximation.miss(marginal, some.to_numpy())

        found, miss = walk(self._solved.approximation)
        if miss > MOST_MISS / 2 and self._has_slow_terms and found.converged:
            log.info(
                "the chain lies beyond the quick path, which is centred on it for a second run"
            )
            centre = best.values | found.samples.mean().to_dict()
            found, miss = walk(Approximation.around(self.samples, centre, found.samples.cov()))
        if found.converged:
            checks.warn_of_projection(best, found.samples)
        self._warn_of_miss(miss)
        return found

    def fit_each(
        self, realizations: ArrayLike, truth: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """The best fit of each of many mocks, with this covariance and these priors.

        A mock that is part of a sample covariance is fitted with that of the others.

        Parameters
        ----------
        realizations : array
            [realization, row], such as `vector.realizations`. In a joint fit the samples' rows
            follow each other.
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
        n_rows = sum(len(sample.values) for sample in self.samples)
        each = checks.checked_data(realizations, n_rows, 2)
        solved = solved_for(self._solved, each.mean(axis=0))
        start = solved.point
        approximation = solved.approximation
        rows = []
        for values in each:
            marginal = approximation.marginal(values)
            point, best = approximation.maximum(marginal, start)
            row = {"chi2": best.chi2} | {name: best.values[name] for name in best.fitted}
            row |= {f"sigma_{name}": best.errors[name] for name in best.fitted}
            with threadpool_limits(1):
                row |= {
                    f"pull_{name}": marginal.pull(name, value, point, start)
                    for name, value in truth.items()
                }
            rows.append(row)
        return pd.DataFrame(rows)

    def to_frame(self) -> pd.DataFrame:
        """The vector's labels, with the columns `data`, `sigma` and the best fit's `model`.

        That of a joint fit begins with the column `sample`.
        """
        tables = []
        for sample in self.samples:
            values = sample.own_values(self._solved.best.values)
            model = sample.response.of_model(sample.model, values)
            labels = sample.response.rows.labels
            table = labels.assign(data=sample.values, sigma=sample.noise.sigma, model=model)
            if sample.name is not None:
                table.insert(0, "sample", sample.name)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def plot(self) -> "Figure":
        """Draw the data and the best fit, with the residuals."""
        from bispoles.plots.fits import residuals_figure

        best = self._solved.best
        result = self.samples[0].response.rows.result
        return residuals_figure(self.to_frame(), best.chi2, best.dof, result)


class _OfSamples(Likelihood):
    """A likelihood whose samples are ready."""

    def __init__(self, of_fit: list[Sample], quick_path: GivenPath | None) -> None:
        self._start(of_fit, quick_path)
