"""Shell results: each multipole against the triangle index, with its map of shapes beside it."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bispoles.plots import style
from bispoles.plots.maps import ShellPlane, deviation_map, value_map
from bispoles.plots.power import draw_power
from bispoles.results.comparison import NO_ERRORS, errors
from bispoles.results.table import ResultData

# column: its label and colour. The first that a result has is the one compared with.
OVERLAYS = {
    "B_model": ("model", style.ORANGE),
    "B_other": ("second result", style.ORANGE),
    "B_data": ("data", style.ORANGE),
    "B_complete": ("complete prediction", style.ORANGE),
}
RESIDUAL_RANGE = 4.5


def shape_plane(result: ResultData, k1_bin: int) -> ShellPlane:
    edges = np.array(result.settings["k_edges"][: k1_bin + 2])
    return ShellPlane(edges / edges[-2:].mean())


@style.styled
def result_figure(
    result: ResultData, ells: Sequence[int] | None, k1_bin: int, unmixed: bool
) -> Figure:
    """Where `ells` are named, a prediction or a data catalogue also gets its residuals."""
    table = result.to_frame()
    sigma, sigma_name = errors(result)
    overlay = next((column for column in OVERLAYS if column in table), None)
    if overlay == "B_data":
        sigma = table["sigma"]
        sigma_name = "scatter of the mocks"
    table = table.assign(bar=sigma)
    if ells is not None:
        table = table[table["ell"].isin(ells)]
    groups = list(table.groupby(["ell", "m"]))
    compared = bool(overlay and ells)
    of_one_multipole = [1.5, 0.75] if compared else [1.9]
    heights = [*(of_one_multipole * len(groups)), 1.5]
    figure = plt.figure(figsize=(14, sum(heights) + 1))
    widths = [3.4, 1, 1] if compared else [4.2, 1]
    grid = figure.add_gridspec(
        len(heights), len(widths), height_ratios=heights, width_ratios=widths
    )
    step = len(of_one_multipole)

    first = groups[0][1]
    plane = shape_plane(result, k1_bin)
    sides = figure.add_subplot(grid[-1, 0])
    _draw_sides(sides, first, result)
    draw_power(figure.add_subplot(grid[-1, 1:]), result)
    for i, ((ell, m), rows) in enumerate(groups):
        name = style.symbol(ell, m)
        at_k1 = rows["k1_bin"] == k1_bin
        ax = figure.add_subplot(grid[step * i, 0], sharex=sides)
        _draw_values(ax, rows, overlay, name)
        shapes = figure.add_subplot(grid[step * i : step * (i + 1), 1])
        value_map(
            shapes,
            rows[at_k1],
            "B",
            plane,
            name,
            style.bispectrum_unit(result),
        )
        if i == 0:
            shapes.set_title(style.k1_label(result, k1_bin))
            figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
        if compared:
            pulls = (rows["B"] - rows[overlay]) / rows["bar"].where(
                rows["bar"] > 1e-10 * rows["bar"].median()
            )
            pulls = -pulls if overlay == "B_data" else pulls
            draw_residuals(figure.add_subplot(grid[step * i + 1, 0], sharex=sides), pulls)
            deviations = figure.add_subplot(grid[step * i : step * (i + 1), 2])
            deviation_map(
                deviations, rows[at_k1], pulls[at_k1].abs(), plane, rf"$\Delta_{{{ell}}}^{{{m}}}$"
            )

    bars = "no error is known" if sigma_name == NO_ERRORS else f"bars are the {sigma_name}"
    unit = style.bispectrum_unit(result).replace("$^6$", "$^3$")
    figure.suptitle(f"Multipoles times $k_1 k_2 k_3$, in {unit}; {bars}")
    return figure


def _draw_values(ax: Axes, rows: pd.DataFrame, overlay: str | None, name: str) -> None:
    index = np.arange(len(rows))
    scale = rows["k1"] * rows["k2"] * rows["k3"]
    values = rows["B"] * scale
    size = 3.5 if len(rows) < 200 else 1.6
    ax.vlines(
        index,
        values - rows["bar"] * scale,
        values + rows["bar"] * scale,
        color=style.BLUE,
        lw=size / 4,
        alpha=0.4,
    )
    ax.plot(
        index,
        values,
        "o",
        color=style.BLUE,
        ms=size,
        label="mean of the mocks" if overlay == "B_data" else "measured",
    )
    shown = [values]
    if overlay:
        label, colour = OVERLAYS[overlay]
        ax.plot(index, rows[overlay] * scale, color=colour, lw=0.7, label=label, zorder=1.8)
        shown.append(rows[overlay] * scale)
    if (finite := pd.concat(shown).dropna()).any():  # a few flat bins would swamp the rest
        low = min(finite.quantile(0.02), 0)
        high = max(finite.quantile(0.98), 0)
        if high > low:
            ax.set_ylim(low - 0.25 * (high - low), high + 0.25 * (high - low))
    ax.axhline(0, color="0.7", lw=0.7, zorder=0)
    ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    ax.tick_params(labelbottom=False)
    ax.set_ylabel(rf"$k_1 k_2 k_3\,${name}")


def draw_residuals(ax: Axes, pulls: pd.Series, x: pd.Series | None = None) -> None:
    """Against x, or else against the row's number."""
    ax.axhspan(-1, 1, color="0.88", zorder=0)
    ax.plot(
        np.arange(len(pulls)) if x is None else x,
        pulls.clip(-RESIDUAL_RANGE, RESIDUAL_RANGE).to_numpy(),
        ".",
        color=style.GREY,
        ms=2 if len(pulls) > 50 else 6,
        clip_on=False,
    )
    ax.set(ylim=(-RESIDUAL_RANGE, RESIDUAL_RANGE), yticks=(-3, 0, 3), ylabel=r"residual$/\sigma$")
    ax.tick_params(labelbottom=x is not None)


def _draw_sides(ax: Axes, rows: pd.DataFrame, result: ResultData) -> None:
    for side, colour in ((3, style.GREEN), (2, style.ORANGE), (1, "black")):
        ax.plot(
            rows[f"k{side}"].to_numpy(),
            color=colour,
            lw=0.9,
            drawstyle="steps-mid",
            label=f"$k_{side}$",
        )
    ax.set(xlim=(-1, len(rows)), xlabel="triangle index", ylabel=f"$k$ [{style.k_unit(result)}]")
    ax.legend(ncols=3, loc="upper left", reverse=True)
