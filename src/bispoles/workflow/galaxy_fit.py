"""A fit of `theory.Galaxies` over files, for the command `fit` and for the workflow's rule."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import check_writable, reading, write_files
from bispoles.core.io.messages import log
from bispoles.likelihood.fits.chain import Chain
from bispoles.likelihood.fits.marginal import BestFit
from bispoles.likelihood.fits.posterior import Likelihood
from bispoles.likelihood.fits.priors import check_known
from bispoles.likelihood.vector import KINDS
from bispoles.plots.style import figure_bytes
from bispoles.results.result import Result, load_result
from bispoles.theory.galaxies import Galaxies
from bispoles.theory.gravity import Tracer
from bispoles.workflow.galaxy_priors import parse_priors

POWER_RANGE = 0, 0.2  # in h/Mpc: where the model is known to hold
K_RANGE = 0, 0.08
MOST_MOCKS = 100  # that are fitted one by one; they fix the pulls' scatter to 7%
OF_MOCKS = "mocks.csv"


def fit_galaxies(
    result: str | Path,
    folder: str | Path,
    linear_power: Any,
    *,
    covariance: str,
    window: str | Path | None = None,
    power_range: Sequence[float] | None = None,
    k_range: Sequence[float] | None = None,
    priors: Sequence[str] | None = None,
    truth: Sequence[str] | None = None,
    mean_density: float | None = None,
    seed: int = 0,
) -> str:
    """Fit a stored result, write the fit's files into a folder, and return its summary.

    The arguments are the flags of `bispoles fit`.
    """
    folder = Path(folder)
    _check_folder(folder)
    chosen = parse_priors(priors, "priors")
    known = parse_priors(truth, "truth")
    measured = load_result(result)
    vector = measured.vector(power_range or POWER_RANGE, k_range or K_RANGE)
    vector = vector.select(vector.labels["ell"] % 2 == 0)
    source = _covariance(covariance)
    mocks = source if isinstance(source, Result) else None
    radial = mocks if mocks is not None and "B_radial" in mocks.tables["B"].rows else None
    if radial is not None:
        log.info("the model includes the mocks' correction for the radial constraint")
    model = Galaxies(linear_power, _density(measured) if mean_density is None else mean_density)
    for name in known:
        check_known(name, dict.fromkeys(model.parameters.index))

    likelihood = Likelihood(vector, source, model, window, chosen, radial=radial)
    best = likelihood.maximise()
    chain = likelihood.sample(seed)
    known = _truth_of(measured, model) | known
    lines = _summary(likelihood, best, chain)
    record = {"values": best.values, "errors": best.errors, "chi2": best.chi2, "dof": best.dof}
    files = chain._files(folder / "chain") | {
        folder / "best_fit.json": json.dumps(
            record | {"converged": chain.converged}, indent=1
        ).encode(),
        folder / "model.csv": likelihood.to_frame().to_csv(index=False).encode(),
        folder / "corner.png": figure_bytes(chain.plot(truth=known)),
        folder / "residuals.png": figure_bytes(likelihood.plot()),
    }

    # The mocks are the result's own realizations, or else the covariance's, if those have gravity.
    each = None
    if measured.record.n_realizations > 1:
        each = vector.realizations
        known = best.values | known
    elif mocks is not None and _truth_of(mocks, model):
        each = vector._of_mocks(mocks).realizations
        known = _truth_of(mocks, model)
    if each is not None:
        known = {name: known[name] for name in likelihood.names}
        fits = likelihood.fit_each(each[:MOST_MOCKS], known)
        files[folder / OF_MOCKS] = fits.to_csv(index_label="realization").encode()
        lines += _pulls(fits, known, best.dof)

    summary = "\n".join(lines) + "\n"
    with reading(folder):
        folder.mkdir(exist_ok=True)
    write_files(files | {folder / "summary.md": summary.encode()})
    if each is None:
        (folder / OF_MOCKS).unlink(missing_ok=True)  # an earlier fit's
    return summary


def _check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise BispolesError(f"{folder} is a file, and a fit writes several; name a folder.")
    check_writable(folder / "summary.md" if folder.exists() else folder)


def _covariance(name: str) -> Any:
    """A kind, a matrix or mocks."""
    if name in KINDS or not os.path.exists(name):
        return name
    if not name.lower().endswith(".npy"):
        return load_result(name)
    with reading(name):
        return np.load(name)


def _density(result: Result) -> float:
    shot = float(result.power["P_shot"].mean()) if "P_shot" in result.power else 0
    if shot > 0:
        return 1 / shot
    log.info("the result has no shot noise, so the model has none; --mean-density adds it")
    return math.inf


def _truth_of(result: Result, model: Galaxies) -> dict[str, float]:
    """What `simulate` recorded of mocks with gravity. Other results have none."""
    made_with = result.about.get("mocks", {})
    if "b1" not in made_with:
        return {}
    tracer = Tracer(made_with["b1"], made_with["b2"], made_with["growth_rate"])
    ratio = made_with["linear_power"] / float(model.linear_power(np.array([made_with["k"]]))[0])
    return tracer.parameters | {"amplitude": math.sqrt(ratio)}


def _summary(likelihood: Likelihood, best: BestFit, chain: Chain) -> list[str]:
    counts = likelihood._vector.labels["statistic"].value_counts()
    state = "has converged" if chain.converged else "has **not** converged"
    lines = [
        "# Fit",
        "",
        f"{counts.get('P', 0)} rows of P and {counts.get('B', 0)} of B. χ² is {best.chi2:.1f} for "
        f"{best.dof} degrees of freedom.",
        f"The chain {state}, with {chain.n_effective:.0f} independent samples.",
        "",
        "| parameter | best fit | error | chain's mean | chain's error |",
        "| --- | --- | --- | --- | --- |",
    ]
    for name, row in chain.summary().iterrows():
        lines.append(
            f"| {name} | {best.values[name]:.4g} | {best.errors[name]:.2g} | {row['mean']:.4g} | "
            f"{row['std']:.2g} |"
        )
    of_product = ["growth_rate", "amplitude"]
    if set(of_product) <= set(chain.samples):
        f, amplitude = (best.values[name] for name in of_product)
        slopes = np.array([amplitude, f])
        error = math.sqrt(slopes @ best.covariance.loc[of_product, of_product].to_numpy() @ slopes)
        products = chain.samples[of_product].prod(axis=1)
        lines.append(
            f"| growth_rate × amplitude | {f * amplitude:.4g} | {error:.2g} "
            f"| {products.mean():.4g} | {products.std():.2g} |"
        )
    return lines


def _pulls(fits: pd.DataFrame, truth: dict[str, float], dof: int) -> list[str]:
    lines = [
        "",
        f"## {len(fits)} mocks, fitted one by one",
        "",
        "A pull is the signed root of the rise in χ² when a parameter is held at its reference.",
        "That is the truth where it is known, and else the fit above.",
        f"The mean χ² / dof is {fits['chi2'].mean() / max(dof, 1):.3f}.",
        "",
        "| parameter | reference | mean | scatter | mean pull | pulls' scatter |",
        "| --- | --- | --- | --- | --- | --- |",
    ]
    for name, value in truth.items():
        pulls = fits[f"pull_{name}"]
        lines.append(
            f"| {name} | {value:.4g} | {fits[name].mean():.4g} | {fits[name].std():.2g} "
            f"| {pulls.mean():+.2f} | {pulls.std():.2f} |"
        )
    return lines
