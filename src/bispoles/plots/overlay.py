"""A user's model as the column B_model of a result, with errors to judge it by."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import reading
from bispoles.likelihood import models, vector
from bispoles.results.table import ResultData


def read_model(path: Path) -> np.ndarray | pd.DataFrame:
    """What `numpy.save` wrote of a model's values, or `to_csv` of its table."""
    with reading(path):
        if path.suffix.lower() == ".npy":
            return np.load(path)
        return pd.read_csv(path, comment="#")


def with_model(result: ResultData, model: Any, window: Any, column: str) -> ResultData:
    """`model` is a function, a value for each row, or a table with this column."""
    table = result.to_frame()
    if callable(model):
        values = models.bispectrum_as_measured(model, result, window, column)
    elif isinstance(model, pd.DataFrame) and column not in model:
        raise BispolesError(f"The model has no column {column}; give what theory.discrete returns.")
    else:
        values = np.asarray(model[column] if isinstance(model, pd.DataFrame) else model)
    if values.shape != (len(table),) or values.dtype.kind not in "iuf":
        raise BispolesError(
            f"The model is not a number for each of the result's {len(table)} rows; give that, or "
            "a function B(k1, k2, k3, mu1, mu2, mu3)."
        )
    table["B_model"] = values

    record = result.record
    has_errors = record.n_realizations > 1 or "sigma_gaussian" in table
    is_plain_box = not (record.survey or record.is_cross or record.is_combined or record.n_chunks)
    if not has_errors and result.realizations and (window is not None or is_plain_box):
        every_row = vector.of_rows(result, result.row_numbers(None), power=False)
        table["sigma_gaussian"] = np.sqrt(every_row.covariance("gaussian", window).diagonal())
    return result._with_rows(table)
