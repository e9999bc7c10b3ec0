"""A covariance from fewer realizations than rows (after Bickel & Levina 2008).

The rows are put in the order of their bins. Each is then predicted from some earlier ones, by a
regression over the realizations. What is left of each row is independent of all earlier ones, so
the coefficients and the variances of those residuals make a positive definite covariance.

Plain least squares would give a right χ², but too small errors: the noise of thousands of
coefficients looks like information. So each kind of coefficient has a Gaussian prior, which is
learnt from all the rows of a multipole (MacKay 1992). A kind that is only noise shrinks to nothing.

What error remains matters most for smooth models, which is what users fit. So it is measured.
Smooth templates are fitted to each realization, with that one left out of the regressions, and the
variance along each is scaled until it equals the scatter that they show.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg
from threadpoolctl import threadpool_limits

from bispoles.core.errors import BispolesError
from bispoles.covariance.predictors import Layout, Predictors

SPARE_REALIZATIONS = 10  # beyond two for each predictor
MOST_PREDICTORS = 250
RIDGE = 1e-9  # some sums of multipoles cancel exactly, and some predictors repeat others
ROWS_FOR_PRIOR = 100  # of a multipole, evenly spread
N_ROUNDS = 8  # in which the prior is learnt
FEWEST_FOR_MEAN = 20  # coefficients of a kind; with fewer, its prior is centred on 0
FIRST_VARIANCE = 0.01
LEAST_VARIANCE = 1e-7
REALIZATIONS_PER_TEMPLATE = 5
LEAST_FACTOR = 0.5  # it keeps the matrix positive definite
MOST_LEVERAGE = 0.9  # of one realization on its own prediction


def realizations_needed(labels: pd.DataFrame) -> int:
    """The fewest realizations for a banded covariance of the rows with these labels."""
    layout = Layout(labels)
    fewest = max(len(layout.predictors(row, 0).kinds) for row in range(len(labels)))
    return 2 * fewest + SPARE_REALIZATIONS


def banded(realizations: np.ndarray, labels: pd.DataFrame) -> np.ndarray:
    """The banded covariance of [realization, row], whose rows have a data vector's labels."""
    layout = Layout(labels)
    n, n_rows = realizations.shape
    needed = realizations_needed(labels)
    if n < needed:
        raise BispolesError(
            f"A banded covariance of these {n_rows} rows needs {needed} realizations, and there "
            f"are {n}; measure or simulate more, and `stack` them."
        )
    values = realizations[:, layout.order].T
    values = values - values.mean(axis=1, keepdims=True)
    sigma = values.std(axis=1, ddof=1)
    values /= np.where(sigma > 0, sigma, 1)[:, None]
    templates = layout.smooth_templates(sigma, most=n // REALIZATIONS_PER_TEMPLATE)
    with threadpool_limits(1):  # the matrices are small
        factor, scores = _whitening(values, layout, templates)
    root = scipy.linalg.solve_triangular(factor, np.eye(n_rows), lower=True)
    root = _with_true_scatter(root, factor @ templates, scores) * sigma[:, None]
    root = root[np.argsort(layout.order)]
    return root @ root.T


def _whitening(
    values: np.ndarray, layout: Layout, templates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The triangular W that makes the rows independent; and [template, realization]: t W^T W x."""
    n_rows, n = values.shape
    products = values @ values.T
    most = min((n - SPARE_REALIZATIONS) // 2, MOST_PREDICTORS)
    factor = np.eye(n_rows)
    scores = np.zeros((templates.shape[1], n))
    for multipole in np.unique(layout.multipole):
        rows = np.flatnonzero(layout.multipole == multipole).tolist()
        predictors = {row: layout.predictors(row, most) for row in rows}
        some = rows[:: math.ceil(len(rows) / ROWS_FOR_PRIOR)]
        n_kinds = 1 + max(of_row.kinds.max(initial=0) for of_row in predictors.values())
        prior = _learn_prior(
            [_Regression(products, row, predictors[row], n) for row in some], n_kinds
        )
        for row in rows:
            regression = _Regression(products, row, predictors[row], n)
            fit = regression.fit(prior)
            # The coefficients' noise adds to a new residual, whose inverse must be unbiased.
            k = fit.shares.sum() + np.count_nonzero(prior.means) / len(rows)
            variance = fit.squares * (n - 2) / ((n - 3 - k) * (n - 2 - k))
            factor[row] -= regression.on_rows(fit.coefficients)
            factor[row] /= math.sqrt(variance)
            scores += regression.held_out_scores(fit, values, templates) / variance
    return factor, scores


def _with_true_scatter(root: np.ndarray, whitened: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The root of a covariance with the same best fits of the templates, and their true scatter."""
    sizes = np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
    directions, strengths, mixing = np.linalg.svd(whitened / sizes, full_matrices=False)
    is_distinct = strengths > 1e-6
    directions = directions[:, is_distinct]
    pulls = (mixing[is_distinct] / sizes) @ scores / strengths[is_distinct, None]
    variances, axes = np.linalg.eigh(pulls @ pulls.T / pulls.shape[1])
    directions = directions @ axes
    # Variances that differ by no more than chance (Marchenko & Pastur 1967) are taken as one.
    spread = math.sqrt(len(pulls) / pulls.shape[1])
    is_alike = np.abs(np.sqrt(np.abs(variances) / variances.mean()) - 1) < spread
    if is_alike.any():
        variances[is_alike] = variances[is_alike].mean()
    scales = np.sqrt(np.maximum(variances, LEAST_FACTOR**2))
    return root + (root @ directions * (scales - 1)) @ directions.T


@dataclass
class _Prior:
    """The Gaussian prior of each kind of coefficient."""

    means: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True)
class _Fit:
    coefficients: np.ndarray
    inverse: np.ndarray  # the coefficients' covariance, over the residual's variance
    shares: np.ndarray  # of each, from 0 to 1: how far the realizations fix it, and not the prior
    squares: float  # of the residuals


class _Regression:
    """The regression of one row on its predictors, which all have unit variance."""

    def __init__(self, products: np.ndarray, row: int, predictors: Predictors, n: int) -> None:
        self.kinds = predictors.kinds
        self._singles = predictors.singles
        self._row = row
        self._n = n
        self._sums = np.zeros((len(predictors.sums), len(products)))
        with_rows = np.zeros_like(self._sums)
        for i, members in enumerate(predictors.sums):
            total = products[members].sum(axis=0)
            size = np.sqrt(max(total[members].sum() / (n - 1), RIDGE))
            self._sums[i, members] = 1 / size
            with_rows[i] = total / size
        with_singles = with_rows[:, self._singles]
        self._normal = np.block(
            [
                [with_rows @ self._sums.T, with_singles],
                [with_singles.T, products[np.ix_(self._singles, self._singles)]],
            ]
        )
        self._with_target = np.append(with_rows[:, row], products[self._singles, row])
        self._total = products[row, row]
        # The prior is weighed against the residual's variance, which least squares gives.
        plain = self._inverse(np.zeros(len(self.kinds))) @ self._with_target
        self.noise = self._squares(plain) / (n - 1 - len(self.kinds))

    def _inverse(self, stiffness: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self._normal + np.diag(stiffness + RIDGE * self._n))

    def _squares(self, coefficients: np.ndarray) -> float:
        explained = coefficients @ (2 * self._with_target - self._normal @ coefficients)
        return max(self._total - explained, RIDGE * self._n)

    def fit(self, prior: _Prior) -> _Fit:
        stiffness = self.noise / prior.variances[self.kinds]
        inverse = self._inverse(stiffness)
        coefficients = inverse @ (self._with_target + stiffness * prior.means[self.kinds])
        shares = np.clip(1 - stiffness * np.diag(inverse), 0, 1)
        return _Fit(coefficients, inverse, shares, self._squares(coefficients))

    def held_out_scores(self, fit: _Fit, values: np.ndarray, templates: np.ndarray) -> np.ndarray:
        """[template, realization]: the product of their residuals, in a fit without that one."""
        of_values = self._predictors_in(values)
        of_templates = self._predictors_in(templates)
        influence = fit.inverse @ of_values
        leverage = np.minimum((influence * of_values).sum(axis=0), MOST_LEVERAGE)
        residuals = (values[self._row] - fit.coefficients @ of_values) / (1 - leverage)
        left = templates[self._row] - fit.coefficients @ of_templates
        return (left[:, None] + of_templates.T @ influence * residuals) * residuals

    def _predictors_in(self, vectors: np.ndarray) -> np.ndarray:
        earlier = slice(self._row)
        return np.vstack([self._sums[:, earlier] @ vectors[earlier], vectors[self._singles]])

    def on_rows(self, coefficients: np.ndarray) -> np.ndarray:
        """The same prediction, as a coefficient for every row."""
        of_sums, of_singles = np.split(coefficients, [len(self._sums)])
        on_rows = of_sums @ self._sums
        on_rows[self._singles] += of_singles
        return on_rows


def _learn_prior(regressions: list[_Regression], n_kinds: int) -> _Prior:
    """The one under which these rows are most likely."""
    counts = np.bincount(
        np.concatenate([regression.kinds for regression in regressions]), minlength=n_kinds
    )
    with_mean = np.flatnonzero(counts >= FEWEST_FOR_MEAN)
    prior = _Prior(np.zeros(n_kinds), np.full(n_kinds, FIRST_VARIANCE))
    for _ in range(N_ROUNDS):
        squares = np.zeros(n_kinds)
        shares = np.zeros(n_kinds)
        slope = np.zeros(len(with_mean))
        curvature = np.zeros((len(with_mean), len(with_mean)))
        for regression in regressions:
            kinds = regression.kinds
            fit = regression.fit(prior)
            offsets = fit.coefficients - prior.means[kinds]
            np.add.at(squares, kinds, offsets**2)
            np.add.at(shares, kinds, fit.shares)
            # The log likelihood is a parabola in the means.
            is_of_kind = kinds[:, None] == with_mean
            pulls = is_of_kind / prior.variances[kinds, None]
            slope += offsets @ pulls
            curvature += is_of_kind.T @ pulls - regression.noise * pulls.T @ fit.inverse @ pulls
        prior.means[with_mean] += np.linalg.lstsq(curvature, slope, rcond=1e-9)[0]
        is_seen = shares > 0
        prior.variances[is_seen] = np.maximum(squares[is_seen] / shares[is_seen], LEAST_VARIANCE)
    return prior
