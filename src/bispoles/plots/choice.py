"""Which figure `Result.plot` draws, and whether its options fit the result."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bispoles.core.errors import BispolesError
from bispoles.core.settings import registry
from bispoles.core.settings.checks import one_of
from bispoles.plots.light_cone import cuts_figure, redshift_figure
from bispoles.plots.survey import survey_figure
from bispoles.results.chunks import one_chunk
from bispoles.results.table import ResultData

# Each module has `result_figure`, and `shape_plane` if its results have a Gaussian covariance.
BY_BINNING = {
    "shapes": "bispoles.plots.overview",
    "shells": "bispoles.plots.shells",
    "tripolar": "bispoles.plots.tripolar",
}
# A check figure's kind: the entry of `about` that it draws, and how.
_CHECKS = {"survey": ("footprint", survey_figure), "cuts": ("cylindrical_power", cuts_figure)}


def figures_of(result: ResultData) -> Any:
    return registry.entry(BY_BINNING, registry.name_in(result.settings))


def check_kinds(result: ResultData) -> list[str]:
    return [kind for kind, (entry, _) in _CHECKS.items() if entry in result.about]


def plot_result(
    result: ResultData,
    k1_bin: int | None = None,
    ell: Any = None,
    unmixed: bool = False,
    kind: str | None = None,
    shape: Any = None,
    chunk: int | None = None,
) -> Figure:
    kinds = ["multipoles"]
    if "chunks" in result.about and chunk is None and "ell" in result.tables["B"].labels:
        kinds.insert(0, "redshift")
    kind = kind or kinds[0]
    one_of("For this result, kind", kind, (*kinds, *check_kinds(result)))
    if shape is not None and kind != "redshift":
        raise BispolesError("shape is for the chunks of a light cone against redshift; drop it.")
    if kind in _CHECKS:
        if unmixed or any(option is not None for option in (k1_bin, ell, chunk)):
            raise BispolesError(f"The {kind} figure shows no multipole; drop the other options.")
        return _CHECKS[kind][1](result)
    if chunk is not None or (kind == "multipoles" and "chunks" in result.about):
        result = one_chunk(result, chunk or 0)

    table = result.to_frame()
    bins, ells = (
        sorted(set(table[name].tolist())) for name in ("k1_bin", "ell" if "ell" in table else "L")
    )
    k1_bin = bins[-1] if k1_bin is None else k1_bin
    if k1_bin not in bins:
        raise BispolesError(f"k1 bin {k1_bin} holds no triangles; choose from {bins}.")
    chosen = ells if ell is None else np.atleast_1d(ell).tolist()
    if not chosen or not set(chosen) <= set(ells):
        raise BispolesError(f"ell = {ell} was not measured; choose from {ells}.")
    if unmixed and "B_unmixed" not in table:
        raise BispolesError("Shells need no unmixing, and have no B_unmixed; leave that out.")
    if kind == "redshift":
        return redshift_figure(result, [0, 2] if ell is None else chosen, k1_bin, unmixed, shape)
    return figures_of(result).result_figure(
        result, None if ell is None else chosen, k1_bin, unmixed
    )
