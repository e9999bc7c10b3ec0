"""Maps over the plane of triangle shapes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize, SymLogNorm
from matplotlib.patches import Polygon
from numpy.typing import ArrayLike

DEVIATION_STEPS = [0, 1, 2, 3, 5, 7]
FEW_DECADES = 100
WIDE_RANGE = 8  # values that span more than this factor get a logarithmic scale


def linear_width(values: np.ndarray) -> float | None:
    """Where a signed scale turns logarithmic, so that the squeezed bin does not swamp the rest."""
    size = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(size) or size.max() < WIDE_RANGE * np.median(size):
        return None
    return float(10 ** np.round(np.log10(max(np.median(size), 1e-4 * size.max()))))


def symmetric_ticks(width: float) -> ticker.Locator:
    """Powers of ten from the width upwards; any below it would crowd the zero."""
    decades = width * 10.0 ** np.arange(12)
    return ticker.FixedLocator([*-decades[::-1], 0, *decades])


@dataclass(frozen=True)
class ShellPlane:
    """The bins of one k1 shell, over k3 / k1 and k2 / k1. `edges` are in units of that k1."""

    edges: np.ndarray


def _draw_shells(
    ax: Axes, rows: pd.DataFrame, values: ArrayLike, edges: np.ndarray, **colours: Any
) -> ScalarMappable:
    grid = np.full((len(edges) - 1,) * 2, np.nan)
    grid[rows["k2_bin"], rows["k3_bin"]] = values
    mesh = ax.pcolormesh(edges, edges, grid, linewidth=0.1, edgecolors="face", **colours)
    ax.add_patch(
        Polygon([(0, 1), (0.5, 0.5), (1, 1)], fill=False, edgecolor="black", linewidth=0.8)
    )
    ax.set(
        xlim=(0, edges[-1]),
        ylim=(0.25, edges[-1]),
        xlabel="$k_3 / k_1$",
        ylabel="$k_2 / k_1$",
        box_aspect=0.8,
    )
    return mesh


def _draw(
    ax: Axes, rows: pd.DataFrame, values: ArrayLike, n_bins: int | ShellPlane, **colours: Any
) -> ScalarMappable:
    if isinstance(n_bins, ShellPlane):
        return _draw_shells(ax, rows, values, n_bins.edges, **colours)
    grid = np.full((n_bins, n_bins), np.nan)
    grid[rows["t_bin"], rows["mu_bin"]] = values
    edges = np.linspace(0.5, 1, n_bins + 1)
    mu = np.linspace(0.5, 1, 50)
    region = np.array([*zip(mu, 0.5 / mu, strict=True), (1, 1)])  # 2 mu t >= 1
    ax.add_patch(Polygon(region, facecolor="0.75", linewidth=0, zorder=0))  # shows where B is NaN
    outline = ax.add_patch(Polygon(region, fill=False, edgecolor="black", linewidth=1, zorder=3))
    mesh = ax.pcolormesh(edges, edges, grid, linewidth=0.1, edgecolors="face", **colours)
    mesh.set_clip_path(outline)
    ticks = [0.5, 0.75, 1]
    ax.set(xlim=(0.5, 1), ylim=(0.5, 1), xlabel=r"$\mu$", ylabel="$t$", box_aspect=1)
    ax.set_xticks(ticks, map("{:g}".format, ticks))
    ax.set_yticks(ticks, map("{:g}".format, ticks))
    ax.tick_params(axis="x", pad=6)  # or the two labels at the corner touch
    return mesh


def _colour_bar(ax: Axes, mesh: ScalarMappable, **options: Any) -> Colorbar:
    return ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.06, 1)), **options)


def value_map(
    ax: Axes, rows: pd.DataFrame, column: str, n_bins: int | ShellPlane, name: str, unit: str = ""
) -> None:
    """Sequential colours for positive values, and diverging ones for signed values."""
    values = rows[column].to_numpy(dtype=float)
    finite = values[np.isfinite(values)]
    largest = float(np.abs(finite).max(initial=0)) or 1.0
    positive = len(finite) > 0 and finite.min() > 0
    norm: Normalize
    ticks: ticker.Locator | None = None
    if positive and largest > WIDE_RANGE * finite.min():
        norm = LogNorm(finite.min(), largest)
        if largest < FEW_DECADES * finite.min():  # which may hold a single power of ten
            ticks = ticker.LogLocator(subs=(1, 2, 5))
    elif not positive and (width := linear_width(values)):
        norm = SymLogNorm(width, vmin=-largest, vmax=largest)
        ticks = symmetric_ticks(width)
    else:
        # The power of ten goes into the unit, where it cannot collide with a neighbour.
        exponent = int(np.floor(np.log10(largest)))
        if abs(exponent) > 1:
            values = values / 10.0**exponent
            largest = largest / 10.0**exponent
            unit = f"$10^{{{exponent}}}$ {unit}".strip()
        norm = Normalize(np.nanmin(values) if positive else -largest, largest)
    mesh = _draw(ax, rows, values, n_bins, norm=norm, cmap="viridis" if positive else "RdBu_r")
    bar = _colour_bar(ax, mesh, ticks=ticks)
    if isinstance(norm, LogNorm):
        bar.ax.yaxis.set_major_formatter(
            ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        )
    bar.minorticks_off()  # hundreds of them would take longer to draw than the maps
    _label(ax, n_bins, name, unit)


def _label(ax: Axes, n_bins: int | ShellPlane, name: str, unit: str = "") -> None:
    """Write the panel's name in the corner that no triangle reaches."""
    x, side = (0.97, "right") if isinstance(n_bins, ShellPlane) else (0.05, "left")
    ax.text(x, 0.17, name, ha=side, transform=ax.transAxes, fontsize=13)
    ax.text(x, 0.05, f"[{unit}]" if unit else "", ha=side, transform=ax.transAxes, fontsize=8.5)


def deviation_map(
    ax: Axes, rows: pd.DataFrame, values: pd.Series, n_bins: int | ShellPlane, name: str
) -> None:
    colours = colormaps["YlOrRd"]
    norm = BoundaryNorm(DEVIATION_STEPS, colours.N, extend="max")
    _colour_bar(ax, _draw(ax, rows, values, n_bins, norm=norm, cmap=colours))
    _label(ax, n_bins, name)
