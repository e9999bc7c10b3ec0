"""What a result holds. Files, statistics and figures all work on this."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from bispoles.errors import BispolesError
from bispoles.settings.checks import one_of


@dataclass(eq=False, repr=False)
class ResultTable:
    _table: pd.DataFrame
    settings: dict[str, Any]
    about: dict[str, Any]
    power: pd.DataFrame
    realizations: dict[str, np.ndarray] = field(default_factory=dict)
    _gaussian: dict[str, sparse.csr_array] = field(default_factory=dict)

    @property
    def _has_shells(self) -> bool:
        return self.settings.get("binning") == "shells"

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table: one row for each multipole of each bin that holds a triangle."""
        return self._table.copy()

    def covariance(
        self, kind: str = "gaussian", column: str = "B", rows: ArrayLike | None = None
    ) -> np.ndarray:
        """The covariance of one realization between rows of the table.

        Parameters
        ----------
        kind : {"gaussian", "sample"}
            Analytic, from the measured power; or over the realizations.
        column : {"B", "B_unmixed"}
        rows : array_like, optional
            Row numbers, or a mask of rows. Default: all.

        Returns
        -------
        numpy.ndarray
            [row, row], in the square of B's unit.
        """
        one_of("kind", kind, ("gaussian", "sample"))
        one_of("column", column, ("B", "B_unmixed"))
        if not self.realizations:
            raise BispolesError("A CSV result holds no covariance; save and load it as .h5.")
        if column not in self.realizations:
            raise BispolesError("Shells need no unmixing, and have no B_unmixed; use B.")
        if kind == "gaussian" and not self._gaussian:
            raise BispolesError(
                'A survey has no Gaussian covariance; use "sample", on a run of mocks.'
            )
        index = np.arange(len(self._table))[slice(None) if rows is None else np.asarray(rows)]
        values = self.realizations[column][:, index]
        if kind == "sample":
            if len(values) < 2:
                raise BispolesError('A sample covariance needs two realizations; use "gaussian".')
            return np.atleast_2d(np.cov(values, rowvar=False))
        defined = np.where(np.isnan(values[0]), np.nan, 1)
        return self._gaussian[column][index][:, index].toarray() * np.outer(defined, defined)
