"""A measurement's multipoles, with the settings that made them."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.errors import BispolesError
from bispoles.settings import one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Result:
    """What `measure` and `load` return.

    settings      the arguments of `Estimator` that give these bins
    about         where the data came from: inputs, seed, length unit, number of realizations
    power         P_0, P_2 and P_4 in shells of k
    realizations  "B" and "B_unmixed" as arrays [realization, row]; empty if read from CSV
    """

    _table: pd.DataFrame
    settings: dict[str, Any]
    about: dict[str, Any]
    power: pd.DataFrame
    realizations: dict[str, np.ndarray] = field(default_factory=dict)
    _gaussian: dict[str, sparse.csr_array] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<bispoles.Result: {len(self._table)} rows, ell <= {self.settings['lmax']}>"

    def to_frame(self) -> pd.DataFrame:
        """One row for each multipole of each bin that holds a triangle."""
        return self._table.copy()

    def covariance(self, kind: str = "gaussian", column: str = "B", rows: Any = None) -> np.ndarray:
        """The covariance of one realization between the table's rows, or the chosen `rows`.

        "gaussian" is analytic, from the measured power; "sample" is over the realizations.
        """
        one_of("kind", kind, ("gaussian", "sample"))
        one_of("column", column, ("B", "B_unmixed"))
        if not self._gaussian:
            raise BispolesError("A CSV result holds no covariance; save and load it as .h5.")
        index = np.arange(len(self._table))[slice(None) if rows is None else np.asarray(rows)]
        values = self.realizations[column][:, index]
        if kind == "sample":
            if len(values) < 2:
                raise BispolesError('A sample covariance needs two realizations; use "gaussian".')
            return np.atleast_2d(np.cov(values, rowvar=False))
        defined = np.where(np.isnan(values[0]), np.nan, 1)
        return self._gaussian[column][index][:, index].toarray() * np.outer(defined, defined)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write HDF5 (.h5) or CSV (.csv). An earlier file is replaced only by a whole one."""
        from bispoles.io.results import save

        save(self, path)

    def plot(self, k1_bin: int | None = None, ell: Any = None, unmixed: bool = False) -> "Figure":
        """An overview; or, for one or several `ell`, the paper's maps and cuts.

        Maps show the highest k1 bin unless another is named.
        """
        from bispoles.plots.overview import plot_result

        return plot_result(self, k1_bin, ell, unmixed)
