"""A model as a result would have measured it. Vectors and figures both ask here.

There are two ways, and each is the better one somewhere. `binned` sums a model over a box's own
modes. It serves every binning and needs no interpolation, but takes seconds for each model. A
`Window` is a matrix that is made once and applied in milliseconds, and only it knows a footprint.
"""

from typing import Any

import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.likelihood.binned.discrete import discrete, discrete_power
from bispoles.likelihood.windows.window import Window, window_of
from bispoles.results.table import ResultData


def power_as_measured(model: Any, result: ResultData, window: Window | None) -> pd.DataFrame:
    """P_0, P_2 and P_4 of P(k, mu), row for row with the result's power."""
    if window is not None:
        return window_of(result, window).power(model)
    _check_box(model, result)
    if "field" in result.power:
        raise BispolesError(
            "A cross-bispectrum has the power of several fields; leave P out of the vector, with "
            "power_range=(0, 0)."
        )
    return discrete_power(model, result)


def bispectrum_as_measured(
    model: Any, result: ResultData, window: Window | None, column: str = "B"
) -> np.ndarray:
    """The mean of this column, row for row with the result's table."""
    if window is not None:
        return window_of(result, window).bispectrum(model)
    _check_box(model, result)
    return discrete(model, result)[column].to_numpy()


def _check_box(model: Any, result: ResultData) -> None:
    if result.record.survey or result.record.is_combined:
        raise BispolesError(
            "A survey, or a combination of regions, sees a model through its window; make that "
            "with bispoles.Window, and give it here."
        )
    if not callable(model):
        raise BispolesError("Without a window, a model must be a function; give one, or a window.")
