"""Figures for 21-cm work: the modes that the cuts keep, and a shape against redshift."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bispoles.core.errors import BispolesError
from bispoles.core.settings.cuts import CUT_OPTIONS, ModeCuts, is_kept
from bispoles.plots import style
from bispoles.plots.multipoles import CORNERS, fit_scale
from bispoles.results.comparison import errors
from bispoles.results.table import ResultData


@style.styled
def cuts_figure(result: ResultData) -> Figure:
    spectrum = result.about["cylindrical_power"]
    power, across, along = (
        np.array(spectrum[name]) for name in ("P", "k_perp_edges", "k_par_edges")
    )
    figure, ax = plt.subplots(figsize=(7, 6.4))
    highest = power.max() or 1
    norm = LogNorm(max(power[power > 0].min(initial=highest / 2), 1e-10 * highest), highest)
    mesh = ax.pcolormesh(across, along, np.where(power > 0, power, np.nan), norm=norm)
    figure.colorbar(mesh, label=rf"$P(k_\perp, k_\parallel)$ [{style.power_unit(result)}]")

    cuts = ModeCuts(*map(result.settings.get, CUT_OPTIONS))
    x, y = np.meshgrid(np.linspace(0, across[-1], 600), np.linspace(0, along[-1], 600))
    kept = is_kept(cuts.bounds(across[-1]), x / across[-1], y / across[-1]).astype(float)
    with plt.rc_context({"hatch.color": "white", "hatch.linewidth": 0.6}):
        ax.contourf(x, y, kept, [-1, 0.5], colors=[(1, 1, 1, 0.3)], hatches=["//"])
    if kept.std():
        ax.contour(x, y, kept, [0.5], colors=style.ORANGE, linewidths=1.5)
    top = style.k1_edges(result)[-1]
    angle = np.linspace(0, np.pi / 2)
    (arc,) = ax.plot(
        top * np.cos(angle), top * np.sin(angle), "k--", lw=1, label="highest $k$ edge"
    )
    cut = Patch(facecolor="0.85", edgecolor=style.ORANGE, hatch="//", label="cut modes")
    figure.legend(handles=[cut, arc], loc="outside lower center", ncols=2)
    words = ", ".join(f"{name} {value:.3g}" for name, value in cuts.given().items())
    share = f"{100 * result.about['kept_share']:.3g}% of the triangles are kept"
    has_several = result.record.n_chunks > 0 or len(result.about["inputs"]) > 1
    first = "\nP is the first field's" if has_several else ""
    unit = style.k_unit(result)
    ax.set(xlim=(0, across[-1]), ylim=(0, along[-1]), title=f"{words}: {share}{first}")
    ax.set(xlabel=rf"$k_\perp$ [{unit}]", ylabel=rf"$|k_\parallel|$ [{unit}]")
    return figure


def _shapes(shape: str | Sequence[float] | None) -> dict[str, tuple[float, float, str]]:
    words = [] if shape is None else np.atleast_1d(shape).tolist()
    if set(words) <= set(CORNERS):
        return {name: CORNERS[name] for name in words or CORNERS}
    try:
        mu, t = map(float, words)
    except ValueError:
        mu = np.nan
        t = np.nan
    if not (0.5 <= mu <= 1 and 0.5 <= t <= 1):
        raise BispolesError(
            f"shape is {shape}; give {', '.join(CORNERS)}, or mu and t from 0.5 to 1."
        )
    return {"nearest bin": (mu, t, style.BLUE)}


@style.styled
def redshift_figure(
    result: ResultData,
    ells: Sequence[int],
    k1_bin: int,
    unmixed: bool,
    shape: str | Sequence[float] | None,
) -> Figure:
    shapes = _shapes(shape)
    sigma, sigma_name = errors(result, unmixed)
    table = result.to_frame().assign(bar=sigma).query("k1_bin == @k1_bin and ell in @ells")
    if "mu" not in table:
        table = table.eval("t = k2 / k1\nmu = (k1**2 + k2**2 - k3**2) / (2 * k1 * k2)")
    column = "B_unmixed" if unmixed else "B"
    x = "redshift" if "redshift" in table else "chunk"
    groups = list(table.groupby(["ell", "m"]))
    n_rows = -(-len(groups) // 2)
    n_columns = min(len(groups), 2)
    figure = plt.figure(figsize=(2 + 5 * n_columns, 1 + 3 * n_rows))
    for i, ((ell, m), rows) in enumerate(groups):
        ax = figure.add_subplot(n_rows, n_columns, i + 1)
        shown = []
        for name, (mu, t, colour) in shapes.items():
            line = rows.loc[
                np.hypot(rows["mu"] - mu, rows["t"] - t).groupby(rows["chunk"]).idxmin()
            ]
            label = rf"{name}: $\mu$ = {line['mu'].iloc[0]:.2f}, $t$ = {line['t'].iloc[0]:.2f}"
            ax.errorbar(
                line[x], line[column], line["bar"], fmt="o-", color=colour, ms=4, lw=1, label=label
            )
            shown.append(line[column].to_numpy())
        fit_scale(ax, np.concatenate(shown))
        ax.set(xlabel=x, ylabel=f"{style.symbol(ell, m)} [{style.bispectrum_unit(result)}]")
        ax.locator_params(axis="x", integer=x == "chunk")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=n_columns + 1
    )
    figure.suptitle(f"{style.k1_label(result, k1_bin)}; bars are the {sigma_name}")
    return figure
