"""The mean that an estimator would give for a model, as a stored matrix."""

import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.response.windows import export, files
from bispoles.response.windows.on_nodes import multipoles_at
from bispoles.response.windows.record import WindowData, WindowRegion
from bispoles.results import likeness
from bispoles.results.table import ResultData
from bispoles.theory.blur import Blur, BlurKeywords
from bispoles.theory.models import Model

# These change a field, or how well a grid follows it, and not how a model is seen.
NOT_IN_A_WINDOW = (
    likeness.AXES,
    *likeness.NUMERICAL,
    "velocity_factor",
    "position_scale",
    "contrast",
    "window",
    "shot_noise",
    likeness.LAST_POWER_EDGE,
    likeness.KIND_OF_MOCKS,
    likeness.BEAMS,
    likeness.SPLITS,
    "the unit of length",
)
# A Gaussian blur leaves this at k σ = 2. The worst bin of B is then 1.5% off, and at 3 it is 9%.
LEAST_GAIN = 0.135
Statistic = Literal["B", "P"]


class WindowOperator:
    """Applies a window's matrices. `bispoles.Window` adds their making, and a figure."""

    def __init__(self, data: WindowData) -> None:
        self.data = data
        # The Gaussian covariance keeps its mocks here, so that other rows cost nothing more.
        self.gaussian_mocks: dict[Hashable, ResultData] = {}
        self._steep: set[str] = set()  # the statistics whose blur was warned of

    def __repr__(self) -> str:
        tables = self.data.result.tables
        return f"<bispoles.Window: {len(tables['B'].rows)} rows of B, {len(tables['P'].rows)} of P>"

    @property
    def regions(self) -> list[WindowRegion]:
        """What the Gaussian covariance needs of each region."""
        return self.data.regions

    @property
    def error(self) -> np.ndarray:
        """Each row's error for a smooth model, in units of its bin's monopole.

        It adds up the sampling error, the randoms' noise, and the miss in the window's check of
        itself against a direct sum.
        """
        return self.data.matrix("B").error

    def matrix(self, statistic: Statistic = "B") -> sparse.csr_array:
        """The matrix from `nodes` to the result's rows; for P, every P_0 comes first."""
        return self.data.matrix(statistic).values

    def nodes(self, statistic: Statistic = "B") -> pd.DataFrame:
        """The matrix's columns: B_ell^m at k1, k2, k3, as `theory.continuum` defines it, or P_ell
        at k.
        """
        matrix = self.data.matrix(statistic)
        names = ("k1", "k2", "k3", "ell", "m") if statistic == "B" else ("k", "ell")
        sides = matrix.points.repeat(len(matrix.multipoles), axis=0)
        multipoles = np.tile(matrix.multipoles, (len(matrix.points), 1))
        return pd.DataFrame(dict(zip(names, [*sides.T, *multipoles.T], strict=True)))

    def on_nodes(
        self,
        model: Callable[..., np.ndarray],
        statistic: Statistic = "B",
        **blur: Unpack[BlurKeywords],
    ) -> np.ndarray:
        """A model's multipoles, row for row with `nodes`. `blur` is as in `DataVector.model`."""
        matrix = self.data.matrix(statistic)
        result = self.data.result
        gain = Blur.of_keywords(blur, result.record.beams[0])
        model = gain.power(model) if statistic == "P" else gain.bispectrum(model)
        top = result.power_edges()[-1] if statistic == "P" else result.settings["k_edges"][-1]
        self.check_blur(gain, statistic)
        values, reached = multipoles_at(model, matrix.points, matrix.multipoles, needed=2 * top)
        is_lost = (matrix.points.max(axis=1) > reached).repeat(len(matrix.multipoles))
        if is_lost.any():
            share = np.abs(matrix.values @ is_lost.astype(np.float32)).max()
            if share > self.data.precision:
                log.warning(
                    "The model ends near k = %.3g, and is taken as 0 beyond. That is up to %.2g of "
                    "a row's window; let the model reach %.3g.",
                    reached,
                    share,
                    matrix.points.max(),
                )
        return values.ravel()

    def check_blur(self, blur: Blur, statistic: Statistic) -> None:
        """Warn, once, of a blur that changes a model too quickly for the nodes."""
        rows = self.data.result.tables[statistic].rows
        highest = rows["k" if statistic == "P" else "k1"].max()
        if not blur or statistic in self._steep:
            return
        least = np.abs(blur(np.array(highest), np.linspace(0, 1, 21))).min()
        if least < LEAST_GAIN:
            self._steep.add(statistic)
            log.warning(
                "At k = %.3g the blur leaves as little as %.1g of a mode. Between a window's nodes "
                "such a model of %s may be off by several percent of the monopole; lower the "
                "highest k, or for a box do without the window.",
                highest,
                least,
                statistic,
            )

    def _apply(
        self,
        model: Callable[..., np.ndarray] | np.ndarray,
        statistic: Statistic,
        convolved: bool,
        blur: BlurKeywords,
    ) -> np.ndarray:
        stored = self.data.matrix(statistic)
        if not callable(model) and Blur.of_keywords(blur):
            raise BispolesError("A model on the nodes cannot be blurred; give that to on_nodes.")
        values = self.on_nodes(model, statistic, **blur) if callable(model) else np.asarray(model)
        if values.shape != stored.values.shape[1:] or values.dtype.kind not in "iuf":
            raise BispolesError(
                f"The model has shape {values.shape}; give a function, or one value for each of "
                f"the {stored.values.shape[1]} nodes."
            )
        # In single precision SciPy need not copy the matrix. The unit keeps it from overflowing.
        unit = np.abs(values).max(initial=0) or 1
        matrix = stored.values if convolved else stored.binning
        product = matrix @ (values / unit).astype(np.float32)
        return unit * product.astype(float)

    def bispectrum(
        self, model: Model | np.ndarray, convolved: bool = True, **blur: Unpack[BlurKeywords]
    ) -> np.ndarray:
        """The mean of `B`, row for row with `result.to_frame()`.

        Parameters
        ----------
        model : callable or array
            B(k1, k2, k3, mu1, mu2, mu3), or what `on_nodes` gives for it, which is far quicker.
        convolved : bool
            If not, the model is only binned.
        **blur
            `redshift_error`, `beam` or `blur`, as in `DataVector.model`.

        Returns
        -------
        numpy.ndarray
            NaN for odd multipoles, and where the result has NaN.
        """
        values = self._apply(model, "B", convolved, blur)
        return np.where(np.isnan(self.data.result.tables["B"].rows["B"]), np.nan, values)

    def power(
        self,
        model: Callable[..., np.ndarray] | np.ndarray,
        convolved: bool = True,
        **blur: Unpack[BlurKeywords],
    ) -> pd.DataFrame:
        """The means of P_0, P_2 and P_4 in `result.power`, for P(k, mu); see `bispectrum`."""
        values = self._apply(model, "P", convolved, blur).reshape(len(POWER_DEGREES), -1)
        return pd.DataFrame(values.T, columns=[f"P_{ell}" for ell in POWER_DEGREES])

    def check(self, result: ResultData) -> None:
        """Refuse a result of another footprint, norm, weights, cuts or bins, and say which."""
        if not isinstance(result, ResultData):
            raise BispolesError("A window is checked against a Result; open a file with load.")
        difference = likeness.in_survey(self.data.whole().result, result, NOT_IN_A_WINDOW)
        if difference:
            raise BispolesError(
                f"The window and the result differ in {difference}; make the window from the "
                "result's own randoms, with the options that measured it."
            )
        if not np.isclose(self.data.result.power_edges()[-1], result.power_edges()[-1]):
            log.warning(
                "The window and the result differ in the last shell of P, which earlier releases "
                "cut short; leave that shell out, or make the window from this result."
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the window as HDF5, which `bispoles.load` reads."""
        files.save(Path(path), self.data)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        power_step: float | None = None,
        k_step: float | None = None,
    ) -> list[Path]:
        """Write lsstypes' WindowMatrix: out.h5 for tripolar multipoles, and out_power.h5.

        Parameters
        ----------
        path : str or path
        power_step : float, optional
            The width of the bins, from k = 0, in which it takes a model of P. Default: 0.001.
        k_step : float, optional
            Likewise for B. Default: half the narrowest shell.

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        return export.export(Path(path), self.data.whole(), power_step, k_step)


GivenWindow = WindowOperator | str | os.PathLike[str]


def window_of(result: ResultData, window: GivenWindow) -> WindowOperator:
    """The window that a user gave, or named the file of, checked against the result."""
    if isinstance(window, str | os.PathLike):
        window = WindowOperator(files.read(Path(window)))
    if not isinstance(window, WindowOperator):
        raise BispolesError(
            f"window is a {type(window).__name__}; give a bispoles.Window, or the name of its file."
        )
    window.check(result)
    return window
