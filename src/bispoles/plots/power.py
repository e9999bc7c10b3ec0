"""The measured power spectrum."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from bispoles.plots import style
from bispoles.plots.multipoles import fit_scale
from bispoles.results.table import ResultData


def log_axes(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    fit_scale(ax, y)
    if len(x) and x.max() > 3 * x.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def draw_power(ax: Axes, result: ResultData) -> None:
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
    log_axes(ax, power["k"].to_numpy(), power[["P_0", "P_2", "P_4"]].to_numpy().ravel())
    label = r"$k^3 P_\ell / 2\pi^2$" + style.field_unit(result, 2)
    ax.set(xlabel=f"$k$ [{style.k_unit(result)}]", ylabel=label)
    ax.legend()
