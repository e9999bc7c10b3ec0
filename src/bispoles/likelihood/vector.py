"""The data vector: P and B as one list of numbers, with its covariance and a model of it."""

from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.covariance.kinds import Kind, covariance_of
from bispoles.covariance.noise import GivenCovariance, noise_of
from bispoles.results.foreign_text import GivenTable, read_table
from bispoles.results.rows import Rows, in_ranges
from bispoles.results.table import ResultData
from bispoles.theory.blur import BlurKeywords
from bispoles.theory.models import Model, PowerModel

if TYPE_CHECKING:
    from bispoles.response.windows.window import GivenWindow


class DataVector:
    """The numbers that a likelihood compares with a model, as `Result.vector` returns them.

    Every P_0 comes first, then P_2 and P_4, and then the rows of B. A vector `from_table` keeps the
    table's order.

    Attributes
    ----------
    labels : pandas.DataFrame
        What each number is: `statistic` ("P" or "B"), its multipole, its bins and its mean sides.
        A column that does not apply to a row holds NaN. P has m = 0, and a tripolar row ell = L.
    values : numpy.ndarray
        [row]. For many realizations it is their mean.
    realizations : numpy.ndarray
        [realization, row].

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> cube = np.random.default_rng(0).normal(size=(16, 16, 16))
    >>> vector = bispoles.measure(cube, 100, k_edges=[0.1, 0.2, 0.3], lmax=2).vector()
    >>> monopoles = vector.select(vector.labels["ell"] == 0)
    >>> monopoles.labels["statistic"].tolist()
    ['P', 'P', 'P', 'P', 'P', 'B', 'B', 'B', 'B']
    """

    def __init__(
        self, result: ResultData, power_rows: np.ndarray, rows: np.ndarray, column: str = "B"
    ) -> None:
        self.rows = Rows(result, power_rows, rows, column)

    @staticmethod
    def from_table(
        table: GivenTable, power_edges: ArrayLike | None = None, k_edges: ArrayLike | None = None
    ) -> "DataVector":
        """A vector of another code's measurement, in the table's own order.

        Without a window, a model is averaged over each bin's continuum of modes.

        Parameters
        ----------
        table : pandas.DataFrame, path, or a list of paths
            A row for each value, with the columns `statistic` (P or B), `ell`, `k_bin` or `k1_bin`,
            `k2_bin` and `k3_bin`, `value`, and optionally `m`. Or any layout that `Result.export`
            writes: text, CLASS-PT's, or that of lsstypes. OUT brings OUT_power along.
        power_edges, k_edges : array, optional
            The shells of P and of B, unless the file states them. Bins count from 0.

        Returns
        -------
        DataVector

        Examples
        --------
        >>> table = pd.DataFrame({"statistic": "P", "ell": 0, "k_bin": [1, 0], "value": [3, 4]})
        >>> vector = DataVector.from_table(table, power_edges=[0, 0.1, 0.2])
        >>> vector.model(power=lambda k, mu: k).round(4).tolist()
        [0.1607, 0.075]
        """
        return as_vector(in_ranges(read_table(table, power_edges, k_edges), None, None))

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        rows = self.rows
        return f"<bispoles.DataVector: {len(rows.power)} rows of P, {len(rows.bispectrum)} of B>"

    @property
    def labels(self) -> pd.DataFrame:
        return self.rows.labels

    @property
    def values(self) -> np.ndarray:
        return self.rows.values

    @property
    def realizations(self) -> np.ndarray:
        return self.rows.realizations

    def select(self, mask: ArrayLike) -> "DataVector":
        """A vector of some of the rows, in the same order.

        Parameters
        ----------
        mask : array of bool
            One for each row, such as `vector.labels["m"] == 0`.

        Returns
        -------
        DataVector
        """
        return as_vector(self.rows.select(mask))

    def covariance(
        self,
        kind: Kind = "gaussian",
        window: "GivenWindow | None" = None,
        *,
        distinct: bool | None = None,
        power_model: PowerModel | None = None,
    ) -> np.ndarray:
        """The covariance of one realization.

        Parameters
        ----------
        kind : {"gaussian", "sample", "banded", "analytic"}
        window : Window, optional
        distinct : bool, optional
        power_model : callable, optional
            All as in `Result.covariance`.

        Returns
        -------
        numpy.ndarray
            [row, row].
        """
        return covariance_of(self.rows, kind, window, distinct=distinct, power_model=power_model)

    def inverse_covariance(
        self,
        kind: "GivenCovariance | DataVector" = "gaussian",
        window: "GivenWindow | None" = None,
    ) -> np.ndarray:
        """The matrix for χ² = residual @ inverse @ residual.

        Some sums of multipoles cancel for any field, and are left out. So the matrix's rank, and
        not its size, counts the degrees of freedom. A sample's has Hartlap's factor.

        Parameters
        ----------
        kind : {"gaussian", "sample", "banded", "analytic"}, array, Result or path
            As in `covariance`; or any covariance that `Likelihood` takes.
        window : Window, optional
            As in `covariance`.

        Returns
        -------
        numpy.ndarray
            [row, row].
        """
        whitening = noise_of(self.rows, as_covariance(kind), window).whitening
        return whitening.T @ whitening

    def model(
        self,
        window: "GivenWindow | None" = None,
        *,
        power: PowerModel | np.ndarray | None = None,
        bispectrum: Model | np.ndarray | None = None,
        radial: ResultData | None = None,
        **blur: Unpack[BlurKeywords],
    ) -> np.ndarray:
        """The mean that the measurement would give for a model, row for row with `values`.

        Parameters
        ----------
        window : Window, optional
            A survey needs its own. A box needs none, but with one each model is far quicker.
        power : callable
            P(k, mu), if the vector has rows of P.
        bispectrum : callable
            B(k1, k2, k3, mu1, mu2, mu3), if it has rows of B. With a window, either model may
            also be what `window.on_nodes` gives for it.
        radial : Result, optional
            Mocks from `simulate(..., radial_constraint=True)`. What the radial integral constraint
            did to their mean is added to the model.
        **blur
            `redshift_error` and `beam` are the rms lengths of a Gaussian blur along the line of
            sight and across it. `blur` is any further function G(k_par, k_perp). P takes G², and B
            takes G1 G2 G3. The default beam is that of a radio cube's header.

        Returns
        -------
        numpy.ndarray
            [row].
        """
        from bispoles.response.corrections import corrections_of
        from bispoles.response.response import Response

        for name, model, statistic, rows in [
            ("power", power, "P", self.rows.power),
            ("bispectrum", bispectrum, "B", self.rows.bispectrum),
        ]:
            if model is None and len(rows):
                raise BispolesError(
                    f"This vector has rows of {statistic}; give their model as {name}=, or leave "
                    f'them out with vector.select(vector.labels["statistic"] != "{statistic}").'
                )
        response = Response(self.rows, window, corrections_of(self.rows, radial=radial, **blur))
        values = response(power, bispectrum)
        if np.isnan(values).any():
            raise BispolesError(
                f"The model is NaN in {np.isnan(values).sum()} row(s). A window gives no odd "
                'multipoles; leave them out with vector.select(vector.labels["ell"] % 2 == 0).'
            )
        return values


def as_vector(rows: Rows) -> DataVector:
    return DataVector(rows.result, rows.power, rows.bispectrum, rows.column)


def as_covariance(given: GivenCovariance | DataVector) -> GivenCovariance:
    """A vector of mocks stands for those mocks."""
    return given.rows.result if isinstance(given, DataVector) else given
