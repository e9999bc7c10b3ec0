"""`Window`: the mean that an estimator would give for a model, as a stored matrix."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispoles.core.compute.budget import Limits
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import check_shard, whole_number
from bispoles.core.settings.options import OPTIONS
from bispoles.inputs.reading import Source
from bispoles.response.windows import costs, files, joining, making
from bispoles.response.windows.randoms import Randoms
from bispoles.response.windows.record import WindowData
from bispoles.response.windows.window import WindowOperator
from bispoles.results.table import ResultData
from bispoles.theory.models import Model, PowerModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Window(WindowOperator):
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
        randoms: Source | None = None,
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
        precision = _checked(precision, result)
        seed = whole_number("seed", seed, 0, 2**63 - 1)
        shard = check_shard(shard)
        limits = Limits(threads, memory_gb, progress)
        if randoms is not None:
            log.info("%s", costs.describe(result, precision, shard, limits))
        data = making.make_window(
            result,
            precision=precision,
            seed=seed,
            shard=shard,
            limits=limits,
            randoms=None if randoms is None else Randoms(result, randoms, options),
        )
        super().__init__(data)

    def plot(self, bispectrum: Model | None = None, power: PowerModel | None = None) -> "Figure":
        """Draw models with the window and without it. Default: P ∝ 1 / k, with β1 = 0.5."""
        from bispoles.plots.window import window_figure
        from bispoles.theory.models import LocalQuadratic

        result = self.data.result
        unit = result.power["k"].max()
        on_b = self.on_nodes(bispectrum or LocalQuadratic(lambda k: unit / k, 0.5, 0.5))
        on_p = self.on_nodes(power or (lambda k, mu: unit / k * (1 + 0.5 * mu**2) ** 2), "P")
        return window_figure(
            result,
            [self.bispectrum(on_b), self.bispectrum(on_b, convolved=False)],
            [self.power(on_p), self.power(on_p, convolved=False)],
        )


def dry_run(
    result: ResultData,
    randoms: Source | None,
    *,
    precision: float | None = None,
    shard: tuple[int, int] = (0, 1),
    threads: int | None = None,
    memory_gb: float | None = None,
) -> str:
    """What a `Window` would cost with these keywords. The randoms are not read."""
    making.check_result(result, has_randoms=randoms is not None, has_options=False)
    limits = Limits(threads, memory_gb, here=False)
    return costs.describe(result, _checked(precision, result), check_shard(shard), limits)


def _checked(precision: float | None, result: ResultData) -> float:
    if precision is None:
        precision = making.default_precision(result)
    return float(OPTIONS["window_precision"].checked(precision))


class _ReadyWindow(Window):
    """A window whose matrices were loaded or joined, and need not be made."""

    def __init__(self, data: WindowData) -> None:
        WindowOperator.__init__(self, data)


def load_window(path: str | os.PathLike[str]) -> Window:
    return _ReadyWindow(files.read(Path(path)))


def combine_windows(windows: Sequence[Window]) -> Window:
    """Join the shards of one window, or the windows of separate regions."""
    return _ReadyWindow(joining.joined([window.data for window in windows]))
