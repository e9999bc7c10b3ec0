"""Run time and triangle count against the grid size."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from bispoles.plots import style

FITTED_RANGE = 2  # slopes use grids within this factor of the largest
# On smaller grids, work that does not grow so quickly takes much of the time, and flattens a slope.
SMALLEST_FITTED = {"T_I": 96, "T_II": 64, "T_direct": 32, "n_triangles": 16}
# column: panel, label, colour, the paper's power of N_g
SERIES = {
    "T_I": (0, r"$T_\mathrm{I}$", style.GREEN, 3),
    "T_II": (0, r"$T_\mathrm{II}$", style.ORANGE, 4),
    "T_direct": (0, "direct sum (NumPy)", style.BLUE, 6),
    "n_triangles": (1, r"$N_\mathrm{tri}$", "black", 6),
}


@style.styled
def runtime_figure(times: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.9))
    for column, (panel, label, colour, power) in SERIES.items():
        n, value = times[["n_grid", column]].dropna().to_numpy(dtype=float).T
        if np.sum(n >= SMALLEST_FITTED[column]) > 1:
            fitted = n >= max(min(n[-1] / FITTED_RANGE, n[-2]), SMALLEST_FITTED[column])
            slope = np.polyfit(np.log(n[fitted]), np.log(value[fitted]), 1)[0]
            label += f", slope {slope:.1f}"
        else:
            label += ", grids too small for a slope"
        if len(n):
            axes[panel].loglog(n, value, "o-", color=colour, ms=4, label=label)
            guide = value[-1] * (n / n[-1]) ** power
            axes[panel].loglog(
                n, guide, "--", color=colour, lw=0.9, label=rf"$\propto N_g^{power}$"
            )
    for ax, label in zip(axes, ("seconds on one core", "closed triangles"), strict=True):
        ax.set(xlabel="$N_g$", ylabel=label)
        ax.set_xticks(times["n_grid"], map(str, times["n_grid"]))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    axes[0].set_ylim(bottom=times["T_I"].min() / 3)
    figure.legend(loc="outside lower center", ncols=len(SERIES), columnspacing=1)
    figure.suptitle("All $k_1$, 16 multipoles; slopes are fitted to the largest grids")
    return figure
