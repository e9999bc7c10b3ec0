"""One figure for any result: its run with k1, and a map of every multipole."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bispoles.errors import BispolesError
from bispoles.plots import style
from bispoles.plots.maps import value_map
from bispoles.plots.multipoles import multipole_figure, shape_bins
from bispoles.plots.power import draw_power, log_axes
from bispoles.plots.shells import shell_figure
from bispoles.plots.survey import survey_figure
from bispoles.results.comparison import errors
from bispoles.results.table import ResultTable
from bispoles.settings.checks import one_of

COLUMNS = 4
CORNERS = {
    "equilateral": (0.5, 1, style.BLUE),
    "stretched": (1, 0.5, style.GREEN),
    "squeezed": (1, 1, style.ORANGE),
}


# A check figure's kind: the entry of `about` that it draws, and how.
_CHECKS = {"survey": ("footprint", survey_figure)}


def check_kinds(result: ResultTable) -> list[str]:
    return [kind for kind, (entry, _) in _CHECKS.items() if entry in result.about]


def plot_result(
    result: ResultTable, k1_bin: int | None, ell: Any, unmixed: bool, kind: str | None = None
) -> Figure:
    one_of("For this result, kind", kind or "multipoles", ("multipoles", *check_kinds(result)))
    if kind in _CHECKS:
        if k1_bin is not None or ell is not None or unmixed:
            raise BispolesError(
                f"The {kind} figure shows no multipole; leave out the other options."
            )
        return _CHECKS[kind][1](result)
    table = result.to_frame()
    bins, ells = (sorted(set(table[name].tolist())) for name in ("k1_bin", "ell"))
    k1_bin = bins[-1] if k1_bin is None else k1_bin
    if k1_bin not in bins:
        raise BispolesError(f"k1 bin {k1_bin} holds no triangles; choose from {bins}.")
    chosen = ells if ell is None else np.atleast_1d(ell).tolist()
    if not chosen or not set(chosen) <= set(ells):
        raise BispolesError(f"ell = {ell} was not measured; choose from {ells}.")
    if result._has_shells:
        if unmixed:
            raise BispolesError("Shells need no unmixing, and have no B_unmixed; leave that out.")
        return shell_figure(result, chosen, k1_bin, detail=ell is not None)
    if ell is None:
        return overview_figure(result, k1_bin, unmixed)
    return multipole_figure(result, chosen, k1_bin, unmixed)


@style.styled
def overview_figure(result: ResultTable, k1_bin: int, unmixed: bool = False) -> Figure:
    column, (sigma, sigma_name) = "B_unmixed" if unmixed else "B", errors(result, unmixed)
    table, unit = result.to_frame().assign(bar=sigma), style.bispectrum_unit(result)
    multipoles = list(table.groupby(["ell", "m"]))
    n_rows = math.ceil(len(multipoles) / COLUMNS)
    figure = plt.figure(figsize=(13.5, 3.6 + 2.6 * n_rows))
    top, bottom = figure.subfigures(2, 1, height_ratios=(3.3, 0.3 + 2.6 * n_rows), squeeze=False)[
        :, 0
    ]

    curves = [group for group in multipoles if group[0] in ((0, 0), (2, 0), (2, 2))]
    axes = top.subplots(1, len(curves) + 1, squeeze=False)[0]
    draw_power(axes[0], result)
    for ax, ((ell, m), rows) in zip(axes[1:], curves, strict=True):
        _draw_against_k1(ax, rows, column, np.array(result.settings["k1_edges"]))
        label = rf"$k_1^6\,${style.symbol(ell, m)}$/(2\pi^2)^2$" + style.field_unit(result, 3)
        ax.set(xlabel=f"$k_1$ [{style.k_unit(result)}]", ylabel=label)
    top.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    top.suptitle(f"Power spectrum, and the bins nearest three shapes; bars are the {sigma_name}")

    grid = bottom.add_gridspec(n_rows, COLUMNS)
    for i, ((ell, m), rows) in enumerate(multipoles):
        ax, rows = bottom.add_subplot(grid[i]), rows[rows["k1_bin"] == k1_bin]
        value_map(ax, rows, column, shape_bins(result, ell), style.symbol(ell, m), unit)
    kind = "Unmixed multipoles" if unmixed else "Multipoles"
    bottom.suptitle(f"{kind} at {style.k1_label(result, k1_bin)}")
    return figure


def _draw_against_k1(ax: Axes, rows: pd.DataFrame, column: str, edges: np.ndarray) -> None:
    lines, scale = [], rows["k1"] ** 6 / (2 * np.pi**2) ** 2  # dimensionless, and far flatter
    rows = rows.assign(**{column: rows[column] * scale, "bar": rows["bar"] * scale})
    for name, (mu, t, colour) in CORNERS.items():
        distance = np.hypot(rows["mu"] - mu, rows["t"] - t)
        line = rows.loc[distance.groupby(rows["k1_bin"]).idxmin()]
        ax.errorbar(
            line["k1"], line[column], line["bar"], fmt="o-", color=colour, ms=3, lw=0.9, label=name
        )
        lines.append(line[column].to_numpy())
    limits = np.array([max(edges[0], rows["k1"].min() / 1.3), edges[-1]])
    log_axes(ax, limits, np.concatenate(lines))
    ax.set_xlim(*limits)
