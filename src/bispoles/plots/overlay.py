"""A user's model as the column B_model of a result, or a second result as B_other."""

from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import first_bytes, reading
from bispoles.covariance.kinds import covariance_of
from bispoles.results import likeness
from bispoles.results.files import is_result_file, read_result
from bispoles.results.rows import of_rows
from bispoles.results.table import ResultData, with_rows
from bispoles.theory.models import Model

if TYPE_CHECKING:
    from bispoles.response.windows.window import GivenWindow
Overlay: TypeAlias = Model | np.ndarray | pd.DataFrame | ResultData


def read_model(path: Path) -> np.ndarray | pd.DataFrame | ResultData:
    """Another result, or what `numpy.save` wrote of a model's values, or `to_csv` of its table."""
    start = first_bytes(path)
    if is_result_file(start):
        return read_result(path)
    with reading(path):
        if start.startswith(np.lib.format.MAGIC_PREFIX):
            return np.load(path)
        return pd.read_csv(path, comment="#")


def _row_for_row(result: ResultData, model: pd.DataFrame | ResultData, column: str) -> np.ndarray:
    """A table's values in the order of the result's rows. One of other bins is refused."""
    rows = result.tables["B"].rows
    labels = list(result.tables["B"].labels)
    difference = None
    is_result = isinstance(model, ResultData)  # which may have fewer multipoles
    if isinstance(model, ResultData):
        difference = likeness.in_bins(result, model)
        model = model.to_frame()
    if column not in model:
        raise BispolesError(f"The model has no column {column}; give what theory.discrete returns.")
    if difference is None and set(labels) <= set(model):
        if model.duplicated(labels).any():
            raise BispolesError("The model has a bin twice; keep one row for each.")
        how = "left" if is_result else "inner"
        model = rows[labels].merge(model.astype(dict.fromkeys(labels, int)), how, labels)
    if difference is None and len(model) == len(rows):
        difference = likeness.in_means(rows, model)
    if difference:
        raise BispolesError(
            f"The result and the model differ in {difference}; give a model in the result's bins."
        )
    return model[column].to_numpy()


def with_model(
    result: ResultData, model: Overlay, window: "GivenWindow | None", column: str
) -> ResultData:
    """`model` is a function, a value for each row, a table with this column, or another result."""
    table = result.to_frame()
    if callable(model):
        from bispoles.response.response import Response

        rows = of_rows(result, result.row_numbers(None), power=False, column=column)
        values = Response(rows, window)(None, model)
    elif isinstance(model, pd.DataFrame | ResultData):
        values = _row_for_row(result, model, column)
    else:
        values = np.asarray(model)
    if values.shape != (len(table),) or values.dtype.kind not in "iuf":
        raise BispolesError(
            f"The model is not a number for each of the result's {len(table)} rows; give that, or "
            "a function B(k1, k2, k3, mu1, mu2, mu3)."
        )
    table["B_other" if isinstance(model, ResultData) else "B_model"] = values

    record = result.record
    has_errors = record.n_realizations > 1 or "sigma_gaussian" in table
    is_plain_box = not (record.survey or record.is_cross or record.is_combined or record.n_chunks)
    is_plain_box = is_plain_box and not (result.about.get("axes") or result.about.get("paired"))
    if not has_errors and result.realizations and (window is not None or is_plain_box):
        every_row = of_rows(result, result.row_numbers(None), power=False)
        table["sigma_gaussian"] = np.sqrt(covariance_of(every_row, "gaussian", window).diagonal())
    return with_rows(result, table)
