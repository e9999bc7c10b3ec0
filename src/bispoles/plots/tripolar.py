"""Tripolar multipoles: each pole along the diagonal, and its map of (k1, k2) if it has one."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bispoles.plots import style
from bispoles.plots.power import draw_power
from bispoles.plots.shells import OVERLAYS, draw_residuals
from bispoles.results.comparison import NO_ERRORS, errors
from bispoles.results.table import ResultData

COLUMNS = 3


@style.styled
def result_figure(result: ResultData, ells: list[int] | None, k1_bin: int, unmixed: bool) -> Figure:
    """`ells` chooses the poles by their L."""
    table = result.to_frame()
    sigma, sigma_name = errors(result)
    overlay = next((column for column in OVERLAYS if column in table), None)
    if overlay == "B_data":
        sigma = table["sigma"]
        sigma_name = "scatter of the mocks"
    scale = table["k1"] * table["k2"]
    shown = [name for name in ("B", *OVERLAYS) if name in table]
    table = table.assign(**{name: table[name] * scale for name in shown}, bar=sigma * scale)
    poles = list(
        table[table["L"].isin(ells or table["L"])].groupby(["ell1", "ell2", "L"], sort=False)
    )
    n_panels = len(poles) * (1 if result.settings["diagonal"] else 2) + 1
    n_columns = COLUMNS if result.settings["diagonal"] else 4
    n_rows = -(-n_panels // n_columns)
    figure = plt.figure(figsize=(4.2 * n_columns, 3.4 * n_rows + 0.6))
    grid = figure.add_gridspec(n_rows, n_columns)
    cells = (grid[i] for i in range(n_panels))
    unit = style.bispectrum_unit(result).replace("$^6$", "$^4$")
    for pole, rows in poles:
        name = rf"$k_1 k_2\,${style.symbol(*pole)}"
        diagonal = rows[rows["k1_bin"] == rows["k2_bin"]]
        if overlay and sigma_name != NO_ERRORS:
            parts = next(cells).subgridspec(2, 1, height_ratios=(3, 1))
            ax = figure.add_subplot(parts[0])
            lowest = figure.add_subplot(parts[1], sharex=ax)
            pulls = (diagonal["B"] - diagonal[overlay]) / diagonal["bar"]
            draw_residuals(lowest, -pulls if overlay == "B_data" else pulls, diagonal["k1"])
            ax.tick_params(labelbottom=False)
        else:
            ax = figure.add_subplot(next(cells))
            lowest = ax
        _draw_diagonal(ax, diagonal, overlay)
        ax.set_ylabel(f"{name} [{unit}]")
        lowest.set_xlabel(f"$k_1 = k_2$ [{style.k_unit(result)}]")
        if not result.settings["diagonal"]:
            _draw_map(figure.add_subplot(next(cells)), rows, result, name)
    draw_power(figure.add_subplot(next(cells)), result)
    figure.suptitle(
        "Tripolar multipoles" + ("" if sigma_name == NO_ERRORS else f"; bars are the {sigma_name}")
    )
    return figure


def _draw_diagonal(ax: Axes, rows: pd.DataFrame, overlay: str | None) -> None:
    ax.axhline(0, color="0.7", lw=0.7)
    ax.errorbar(
        rows["k1"], rows["B"], rows["bar"], fmt="o", color=style.BLUE, ms=3.5, label="measured"
    )
    if overlay:
        label, colour = OVERLAYS[overlay]
        ax.plot(rows["k1"], rows[overlay], color=colour, label=label)
        ax.legend()
    ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)


def _draw_map(ax: Axes, rows: pd.DataFrame, result: ResultData, name: str) -> None:
    edges = result.settings["k_edges"]
    values = np.full((len(edges) - 1,) * 2, np.nan)
    values[rows["k2_bin"], rows["k1_bin"]] = rows["B"]
    largest = np.nanquantile(np.abs(values), 0.98) or 1
    ax.figure.colorbar(
        ax.pcolormesh(edges, edges, values, cmap="RdBu_r", vmin=-largest, vmax=largest), ax=ax
    )
    unit = style.k_unit(result)
    ax.set(
        xlabel=f"$k_1$ [{unit}]", ylabel=f"$k_2$ [{unit}]", title=name, aspect=1, facecolor="0.85"
    )
