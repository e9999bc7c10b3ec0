"""`Window`: the mean that an estimator would give for a model, as a stored matrix."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import sparse

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log, silenced
from bispoles.core.settings.checks import one_of, whole_number
from bispoles.core.settings.common import Settings
from bispoles.core.settings.options import OPTIONS
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.likelihood.windows import files, matching
from bispoles.likelihood.windows.files import Region
from bispoles.likelihood.windows.matrices import Matrix, sample_matrices
from bispoles.likelihood.windows.nodes import Axis, Nodes, PairNodes, PowerNodes, TriangleNodes
from bispoles.likelihood.windows.shifts import Shifts
from bispoles.likelihood.windows.survey_modes import N_DIRECTIONS, measure_modes, unit_vectors
from bispoles.results import combining
from bispoles.results.table import ResultData
from bispoles.theory.models import Model, evaluate
from bispoles.theory.quadrature import integrate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The default precision, by the number of bins. The bins' errors are independent, so many average.
DEFAULT_PRECISIONS = {100: 0.003, 1000: 0.01}
POWER_GAIN = 2  # P is measured far better than B, and is cheap, so it is this much more precise
SPARE_NODES = 6  # of the quadrature, beyond the highest multipole of the columns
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
        The wanted Monte Carlo error: the rms over a bin's multipoles, in units of its monopole.
        Default: 0.003, rising to 0.01 for a thousand bins.
    seed : int
        The matrices depend on it, and not on the threads or the shards.
    shard : two ints
        Do only part i of n of the bins. `bispoles.combine` joins the parts.
    threads : int, optional
        Default: every core that this process may use.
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
        progress: bool = True,
        **options: Any,
    ) -> None:
        _check_result(result, randoms is not None, bool(options))
        if precision is None:
            n_bins = len(result.tables["B"].rows.filter(like="_bin").drop_duplicates())
            precision = float(
                np.interp(n_bins, list(DEFAULT_PRECISIONS), list(DEFAULT_PRECISIONS.values()))
            )
        precision = float(OPTIONS["window_precision"].checked(precision))
        seed = whole_number("seed", seed, 0, 2**63 - 1)
        shard = whole_number("shard", shard[0], 0, shard[1] - 1), shard[1]
        workers = Workers(thread_limit(threads), progress)
        binning = make_binning(**result.settings)
        settings = binning.settings
        tracers = None if randoms is None else matching.open_randoms(result, randoms, dict(options))
        with silenced():
            statistics = {"B": binning.build(workers).triangles(), "P": PowerModes(settings)}
        highest = max(settings.k_max, settings.power_thresholds[-1])

        modes = None
        norms = {name: combining.norm_of(result, name) for name in statistics}
        directions = _box_directions(settings, result.about.get("box_corner", 0))
        if tracers is not None:
            # The mocks of an ensemble each have their own α and norm.
            mean = pd.DataFrame([item["read"] for item in result.about["inputs"]])[
                ["alpha", "I_2", "I_3"]
            ].mean()
            norms = {"B": mean["I_3"], "P": mean["I_2"]}
            corner = np.array(result.about["survey"]["box_corner"])
            fkp_in_alpha = bool(result.about["inputs"][0].get("fkp_in_alpha"))
            modes = measure_modes(
                tracers, mean["alpha"], fkp_in_alpha, settings, corner, highest, workers
            )
            directions = modes.directions

        self._matrices: dict[str, Matrix] = {}
        for name, triangles in statistics.items():
            top = triangles.shells.thresholds[-1]
            axis = Axis(triangles, top + (max(top, modes.lengths.max()) if modes else 0))
            nodes: dict[str, Nodes] = {"P": PowerNodes(axis)}
            if name == "B":
                nodes = {"B": TriangleNodes(axis, max(6, settings.lmax // 2 * 2 + 2))}
                if triangles.series_poles:
                    nodes["series"] = PairNodes(axis, triangles)
            shifts = Shifts(modes, triangles, norms[name]) if modes else None
            wanted = precision / POWER_GAIN if name == "P" else precision
            found = sample_matrices(
                triangles, list(nodes.values()), directions, shifts, wanted, seed, shard, workers
            )
            self._matrices |= dict(zip(nodes, found, strict=True))
        self._result = files.outline(result)
        self.regions = [Region(self._result, modes, norms["P"], norms["B"])]
        self._about: dict[str, Any] = {"precision": precision, "seed": seed, "shard": list(shard)}
        self._finish()

    def _finish(self) -> None:
        if self._about["shard"][1] > 1:
            return
        self._matrices = {name: own.without_unused_nodes() for name, own in self._matrices.items()}
        if (worst := np.nanmax(self.error)) > 4 * self._about["precision"]:
            log.warning(
                "The window's error reaches %.2g of the monopole in one row; see its `error`.",
                worst,
            )

    def __repr__(self) -> str:
        n_b, n_p = (len(self._result.tables[name].rows) for name in ("B", "P"))
        return f"<bispoles.Window: {n_b} rows of B, {n_p} of P>"

    def _matrix(self, statistic: str) -> Matrix:
        one_of("statistic", statistic, ("B", "P"))
        if self._about["shard"][1] > 1:
            raise BispolesError(
                "This is one shard of a window; join them all with `bispoles combine`."
            )
        return self._matrices[statistic]

    @property
    def error(self) -> np.ndarray:
        """Each row's Monte Carlo error for a smooth model, in units of its bin's monopole."""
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
        columns = (
            *own.points.repeat(len(own.multipoles), axis=0).T,
            *np.tile(own.multipoles.T, len(own.points)),
        )
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    def on_nodes(self, model: Callable[..., Any], statistic: Statistic = "B") -> np.ndarray:
        """A model's multipoles, row for row with `nodes`."""
        own = self._matrix(statistic)
        n_nodes = int(own.multipoles[:, 0].max()) + SPARE_NODES
        if statistic == "P":
            mu, weights = legendre.leggauss(2 * n_nodes)
            ell = own.multipoles[:, 0]
            projector = legendre.legvander(mu, ell.max())[:, ell] * (ell + 0.5) * weights[:, None]
            values = evaluate(model, *np.broadcast_arrays(own.points, mu)).real @ projector
        else:
            k1, k2, k3 = own.points.T
            mu = np.minimum((k1**2 + k2**2 - k3**2) / (2 * k1 * k2), 1)
            values = integrate(model, k1, mu, k2 / k1, list(map(tuple, own.multipoles)), n_nodes)
        if not np.isfinite(values).all():
            raise BispolesError(
                f"The model is not finite everywhere from k = {own.points.min():.3g} to "
                f"{own.points.max():.3g}, which the window reaches; let it cover that range."
            )
        return values.ravel()

    def _apply(self, model: Any, statistic: Statistic, convolved: bool) -> np.ndarray:
        own = self._matrix(statistic)
        values = self.on_nodes(model, statistic) if callable(model) else np.asarray(model, float)
        if values.shape != own.values.shape[1:]:
            raise BispolesError(
                f"The model has shape {values.shape}; give a function, or one value for each of "
                f"the {own.values.shape[1]} nodes."
            )
        # In single precision SciPy need not copy the matrix. The unit keeps it from overflowing.
        unit = np.abs(values).max(initial=0) or 1
        return unit * (
            (own.values if convolved else own.binning) @ (values / unit).astype(np.float32)
        ).astype(float)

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
        return np.where(np.isnan(self._result.tables["B"].rows["B"]), np.nan, values)

    def power(self, model: Callable[..., Any] | np.ndarray, convolved: bool = True) -> pd.DataFrame:
        """As `bispectrum`, for P(k, mu): the columns P_0, P_2 and P_4 of `result.power`."""
        values = self._apply(model, "P", convolved).reshape(3, -1)
        return pd.DataFrame(values.T, columns=["P_0", "P_2", "P_4"])

    def check(self, result: ResultData) -> None:
        """Refuse a result of other randoms, weights, cuts or bins, naming the difference."""
        self._matrix("B")
        matching.refuse_differences(
            matching.traits(result),
            matching.traits(self._result),
            "The window and the result differ",
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the window as HDF5, which `bispoles.load` reads."""
        files.save(Path(path), self._result, self._matrices, self.regions, self._about)

    def export(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write lsstypes' WindowMatrix: out.h5 for tripolar multipoles, and out_power.h5."""
        self._matrix("P")
        return files.export(Path(path), self._result, self._matrices)

    def plot(
        self, bispectrum: Model | None = None, power: Callable[..., Any] | None = None
    ) -> "Figure":
        """Draw models with the window and without it. Default: P ∝ 1 / k, with β1 = 0.5."""
        from bispoles.plots.window import window_figure
        from bispoles.theory.models import LocalQuadratic

        unit = self._result.power["k"].max()
        on_b = self.on_nodes(bispectrum or LocalQuadratic(lambda k: unit / k, 0.5, 0.5))
        on_p = self.on_nodes(power or (lambda k, mu: unit / k * (1 + 0.5 * mu**2) ** 2), "P")
        both = (True, False)
        return window_figure(
            self._result,
            [self.bispectrum(on_b, c) for c in both],
            [self.power(on_p, c) for c in both],
        )

    @classmethod
    def _of(
        cls,
        result: ResultData,
        matrices: dict[str, Matrix],
        regions: list[Region],
        about: dict[str, Any],
    ) -> "Window":
        window = cls.__new__(cls)
        window._result = result
        window._matrices = matrices
        window.regions = regions
        window._about = about
        return window


def _check_result(result: ResultData, has_randoms: bool, has_options: bool) -> None:
    if not isinstance(result, ResultData):
        raise BispolesError("A window needs a Result; open a file with bispoles.load first.")
    about = result.about
    is_survey = "survey" in result.about
    if "regions" in about:
        raise BispolesError(
            "This result is a combination; make each region's window, and combine those."
        )
    if len(set(about.get("sides", [0]))) > 1:
        raise BispolesError(
            "A cross-bispectrum has no window here; for a box, use theory.discrete."
        )
    if "chunks" in about or any(item.get("taper") for item in about["inputs"]):
        raise BispolesError("Chunks and tapers have no window here; use theory.discrete.")
    if is_survey and not has_randoms:
        raise BispolesError(
            "This result is a survey's; give the randoms that it was measured with."
        )
    if not is_survey and (has_randoms or has_options):
        raise BispolesError(
            "This result is a box's; leave out the randoms and the reading options."
        )


def _box_directions(settings: Settings, corner: Any) -> np.ndarray:
    if settings.observer is None:
        return np.array([[0.0], [0.0], [1.0]])
    places = corner + np.random.default_rng(0).random((N_DIRECTIONS, 3)) * settings.box_size
    return unit_vectors((places - settings.observer).T)


def load_window(path: str | os.PathLike[str]) -> Window:
    return Window._of(*files.read(Path(path)))


def combine_windows(windows: Sequence[Window]) -> Window:
    """The shards of one window, or the windows of separate regions."""
    if any(window._about["shard"][1] > 1 for window in windows):
        return _join_shards(windows)
    results = [window._result for window in windows]
    table, about, power = combining.combined(results)
    mixes = {name: combining.combination(results, name) for name in ("B", "P")}
    matrices = {}
    for name, first in windows[0]._matrices.items():
        mix = mixes["P" if name == "P" else "B"]
        parts = [window._matrices[name] for window in windows]
        picks = [
            (w * sparse.block_diag([pick] * (3 if name == "P" else 1), "csr")).astype(np.float32)
            for w, pick in zip(mix.weights, mix.picks, strict=True)
        ]
        # Regions in one box have the same nodes, which then appear once.
        points, node = np.unique(
            np.concatenate([own.points for own in parts]), axis=0, return_inverse=True
        )
        columns = (
            len(first.multipoles) * node.reshape(-1, 1) + np.arange(len(first.multipoles))
        ).ravel()
        merge = sparse.eye_array(
            len(points) * len(first.multipoles), dtype=np.float32, format="csr"
        )[columns]
        values, binning = (
            sparse.hstack(
                [pick @ getattr(own, kind) for pick, own in zip(picks, parts, strict=True)], "csr"
            )
            @ merge
            for kind in ("values", "binning")
        )
        error = np.sqrt(
            sum((pick @ own.error) ** 2 for pick, own in zip(picks, parts, strict=True))
        )
        matrices[name] = Matrix(values, binning, points, first.multipoles, error)
    result = ResultData(table, results[0].settings, about, power)
    return Window._of(result, matrices, [r for w in windows for r in w.regions], windows[0]._about)


def _join_shards(windows: Sequence[Window]) -> Window:
    first = windows[0]
    n = windows[0]._about["shard"][1]
    if sorted(w._about["shard"] for w in windows) != [[i, n] for i in range(n)]:
        raise BispolesError(f"These are not the {n} shards of one window; name each once.")
    for other in windows:
        own, others = (
            matching.traits(w._result) | w._about | {"shard": None} for w in (first, other)
        )
        matching.refuse_differences(own, others, "Two shards differ")
    matrices = {}
    for name, matrix in first._matrices.items():
        totals: dict[str, Any] = {
            part: sum(getattr(w._matrices[name], part) for w in windows)
            for part in ("values", "binning", "error")
        }
        matrices[name] = replace(matrix, **totals)
    window = Window._of(first._result, matrices, first.regions, first._about | {"shard": [0, 1]})
    window._finish()
    return window
