"""Finds the best fit of some samples, and centres their quick path on it until that holds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import Impossible
from bispoles.core.io.messages import log
from bispoles.likelihood import stored_tables
from bispoles.likelihood.marginal import BestFit, Marginal, Prediction
from bispoles.likelihood.predictions import Joined, Rewhitened
from bispoles.likelihood.samples import Sample, joint_parameters
from bispoles.likelihood.stored_tables import Tables
from bispoles.theory.protocol import ModelWithTerms

MOST_MISS = 0.1  # of the quick path: the root of the χ² between it and the plain model
MOST_ROUNDS = 5  # in which it is centred anew
OFF_CENTRE = 1.5  # steps: a slow model's quick path is centred anew on a posterior that is so far
N_CHECKS = 3  # points of the posterior at which the miss is measured, besides the best
N_STARTS = 4  # since quadratic biases can give several maxima
START_SPREAD = 0.3  # of each prior


class Approximation:
    """The samples' models: through these tables where they have any, and else plain."""

    def __init__(self, samples: Sequence[Sample], tables: Tables) -> None:
        self.samples = samples
        self.tables = tables
        self.parameters = joint_parameters(samples)
        self._predictions = [
            sample.prediction(of_sample) for sample, of_sample in zip(samples, tables, strict=True)
        ]

    @classmethod
    def around(
        cls,
        samples: Sequence[Sample],
        centre: Mapping[str, float],
        covariance: pd.DataFrame | None = None,
        is_one_point: bool = False,
    ) -> "Approximation":
        """For a posterior with this centre and covariance; or exact, at the centre alone."""
        workers = Workers(thread_limit(None), progress=not is_one_point)
        return cls(
            samples, [one.tables(centre, covariance, workers, is_one_point) for one in samples]
        )

    def marginal(self, values: np.ndarray | None = None) -> Marginal:
        """The posterior of the samples' data, or of these values in their place."""
        if values is None:
            each = [sample.values for sample in self.samples]
        else:
            each = _by_sample(values, self.samples)
        predictions: list[Prediction] = []
        data = []
        for sample, prediction, of_sample in zip(
            self.samples, self._predictions, each, strict=True
        ):
            white = sample.noise.whitening @ (of_sample - sample.response.offset)
            left_out = sample.noise.without(of_sample)
            predictions.append(prediction if left_out is None else Rewhitened(prediction, left_out))
            data.append(white if left_out is None else left_out(white))
        names = [sample.joint_names for sample in self.samples]
        joined = Joined(predictions, names, list(map(len, data)), linear_names(self.samples))
        has_inflation = any(sample.noise.n_mocks for sample in self.samples)
        inflation = partial(_inflation, self.samples) if has_inflation else None
        return Marginal(joined, self.parameters, np.concatenate(data), inflation, self.reported)

    def reported(self, values: Mapping[str, float]) -> dict[str, float]:
        found: dict[str, float] = {}
        for sample, tables in zip(self.samples, self.tables, strict=True):
            if sample.reported.keys() - found.keys():
                found |= sample.reported_at(values, tables)
        return found

    def distance(self, values: Mapping[str, float]) -> float:
        """How many steps these values lie from the centre, for the sample where that is most."""
        return max(
            0 if tables is None else tables.expansion.distance(sample.own_values(values))
            for sample, tables in zip(self.samples, self.tables, strict=True)
        )

    def miss(self, marginal: Marginal, points: np.ndarray) -> float:
        """The rms over these points of √χ² between the quick path and the plain model."""
        every = []
        for point in points:
            try:
                every.append(marginal.values_at(point, marginal.linear_fit(point).offsets))
            except Impossible:  # the posterior is 0 there
                continue
        total = 0.0
        for sample, quick in zip(self.samples, self._predictions, strict=True):
            if not isinstance(sample.with_terms, ModelWithTerms):
                continue
            of_sample = [sample.own_values(values) for values in every]
            sample.with_terms.prepare(of_sample, Workers(thread_limit(None)))
            for values in of_sample:
                parts = quick(values)
                found = parts[0] + np.array([values[name] for name in quick.linear]) @ parts[1:]
                total += np.sum((sample.prediction(None)(values)[0] - found) ** 2)
        return math.sqrt(total / len(every))

    def maximum(self, marginal: Marginal, first: np.ndarray) -> tuple[np.ndarray, BestFit]:
        """The best point and its fit. Each sample's own parameters are started anew in turn."""
        point = first
        rng = stream("starts of a fit")
        spreads = np.array([self.parameters[name].spread for name in marginal.names])
        with threadpool_limits(1):  # the matrices are small
            for sample in self.samples:
                # The quick path holds only near the centre of the parameters that have steps.
                moved = {
                    sample.joint_name(name) for name in sample.parameters.keys() - sample.stepped
                }
                widths = np.minimum(spreads, 5 * np.abs(point) + 5)
                widths[[name not in moved for name in marginal.names]] = 0
                limits = (marginal.low + point) / 2, (marginal.high + point) / 2
                others = [
                    np.clip(
                        point + START_SPREAD * widths * rng.standard_normal(len(point)), *limits
                    )
                    for _ in range(N_STARTS - 1 if sample.with_terms else 0)
                ]
                point = marginal.maximum([point, *others])
            return point, marginal.fit_at(point)


@dataclass(frozen=True)
class Solved:
    """The posterior, its best point and fit, and the quick path's miss around that."""

    approximation: Approximation
    marginal: Marginal
    point: np.ndarray
    best: BestFit
    miss: float
    centre: dict[str, float]  # of the posterior, for a quick path


def solve(samples: Sequence[Sample], quick_path: Path | None) -> Solved:
    """`quick_path` is a file to take the tables from, if they hold, and else to write them to."""
    start = {name: parameter.start for name, parameter in joint_parameters(samples).items()}
    stored = None if quick_path is None else stored_tables.load(quick_path, samples)
    if stored is None:
        if _are_slow(samples):
            log.info("setting up the quick path, which takes up to some minutes")
        solved = _solved(Approximation.around(samples, start), start)
    else:
        for sample, tables in zip(samples, stored, strict=True):
            if tables is not None:
                centre = tables.expansion.centre
                start |= {sample.joint_name(name): centre[name] for name in sample.stepped}
        solved = _solved(Approximation(samples, stored), start)
        if solved.miss < MOST_MISS:
            return solved
        log.info("the quick path in %s does not hold for this fit, and is made anew", quick_path)

    for _ in range(MOST_ROUNDS - 1):
        is_far = _are_slow(samples) and solved.approximation.distance(solved.centre) > OFF_CENTRE
        if solved.miss < MOST_MISS / 2 and not is_far:
            break
        approximation = Approximation.around(samples, solved.centre, solved.best.covariance)
        solved = _solved(approximation, solved.best.values)
        if approximation.distance(solved.centre) < 1:  # another round would not help
            break
    if quick_path is not None:
        stored_tables.save(quick_path, samples, solved.approximation.tables)
    return solved


def solved_for(solved: Solved, values: np.ndarray) -> Solved:
    """The same, unless its quick path misses at the best fit of these other data."""
    approximation = solved.approximation
    marginal = approximation.marginal(values)
    point, _ = approximation.maximum(marginal, solved.point)
    if approximation.miss(marginal, point[None]) < MOST_MISS:
        return solved
    samples = approximation.samples
    each = zip(samples, _by_sample(values, samples), strict=True)
    return solve([replace(sample, values=of_sample) for sample, of_sample in each], None)


def _by_sample(values: np.ndarray, samples: Sequence[Sample]) -> list[np.ndarray]:
    return np.split(values, np.cumsum([len(sample.values) for sample in samples])[:-1])


def linear_names(samples: Sequence[Sample]) -> tuple[str, ...]:
    """The joint names of the parameters that are integrated out."""
    return tuple({sample.joint_name(name): None for sample in samples for name in sample.linear})


def _solved(approximation: Approximation, start: Mapping[str, float]) -> Solved:
    marginal = approximation.marginal()
    first = np.clip([start[name] for name in marginal.names], marginal.low, marginal.high)
    point, best = approximation.maximum(marginal, first)
    middle = point
    if _are_slow(approximation.samples):
        covariance = best.covariance.loc[marginal.names, marginal.names].to_numpy()
        with threadpool_limits(1):
            middle = marginal.densest(point, covariance)
    miss = approximation.miss(marginal, np.vstack([point, *_points_around(middle, best, marginal)]))
    return Solved(
        approximation, marginal, point, best, miss, best.values | marginal.values_at(middle)
    )


def _are_slow(samples: Sequence[Sample]) -> bool:
    """Whether some P is interpolated, which needs more care than B."""
    return any(sample.is_slow and sample.stepped for sample in samples)


def _points_around(point: np.ndarray, best: BestFit, marginal: Marginal) -> np.ndarray:
    """Some that are typical of the posterior."""
    if not marginal.names:
        return np.empty((0, 0))
    covariance = best.covariance.loc[marginal.names, marginal.names]
    drawn = stream("checks of a fit").multivariate_normal(point, covariance, N_CHECKS)
    return np.clip(drawn, (marginal.low + point) / 2, (marginal.high + point) / 2)


def _inflation(samples: Sequence[Sample], jacobian: np.ndarray) -> np.ndarray:
    """Each row's factor on the variances, from the number of parameters that its sample sees."""
    sizes = [len(sample.noise.whitening) for sample in samples]
    factors = []
    for sample, slopes in zip(samples, np.hsplit(jacobian, np.cumsum(sizes)[:-1]), strict=True):
        n_fitted = int(np.count_nonzero(slopes.any(axis=1)))
        factors.append(sample.noise.inflation(min(n_fitted, slopes.shape[1])))
    return np.repeat(factors, sizes)
