"""Makes the window of a result: opens its randoms, lays out the nodes and samples the matrices."""

from dataclasses import replace
from typing import Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log, silenced
from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.estimators.triangles import Triangles
from bispoles.inputs.readers.options import READ_OPTIONS, ReadOptions
from bispoles.inputs.surveys.opening import reopen_randoms
from bispoles.inputs.surveys.tracers import Tracers
from bispoles.likelihood.windows.matrices import Matrix, sample_matrices
from bispoles.likelihood.windows.nodes import Axis, Nodes, PairNodes, PowerNodes, TriangleNodes
from bispoles.likelihood.windows.record import Region, WindowData, outline, settings_of
from bispoles.likelihood.windows.shifts import Shifts
from bispoles.likelihood.windows.survey_modes import N_DIRECTIONS, measure_modes, unit_vectors
from bispoles.results import likeness
from bispoles.results.record import PointTotals
from bispoles.results.table import ResultData

# The default precision, by the number of bins. The bins' errors are independent, so many average.
DEFAULT_PRECISIONS = {100: 0.003, 1000: 0.01}
POWER_GAIN = 2  # P is measured far better than B, and is cheap, so it is this much more precise
LEAST_NODE_DEGREE = 6  # the nodes hold a model's multipoles at least up to this ℓ
WARNING_FACTOR = 4  # the precision is an rms over a bin, so one row may be this much worse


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


def open_randoms(result: ResultData, randoms: Any, options: dict[str, Any]) -> Tracers:
    """A survey's own randoms, read as they were measured. Options given again must agree."""
    region = result.record.regions[0]
    assert region.survey is not None
    stored = {name: value for name, value in region.options.items() if name in READ_OPTIONS}
    chosen = ReadOptions(**stored | options | {"randoms": randoms})
    difference = likeness.first_difference(
        likeness.options_that_count(stored | options),
        likeness.options_that_count(stored),
        likeness.NUMERICAL,
    )
    if difference is None:
        tracers = reopen_randoms(chosen, region.survey.columns)
        totals = PointTotals(**tracers.census.totals())
        if region.survey.normalisation != "density column":
            # FKP weights may then come from an estimate of n̄, which has noise of its own.
            totals = replace(totals, weight_with_fkp=None)
        difference = likeness.in_points(totals, region.survey.randoms, "randoms")
    if difference:
        raise BispolesError(
            f"These randoms and the result's differ in {difference}; give the result's own "
            "randoms, with the options that measured it."
        )
    return tracers


def make_window(
    result: ResultData,
    randoms: Tracers | None,
    *,
    precision: float,
    seed: int,
    shard: tuple[int, int],
    workers: Workers,
) -> WindowData:
    """The matrices of B and of P. A box has no `randoms`."""
    binning = make_binning(**result.settings)
    settings = settings_of(result)
    with silenced():
        statistics = {"B": binning.build(workers).triangles(), "P": PowerModes(settings)}

    record = result.record
    if randoms is None or record.survey is None:
        modes = None
        norms = {name: record.norm(name) for name in statistics}
        directions = _box_directions(settings, record.box_corner)
    else:
        norms = record.survey.mean_norms
        modes = measure_modes(
            randoms,
            alpha=record.survey.mean_alpha,
            fkp_in_alpha=bool(record.regions[0].options.get("fkp_in_alpha")),
            settings=settings,
            corner=np.array(record.survey.box_corner),
            highest=max(settings.k_max, settings.power_thresholds[-1]),
            workers=workers,
        )
        directions = modes.directions

    matrices: dict[str, Matrix] = {}
    for name, triangles in statistics.items():
        top = triangles.shells.thresholds[-1]
        longest_shift = max(top, modes.lengths.max()) if modes else 0
        nodes = _nodes(triangles, highest=top + longest_shift)
        found = sample_matrices(
            triangles,
            list(nodes.values()),
            directions=directions,
            shifts=Shifts(modes, triangles, norms[name]) if modes else None,
            precision=precision / POWER_GAIN if name == "P" else precision,
            seed=seed,
            shard=shard,
            workers=workers,
        )
        matrices |= dict(zip(nodes, found, strict=True))
    rows = outline(result)
    region = Region(rows, modes, norm2=norms["P"], norm3=norms["B"])
    window = WindowData(rows, matrices, [region], precision, seed, shard)
    return window if window.is_shard else finished(window)


def finished(window: WindowData) -> WindowData:
    """A whole window without the nodes that no row needs. It warns if it is not precise enough."""
    worst = np.nanmax(window.matrices["B"].error)
    if worst > WARNING_FACTOR * window.precision:
        log.warning(
            "The window's error reaches %.2g of the monopole in one row; see its `error`.", worst
        )
    matrices = {name: own.without_unused_nodes() for name, own in window.matrices.items()}
    return replace(window, matrices=matrices)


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


def _box_directions(settings: Settings, corner: list[float]) -> np.ndarray:
    """[axis, number]: the lines of sight to places all over a box."""
    if settings.observer is None:
        return np.array([[0.0], [0.0], [1.0]])
    places = corner + stream("places in a box").random((N_DIRECTIONS, 3)) * settings.box_size
    return unit_vectors((places - settings.observer).T)
