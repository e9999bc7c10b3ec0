"""Makes the window of a result: opens its randoms, lays out the nodes and samples the matrices."""

from dataclasses import replace

import numpy as np

from bispoles.core.compute.budget import INTERPRETER_BYTES, Limits, thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log, silenced
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.estimators.triangles import Triangles
from bispoles.response.windows import costs, random_grids, self_check
from bispoles.response.windows.core_and_tail import N_DIRECTIONS, with_outer_shifts
from bispoles.response.windows.matrices import Matrix, sample_matrices
from bispoles.response.windows.nodes import Axis, Nodes, PairNodes, PowerNodes, TriangleNodes
from bispoles.response.windows.randoms import Randoms
from bispoles.response.windows.record import WindowData, WindowRegion, outline, settings_of
from bispoles.response.windows.shifts import Shifts
from bispoles.response.windows.survey_modes import SurveyModes, unit_vectors
from bispoles.results.table import ResultData

# The default precision, by the number of bins. The bins' errors are independent, so many average.
DEFAULT_PRECISIONS = {100: 0.003, 1000: 0.01}
POWER_GAIN = 2  # P is measured far better than B, and is cheap, so it is this much more precise
LEAST_NODE_DEGREE = 6  # the nodes hold a model's multipoles at least up to this ℓ
# The precision is met if the rms error is within the first of these factors, and every row's
# within the second.
ALLOWED_FACTORS = 1.5, 4


def default_precision(result: ResultData) -> float:
    n_bins = len(result.tables["B"].rows.filter(like="_bin").drop_duplicates())
    return float(np.interp(n_bins, list(DEFAULT_PRECISIONS), list(DEFAULT_PRECISIONS.values())))


def check_result(result: ResultData, has_randoms: bool, has_options: bool) -> None:
    """Refuse a result that has no window, and randoms that are missing or not wanted."""
    if not isinstance(result, ResultData):
        raise BispolesError("A window needs a Result; open a file with bispoles.load first.")
    record = result.record
    if record.is_combined:
        raise BispolesError(
            "This result is a combination; make each region's window, and combine those."
        )
    if record.is_cross:
        raise BispolesError(
            "A cross-bispectrum has no window here; for a box, use theory.discrete."
        )
    if record.n_chunks or record.is_tapered:
        raise BispolesError("Chunks and tapers have no window here; use theory.discrete.")
    if record.survey and not has_randoms:
        raise BispolesError(
            "This result is a survey's; give the randoms that it was measured with."
        )
    if not record.survey and (has_randoms or has_options):
        raise BispolesError(
            "This result is a box's; leave out the randoms and the reading options."
        )


def make_window(
    result: ResultData,
    randoms: Randoms | None,
    *,
    precision: float,
    seed: int,
    shard: tuple[int, int],
    limits: Limits,
) -> WindowData:
    """The matrices of B and of P. A box has no `randoms`."""
    workers = limits.workers(thread_limit(limits.threads))
    least_grids = 0.0
    if randoms is not None:
        least_grids = random_grids.grid_bytes(random_grids.LEAST_REACH) + costs.RANDOMS_BYTES
    matrix_bytes = costs.matrix_bytes(result, precision, shard[1])
    limits.require(INTERPRETER_BYTES + max(matrix_bytes, least_grids))
    settings = settings_of(result)
    with silenced():
        of_bispectrum = make_binning(**result.settings).build(workers).triangles()
    statistics = {"B": of_bispectrum, "P": PowerModes(settings)}

    record = result.record
    norms = (
        record.survey.mean_norms
        if record.survey
        else {"P": record.norm("P"), "B": record.norm("B")}
    )
    modes: dict[str, SurveyModes | None] = dict.fromkeys(statistics)
    shifts: dict[str, Shifts | None] = dict.fromkeys(statistics)
    errors: dict[str, float] = {}
    if randoms is not None:
        allowed = costs.grids_budget(limits)
        modes["B"], shifts["B"], errors = _bispectrum_shifts(
            randoms, of_bispectrum, precision, allowed, workers, is_checked=shard[0] == 0
        )
        of_power = modes["B"]
        if randoms.has_two_weights:
            modes["P"] = randoms.measure("P", allowed, workers, precision)[1].modes
            of_power = modes["P"]
        assert of_power is not None
        shifts["P"] = Shifts(of_power, None, statistics["P"], norms["P"])

    matrices: dict[str, Matrix] = {}
    for name, triangles in statistics.items():
        wanted = precision / POWER_GAIN if name == "P" else precision
        directions = _directions(result, shifts[name])
        matrices |= sampled(triangles, directions, shifts[name], wanted, workers, seed, shard)
    rows = outline(result)
    region = WindowRegion(rows, modes["B"], norms["P"], norms["B"], power_modes=modes["P"])
    window = WindowData(rows, matrices, [region], precision, seed, shard, errors)
    return window if window.is_shard else finished(window)


def _bispectrum_shifts(
    randoms: Randoms,
    triangles: Triangles,
    precision: float,
    allowed_bytes: float,
    workers: Workers,
    is_checked: bool,
) -> tuple[SurveyModes, Shifts, dict[str, float]]:
    """The modes and the shifts of B, and the errors that all its rows share.

    The check is the same for every shard, so only the first needs it.
    """
    grids, measured = randoms.measure("B", allowed_bytes, workers, precision)
    if measured.modes.masses.min() <= 0:
        raise BispolesError(
            f"{randoms.survey.randoms.count} randoms are too few to tell the footprint; measure "
            "the survey with more."
        )
    modes, outer = with_outer_shifts(measured, grids, precision, allowed_bytes, workers)
    points = grids.points
    del grids  # makes room for the check
    errors = {"randoms": measured.noise}
    if is_checked:
        errors["check"] = self_check.largest_miss(
            points, modes, outer, triangles, precision, workers
        )
    return modes, Shifts(modes, outer, triangles, randoms.survey.mean_norms["B"]), errors


def finished(window: WindowData) -> WindowData:
    """A whole window, with all its errors added up, and without the nodes that no row needs."""
    matrices = {name: matrix.without_unused_nodes() for name, matrix in window.matrices.items()}
    sampling = matrices["B"].error
    shared = window.shared_errors
    error = np.sqrt(sampling**2 + sum(error**2 for error in shared.values()))
    matrices["B"] = replace(matrices["B"], error=error)

    rms = np.sqrt(np.nanmean(error**2))
    worst = np.nanmax(error)
    if np.any(np.array([rms, worst]) > window.precision * np.array(ALLOWED_FACTORS)):
        causes = {
            "The randoms are too few; give more": shared.get("randoms", 0),
            "It misses a direct sum in this footprint; give it more randoms, more memory or a "
            "larger box": shared.get("check", 0),
            "Some bins converge too slowly; use wider bins": np.nanmax(sampling) / 2,
        }
        log.warning(
            "The window's error is %.2g of the monopole, and up to %.2g in one row, where %.2g was "
            "wanted. %s, or ask for less precision.",
            rms,
            worst,
            window.precision,
            max(causes, key=causes.__getitem__),
        )
    return replace(window, matrices=matrices)


def power_matrix(result: ResultData, modes: SurveyModes | None, workers: Workers) -> Matrix:
    """The matrix of P alone, for work that needs none of B. A box has no `modes`."""
    pairs = PowerModes(settings_of(result))
    shifts = None
    if modes is not None:
        assert result.record.survey is not None
        shifts = Shifts(modes, None, pairs, result.record.survey.mean_norms["P"])
    precision = default_precision(result) / POWER_GAIN
    return sampled(pairs, _directions(result, shifts), shifts, precision, workers)["P"]


def sampled(
    triangles: Triangles,
    directions: np.ndarray,
    shifts: Shifts | None,
    precision: float,
    workers: Workers,
    seed: int = 0,
    shard: tuple[int, int] = (0, 1),
) -> dict[str, Matrix]:
    """The matrices of one statistic, by their names. Without `shifts`, a model is only binned."""
    shells = triangles.shells
    reach = shifts.longest if shifts else shells.spacings.max()
    nodes = _nodes(triangles, highest=shells.thresholds[-1] + reach)
    found = sample_matrices(
        triangles,
        list(nodes.values()),
        directions=directions,
        shifts=shifts,
        precision=precision,
        seed=seed,
        shard=shard,
        workers=workers,
    )
    return dict(zip(nodes, found, strict=True))


def _nodes(triangles: Triangles, highest: float) -> dict[str, Nodes]:
    """Each way in which a model of this statistic may be given, by the name of its matrix."""
    axis = Axis(triangles, highest)
    if triangles.n_sides == 2:
        return {"P": PowerNodes(axis)}
    next_even_degree = triangles.shells.settings.lmax // 2 * 2 + 2  # the window mixes it in
    nodes: dict[str, Nodes] = {"B": TriangleNodes(axis, max(LEAST_NODE_DEGREE, next_even_degree))}
    if triangles.series_poles:
        nodes["series"] = PairNodes(axis, triangles)
    return nodes


def _directions(result: ResultData, shifts: Shifts | None) -> np.ndarray:
    """[axis, number]: the lines of sight to places all over a survey or a box."""
    if shifts is not None:
        return shifts.directions
    settings = settings_of(result)
    corner = result.record.box_corner
    if settings.observer is None:
        return np.array([[0.0], [0.0], [1.0]])
    places = corner + stream("places in a box").random((N_DIRECTIONS, 3)) * settings.box_size
    return unit_vectors((places - settings.observer).T)


def window_of_box(result: ResultData) -> WindowData:
    """The bins of a periodic box as matrices, with the default precision."""
    precision = default_precision(result)
    return make_window(
        result, precision=precision, seed=0, shard=(0, 1), limits=Limits(), randoms=None
    )
