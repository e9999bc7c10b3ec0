"""`Window`: the mean that an estimator would give for a model, as a stored matrix."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.compute.budget import Limits
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import check_shard, one_of, whole_number
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.core.settings.options import OPTIONS
from bispoles.likelihood.windows import export, files, joining, making
from bispoles.likelihood.windows.matrices import Matrix
from bispoles.likelihood.windows.on_nodes import multipoles_at
from bispoles.likelihood.windows.randoms import Randoms
from bispoles.likelihood.windows.record import Region, WindowData
from bispoles.results import likeness
from bispoles.results.table import ResultData
from bispoles.theory.models import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    "the unit of length",
)
Statistic = Literal["B", "P"]


class Window:
    """A model as a measurement would see it: binned, and convolved with the survey's window.

    It includes the mixing of multipoles, the integral constraint and the result's own norm.

    Parameters
    ----------
    result : Result
        In shells or tripolar multipoles. Only its settings and its norm are used.
    randoms : table, path, or a list of them, optional
        Those that the survey was measured with. A box needs none.
    precision : float, optional
        The wanted error: the rms over a bin's multipoles, in units of its monopole. If it is not
        reached, there is a warning. Default: 0.003, rising to 0.01 for a thousand bins.
    seed : int
        The matrices depend on it, and not on the threads or the shards.
    shard : two ints
        Do only part i of n of the bins. `bispoles.combine` joins the parts.
    threads : int, optional
        Default: every core that this process may use.
    memory_gb : float, optional
        A budget. A tight one makes the grids of the randoms coarser, which `error` then shows.
    progress : bool
        Whether to show a bar, on a terminal or in a notebook.
    **options
        The keywords of `read`. Default: those that the result was measured with.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> result = bispoles.measure(np.zeros((16, 16, 16)), 100, k_edges=[0.1, 0.2], lmax=0)
    >>> bispoles.Window(result).bispectrum(lambda *sides_and_cosines: 7.0).round(2)
    array([7.])
    """

    def __init__(
        self,
        result: ResultData,
        randoms: Any = None,
        *,
        precision: float | None = None,
        seed: int = 0,
        shard: tuple[int, int] = (0, 1),
        threads: int | None = None,
        memory_gb: float | None = None,
        progress: bool = True,
        **options: Any,
    ) -> None:
        making.check_result(result, has_randoms=randoms is not None, has_options=bool(options))
        if precision is None:
            precision = making.default_precision(result)
        self._data = making.make_window(
            result,
            precision=float(OPTIONS["window_precision"].checked(precision)),
            seed=whole_number("seed", seed, 0, 2**63 - 1),
            shard=check_shard(shard),
            limits=Limits(threads, memory_gb, progress),
            randoms=None if randoms is None else Randoms(result, randoms, options),
        )

    @cached_property
    def _mocks(self) -> dict[Any, Any]:
        """The Gaussian covariance keeps its mocks here, so that other rows cost nothing more."""
        return {}

    def __repr__(self) -> str:
        tables = self._data.result.tables
        return f"<bispoles.Window: {len(tables['B'].rows)} rows of B, {len(tables['P'].rows)} of P>"

    def _whole(self) -> WindowData:
        if self._data.is_shard:
            raise BispolesError(
                "This is one shard of a window; join them all with `bispoles combine`."
            )
        return self._data

    def _matrix(self, statistic: str) -> Matrix:
        one_of("statistic", statistic, ("B", "P"))
        return self._whole().matrices[statistic]

    @property
    def regions(self) -> list[Region]:
        """What the Gaussian covariance needs of each region."""
        return self._data.regions

    @property
    def error(self) -> np.ndarray:
        """Each row's error for a smooth model, in units of its bin's monopole.

        It adds up the sampling error, the randoms' noise, and the miss in the window's check of
        itself against a direct sum.
        """
        return self._matrix("B").error

    def matrix(self, statistic: Statistic = "B") -> sparse.csr_array:
        """From the rows of `nodes` to those of the result; for P, every P_0 comes first."""
        return self._matrix(statistic).values

    def nodes(self, statistic: Statistic = "B") -> pd.DataFrame:
        """The matrix's columns: B_ell^m at k1, k2, k3, as `theory.continuum` defines it, or P_ell
        at k.
        """
        own = self._matrix(statistic)
        names = ("k1", "k2", "k3", "ell", "m") if statistic == "B" else ("k", "ell")
        sides = own.points.repeat(len(own.multipoles), axis=0)
        multipoles = np.tile(own.multipoles, (len(own.points), 1))
        return pd.DataFrame(dict(zip(names, [*sides.T, *multipoles.T], strict=True)))

    def on_nodes(self, model: Callable[..., Any], statistic: Statistic = "B") -> np.ndarray:
        """A model's multipoles, row for row with `nodes`."""
        own = self._matrix(statistic)
        result = self._data.result
        top = result.power_edges()[-1] if statistic == "P" else result.settings["k_edges"][-1]
        values, reached = multipoles_at(model, own.points, own.multipoles, needed=2 * top)
        is_lost = (own.points.max(axis=1) > reached).repeat(len(own.multipoles))
        if is_lost.any():
            share = np.abs(own.values @ is_lost.astype(np.float32)).max()
            if share > self._data.precision:
                log.warning(
                    "The model ends near k = %.3g, and is taken as 0 beyond. That is up to %.2g of "
                    "a row's window; let the model reach %.3g.",
                    reached,
                    share,
                    own.points.max(),
                )
        return values.ravel()

    def _apply(self, model: Any, statistic: Statistic, convolved: bool) -> np.ndarray:
        own = self._matrix(statistic)
        values = self.on_nodes(model, statistic) if callable(model) else np.asarray(model)
        if values.shape != own.values.shape[1:] or values.dtype.kind not in "iuf":
            raise BispolesError(
                f"The model has shape {values.shape}; give a function, or one value for each of "
                f"the {own.values.shape[1]} nodes."
            )
        # In single precision SciPy need not copy the matrix. The unit keeps it from overflowing.
        unit = np.abs(values).max(initial=0) or 1
        matrix = own.values if convolved else own.binning
        product = matrix @ (values / unit).astype(np.float32)
        return unit * product.astype(float)

    def bispectrum(self, model: Model | np.ndarray, convolved: bool = True) -> np.ndarray:
        """The mean of `B`, row for row with `result.to_frame()`.

        Parameters
        ----------
        model : callable or array
            B(k1, k2, k3, mu1, mu2, mu3), or what `on_nodes` gives for it, which is far quicker.
        convolved : bool
            If not, the model is only binned.

        Returns
        -------
        numpy.ndarray
            NaN for odd multipoles, and where the result has NaN.
        """
        values = self._apply(model, "B", convolved)
        return np.where(np.isnan(self._data.result.tables["B"].rows["B"]), np.nan, values)

    def power(self, model: Callable[..., Any] | np.ndarray, convolved: bool = True) -> pd.DataFrame:
        """As `bispectrum`, for P(k, mu): the columns P_0, P_2 and P_4 of `result.power`."""
        values = self._apply(model, "P", convolved).reshape(len(POWER_DEGREES), -1)
        return pd.DataFrame(values.T, columns=[f"P_{ell}" for ell in POWER_DEGREES])

    def check(self, result: ResultData) -> None:
        """Refuse a result of another footprint, norm, weights, cuts or bins, and say which."""
        if not isinstance(result, ResultData):
            raise BispolesError("A window is checked against a Result; open a file with load.")
        difference = likeness.in_survey(self._whole().result, result, NOT_IN_A_WINDOW)
        if difference:
            raise BispolesError(
                f"The window and the result differ in {difference}; make the window from the "
                "result's own randoms, with the options that measured it."
            )
        if not np.isclose(self._data.result.power_edges()[-1], result.power_edges()[-1]):
            log.warning(
                "The window and the result differ in the last shell of P, which earlier releases "
                "cut short; leave that shell out, or make the window from this result."
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the window as HDF5, which `bispoles.load` reads."""
        files.save(Path(path), self._data)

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
        return export.export(Path(path), self._whole(), power_step, k_step)

    def plot(
        self, bispectrum: Model | None = None, power: Callable[..., Any] | None = None
    ) -> "Figure":
        """Draw models with the window and without it. Default: P ∝ 1 / k, with β1 = 0.5."""
        from bispoles.plots.window import window_figure
        from bispoles.theory.models import LocalQuadratic

        result = self._data.result
        unit = result.power["k"].max()
        on_b = self.on_nodes(bispectrum or LocalQuadratic(lambda k: unit / k, 0.5, 0.5))
        on_p = self.on_nodes(power or (lambda k, mu: unit / k * (1 + 0.5 * mu**2) ** 2), "P")
        return window_figure(
            result,
            [self.bispectrum(on_b), self.bispectrum(on_b, convolved=False)],
            [self.power(on_p), self.power(on_p, convolved=False)],
        )


class _ReadyWindow(Window):
    """A window whose matrices were loaded or joined, and need not be made."""

    def __init__(self, data: WindowData) -> None:
        self._data = data


def load_window(path: str | os.PathLike[str]) -> Window:
    return _ReadyWindow(files.read(Path(path)))


def combine_windows(windows: Sequence[Window]) -> Window:
    """The shards of one window, or the windows of separate regions."""
    return _ReadyWindow(joining.joined([window._data for window in windows]))


def window_of(result: ResultData, window: Window | str | os.PathLike[str]) -> Window:
    """The window that a user gave, or named the file of, checked against the result."""
    if isinstance(window, str | os.PathLike):
        window = load_window(window)
    if not isinstance(window, Window):
        raise BispolesError(
            f"window is a {type(window).__name__}; give a bispoles.Window, or the name of its file."
        )
    window.check(result)
    return window
