"""`Result`: the table, with the conveniences that reach its files and figures."""

import html
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.settings.checks import whole_number
from bispoles.results import files
from bispoles.results.rows import in_ranges, of_rows
from bispoles.results.table import ResultData
from bispoles.theory.models import PowerModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bispoles.likelihood.vector import DataVector
    from bispoles.plots.overlay import Overlay
    from bispoles.public.window import Window

SHOWN_ROWS = 8


class Result(ResultData):
    """The multipoles of a measurement, as `measure` and `load` return them.

    B is in (field unit)³ × length⁶, P in (field unit)² × length³ and k in 1 / length, where
    length is the unit of the box size.

    Attributes
    ----------
    settings : dict
        The arguments of `Estimator` that give these bins.
    about : dict
        Where the data came from: inputs, seed, length unit and number of realizations.
    tables : dict
        "B" and "P". Each has its `rows`, the `labels` that tell them apart, and `realizations`:
        for each measured column, an array [realization, row].
    power : pandas.DataFrame
        P_0, P_2 and P_4 in shells of k.
    realizations : dict of numpy.ndarray
        "B" and "B_unmixed" as [realization, row]; empty if read from CSV.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> result = bispoles.measure(np.random.default_rng(0).normal(size=(16, 16, 16)), 100)
    >>> quadrupoles = result.to_frame().query("ell == 2")
    >>> result.covariance(rows=quadrupoles.index[:3]).shape
    (3, 3)
    """

    def __repr__(self) -> str:
        poles = self.settings.get("poles")
        kept = f"poles {' '.join(poles)}" if poles else f"ell <= {self.settings['lmax']}"
        return f"<bispoles.Result: {len(self.to_frame())} rows, {kept}>"

    def _repr_html_(self) -> str:
        def brief(value: object) -> str:
            if isinstance(value, list):
                words = [brief(item) for item in value]
                return " ".join(words if len(words) < 7 else [*words[:3], "…", words[-1]])
            return f"{value:.4g}" if isinstance(value, float) else str(value)

        names = [item.get("name") for item in self.about.get("inputs", [])]
        shown = {"inputs": names, **self.settings, "length_unit": self.about.get("length_unit")}
        line = "; ".join(f"{name}: {brief(v)}" for name, v in shown.items() if v is not None)
        rows = self.tables["B"].rows.head(SHOWN_ROWS).to_html(float_format="{:.4g}".format)
        return f"<p><b>{html.escape(repr(self)[1:-1])}</b><br>{html.escape(line)}</p>{rows}"

    def vector(
        self,
        power_range: Sequence[float] | None = None,
        k_range: Sequence[float] | None = None,
        *,
        column: Literal["B", "B_unmixed"] = "B",
    ) -> "DataVector":
        """P and B as one list of numbers, for a likelihood. Rows that are NaN are left out.

        Parameters
        ----------
        power_range : two floats, optional
            Keep the shells of P whose mean k lies in this range. (0, 0) keeps none. Default: all.
        k_range : two floats, optional
            Likewise the rows of B, all of whose mean sides must lie in it.
        column : {"B", "B_unmixed"}

        Returns
        -------
        DataVector
        """
        from bispoles.likelihood.vector import as_vector

        return as_vector(in_ranges(self, power_range, k_range, column))

    def covariance(
        self,
        kind: Literal["gaussian", "sample", "banded", "analytic"] = "gaussian",
        column: str = "B",
        rows: ArrayLike | None = None,
        *,
        power: bool = False,
        window: "Window | None" = None,
        distinct: bool | None = None,
        power_model: PowerModel | None = None,
    ) -> np.ndarray:
        """The covariance of one realization between rows of the table.

        Parameters
        ----------
        kind : {"gaussian", "sample", "banded", "analytic"}
            "gaussian" follows from the measured power. "sample" is over the realizations, and
            "banded" too, but it needs fewer of them than rows. For a box, "analytic" is the
            Gaussian one with the terms of shared modes.
        column : {"B", "B_unmixed"}
        rows : array_like, optional
            Row numbers of B, or a mask of them. Default: all. Only these are made dense.
        power : bool
            Put every P_0, then every P_2 and P_4, before the rows of B.
        window : Window, optional
            A survey needs its own for "gaussian".
        distinct : bool, optional
            Whether a survey's shot noise is that of points, whose self-pairs were subtracted. That
            is the default. If not, it counts as a Gaussian field, and squeezed bins get larger
            errors.
        power_model : callable, optional
            A smooth P(k, mu) for a survey's Gaussian covariance, in place of its own noisy one.

        Returns
        -------
        numpy.ndarray
            [row, row], in the units of P and B.
        """
        from bispoles.covariance.kinds import covariance_of

        chosen = of_rows(self, self.row_numbers(rows), power, column)
        return covariance_of(chosen, kind, window, distinct=distinct, power_model=power_model)

    def stored_covariance(
        self,
        kind: Literal["gaussian", "sample"] = "gaussian",
        column: str = "B",
        rows: ArrayLike | None = None,
        power: bool = False,
    ) -> np.ndarray:
        """The same as `covariance`."""
        return self.covariance(kind, column, rows, power=power)

    def hartlap_factor(self, n_values: int) -> float:
        """Multiply the inverse of a sample covariance of this many values by it."""
        from bispoles.covariance.inverse import hartlap_factor

        return hartlap_factor(self.record.n_realizations, whole_number("n_values", n_values, 1))

    def percival_factor(self, n_values: int, n_parameters: int) -> float:
        """Multiply the covariance of the fitted parameters by it (Percival et al. 2014, m1)."""
        from bispoles.covariance.inverse import percival_factor

        n_values = whole_number("n_values", n_values, 1)
        return percival_factor(self.record.n_realizations, n_values, n_parameters)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result. An earlier file is replaced only by a whole one.

        Parameters
        ----------
        path : str or path
            A name ending in .h5 keeps everything; .csv drops the covariance and realizations.
        """
        files.save(self, path)

    def export(
        self,
        path: str | os.PathLike[str],
        covariance: Literal["gaussian", "sample", "banded", "analytic", "none"] | None = None,
        *,
        power: bool = False,
        window: "Window | None" = None,
        distinct: bool | None = None,
        layout: Literal["class-pt"] | None = None,
    ) -> list[Path]:
        """Write the multipoles with m = 0, or the tripolar ones, for a likelihood code.

        Parameters
        ----------
        path : str or path
            out.txt gets the columns k1 k2 k3 B0 B2 B4, and out_covariance.txt runs over every
            row's B0, then B2, then B4. Tripolar multipoles get one row of text for each of the
            table's. out.h5 gets the layout of lsstypes, with P in out_power.h5.
        covariance : {"gaussian", "sample", "banded", "analytic", "none"}, optional
            Default: the sample's if there are more realizations than values, else the Gaussian.
        power : bool
            Make the covariance a joint one, with P first. Text then gets P in out_power.txt.
        window : Window, optional
            For a survey's Gaussian covariance.
        distinct : bool, optional
            As in `covariance`.
        layout : {"class-pt"}, optional
            Text as the likelihoods of CLASS-PT read it: the centres of the bins that close; P as
            k P0 P2 P4; and a covariance of P0, P2, P4, Q0 and B.

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        from bispoles.likelihood.export import export

        return export(
            self, path, covariance, power=power, window=window, distinct=distinct, layout=layout
        )

    def plot(
        self,
        k1_bin: int | None = None,
        ell: int | Sequence[int] | None = None,
        unmixed: bool = False,
        kind: Literal["multipoles", "survey", "cuts", "redshift"] | None = None,
        shape: str | Sequence[float] | None = None,
        chunk: int | None = None,
        *,
        model: "Overlay | None" = None,
        window: "Window | None" = None,
    ) -> "Figure":
        """Draw an overview, or the maps and cuts of some multipoles.

        Parameters
        ----------
        k1_bin : int, optional
            The bin that the maps show, counted from 0. Default: the highest.
        ell : int or sequence of int, optional
            Draw these in detail, in place of the overview.
        unmixed : bool
            Draw `B_unmixed` in place of `B`.
        kind : {"multipoles", "survey", "cuts", "redshift"}, optional
            "survey" draws the footprint and n(z) of the galaxies against the randoms, and
            "cuts" draws P(k_perp, k_par) under the cuts. "redshift", the default for the chunks
            of a light cone, follows a shape through them.
        shape : {"equilateral", "squeezed", "stretched"} or (mu, t), optional
            The shape to follow. Default: those three.
        chunk : int, optional
            Draw the multipoles of this chunk.
        model : callable, array or table, optional
            Draw it over the multipoles, with their deviations from it. It is a function
            B(k1, k2, k3, mu1, mu2, mu3), a value for each row, what `theory.discrete` returns, or
            another result in the same bins.
        window : Window, optional
            A survey needs its own to see a function through, and for its errors.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bispoles.plots.choice import plot_result

        return plot_result(self, k1_bin, ell, unmixed, kind, shape, chunk, model, window)


def as_result(data: ResultData) -> Result:
    """The same tables, with the methods that users call."""
    return Result(data.tables["B"], data.settings, data.about, data.tables["P"])


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result's file. `bispoles.load` also reads a window's."""
    return as_result(files.read_result(path))
