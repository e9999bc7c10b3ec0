"""A fit of `theory.Galaxies` over files, for the command `fit` and for the workflow's rule."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import check_writable, reading, refuse_overwrite, write_files
from bispoles.core.io.messages import log, recorded_warnings
from bispoles.covariance.kinds import KINDS
from bispoles.covariance.matrices import read_covariance
from bispoles.likelihood import report
from bispoles.likelihood.chain import Chain
from bispoles.likelihood.fit_options import (
    FIT_FILES,
    K_RANGE,
    OF_CHAIN,
    OF_MOCKS,
    POWER_RANGE,
    check_chain,
    parse_priors,
)
from bispoles.likelihood.marginal import BestFit
from bispoles.likelihood.posterior import MOST_STEPS, Likelihood
from bispoles.likelihood.priors import check_known
from bispoles.plots.style import figure_bytes
from bispoles.public.result import Result, load_result
from bispoles.results.table import ResultData
from bispoles.theory.galaxies import Galaxies
from bispoles.theory.lagrangian import Tracer
from bispoles.theory.power_models import PowerSpectrum, PowerTable
from bispoles.theory.protocol import rows_of

MOST_MOCKS = 100  # that are fitted one by one; they fix the pulls' scatter to 7%


def fit_galaxies(
    result: str | Path,
    folder: str | Path,
    linear_power: PowerSpectrum | str | Path,
    *,
    covariance: str,
    window: str | Path | None = None,
    power_range: Sequence[float] | None = None,
    k_range: Sequence[float] | None = None,
    priors: Sequence[str] | None = None,
    truth: Sequence[str] | None = None,
    mean_density: float | None = None,
    seed: int = 0,
    max_steps: int | None = None,
) -> str:
    """Fit a stored result, write the fit's files into a folder, and return its summary.

    The arguments are the flags of `bispoles fit`. The best fit is written before the chain starts.
    """
    folder = Path(folder)
    _check_folder(folder, [result, covariance, window, getattr(linear_power, "path", linear_power)])
    check_chain(max_steps, seed)
    chosen = parse_priors(priors, "priors")
    known = parse_priors(truth, "truth")
    with recorded_warnings() as warnings:
        if isinstance(linear_power, PowerTable) and linear_power.warning:
            warnings.append(linear_power.warning)
        measured = load_result(result)
        vector = measured.vector(power_range or POWER_RANGE, k_range or K_RANGE)
        vector = vector.select(vector.labels["ell"] % 2 == 0)
        is_file = covariance not in KINDS and os.path.exists(covariance)
        source = read_covariance(Path(covariance)) if is_file else covariance
        mocks = source if isinstance(source, ResultData) else None
        radial = mocks if mocks is not None and "B_radial" in mocks.tables["B"].rows else None
        if radial is not None:
            log.info("the model includes the mocks' correction for the radial constraint")
        model = Galaxies(linear_power, _density(measured) if mean_density is None else mean_density)
        for name in known:
            check_known(name, rows_of(model.parameters))
        known = _truth_of(measured, model) | known

        likelihood = Likelihood(vector, source, model, window, chosen, radial=radial)
        best = likelihood.maximise()
        has_chain = max_steps != 0 and not best.covariance.empty
        chain: Chain | str = "The chain has not ended." if has_chain else "There is no chain."
        _write_best_fit(
            folder,
            likelihood,
            best,
            report.summary(vector.labels, best, chain, warnings, model.ridge),
        )
        files = {}
        if has_chain:
            chain = likelihood.sample(seed, max_steps=max_steps or MOST_STEPS)
            files = chain.files(folder / "chain")
            files[folder / "corner.png"] = figure_bytes(chain.plot(truth=known))
            files[folder / "best_fit.json"] = _as_json(best, chain.converged)

        # The mocks are the result's own realizations, or else the covariance's, if with gravity.
        each = None
        if measured.record.n_realizations > 1:
            each = vector.realizations
            known = best.values | known
        elif mocks is not None and _truth_of(mocks, model):
            each = vector.rows.of_mocks(mocks).realizations
            known = _truth_of(mocks, model)
        of_mocks = []
        if each is not None:
            known = {name: known[name] for name in likelihood.names}
            fits = likelihood.fit_each(each[:MOST_MOCKS], known)
            files[folder / OF_MOCKS] = fits.to_csv(index_label="realization").encode()
            of_mocks = report.pulls(fits, known, best.dof)

    summary = _page([*report.summary(vector.labels, best, chain, warnings, model.ridge), *of_mocks])
    write_files(files | {folder / "summary.md": summary.encode()})
    return summary


def _check_folder(folder: Path, inputs: Sequence[object]) -> None:
    if folder.exists() and not folder.is_dir():
        raise BispolesError(f"{folder} is a file, and a fit writes several; name a folder.")
    check_writable(folder / "summary.md" if folder.exists() else folder)
    paths = [path for path in inputs if isinstance(path, str | Path)]
    for name in FIT_FILES:
        refuse_overwrite(folder / name, paths)


def _write_best_fit(folder: Path, likelihood: Likelihood, best: BestFit, lines: list[str]) -> None:
    files = {
        folder / "summary.md": _page(lines).encode(),
        folder / "best_fit.json": _as_json(best, converged=False),
        folder / "model.csv": likelihood.to_frame().to_csv(index=False).encode(),
        folder / "residuals.png": figure_bytes(likelihood.plot()),
    }
    with reading(folder):
        folder.mkdir(exist_ok=True)
    write_files(files)
    for name in (*OF_CHAIN, OF_MOCKS):  # an earlier fit's would pass for this one's
        (folder / name).unlink(missing_ok=True)
    log.info("the best fit is in %s", folder)


def _as_json(best: BestFit, converged: bool) -> bytes:
    record = {"values": best.values, "errors": best.errors, "chi2": best.chi2, "dof": best.dof}
    return json.dumps(record | {"converged": converged}, indent=1).encode()


def _page(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"


def _density(result: Result) -> float:
    shot = float(result.power["P_shot"].mean()) if "P_shot" in result.power else 0
    if shot > 0:
        return 1 / shot
    log.info("the result has no shot noise, so the model has none; --mean-density adds it")
    return math.inf


def _truth_of(result: ResultData, model: Galaxies) -> dict[str, float]:
    """What `simulate` recorded of mocks with gravity. Other results have none."""
    made_with = result.about.get("mocks", {})
    if "b1" not in made_with:
        return {}
    tracer = Tracer(made_with["b1"], made_with["b2"], made_with["growth_rate"])
    ratio = made_with["linear_power"] / float(model.linear_power(np.array([made_with["k"]]))[0])
    return tracer.parameters | {"amplitude": math.sqrt(ratio)}
