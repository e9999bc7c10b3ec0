"""One figure for any result: its run with k1, and a map of every multipole."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bispoles.errors import BispolesError
from bispoles.plots import style
from bispoles.plots.maps import value_map
from bispoles.plots.multipoles import fit_scale, multipole_figure, shape_bins
from bispoles.results.comparison import errors
from bispoles.results.table import ResultTable

COLUMNS = 4
CORNERS = {
    "equilateral": (0.5, 1, style.BLUE),
    "stretched": (1, 0.5, style.GREEN),
    "squeezed": (1, 1, style.ORANGE),
}


def plot_result(result: ResultTable, k1_bin: int | None, ell: Any, unmixed: bool) -> Figure:
    table = result.to_frame()
    bins, ells = (sorted(set(table[name].tolist())) for name in ("k1_bin", "ell"))
    k1_bin = bins[-1] if k1_bin is None else k1_bin
    if k1_bin not in bins:
        raise BispolesError(f"k1 bin {k1_bin} holds no triangles; choose from {bins}.")
    if ell is None:
        return overview_figure(result, k1_bin, unmixed)
    chosen = np.atleast_1d(ell).tolist()
    if not chosen or not set(chosen) <= set(ells):
        raise BispolesError(f"ell = {ell} was not measured; choose from {ells}.")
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
    _draw_power(axes[0], result)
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


def _log_axes(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    fit_scale(ax, y)
    if len(x) and x.max() > 3 * x.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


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
    _log_axes(ax, limits, np.concatenate(lines))
    ax.set_xlim(*limits)


def _draw_power(ax: Axes, result: ResultTable) -> None:
    power = result.power.query("field == 0") if "field" in result.power else result.power
    power = power.assign(
        **{f"P_{n}": power[f"P_{n}"] * power["k"] ** 3 / (2 * np.pi**2) for n in (0, 2, 4)}
    )
    for ell, colour in ((0, "black"), (2, style.GREY), (4, "0.7")):
        ax.plot(
            power["k"],
            power[f"P_{ell}"],
            color=colour,
            lw=1.6 - ell / 5,
            ls="--" if ell == 2 else "-",
            label=f"$P_{ell}$",
        )
    _log_axes(ax, power["k"].to_numpy(), power[["P_0", "P_2", "P_4"]].to_numpy().ravel())
    label = r"$k^3 P_\ell / 2\pi^2$" + style.field_unit(result, 2)
    ax.set(xlabel=f"$k$ [{style.k_unit(result)}]", ylabel=label)
    ax.legend()
