"""The figures of a fit: the corner plot, and the data against the best model."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from bispoles.plots.style import BLUE, GREEN, GREY, ORANGE, k_unit, styled, symbol
from bispoles.results.table import ResultData

MOST_COLUMNS = 3
LEVELS = 0.68, 0.95


@styled
def corner_figure(
    samples: pd.DataFrame, labels: list[str], truth: Mapping[str, float], converged: bool
) -> Figure:
    import corner

    truths = [truth.get(name) for name in samples]
    side = max(1.2 + 1.5 * len(labels), 4)
    figure = plt.figure(figsize=(side, side), layout="none")
    corner.corner(
        samples.to_numpy(),
        fig=figure,
        labels=[_shown(label) for label in labels],
        truths=truths if len(truths) > 1 else None,  # corner fails on the truth of a single panel
        truth_color=ORANGE,
        color=BLUE,
        levels=LEVELS,
        bins=40,  # with wider ones, the smoothing would widen the contours
        smooth=1,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        show_titles=True,
        title_fmt=".3f",
        title_kwargs={"fontsize": 9},
        max_n_ticks=4,
        quiet=True,
    )
    if len(truths) == 1 and truths[0] is not None:
        figure.axes[0].axvline(truths[0], color=ORANGE, label="truth")
        figure.axes[0].legend()
    lines = ["Contours hold 68% and 95%."]
    if truth.keys() & set(samples):
        lines.append("Orange lines mark the truth.")
    if not converged:
        lines.append("The chain has not converged.")
    if len(labels) > 1:
        figure.text(0.97, 0.95, "\n".join(lines), ha="right", va="top", fontsize=11)
    return figure


def _shown(label: str) -> str:
    """A label as a formula, or as plain text if it is none."""
    try:
        MathTextParser("path").parse(f"${label}$")
    except ValueError:
        return label.replace("$", r"\$")
    return f"${label}$"


@styled
def residuals_figure(table: pd.DataFrame, chi2: float, dof: int, result: ResultData) -> Figure:
    """One panel for P, and one for each multipole of B, of each sample. Below are its residuals."""
    panels = []
    for sample, rows in table.groupby(table.get("sample", pd.Series("", table.index)), sort=False):
        power = rows[rows["statistic"] == "P"]
        bispectrum = rows[rows["statistic"] == "B"].dropna(axis=1, how="all")
        names = ["ell1", "ell2", "L"] if "L" in bispectrum else ["ell", "m"]
        panels += [(sample, None, power)] if len(power) else []
        for multipole, of_multipole in bispectrum.groupby(names) if len(bispectrum) else ():
            panels.append((sample, multipole, of_multipole))
    n_samples = len({sample for sample, _, _ in panels})
    each = len(panels) / n_samples
    n_columns = int(each) if n_samples > 1 and each in (2, 3, 4) else min(len(panels), MOST_COLUMNS)
    n_rows = -(-len(panels) // n_columns)
    figure = plt.figure(figsize=(max(4.6 * n_columns, 6), 3.3 * n_rows + 0.4))
    cells = iter(figure.add_gridspec(n_rows, n_columns))

    def next_panel() -> tuple[Axes, Axes]:
        pair = next(cells).subgridspec(2, 1, height_ratios=[2.5, 1], hspace=0)
        upper = figure.add_subplot(pair[0])
        lower = figure.add_subplot(pair[1], sharex=upper)
        upper.tick_params(labelbottom=False)
        lower.axhspan(-2, 2, color="0.9", zorder=0)
        lower.axhline(0, color=GREY, linewidth=0.6)
        lower.set_ylabel(r"residual / $\sigma$")
        return upper, lower

    for sample, multipole, rows in panels:
        upper, lower = next_panel()
        if multipole is None:
            _draw_power(upper, lower, rows, k_unit(result))
        else:
            _draw_multipole(upper, lower, rows, multipole, k_unit(result))
        if sample:
            upper.set_title(sample, loc="left")
    figure.suptitle(
        rf"Data (points) and best fit (lines): $\chi^2$ = {chi2:.1f} for {dof} degrees of freedom"
    )
    return figure


def _draw_power(upper: Axes, lower: Axes, power: pd.DataFrame, unit: str) -> None:
    for ell, rows in power.sort_values("k").groupby("ell"):
        colour = (BLUE, ORANGE, GREEN)[int(ell) // 2]
        _draw(upper, lower, rows["k"], rows, rows["k"], colour, rf"$\ell = {int(ell)}$")
    upper.set_ylabel(r"$k\,P_\ell$")
    upper.legend(ncols=3)
    lower.set_xlabel(f"$k$ [{unit}]")


def _draw_multipole(
    upper: Axes, lower: Axes, rows: pd.DataFrame, multipole: tuple[int, ...], unit: str
) -> None:
    sides = [side for side in ("k1", "k2", "k3") if side in rows]
    rows = rows.sort_values([name for name in rows if name.endswith("_bin")])
    is_diagonal = len(sides) == 2 and (rows["k1_bin"] == rows["k2_bin"]).all()
    places = rows["k1"] if is_diagonal else np.arange(len(rows))
    _draw(upper, lower, places, rows, rows[sides].prod(axis=1), BLUE, None)
    factors = "".join(f"k_{side[1]}" for side in sides)
    upper.set_ylabel(f"${factors}$ {symbol(*map(int, multipole))}")
    lower.set_xlabel(f"$k_1 = k_2$ [{unit}]" if is_diagonal else "bin, in the order of $k_1$")


def _draw(
    upper: Axes,
    lower: Axes,
    places: np.ndarray,
    rows: pd.DataFrame,
    factor: pd.Series,
    colour: str,
    label: str | None,
) -> None:
    points: dict[str, Any] = {
        "color": colour,
        "marker": "o",
        "markersize": 2.5,
        "linestyle": "none",
    }
    upper.errorbar(
        places, factor * rows["data"], factor * rows["sigma"], elinewidth=0.7, label=label, **points
    )
    upper.plot(
        places, factor * rows["model"], color=colour if label else ORANGE, linewidth=1.1, zorder=3
    )
    lower.plot(
        places, (rows["data"] - rows["model"]) / rows["sigma"].where(rows["sigma"] > 0), **points
    )
