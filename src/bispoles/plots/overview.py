"""The overview of a ring result: its trend with k1, and a map of every multipole."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bispoles.plots import style
from bispoles.plots.maps import value_map
from bispoles.plots.multipoles import CORNERS, multipole_figure, shape_bins
from bispoles.plots.power import draw_power, log_axes
from bispoles.results.comparison import errors
from bispoles.results.table import ResultData

COLUMNS = 4


def result_figure(result: ResultData, ells: list[int] | None, k1_bin: int, unmixed: bool) -> Figure:
    if ells is None:
        return overview_figure(result, k1_bin, unmixed)
    return multipole_figure(result, ells, k1_bin, unmixed)


def shape_plane(result: ResultData, k1_bin: int) -> int:
    return shape_bins(result, 0)


@style.styled
def overview_figure(result: ResultData, k1_bin: int, unmixed: bool = False) -> Figure:
    column = "B_unmixed" if unmixed else "B"
    sigma, sigma_name = errors(result, unmixed)
    table = result.to_frame().assign(bar=sigma)
    unit = style.bispectrum_unit(result)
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
        ax = bottom.add_subplot(grid[i])
        rows = rows[rows["k1_bin"] == k1_bin]
        value_map(ax, rows, column, shape_bins(result, ell), style.symbol(ell, m), unit)
    kind = "Unmixed multipoles" if unmixed else "Multipoles"
    bottom.suptitle(f"{kind} at {style.k1_label(result, k1_bin)}")
    return figure


def _draw_against_k1(ax: Axes, rows: pd.DataFrame, column: str, edges: np.ndarray) -> None:
    lines = []
    scale = rows["k1"] ** 6 / (2 * np.pi**2) ** 2  # makes B dimensionless, and far flatter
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
