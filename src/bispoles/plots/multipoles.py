"""The paper's figures of results: triangle counts, and three columns for each multipole."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bispoles.plots import style
from bispoles.plots.maps import WIDE_RANGE, deviation_map, linear_width, symmetric_ticks, value_map
from bispoles.results.comparison import deviation, errors
from bispoles.results.table import ResultData

CORNERS = {  # μ, t and colour
    "equilateral": (0.5, 1, style.BLUE),
    "stretched": (1, 0.5, style.GREEN),
    "squeezed": (1, 1, style.ORANGE),
}
# name: the coordinate that runs along the cut, its colour and its marker
CUTS = {
    "linear": ("t", style.BLUE, "o"),
    "L-isosceles": ("mu", style.ORANGE, "s"),
    "S-isosceles": ("mu", style.GREEN, "^"),
}
CURVE_NAMES = {
    "B_model": "model",
    "B_other": "second result",
    "B_complete": "complete prediction",
    "B_complete_unmixed": "complete prediction",
    "B_linear": "linear prediction",
}


def shape_bins(result: ResultData, ell: int) -> int:
    return int(result.settings["shape_bins"][ell // 2])


def cut(rows: pd.DataFrame, name: str, n_bins: int) -> pd.DataFrame:
    """The bins along one side of the allowed region: mu = 1, t = 1 or 2 mu t = 1."""
    if name == "linear":
        return rows[rows["mu_bin"] == n_bins - 1]
    if name == "L-isosceles":
        return rows[rows["t_bin"] == n_bins - 1]
    mu = 0.5 + (rows["mu_bin"] + 0.5) / (2 * n_bins)
    return rows[rows["t_bin"] == np.floor((0.5 / mu - 0.5) * 2 * n_bins)]


def fit_scale(ax: Axes, values: np.ndarray) -> None:
    """A vertical scale on which both the squeezed bin and the others can be read."""
    values = values[np.isfinite(values)]
    if len(values) and values.min() > 0 and values.max() > WIDE_RANGE * values.min():
        ax.set_yscale("log")
    elif width := linear_width(values):
        ax.set_yscale("symlog", linthresh=width)
        ax.yaxis.set_major_locator(symmetric_ticks(width))
    else:
        ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    if ax.get_yscale() != "log":
        ax.axhline(0, color="0.8", linewidth=0.7, zorder=0)


def _draw_cuts(ax: Axes, rows: pd.DataFrame, column: str, curves: dict[str, str], n: int) -> None:
    shown = []
    for name, (coordinate, colour, marker) in CUTS.items():
        line = cut(rows, name, n)
        x = line[coordinate]
        ax.errorbar(x, line[column], line["bar"], fmt=marker, color=colour, ms=3.5, elinewidth=0.9)
        for curve, dashes in curves.items():
            ax.plot(x, line[curve], dashes, color=colour, linewidth=1)
        shown.append(line[column].to_numpy())
    fit_scale(ax, np.concatenate(shown))
    ax.set(xlim=(0.49, 1.01), xlabel=r"$t$ (linear), $\mu$ (isosceles)")


@style.styled
def multipole_figure(
    result: ResultData, ells: Sequence[int], k1_bin: int, unmixed: bool = False
) -> Figure:
    """A row for each multipole: its map, its deviation from the prediction, and three cuts."""
    column = "B_unmixed" if unmixed else "B"
    sigma, sigma_name = errors(result, unmixed)
    table = result.to_frame().assign(sigma_used=sigma)
    curves = {"B_complete_unmixed": "-"} if unmixed else {"B_complete": "-", "B_linear": ":"}
    curves = {name: dashes for name, dashes in curves.items() if name in table}
    compared = next((name for name in ("model", "other") if f"B_{name}" in table), "complete")
    if compared != "complete":
        curves = {f"B_{compared}": "-"}
    # As in the paper, bars are lengthened to be seen; noisy results need no such help.
    stretch = (5 if max(ells) <= 2 else 3) if curves and "mean" in sigma_name else 1
    table["bar"] = stretch * sigma

    multipoles = [(ell, m) for ell in ells for m in range(ell + 1)]
    figure, axes = plt.subplots(
        len(multipoles),
        3,
        figsize=(11, 2.45 * len(multipoles) + 1.1),
        width_ratios=(1, 1, 1.7),
        squeeze=False,
    )
    for (ell, m), (left, middle, right) in zip(multipoles, axes, strict=True):
        rows = table[(table["ell"] == ell) & (table["m"] == m) & (table["k1_bin"] == k1_bin)]
        n = shape_bins(result, ell)
        name = style.symbol(ell, m)
        unit = style.bispectrum_unit(result)
        value_map(left, rows, column, n, name, unit)
        expected = rows[next(iter(curves))] if curves else 0.0
        label = rf"$\Delta_{{{ell}}}^{{{m}}}$" if curves else r"$|B|/\sigma$"
        deviation_map(middle, rows, deviation(rows[column], expected, rows["sigma_used"]), n, label)
        _draw_cuts(right, rows, column, curves, n)
        right.set_ylabel(f"{name} [{unit}]")

    count = result.record.n_realizations
    titles = (
        ("Unmixed, " if unmixed else "") + (f"mean of {count}" if count > 1 else "measured"),
        rf"$|B - B_\mathrm{{{compared}}}| \,/\, \sigma$" if curves else "signal to noise",
        rf"cuts; bars are ${stretch}\sigma$",
    )
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title[0].upper() + title[1:])
    handles = [
        Line2D([], [], color=c, marker=s, ls="", label=f"{name} triangles")
        for name, (_, c, s) in CUTS.items()
    ]
    handles += [
        Line2D([], [], color="black", ls=dashes, lw=1, label=CURVE_NAMES[name])
        for name, dashes in curves.items()
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    figure.suptitle(rf"{style.k1_label(result, k1_bin)};  $\sigma$ is the {sigma_name}")
    return figure


@style.styled
def triangle_figure(result: ResultData, k1_bin: int) -> Figure:
    table = result.to_frame()
    rows = table[(table["ell"] == 0) & (table["k1_bin"] == k1_bin)]
    figure, ax = plt.subplots(figsize=(5.8, 4.9))
    value_map(ax, rows, "n_triangles", shape_bins(result, 0), r"$N_\mathrm{tri}$", "")
    for text, x, y, align in [
        ("equilateral", 0.5, 1.008, "left"),
        ("L-isosceles", 0.75, 1.008, "center"),
        ("squeezed", 1.0, 1.008, "right"),
        ("stretched", 0.93, 0.508, "right"),
    ]:
        ax.text(x, y, text, ha=align, color=style.GREY)
    ax.text(0.66, 0.66, "S-isosceles", rotation=-45, color=style.GREY)
    ax.set_title(style.k1_label(result, k1_bin), pad=22)
    return figure
