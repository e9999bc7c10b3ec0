"""The work of the rules that follow the ensemble: the final table, the fit and the summary."""

from pathlib import Path

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import reading
from bispoles.core.io.messages import log
from bispoles.covariance.matrices import GivenMatrix, read_covariance
from bispoles.paper import fit
from bispoles.public.result import Result
from bispoles.results import comparison
from bispoles.results.realizations import in_test_field
from bispoles.results.rows import of_rows
from bispoles.workflow.simulation import read_prediction


def add_prediction(result: Result, prediction: Path) -> Result:
    """The result with the prediction's columns, and the paper's Δ against each."""
    columns, _, model = read_prediction(prediction, result.settings)
    difference = in_test_field(result.record.simulation, model)
    if difference:
        log.warning(
            "The fields and the prediction differ in %s; give both the same model.", difference
        )
    result.about["model"] = model
    return comparison.with_prediction(result, columns)


def fit_model(result: Result, prediction: Path, covariance: Path | None = None) -> pd.DataFrame:
    """f_NG and β1 of each realization, for each subset of the multipoles.

    A survey needs its `covariance`: the file of a matrix over the rows of B, or of P and B.
    """
    templates = read_prediction(prediction, result.settings)[1]
    if covariance is None:
        return fit.fit_realizations(result, templates)
    given = read_covariance(covariance)
    if not isinstance(given, GivenMatrix):
        raise BispolesError(f"{covariance} is a result; give the matrix of covariance.py.")
    every = of_rows(result, result.row_numbers(None), power=False)
    is_known = ~np.isnan(every.values)
    matrix = np.full((len(every), len(every)), np.nan)
    matrix[np.ix_(is_known, is_known)] = given.for_rows(result, every.numbers[is_known])
    seen, unwindowed = np.hsplit(templates, 2)
    return fit.fit_survey(result, seen, unwindowed, matrix)


def summarise(result: Result, fits: Path | None) -> str:
    """A short page of Markdown. `fits` is a CSV file of `fit_model`'s table."""
    if fits is None:
        return comparison.summary(result)
    with reading(fits):
        table = fit.summarise_fit(pd.read_csv(fits), result.about["model"])
    return comparison.summary(result, table)
