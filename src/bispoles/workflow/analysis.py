"""The work of the rules that follow the ensemble: the final table, the fit and the summary."""

from pathlib import Path

import numpy as np
import pandas as pd

from bispoles.core.io.files import reading
from bispoles.likelihood import fit
from bispoles.results import comparison
from bispoles.results.result import Result
from bispoles.workflow.simulation import read_prediction


def add_prediction(result: Result, prediction: Path) -> Result:
    """The result with the prediction's columns, and the paper's Δ against each."""
    columns, _, model = read_prediction(prediction, result.settings)
    result.about["model"] = model
    return comparison.with_prediction(result, columns)


def fit_model(result: Result, prediction: Path, covariance: Path | None = None) -> pd.DataFrame:
    """f_NG and β1 of each realization, for each subset of the multipoles.

    A survey needs its `covariance`: a .npy file whose last rows are those of B.
    """
    templates = read_prediction(prediction, result.settings)[1]
    if covariance is None:
        return fit.fit_realizations(result, templates)
    with reading(covariance):
        matrix = np.load(covariance)[-len(templates) :, -len(templates) :]
    seen, unwindowed = np.hsplit(templates, 2)
    return fit.fit_survey(result, seen, unwindowed, matrix)


def summarise(result: Result, fits: Path | None) -> str:
    """A short page of Markdown. `fits` is a CSV file of `fit_model`'s table."""
    if fits is None:
        return comparison.summary(result)
    with reading(fits):
        table = fit.summarise_fit(pd.read_csv(fits), result.about["model"])
    return comparison.summary(result, table)
