"""A model with a survey's window and without it."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bispoles.plots import style
from bispoles.results.table import ResultData

MOST_MULTIPOLES = 4


@style.styled
def window_figure(
    result: ResultData, bispectra: Sequence[np.ndarray], powers: Sequence[pd.DataFrame]
) -> Figure:
    """Each statistic is given with the window and then without. Both are over the latter's
    monopole.
    """
    table = result.tables["B"]
    rows = table.rows.assign(seen=bispectra[0], plain=bispectra[1]).dropna(subset="seen")
    groups = list(rows.groupby(table.multipole, sort=False))[:MOST_MULTIPOLES]
    bins = [name for name in table.labels if name not in table.multipole]
    monopole = groups[0][1].set_index(bins)["plain"]
    figure = plt.figure(figsize=(13, max(2.1 * len(groups), 6) + 0.8))
    left, right = (
        part.subplots(n, 1, sharex=True, squeeze=False)[:, 0]
        for part, n in zip(
            figure.subfigures(1, 2, width_ratios=(2.3, 1), squeeze=False)[0],
            (len(groups), 3),
            strict=True,
        )
    )
    looks = {"plain": ("without the window", "0.6"), "seen": ("with the window", style.BLUE)}
    for ax, (multipole, of_multipole) in zip(left, groups, strict=True):
        unit = monopole.reindex(of_multipole.set_index(bins).index).to_numpy()
        for column, (label, colour) in looks.items():
            ax.plot(
                of_multipole[column].to_numpy() / unit,
                ".-",
                color=colour,
                lw=0.7,
                ms=4,
                label=label,
            )
        ax.set_ylabel(f"{style.symbol(*multipole)} / {style.symbol(*groups[0][0])}")
    left[-1].set_xlabel("bin, in the order of the table: $k_1$ grows to the right")
    for ax, name in zip(right, powers[0], strict=True):
        for power, (_, colour) in zip(powers[::-1], looks.values(), strict=True):
            ax.plot(
                result.power["k"], power[name] / powers[1]["P_0"], ".-", color=colour, lw=0.7, ms=4
            )
        ax.set_ylabel(f"${name} / P_0$")
    right[-1].set_xlabel(f"$k$ [{style.k_unit(result)}]")
    left[0].legend(ncols=2)
    figure.suptitle("A model as it would be measured, in units of its monopole without the window")
    return figure
