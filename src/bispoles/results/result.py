"""`Result`: the table, with the conveniences that reach its files and figures."""

import html
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from bispoles.results import export, files
from bispoles.results.table import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
        covariance: Literal["gaussian", "sample", "none"] | None = None,
    ) -> list[Path]:
        """Write the multipoles with m = 0, or the tripolar ones, for a likelihood code.

        Parameters
        ----------
        path : str or path
            out.txt gets the columns k1 k2 k3 B0 B2 B4, and out_covariance.txt runs over every
            row's B0, then B2, then B4. Tripolar multipoles get one row of text for each of the
            table's. out.h5 gets the layout of lsstypes, with P in out_power.h5.
        covariance : {"gaussian", "sample", "none"}, optional
            Default: the sample's if there are more realizations than values, else the Gaussian.

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        return export.export(self, path, covariance)

    def plot(
        self,
        k1_bin: int | None = None,
        ell: int | Sequence[int] | None = None,
        unmixed: bool = False,
        kind: Literal["multipoles", "survey", "cuts", "redshift"] | None = None,
        shape: str | Sequence[float] | None = None,
        chunk: int | None = None,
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

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bispoles.plots.choice import plot_result

        return plot_result(self, k1_bin, ell, unmixed, kind, shape, chunk)


def load_result(path: str | os.PathLike[str]) -> Result:
    stored = files.read_result(path)
    return Result(stored.tables["B"], stored.settings, stored.about, stored.tables["P"])
