"""Figures beyond the paper: leakage, covariance and the fit."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from bispoles.covariance.kinds import Kind, covariance_of
from bispoles.paper.fit import PARAMETERS, fixes_beta
from bispoles.plots import style
from bispoles.plots.choice import figures_of
from bispoles.plots.maps import value_map
from bispoles.plots.multipoles import cut, shape_bins
from bispoles.results.rows import of_rows
from bispoles.results.table import ResultData

ESTIMATORS = {  # measured, its error, noise-free, colour
    "Eq. 13": ("B", "sigma_mean", "B_complete", style.ORANGE),
    "unmixed": ("B_unmixed", "sigma_mean_unmixed", "B_complete_unmixed", style.BLUE),
}
SYMBOLS = {"f_ng": r"$f_\mathrm{NG}$", "beta1": r"$\beta_1$"}


def _last_k1_bin(result: ResultData) -> tuple[pd.DataFrame, str]:
    table = result.to_frame()
    k1_bin = int(table["k1_bin"].max())
    return table[table["k1_bin"] == k1_bin], style.k1_label(result, k1_bin)


@style.styled
def unmixing_figure(result: ResultData) -> Figure:
    """Both estimators against the continuum, along the L-isosceles cut."""
    table, k1_range = _last_k1_bin(result)
    multipoles = list(table[table["ell"] % 2 == 0].groupby(["ell", "m"]))
    n_rows = -(-len(multipoles) // 4)
    figure = plt.figure(figsize=(12, 2.3 * n_rows + 1))
    monopole = cut(multipoles[0][1], "L-isosceles", shape_bins(result, 0))
    for i, ((ell, m), rows) in enumerate(multipoles):
        ax = figure.add_subplot(n_rows, 4, i + 1)
        line = cut(rows, "L-isosceles", shape_bins(result, ell))
        # The monopole of each (coarser) bin, as the triangle-weighted mean of its finer bins.
        inside = ((monopole["mu"] - 0.5) * 2 * shape_bins(result, ell)).astype(int)
        totals = (monopole["B_continuum"] * monopole["n_triangles"]).groupby(inside).sum()
        unit = line["mu_bin"].map(totals / monopole["n_triangles"].groupby(inside).sum())
        unit = unit.where(unit != 0)
        ax.plot(line["mu"], line["B_continuum"] / unit, color="0.6", lw=4, label="continuum")
        for name, (measured, sigma, expected, colour) in ESTIMATORS.items():
            bars = (line[sigma] / unit).abs()
            ax.errorbar(
                line["mu"],
                line[measured] / unit,
                bars,
                fmt="o",
                color=colour,
                ms=3,
                lw=0.9,
                label=f"{name}, measured",
            )
            ax.plot(
                line["mu"], line[expected] / unit, color=colour, lw=1, label=f"{name}, noise-free"
            )
        ax.set(xlabel=r"$\mu$", ylabel=style.symbol(ell, m) + " / continuum $B_0^0$", xlim=(0.5, 1))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(f"L-isosceles triangles, {k1_range}; bars are the error of the mean")
    return figure


@style.styled
def covariance_figure(result: ResultData) -> Figure:
    """Where the Gaussian covariance holds: variances by shape and multipole, and correlations."""
    table, k1_range = _last_k1_bin(result)
    label = "sample / Gaussian variance"
    kinds: tuple[Kind, ...] = ("sample", "gaussian")
    table = table[table["sigma_gaussian"] > 1e-10 * table["sigma_gaussian"].median()]
    table = table.assign(ratio=(table["sigma"] / table["sigma_gaussian"]) ** 2)
    figure, ((by_shape, by_multipole), matrices) = plt.subplots(2, 2, figsize=(11, 9.4))
    plane = figures_of(result).shape_plane(result, table["k1_bin"].max())
    value_map(by_shape, table[table["ell"] == 0], "ratio", plane, "$B_0^0$", label)

    groups = list(table.groupby(["ell", "m"]))
    for i, (_, rows) in enumerate(groups):
        by_multipole.plot(
            i + np.linspace(-0.3, 0.3, len(rows)), rows["ratio"], ".", ms=3, color=style.BLUE
        )
    by_multipole.axhline(1, color="black", lw=0.8)
    by_multipole.set_xticks(range(len(groups)), [style.symbol(*key) for key, _ in groups], size=8)
    by_multipole.set(yscale="log", ylabel=label, title="One dot a bin")

    for ax, kind in zip(matrices, kinds, strict=True):
        _draw_correlation(ax, result, kind, table[table["ell"] <= 2], bar=kind == "gaussian")
    figure.suptitle(f"{result.record.n_realizations} realizations, {k1_range}")
    return figure


@style.styled
def correlation_figure(result: ResultData) -> Figure:
    """Draw the correlations of a survey's mocks, which have no Gaussian covariance beside them."""
    table = result.to_frame()
    title = f"{result.record.n_realizations} realizations"
    if "ell" in table:  # too many rows to show them all
        table, k1_range = _last_k1_bin(result)
        table = table[table["ell"] <= 2]
        title = f"{title}, {k1_range}"
    figure, ax = plt.subplots(figsize=(7.5, 6.8))
    _draw_correlation(ax, result, "sample", table, bar=True)
    figure.suptitle(title)
    return figure


def _draw_correlation(
    ax: Axes, result: ResultData, kind: Kind, shown: pd.DataFrame, bar: bool
) -> None:
    multipole = result.tables["B"].multipole
    starts = np.flatnonzero(~shown.duplicated(multipole))
    names = [style.symbol(*key) for key in shown[multipole].to_numpy()[starts]]
    covariance = covariance_of(of_rows(result, shown.index.to_numpy(), power=False), kind)
    sigma = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan))
    image = ax.imshow(
        covariance / np.outer(sigma, sigma), cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest"
    )
    ax.set_xticks(starts, names, ha="left")
    ax.set_yticks(starts, names, va="top")
    symbols = {
        "k1_bin": "$k_1$",
        "k2_bin": "$k_2$",
        "k3_bin": "$k_3$",
        "mu_bin": r"$\mu$",
        "t_bin": "$t$",
    }
    order = [symbols[name] for name in symbols if name in shown and shown[name].nunique() > 1]
    ax.set(title=f"{kind.capitalize()} correlation", xlabel=f"bins, by {' and then '.join(order)}")
    if bar:
        ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))


@style.styled
def fit_figure(fits: pd.DataFrame, truth: dict[str, float]) -> Figure:
    """Each realization's best fit, with the 68% ellipse of each subset of multipoles."""
    figure, (wide, close, pulls) = plt.subplots(1, 3, figsize=(13, 4.5))
    subsets = list(fits.groupby("multipoles", sort=False))
    colours = (style.GREEN, style.ORANGE, style.BLUE, "0.45")[: len(subsets)]
    for i, ((name, fit), colour) in enumerate(zip(subsets, colours, strict=True)):
        points = fit[list(PARAMETERS)].to_numpy()
        variances, directions = np.linalg.eigh(np.cov(points.T))
        width, height = 2 * np.sqrt(2.3 * np.maximum(variances, 0))
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
        errors = ", ".join(f"{SYMBOLS[p]} ± {fit[p].std():.2g}" for p in PARAMETERS)
        if not fixes_beta(fit, truth):
            errors = f"{SYMBOLS['f_ng']} ± {fit['f_ng'].std():.2g}, {SYMBOLS['beta1']} not fixed"
        for ax in (wide, close) if i else (wide,):
            ax.plot(*points.T, ".", color=colour, ms=4, label=f"{name}: {errors}")
            ax.add_patch(
                Ellipse(
                    points.mean(axis=0),
                    width,
                    height,
                    angle=angle,
                    fill=False,
                    color=colour,
                    lw=1.5,
                )
            )
        for j, parameter in enumerate(PARAMETERS):
            pull = (fit[parameter] - truth[parameter]) / fit[f"sigma_{parameter}"]
            x = j + (i - (len(subsets) - 1) / 2) * 0.8 / len(subsets)
            pulls.plot(x + np.linspace(-0.08, 0.08, len(pull)), pull, ".", color=colour, ms=3)
            pulls.errorbar(x, pull.mean(), pull.std(), fmt="_", color="black", capsize=4, ms=12)
    for ax, title in (
        (wide, "Best fits and 68% regions of one realization"),
        (close, "Without the monopole-only fit"),
    ):
        ax.plot(*(truth[p] for p in PARAMETERS), "k+", ms=14, label="input")
        ax.set(xlabel=SYMBOLS["f_ng"], ylabel=SYMBOLS["beta1"], title=title)
        ax.locator_params(axis="x", nbins=5)
    pulls.axhspan(-1, 1, color="0.92", zorder=0)
    pulls.set_xticks(range(2), [SYMBOLS[p] for p in PARAMETERS])
    pulls.set(ylabel="(fit − input) / error", title="Pulls, with their mean and scatter")
    figure.legend(
        *wide.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3 if len(subsets) > 3 else 4,
    )
    return figure
