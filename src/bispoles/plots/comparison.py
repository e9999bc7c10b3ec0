"""Several results side by side, with their ratios to the first or their differences from it.

Their bins may differ, so each is drawn along the same families of triangles.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import one_of
from bispoles.plots import style
from bispoles.plots.multipoles import fit_scale
from bispoles.results.chunks import one_chunk
from bispoles.results.comparison import errors
from bispoles.results.files import read_result
from bispoles.results.table import ResultData

Mode = Literal["ratio", "difference"]
COLOURS = ("black", style.BLUE, style.ORANGE, style.GREEN, "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^vD<>"
DETECTED = 3  # σ: a ratio needs a reference that is this far from 0
USUAL_DEGREE = 2  # the highest ℓ that is drawn unless others are named
SAME_PLACE = 0.02  # a bin's mean moves by up to this share with the grid
FAMILIES = {
    "isosceles": ("Isosceles, $k_2 = k_1$", "$k_3 / k_1$"),
    "flat": ("Flat, $k_1 = k_2 + k_3$", "$k_2 / k_1$"),
    "equal": ("Equal sides", "$k_1$"),
    "pairs": ("Tripolar, at the highest $k_1$", "$k_2 / k_1$"),
}


@dataclass(frozen=True)
class Panel:
    """One quantity along one family of bins."""

    title: str
    x_label: str
    y_label: str
    lines: list[
        pd.DataFrame
    ]  # for each result: x, value, error and prediction; empty if it lacks it


def compare(
    results: Sequence[ResultData | str | os.PathLike[str]],
    labels: Sequence[str] | None = None,
    *,
    ell: int | Sequence[int] | None = None,
    k1_bin: int | None = None,
    mode: Mode | None = None,
) -> Figure:
    """Draw results side by side, with their errors and predictions, and against the first.

    Parameters
    ----------
    results : sequence of Result or of paths
        Their grids, boxes and binnings may differ.
    labels : sequence of str, optional
        Default: their paths, or their numbers.
    ell : int or sequence of int, optional
        Default: up to 2.
    k1_bin : int, optional
        The bin whose shapes are drawn. Default: each result's highest.
    mode : {"ratio", "difference"}, optional
        Default: the ratio where the first result is far from 0, and else the difference.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(results, str | ResultData) or len(results) < 1:
        raise BispolesError("There is nothing to compare; give a list of results.")
    if labels is None:
        labels = [
            f"result {number}" if isinstance(item, ResultData) else os.fspath(item)
            for number, item in enumerate(results, 1)
        ]
    if isinstance(labels, str) or len(labels) != len(results):
        raise BispolesError(f"There are {len(results)} results; give as many labels.")
    if mode is not None:
        one_of("mode", mode, ("ratio", "difference"))
    opened = [item if isinstance(item, ResultData) else read_result(item) for item in results]
    units = {result.record.length_unit for result in opened} - {None}
    if len(units) > 1:
        raise BispolesError(
            f"The results have lengths in {' and '.join(sorted(map(str, units)))}; measure all in "
            "one unit."
        )
    for number, result in enumerate(opened):
        if result.record.n_chunks:
            log.warning("%s is a light cone, and only its first chunk is drawn.", labels[number])
            opened[number] = one_chunk(result, 0)
    return _figure(opened, list(map(str, labels)), ell, k1_bin, mode)


@style.styled
def _figure(
    results: list[ResultData],
    labels: list[str],
    ell: int | Sequence[int] | None,
    k1_bin: int | None,
    mode: Mode | None,
) -> Figure:
    bins = [_chosen_bin(result, k1_bin) for result in results]
    rows = [_power_panels(results), *_bispectrum_panels(results, bins, ell)]
    n_columns = max(map(len, rows))
    figure = plt.figure(figsize=(5.2 * n_columns, 3.4 * len(rows) + 0.9))
    grid = figure.add_gridspec(len(rows), n_columns)
    for row, panels in enumerate(rows):
        for column, panel in enumerate(panels):
            _draw(figure, grid[row, column], panel, mode)

    ranges = [style.k1_label(result, number) for result, number in zip(results, bins, strict=True)]
    names = [label.replace("$", r"\$") for label in labels]
    title = f"Against {names[0]}"
    if len(set(ranges)) == 1:
        title += f"; shapes at {ranges[0]}"
    else:
        names = [f"{name} ({words})" for name, words in zip(names, ranges, strict=True)]
    kinds = dict.fromkeys(errors(result)[1] for result in results)
    figure.suptitle(f"{title}\nBars are the {' or the '.join(kinds)}")
    handles = [Line2D([], [], **_look(number)) for number in range(len(results))]
    if any("B_complete" in result.tables["B"].rows for result in results):
        handles.append(Line2D([], [], color=style.GREY, linewidth=1))
        names.append("prediction")
    n_across = max(1, min(len(names), 40 * n_columns // (max(map(len, names)) + 6)))
    figure.legend(handles, names, loc="outside lower center", ncols=n_across)
    return figure


def _chosen_bin(result: ResultData, k1_bin: int | None) -> int:
    filled = sorted(set(result.tables["B"].rows["k1_bin"].tolist()))
    if k1_bin is not None and k1_bin not in filled:
        raise BispolesError(f"k1 bin {k1_bin} is not in every result; choose from {filled}.")
    return filled[-1] if k1_bin is None else k1_bin


def _power_panels(results: list[ResultData]) -> list[Panel]:
    def line(result: ResultData, name: str) -> pd.DataFrame:
        each = result.tables["P"].realizations.get(name, ())
        error = np.std(each, axis=0, ddof=1) / np.sqrt(len(each)) if len(each) > 1 else np.nan
        table = result.power.assign(error=error)
        table = table[table["field"] == 0] if "field" in table else table
        return _line(table["k"], table[name], table["error"], np.nan)

    x_label = f"$k$ [{style.k_unit(results[0])}]"
    unit = style.power_unit(results[0])
    return [
        Panel("Power spectrum", x_label, f"${name}$ [{unit}]", [line(r, name) for r in results])
        for name in ("P_0", "P_2")
    ]


def _bispectrum_panels(
    results: list[ResultData], bins: list[int], ell: int | Sequence[int] | None
) -> list[list[Panel]]:
    """A row for each multipole that any result has."""
    by_multipole = []
    for result in results:
        table = result.to_frame().assign(error=errors(result)[0])
        by_multipole.append(dict(list(table.groupby(result.tables["B"].multipole))))
    multipoles = sorted(
        {name for tables in by_multipole for name in tables}, key=lambda n: (len(n), n)
    )
    degrees = {name: name[0] if len(name) == 2 else name[2] for name in multipoles}
    wanted = range(USUAL_DEGREE + 1) if ell is None else np.atleast_1d(ell).tolist()
    if ell is not None and not set(wanted) <= set(degrees.values()):
        measured = sorted(set(map(int, degrees.values())))
        raise BispolesError(f"ell = {ell} was not measured; choose from {measured}.")

    rows = []
    for multipole in (name for name in multipoles if degrees[name] in wanted):
        families = [
            _families(tables[multipole], number) if multipole in tables else {}
            for tables, number in zip(by_multipole, bins, strict=True)
        ]
        y_label = f"{style.symbol(*multipole)} [{style.bispectrum_unit(results[0])}]"
        panels = []
        for name, (title, x_label) in FAMILIES.items():
            lines = [found.get(name, _line([], [], [], [])) for found in families]
            if name == "equal":
                x_label += f" [{style.k_unit(results[0])}]"
            has_trend = name != "equal" or max(map(len, lines)) > 1 or len(multipole) == 3
            if any(map(len, lines)) and has_trend:
                panels.append(Panel(title, x_label, y_label, lines))
        rows.append(panels)
    return rows


def _families(rows: pd.DataFrame, k1_bin: int) -> dict[str, pd.DataFrame]:
    """The bins of one multipole that lie along each family, in any binning."""
    if "t" in rows:
        rows = rows.assign(k2=rows["k1"] * rows["t"])
        rows["k3"] = rows["k1"] * np.sqrt(1 + rows["t"] ** 2 - 2 * rows["mu"] * rows["t"])
    at_k1 = rows[rows["k1_bin"] == k1_bin]

    def along(chosen: pd.DataFrame, x: pd.Series) -> pd.DataFrame:
        return _line(
            x[chosen.index], chosen["B"], chosen["error"], chosen.get("B_complete", np.nan)
        )

    if "k3" not in rows:
        found = {"equal": along(rows[rows["k1_bin"] == rows["k2_bin"]], rows["k1"])}
        return found | ({"pairs": along(at_k1, rows["k2"] / rows["k1"])} if len(at_k1) > 1 else {})
    second = "t_bin" if "t" in rows else "k2_bin"
    isosceles = at_k1[at_k1[second] == at_k1[second].max()]
    flat = at_k1.loc[at_k1.groupby(second)["k3"].idxmin()]
    equal = rows.loc[(rows["k3"] / rows["k1"]).groupby(rows["k1_bin"]).idxmax()]
    return {
        "isosceles": along(isosceles, rows["k3"] / rows["k1"]),
        "flat": along(flat, rows["k2"] / rows["k1"]),
        "equal": along(equal, rows["k1"]),
    }


def _line(x: object, value: object, error: object, prediction: object) -> pd.DataFrame:
    line = pd.DataFrame({"x": x, "value": value, "error": error, "prediction": prediction})
    return line.astype(float).dropna(subset="value").sort_values("x")


def _look(number: int) -> dict:
    marker = MARKERS[(number + number // len(COLOURS)) % len(MARKERS)]
    return {"color": COLOURS[number % len(COLOURS)], "marker": marker, "ms": 3.5, "ls": ""}


def _draw_line(ax: Axes, line: pd.DataFrame, number: int) -> None:
    look = _look(number)
    ax.errorbar(line["x"], line["value"], line["error"], elinewidth=0.8, **look)
    ax.plot(line["x"], line["prediction"], color=look["color"], linewidth=1)


def _draw(figure: Figure, cell: SubplotSpec, panel: Panel, mode: Mode | None) -> None:
    pair = cell.subgridspec(2, 1, height_ratios=[2, 1], hspace=0)
    upper = figure.add_subplot(pair[0])
    lower = figure.add_subplot(pair[1], sharex=upper)
    first = panel.lines[0]
    is_detected = (first["value"].abs() > DETECTED * first["error"].fillna(0)).all()
    has_one_sign = first["value"].gt(0).all() or first["value"].lt(0).all()
    mode = mode or ("ratio" if is_detected and has_one_sign else "difference")
    changes = []
    for number, line in enumerate(panel.lines):
        _draw_line(upper, line, number)
        if number and len(first):
            changes.append(against(line, first, mode))
            _draw_line(lower, changes[-1], number)
    fit_scale(upper, pd.concat(panel.lines)["value"].to_numpy())
    if mode == "ratio":
        lower.axhline(1, color="0.8", linewidth=0.7, zorder=0)
    elif changes:
        fit_scale(lower, pd.concat(changes)["value"].to_numpy())
    upper.tick_params(labelbottom=False)
    upper.set(title=panel.title, ylabel=panel.y_label)
    lower.set(xlabel=panel.x_label, ylabel=mode)


def against(line: pd.DataFrame, first: pd.DataFrame, mode: Mode) -> pd.DataFrame:
    """A line over the first, or less it, where both reach. The first is interpolated."""
    ends = first["x"].min() * (1 - SAME_PLACE), first["x"].max() * (1 + SAME_PLACE)
    line = line[line["x"].between(*ends)]
    value, prediction = (
        np.interp(line["x"], first["x"], first[name]) for name in ("value", "prediction")
    )
    if mode == "difference":
        return line.assign(value=line["value"] - value, prediction=line["prediction"] - prediction)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = line.assign(
            value=line["value"] / value,
            error=line["error"] / np.abs(value),
            prediction=line["prediction"] / prediction,
        )
    return ratios.replace([np.inf, -np.inf], np.nan)
