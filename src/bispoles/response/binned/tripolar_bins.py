"""Models averaged over the pairs of modes of each tripolar bin."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import sphere_nodes
from bispoles.estimators.tripolar.pairs import ModePairs
from bispoles.estimators.tripolar.settings import TripolarSettings
from bispoles.estimators.tripolar.tripolar_steps import TripolarSteps
from bispoles.theory.models import Model, evaluate

MODEL_DEGREE = 8  # in the cosines: up to it, the mean over an observer's directions is exact
MOST_EVALUATIONS = 6e6  # of the model, for one bin
FEWEST_EVALUATIONS = 4e5
ALL_EVALUATIONS = 1.5e8  # for all the bins
AT_ONCE = 50_000


def discrete(
    model: Model, settings: TripolarSettings, sides: Sequence[int], threads: int | None
) -> pd.DataFrame:
    pairs = TripolarSteps(settings).triangles(sides)
    (values,) = bin_means([model], pairs, len(set(sides)) == 1, Workers(thread_limit(threads)))
    return pd.DataFrame(pairs.rows() | {"B": values})


def means_of(
    models: Sequence[Model], steps: TripolarSteps, workers: Workers
) -> dict[str, np.ndarray]:
    """The column of `discrete` as [model, row], for a geometry that is at hand."""
    return {"B": bin_means(models, steps.triangles(), True, workers)}


def bin_means(
    models: Sequence[Model], pairs: ModePairs, sort: bool, workers: Workers
) -> np.ndarray:
    """[model, row]. With `sort`, the model is given the longest side first."""
    settings = pairs.shells.settings
    directions = np.array([[0.0], [0.0], [1.0]])
    shares = np.ones(1)
    if settings.observer is not None:  # it sees the box's modes from every side
        directions, shares = sphere_nodes(MODEL_DEGREE + max(pole[2] for pole in pairs.poles))
    budget = int(np.clip(ALL_EVALUATIONS / len(pairs.bins), FEWEST_EVALUATIONS, MOST_EVALUATIONS))

    def means(number: int) -> np.ndarray:
        rng = np.random.default_rng(number)
        is_whole = pairs.counts[number] * len(shares) <= budget
        every = pairs.every(number) if is_whole else pairs.draw(number, budget, rng)
        n = every.shape[2] * (len(shares) if is_whole else 1)
        total = 0
        for first in range(0, n, AT_ONCE):
            index = np.arange(first, min(first + AT_ONCE, n))
            sides = every.take(index // len(shares) if is_whole else index, axis=2)
            los = directions.take(index % len(shares), axis=1)
            share = shares[index % len(shares)]
            weights = pairs.weights(sides, los, number) * share * len(shares) / n
            closes = sides[2].any(axis=0)  # the mode k = 0 takes no part
            vectors = settings.kappa * pairs.shells.spacings * sides[..., closes]
            k = np.sqrt(np.square(vectors).sum(axis=1))
            mu = (vectors * los[:, closes]).sum(axis=1) / k
            if sort:
                order = np.argsort(-k, axis=0)
                k = np.take_along_axis(k, order, 0)
                mu = np.take_along_axis(mu, order, 0)
            total = total + np.array([weights[:, closes] @ evaluate(m, *k, *mu) for m in models])
        return np.where(pairs.is_odd, np.imag(total), np.real(total))

    found = np.array(list(workers.map(means, range(len(pairs.bins)), "Model")))
    return found.transpose(1, 2, 0)[:, pairs.row_of.T >= 0]
