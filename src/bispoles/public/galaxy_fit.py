"""A fit of `theory.Galaxies` over files, for the command `fit` and for the workflow's rule."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import check_writable, reading, refuse_overwrite, write_files
from bispoles.core.io.messages import log, recorded_warnings
from bispoles.likelihood import report
from bispoles.likelihood.chain import Chain
from bispoles.likelihood.fit_options import (
    FIT_FILES,
    OF_CHAIN,
    OF_MOCKS,
    check_chain,
    parse_priors,
)
from bispoles.likelihood.marginal import BestFit
from bispoles.likelihood.posterior import MOST_STEPS, Likelihood
from bispoles.likelihood.priors import check_known
from bispoles.likelihood.sample_files import SampleOptions, is_sample_file, read_samples
from bispoles.plots.style import figure_bytes
from bispoles.public.fitted_files import OpenedSample, open_sample, open_samples
from bispoles.results.table import ResultData
from bispoles.theory.cosmology import Cosmology
from bispoles.theory.lagrangian import true_parameters
from bispoles.theory.power_models import PowerSpectrum, PowerTable

FOR_EVERY_SAMPLE = {"priors", "power_range", "k_range"}  # flags that a file of samples takes
MOST_MOCKS = 100  # that are fitted one by one; they fix the pulls' scatter to 7%


def fit_galaxies(
    result: str | Path,
    folder: str | Path,
    linear_power: PowerSpectrum | str | Path | None = None,
    *,
    covariance: str | None = None,
    window: str | Path | None = None,
    priors: Sequence[str] | None = None,
    truth: Sequence[str] | None = None,
    seed: int = 0,
    max_steps: int | None = None,
    quick_path: str | Path | None = None,
    **options: Any,
) -> str:
    """Fit a stored result, write the fit's files into a folder, and return its summary.

    The arguments are the flags of `bispoles fit`. In place of a result it takes another code's
    table, or a YAML file of samples. The best fit is written before the chain starts.
    """
    folder = Path(folder)
    check_chain(max_steps, seed)
    known = parse_priors(truth, "truth")
    options |= {"covariance": covariance, "window": window, "power_table": linear_power}
    options = {name: value for name, value in options.items() if value is not None}
    options["priors"] = parse_priors(priors, "priors")
    with recorded_warnings() as warnings:
        if isinstance(linear_power, PowerTable) and linear_power.warning:
            warnings.append(linear_power.warning)
        likelihood, single = _open(result, folder, options, quick_path)
        for name in known:
            check_known(name, likelihood.parameters | likelihood.reported)
        if single is not None:
            known = _truth_of(single.vector.rows.result, single) | known

        best = likelihood.maximise()
        table = likelihood.to_frame()
        ridges = [sample.ridge for sample in likelihood.samples if sample.ridge]
        assumptions = [line for sample in likelihood.samples for line in sample.assumptions]
        has_chain = max_steps != 0 and not best.covariance.empty
        chain: Chain | str = "The chain has not ended." if has_chain else "There is no chain."
        _write_best_fit(
            folder,
            likelihood,
            best,
            report.summary(table, best, chain, warnings, ridges, assumptions),
        )
        files = {}
        if has_chain:
            chain = likelihood.sample(seed, max_steps=max_steps or MOST_STEPS)
            files = chain.files(folder / "chain")
            files[folder / "corner.png"] = figure_bytes(chain.plot(truth=known))
            files[folder / "best_fit.json"] = _as_json(best, chain.converged)
        of_mocks = []
        if single is not None and (mocks := _mocks_and_truth(single, best, known)):
            each, known = mocks
            fits = likelihood.fit_each(each[:MOST_MOCKS], known)
            files[folder / OF_MOCKS] = fits.to_csv(index_label="realization").encode()
            of_mocks = report.pulls(fits, known, best.dof)

    summary = _page([*report.summary(table, best, chain, warnings, ridges, assumptions), *of_mocks])
    write_files(files | {folder / "summary.md": summary.encode()})
    return summary


def _open(
    data: str | Path, folder: Path, options: dict[str, Any], quick_path: str | Path | None
) -> tuple[Likelihood, OpenedSample | None]:
    """The likelihood, and its one sample unless the fit is a joint one."""
    if not is_sample_file(data):
        sample = SampleOptions(data, **options)
        _check_folder(folder, sample.paths)
        single = open_sample(sample, quick_path)
        return single.likelihood, single
    for name in options.keys() - FOR_EVERY_SAMPLE:
        raise BispolesError(f"{name} belongs to one sample; give it in {data}.")
    listed = read_samples(Path(data))
    _check_folder(folder, [data, *listed.paths])
    return open_samples(listed, options, quick_path), None


def _mocks_and_truth(
    single: OpenedSample, best: BestFit, known: dict[str, float]
) -> tuple[np.ndarray, dict[str, float]] | None:
    """The result's own realizations, or else the covariance's mocks, if they have gravity."""
    rows = single.vector.rows
    if rows.result.record.n_realizations > 1:
        known = best.values | known
    elif single.mocks is not None and (known := _truth_of(single.mocks, single)):
        rows = rows.of_mocks(single.mocks)
    else:
        return None
    names = single.likelihood.names
    return rows.realizations, {name: known[name] for name in names if name in known}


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


def _truth_of(result: ResultData, single: OpenedSample) -> dict[str, float]:
    """What `simulate` recorded of mocks with gravity, unless a cosmology is fitted to them."""
    made_with = result.about.get("mocks", {})
    linear_power = single.model.linear_power
    if "b1" not in made_with or isinstance(linear_power, Cosmology):
        return {}
    ratio = made_with["linear_power"] / float(linear_power(np.array([made_with["k"]]))[0])
    truth = true_parameters(made_with, single.likelihood.parameters)
    return truth | {"amplitude": math.sqrt(ratio)}
