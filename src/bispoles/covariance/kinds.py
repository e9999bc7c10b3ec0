"""The covariance of a result's rows, by the name of its kind."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from bispoles.core.compute.budget import require_free
from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import one_of
from bispoles.core.settings.common import COVARIANCE_KINDS
from bispoles.results.foreign import refuse_foreign
from bispoles.results.rows import Rows
from bispoles.theory.models import PowerModel

if TYPE_CHECKING:
    from bispoles.response.windows.window import GivenWindow

Kind = Literal["gaussian", "sample", "banded", "analytic"]


def covariance_of(
    rows: Rows,
    kind: str = "gaussian",
    window: "GivenWindow | None" = None,
    *,
    distinct: bool | None = None,
    power_model: PowerModel | None = None,
) -> np.ndarray:
    """The covariance of one realization, as `Result.covariance` describes it."""
    one_of("kind", kind, COVARIANCE_KINDS)
    refuse_foreign(rows.result)
    is_stored = kind == "gaussian" and rows.column in rows.result.tables["B"].gaussian
    n_copies = 1 if kind == "sample" or (is_stored and not len(rows.power)) else 5
    require_free(
        n_copies * 8.0 * len(rows) ** 2,
        f"A covariance of {len(rows)} rows",
        "keep fewer, with `vector(k_range=...)` and `select`, or with `rows`",
    )
    if kind in ("sample", "banded"):
        if window is not None or power_model is not None:
            raise BispolesError(
                f"A {kind} covariance needs no window and no model; leave those out, or use "
                '"gaussian".'
            )
        return _of_realizations(rows, kind)
    if is_stored and not len(rows.power) and window is None and power_model is None:
        stored = rows.result.tables["B"].gaussian[rows.column]
        matrix = stored[rows.bispectrum][:, rows.bispectrum].toarray()
    else:
        from bispoles.covariance.joint import modelled  # it brings the mocks, and Numba

        matrix = modelled(
            rows.result,
            kind,
            power_rows=rows.power,
            rows=rows.bispectrum,
            labels=rows.labels,
            power_model=power_model,
            column=rows.column,
            window=window,
            distinct=rows.result.record.has_shot_noise if distinct is None else distinct,
        ).joined()
    is_missing = np.isnan(rows.values)
    matrix[is_missing] = np.nan
    matrix[:, is_missing] = np.nan
    return matrix


def _of_realizations(rows: Rows, kind: str) -> np.ndarray:
    if not rows.result.realizations:
        raise BispolesError("A CSV result holds no covariance; save and load it as .h5.")
    if kind == "banded":
        from bispoles.covariance.banded import banded

        known = np.flatnonzero(~np.isnan(rows.values))
        matrix = np.full((len(rows), len(rows)), np.nan)
        if len(known):
            found = banded(rows.realizations[:, known], rows.labels.iloc[known])
            matrix[np.ix_(known, known)] = found
        return matrix
    if len(rows.realizations) < 2:
        raise BispolesError(
            "A sample covariance needs two realizations; make one result of many with "
            '`stack`, or use "gaussian".'
        )
    return np.atleast_2d(np.cov(rows.realizations, rowvar=False))
