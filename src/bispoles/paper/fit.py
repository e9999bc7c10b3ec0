"""Recovers f_NG and β1 from each realization's multipoles, with errors from the ensemble.

The weights are the Gaussian covariance, plus the excess that the ensemble shows in the squeezed
bins, where alone it fails badly. The errors are the measured scatter of the estimates. Both come
from other realizations than the one being fitted.
"""

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import MIN_FIT_REALIZATIONS
from bispoles.covariance.inverse import whitening
from bispoles.covariance.kinds import covariance_of
from bispoles.paper.templates import coefficients
from bispoles.results.comparison import subsets_of
from bispoles.results.rows import of_rows
from bispoles.results.table import ResultData

PARAMETERS = ("f_ng", "beta1")
N_FOLDS = 10
DETECTION = 2  # errors of the mean of f_NG
BETA_GRID = np.linspace(-0.99, 9.01, 51)


def fit_realizations(result: ResultData, templates: np.ndarray) -> pd.DataFrame:
    """A row for each subset of multipoles and realization: the estimates and their errors."""
    table = result.to_frame()
    fold = _folds(result)
    is_usable = table["B"].notna() & (table["ell"] % 2 == 0)
    fits = {
        name: _fit_folds(result, table[is_usable & is_chosen], templates, fold)
        for name, is_chosen in subsets_of(table).items()
    }
    return _with_errors(fits, fold)


def fit_survey(
    result: ResultData, templates: np.ndarray, unwindowed: np.ndarray, covariance: np.ndarray
) -> pd.DataFrame:
    """The same under a given covariance, with χ²; and once more with the window left out."""
    table = result.to_frame()
    fold = _folds(result)
    is_usable = table["B"].notna() & np.isfinite(templates[:, 0])
    cases = {
        name: (is_usable & in_subset, templates) for name, in_subset in subsets_of(table).items()
    }
    cases["no window"] = (is_usable, unwindowed)
    fits: dict[str, list[dict[str, float]]] = {name: [] for name in cases}
    for name, (is_chosen, own_templates) in cases.items():
        rows = np.flatnonzero(is_chosen)
        whiten = whitening(covariance[np.ix_(rows, rows)])
        design = whiten @ own_templates[rows]
        normal = design.T @ design
        for values in of_rows(result, rows, power=False).realizations @ whiten.T:
            f, beta = _best_fit(normal, design.T @ values)
            residual = values - design @ coefficients(f, beta)
            chi2 = residual @ residual / max(len(values) - len(PARAMETERS), 1)
            fits[name].append(_estimates(normal, f, beta) | {"chi2_per_dof": chi2})
    return _with_errors(fits, fold)


def _gaussian(result: ResultData, rows: pd.Index) -> np.ndarray:
    return covariance_of(of_rows(result, rows.to_numpy(), power=False), "gaussian")


def _folds(result: ResultData) -> np.ndarray:
    n = len(result.realizations["B"])
    if n < MIN_FIT_REALIZATIONS:
        raise BispolesError(
            f"The fit needs {MIN_FIT_REALIZATIONS} realizations; raise n_realizations."
        )
    return np.arange(n) % N_FOLDS


def _with_errors(fits: dict[str, list[dict[str, float]]], fold: np.ndarray) -> pd.DataFrame:
    tables = []
    for subset, estimates in fits.items():
        fit = pd.DataFrame(estimates)
        for name in PARAMETERS:
            fit[f"sigma_{name}"] = [fit[name][fold != number].std() for number in fold]
        fit.insert(0, "realization", range(len(fold)))
        fit.insert(0, "multipoles", subset)
        tables.append(fit)
    return pd.concat(tables, ignore_index=True)


def _excess(gaussian: np.ndarray, values: np.ndarray) -> np.ndarray:
    """U such that U U^T is what the values' covariance has beyond the Gaussian one and chance."""
    whiten = whitening(gaussian)
    strength, modes = np.linalg.eigh(np.atleast_2d(np.cov(whiten @ values.T)))
    real = strength > (1 + np.sqrt(len(whiten) / len(values))) ** 2  # the Marchenko-Pastur edge
    return gaussian @ whiten.T @ modes[:, real] * np.sqrt(strength[real] - 1)


def _fit_folds(
    result: ResultData, chosen: pd.DataFrame, templates: np.ndarray, fold: np.ndarray
) -> list[dict[str, float]]:
    values = result.realizations["B"]
    n = templates.shape[1]
    last = np.array(result.settings["shape_bins"])[chosen["ell"] // 2] - 1
    squeezed = chosen.index[(chosen["mu_bin"] == last) & (chosen["t_bin"] == last)]

    # Products under the Gaussian covariance, which couples no two k1 bins.
    units = np.arange(len(templates))[:, None] == squeezed.to_numpy()
    vectors = np.hstack([templates, values.T, units])
    white = np.vstack(
        [
            whitening(_gaussian(result, rows)) @ vectors[rows]
            for rows in chosen.groupby("k1_bin").groups.values()
        ]
    )
    products = white.T @ white
    first_unit = n + len(values)

    fits = {}
    for left_out in range(N_FOLDS):
        weighted = products[:n]
        if len(squeezed):  # Woodbury's identity adds the excess
            excess = _excess(_gaussian(result, squeezed), values[fold != left_out][:, squeezed])
            cross = products[:, first_unit:] @ excess
            inner = np.eye(excess.shape[1]) + excess.T @ cross[first_unit:]
            weighted = weighted - cross[:n] @ np.linalg.solve(inner, cross.T)
        for i in np.flatnonzero(fold == left_out).tolist():
            f, beta = _best_fit(weighted[:, :n], weighted[:, n + i])
            fits[i] = _estimates(products[:n, :n], f, beta)
    return [fits[i] for i in range(len(fold))]


def _estimates(normal: np.ndarray, f: float, beta: float) -> dict[str, float]:
    """The estimates, with the errors that a Gaussian covariance alone would give."""
    powers = beta ** np.arange(4)
    slopes = [0, 1, 2 * beta, 3 * beta**2]
    by_f = np.outer([1, 3 * f**2], powers)
    by_beta = np.outer([f, f**3], slopes)
    jacobian = np.array([by_f.ravel(), by_beta.ravel()])
    errors = np.sqrt(np.abs(np.diag(np.linalg.pinv(jacobian @ normal @ jacobian.T, rcond=1e-14))))
    return {
        "f_ng": f,
        "beta1": beta,
        "sigma_gaussian_f_ng": errors[0],
        "sigma_gaussian_beta1": errors[1],
    }


def _best_fit(normal: np.ndarray, data: np.ndarray) -> tuple[float, float]:
    """The global minimum of χ², which at fixed β1 is a polynomial in f."""
    from scipy.optimize import minimize_scalar  # which the figures and the summary are spared

    def profile(beta: float) -> tuple[float, float]:
        powers = np.zeros((2, 8))
        powers[0, :4] = beta ** np.arange(4)
        powers[1, 4:] = powers[0, :4]
        (aa, ab), (_, bb) = powers @ normal @ powers.T
        a, b = powers @ data
        chi2 = np.array([bb, 0, 2 * ab, -2 * b, aa, -2 * a, 0])
        f = np.roots(chi2[:-1] * np.arange(6, 0, -1)).real
        return min(zip(np.polyval(chi2, f), f, strict=True))

    best = int(np.argmin([profile(beta)[0] for beta in BETA_GRID]))
    bounds = BETA_GRID[max(best - 1, 0)], BETA_GRID[min(best + 1, len(BETA_GRID) - 1)]
    beta = minimize_scalar(lambda b: profile(b)[0], bounds=bounds, options={"xatol": 1e-7}).x
    return profile(beta)[1], beta


def fixes_beta(fit: pd.DataFrame, truth: dict[str, float]) -> bool:
    """Whether these fits detect a bispectrum, without which β1 could have any value."""
    return truth["f_ng"] != 0 and abs(fit["f_ng"].mean()) > DETECTION * fit["f_ng"].sem()


def summarise_fit(fits: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    """The mean estimate, one realization's error and the pulls, for each subset and parameter."""
    rows = []
    for subset, fit in fits.groupby("multipoles", sort=False):
        for name, other in (PARAMETERS, PARAMETERS[::-1]):
            if name == "beta1" and not fixes_beta(fit, truth):
                rows.append({"multipoles": subset, "parameter": name})
                continue
            pull = (fit[name] - truth[name]) / fit[f"sigma_{name}"]
            rows.append(
                {
                    "multipoles": subset,
                    "parameter": name,
                    "mean": fit[name].mean(),
                    "error": fit[name].std(),
                    "error of the mean": fit[name].sem(),
                    "correlation": fit[name].corr(fit[other]) if fit["beta1"].std() else np.nan,
                    "pull mean": pull.mean(),
                    "pull scatter": pull.std(),
                    "Gaussian error": fit[f"sigma_gaussian_{name}"].median(),
                }
                | ({"χ² / dof": fit["chi2_per_dof"].mean()} if "chi2_per_dof" in fit else {})
            )
    return pd.DataFrame(rows)
