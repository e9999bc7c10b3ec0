"""Which figure `Result.plot` draws, and whether its options fit the result."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bispoles.core.errors import BispolesError
from bispoles.core.settings import registry
from bispoles.core.settings.checks import one_of
from bispoles.core.settings.cuts import NOTHING_UNMIXED
from bispoles.plots.light_cone import cuts_figure, redshift_figure
from bispoles.plots.survey import survey_figure
from bispoles.results.chunks import one_chunk
from bispoles.results.table import ResultData

if TYPE_CHECKING:
    from bispoles.plots.overlay import Overlay
    from bispoles.response.windows.window import GivenWindow
# Each module has `result_figure`, and `shape_plane` if its results have a Gaussian covariance.
BY_BINNING = {
    "shapes": "bispoles.plots.overview",
    "shells": "bispoles.plots.shells",
    "tripolar": "bispoles.plots.tripolar",
}
# A check figure's kind: the entry of `about` that it draws, and how.
_CHECKS = {"survey": ("footprint", survey_figure), "cuts": ("cylindrical_power", cuts_figure)}


def figures_of(result: ResultData) -> ModuleType:
    return registry.entry(BY_BINNING, registry.name_in(result.settings))


def check_kinds(result: ResultData) -> list[str]:
    return [kind for kind, (entry, _) in _CHECKS.items() if entry in result.about]


def plot_result(
    result: ResultData,
    k1_bin: int | None = None,
    ell: int | Sequence[int] | None = None,
    unmixed: bool = False,
    kind: str | None = None,
    shape: str | Sequence[float] | None = None,
    chunk: int | None = None,
    model: "Overlay | None" = None,
    window: "GivenWindow | None" = None,
) -> Figure:
    """Draw what `Result.plot` describes."""
    has_chunks = result.record.n_chunks > 0
    kinds = ["multipoles"]
    if has_chunks and chunk is None and model is None and "ell" in result.tables["B"].labels:
        kinds.insert(0, "redshift")
    kind = kind or kinds[0]
    one_of("For this result, kind", kind, (*kinds, *check_kinds(result)))
    if shape is not None and kind != "redshift":
        raise BispolesError("shape is for the chunks of a light cone against redshift; drop it.")
    if window is not None and model is None:
        raise BispolesError("A window is used to draw a model; give one, or leave the window out.")
    if kind in _CHECKS:
        if unmixed or any(option is not None for option in (k1_bin, ell, chunk, model)):
            raise BispolesError(f"The {kind} figure shows no multipole; drop the other options.")
        draw = _CHECKS[kind][1]
        return draw(result)

    k1_bin = _checked_bin(result, k1_bin)
    degrees = None if ell is None else _checked_degrees(result, ell)
    if unmixed and "B_unmixed" not in result.tables["B"].rows:
        raise BispolesError("Shells need no unmixing, and have no B_unmixed; leave that out.")
    if unmixed and result.tables["B"].rows["B_unmixed"].isna().all():
        raise BispolesError(NOTHING_UNMIXED)
    if kind == "redshift":
        return redshift_figure(result, degrees or [0, 2], k1_bin, unmixed, shape)
    if model is not None:
        from bispoles.plots.overlay import with_model

        result = with_model(result, model, window, "B_unmixed" if unmixed else "B")
        degrees = degrees or _measured_degrees(result)[:2]  # an overview has no room for Δ
    if has_chunks or chunk is not None:
        result = one_chunk(result, chunk or 0)
    return figures_of(result).result_figure(result, degrees, k1_bin, unmixed)


def _checked_bin(result: ResultData, k1_bin: int | None) -> int:
    bins = sorted(set(result.tables["B"].rows["k1_bin"].tolist()))
    if k1_bin is not None and k1_bin not in bins:
        raise BispolesError(f"k1 bin {k1_bin} holds no triangles; choose from {bins}.")
    return bins[-1] if k1_bin is None else k1_bin


def _measured_degrees(result: ResultData) -> list[int]:
    rows = result.tables["B"].rows
    return sorted(set(rows["ell" if "ell" in rows else "L"].tolist()))


def _checked_degrees(result: ResultData, ell: int | Sequence[int]) -> list[int]:
    measured = _measured_degrees(result)
    chosen = np.atleast_1d(ell).tolist()
    if not chosen or not set(chosen) <= set(measured):
        raise BispolesError(f"ell = {ell} was not measured; choose from {measured}.")
    return chosen
