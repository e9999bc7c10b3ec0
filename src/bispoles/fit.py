"""Recovers f_NG and β1 from each realization's multipoles, with errors from the ensemble.

The covariance is far from Gaussian, and there are fewer realizations than bins. So the weights
are the sample covariance shrunk towards the Gaussian one, and the errors are the measured
scatter of the estimates. Both come from other realizations than the one being fitted.
"""

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy.optimize import minimize_scalar

from bispoles.errors import BispolesError
from bispoles.result import Result
from bispoles.settings import MIN_FIT_REALIZATIONS

PARAMETERS = ("f_ng", "beta1")
SUBSETS = {"monopole": "ell == 0", "m = 0": "m == 0", "all m": "m >= 0"}
N_FOLDS = 10
BETA_GRID = np.linspace(-0.99, 9.01, 51)


def fit_realizations(result: Result, templates: np.ndarray) -> pd.DataFrame:
    """A row for each subset of multipoles and realization: the estimates and their errors."""
    table, values = result.to_frame(), result.realizations["B"]
    if len(values) < MIN_FIT_REALIZATIONS:
        raise BispolesError(f"The fit needs {MIN_FIT_REALIZATIONS} realizations; raise n_realizations.")
    fold = np.arange(len(values)) % N_FOLDS
    fits = []
    for subset, condition in SUBSETS.items():
        chosen = table[table["B"].notna() & (table["ell"] % 2 == 0)].query(condition)
        products, n_modes = _whitened_products(result, chosen, np.hstack([templates, values.T]))
        fit = pd.DataFrame(_fit_folds(products, n_modes, fold))
        for name in PARAMETERS:
            fit[f"sigma_{name}"] = [fit[name][fold != own].std() for own in fold]
        fit.insert(0, "realization", range(len(values)))
        fit.insert(0, "multipoles", subset)
        fits.append(fit)
    return pd.concat(fits, ignore_index=True)


def _whitened_products(
    result: Result, chosen: pd.DataFrame, vectors: np.ndarray
) -> tuple[np.ndarray, int]:
    """v^T G^-1 v for the Gaussian covariance G, which couples no two k1 bins; and G's rank."""
    products, rank = np.zeros((vectors.shape[1],) * 2), 0
    for rows in chosen.groupby("k1_bin").groups.values():
        covariance = result.covariance(rows=rows)
        sigma = np.sqrt(np.maximum(np.diag(covariance), 0))
        # Multipoles that no triangle of a bin feeds have only round-off for noise.
        inverse = np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > 1e-6 * sigma[0])
        strength, modes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
        kept = strength > 1e-6
        white = (modes[:, kept] / np.sqrt(strength[kept])).T @ (vectors[rows] * inverse[:, None])
        products, rank = products + white.T @ white, rank + int(kept.sum())
    return products, rank


def _fit_folds(products: np.ndarray, n_modes: int, fold: np.ndarray) -> list[dict[str, float]]:
    n_templates = len(products) - len(fold)
    fits = {}
    for own in range(N_FOLDS):
        weighted = _shrunk_products(products, n_modes, n_templates + np.flatnonzero(fold != own))
        for i in np.flatnonzero(fold == own):
            f, beta = _best_fit(
                weighted[:n_templates, :n_templates], weighted[:n_templates, n_templates + i]
            )
            powers, slopes = beta ** np.arange(4), [0, 1, 2 * beta, 3 * beta**2]
            jacobian = np.array([np.kron([1, 3 * f**2], powers), np.kron([f, f**3], slopes)])
            fisher = jacobian @ products[:n_templates, :n_templates] @ jacobian.T
            gaussian = np.sqrt(np.abs(np.diag(np.linalg.pinv(fisher, rcond=1e-14))))
            fits[i] = dict(zip(PARAMETERS, (f, beta), strict=True)) | {
                f"sigma_gaussian_{name}": sigma
                for name, sigma in zip(PARAMETERS, gaussian, strict=True)
            }
    return [fits[i] for i in range(len(fold))]


def _shrunk_products(products: np.ndarray, n_modes: int, training: np.ndarray) -> np.ndarray:
    """The products under Ledoit and Wolf's covariance of the training vectors, up to a factor."""
    n = len(training)
    centre = np.eye(n) - 1 / n
    cross = products[:, training] @ centre
    gram = centre @ cross[training]
    mean_variance = np.trace(gram) / (n * n_modes)
    squares = np.sum(gram**2) / n**2
    distance = squares - n_modes * mean_variance**2
    noise = (np.sum(np.diag(gram) ** 2) / n - squares) / n
    if not distance > noise:
        return products
    ridge = n * mean_variance * noise / (distance - noise)
    return products - cross @ np.linalg.solve(gram + ridge * np.eye(n), cross.T)  # Woodbury


def _best_fit(normal: np.ndarray, data: np.ndarray) -> tuple[float, float]:
    """The global minimum of χ², which at fixed β1 is a polynomial in f."""

    def profile(beta: float) -> tuple[float, float]:
        powers = np.kron(np.eye(2), beta ** np.arange(4))
        (aa, ab), (_, bb) = powers @ normal @ powers.T
        a, b = powers @ data
        chi2 = Polynomial([0, -2 * a, aa, -2 * b, 2 * ab, 0, bb])
        return min((chi2(f), f) for f in chi2.deriv().roots().real)

    best = int(np.argmin([profile(beta)[0] for beta in BETA_GRID]))
    bounds = BETA_GRID[max(best - 1, 0)], BETA_GRID[min(best + 1, len(BETA_GRID) - 1)]
    beta = minimize_scalar(lambda b: profile(b)[0], bounds=bounds, options={"xatol": 1e-7}).x
    return profile(beta)[1], beta


def summarise_fit(fits: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    """For each subset and parameter: the mean estimate, one realization's error, and the pulls."""
    rows = []
    for subset, fit in fits.groupby("multipoles", sort=False):
        for name, other in (PARAMETERS, PARAMETERS[::-1]):
            pull = (fit[name] - truth[name]) / fit[f"sigma_{name}"]
            rows.append(
                {
                    "multipoles": subset,
                    "parameter": name,
                    "mean": fit[name].mean(),
                    "error": fit[name].std(),
                    "correlation": fit[name].corr(fit[other]) if fit["beta1"].std() else np.nan,
                    "pull mean": pull.mean(),
                    "pull scatter": pull.std(),
                    "Gaussian error": fit[f"sigma_gaussian_{name}"].median(),
                }
            )
    return pd.DataFrame(rows)
