"""The figures of Fisher forecasts: their contours, their convergence, and those of a scan."""

import itertools
from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bispoles.plots import style

COLOURS = (style.GREEN, style.ORANGE, style.BLUE)  # the last is that of a single forecast
LEVELS = {0.68: "-", 0.95: ":"}
MOST_COLUMNS = 4
WIDEST = 6  # times the narrowest contour; a wider one runs out of its panel


@style.styled
def forecast_figure(forecasts: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]]) -> Figure:
    """Draw forecasts. Each is given by its label, as its Fisher matrix and its convergence."""
    names = list(next(iter(forecasts.values()))[0])
    pairs = list(itertools.combinations(names, 2))
    n_panels = len(pairs) + len(names)
    n_columns = min(n_panels, MOST_COLUMNS)
    n_rows = -(-n_panels // n_columns)
    figure = plt.figure(figsize=(max(4.2 * n_columns, 6.5), 3.6 * n_rows + 0.7))
    axes = [figure.add_subplot(n_rows, n_columns, number + 1) for number in range(n_panels)]
    colours = dict(zip(forecasts, COLOURS[-len(forecasts) :], strict=True))
    for ax, pair in zip(axes, pairs, strict=False):
        _draw_contours(ax, {colours[label]: found[0] for label, found in forecasts.items()}, pair)
    for ax, name in zip(axes[len(pairs) :], names, strict=True):
        for label, (_, table) in forecasts.items():
            rows = table[table["parameter"] == name].replace(np.inf, np.nan)
            ax.plot("n_realizations", "error", "o-", data=rows, ms=3, color=colours[label])
            ax.plot("n_realizations", "uncorrected_error", "--", data=rows, color=colours[label])
        ax.set(xscale="log", yscale="log", title="Convergence")
        ax.set(xlabel="realizations of the derivatives", ylabel=f"error of {_as_text(name)}")
    entries = {label: Line2D([], [], color=colour) for label, colour in colours.items() if label}
    entries["with the derivatives' noise left in"] = Line2D([], [], color=style.GREY, ls="--")
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
    figure.suptitle("Errors from one realization, with the other parameters free")
    return figure


@style.styled
def errors_figure(tables: Sequence[pd.DataFrame], labels: Sequence[str]) -> Figure:
    """The errors at each point of a scan, from its fisher.csv, and their ratios to the best."""
    table = pd.concat(tables, keys=range(len(tables)), names=["point"]).reset_index()
    table = table.replace(np.inf, np.nan)
    names = table["parameter"].unique()
    subsets = table["multipoles"].unique()
    size = max(4.2, 0.6 * len(labels)) * len(names) + 1, 5.5
    figure, axes = plt.subplots(
        2, len(names), figsize=size, sharex=True, squeeze=False, height_ratios=[2, 1]
    )
    key, _, _ = labels[0].partition(" = ")
    has_one_key = labels[0].count(" = ") == 1
    ticks = [_as_text(label.removeprefix(f"{key} = " if has_one_key else "")) for label in labels]
    for (upper, lower), name in zip(axes.T, names, strict=True):
        rows = table[table["parameter"] == name]
        errors = rows.pivot(index="point", columns="multipoles", values="error")
        for subset, colour in zip(subsets, itertools.cycle(COLOURS[-len(subsets) :])):
            upper.plot(errors[subset], "o-", color=colour, label=subset)
        lower.plot(errors[subsets[-2]] / errors[subsets[-1]], "o-", color=COLOURS[-2])
        lower.axhline(1, color=style.GREY, linewidth=0.8)
        upper.set(yscale="log", ylabel=f"error of {_as_text(name)}")
        lower.set(ylabel=f"{subsets[-2]} over {subsets[-1]}", xlabel=key if has_one_key else "")
        lower.set_xticks(range(len(labels)), ticks, rotation=0 if has_one_key else 60)
    axes[0, 0].legend()
    figure.suptitle("Errors from one realization, with the other parameters free")
    return figure


def _draw_contours(ax: Axes, matrices: Mapping[str, pd.DataFrame], pair: tuple[str, str]) -> None:
    angles = np.linspace(0, 2 * np.pi, 400)
    circle = np.array([np.cos(angles), np.sin(angles)])
    extents = []
    for colour, matrix in matrices.items():
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:  # a combination is open, and has no contour
            continue
        covariance = pd.DataFrame(np.linalg.inv(matrix), matrix.index, matrix.columns)
        ellipse = np.linalg.cholesky(covariance.loc[list(pair), list(pair)]) @ circle
        for level, dashes in LEVELS.items():
            ax.plot(*_radius(level) * ellipse, dashes, color=colour)
        extents.append(1.1 * _radius(max(LEVELS)) * ellipse.max(axis=1))
    if extents:
        x, y = np.minimum(np.max(extents, axis=0), WIDEST * np.min(extents, axis=0))
        ax.set(xlim=(-x, x), ylim=(-y, y))
    ax.locator_params(nbins=5)
    x_label, y_label = (f"change of {_as_text(name)}" for name in pair)
    ax.set(xlabel=x_label, ylabel=y_label, title="68% and 95% regions")


def _radius(level: float) -> float:
    """In σ, of the ellipse that holds this share of a Gaussian in two dimensions."""
    return float(np.sqrt(-2 * np.log(1 - level)))


def _as_text(name: str) -> str:
    return str(name).replace("$", r"\$")
