"""The binning scheme: three rings on three planes, and one of their closed triangles."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Wedge

from bispoles.plots import style

_SIDES = np.array([[6.3, 1.6, 8.0], [-5.0, 2.2, 0.0], [-1.3, -3.8, -8.0]])  # their sum is zero
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN)
_RINGS = 7


@style.styled
def scheme_figure(ring_edges: list[float]) -> Figure:
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12.5, 4.6))
    _draw_planes(left)
    _draw_projection(middle)
    edges = np.array(ring_edges)
    for i in range(len(edges) - 1):
        shade = "0.75" if i % 2 else "0.93"
        right.add_patch(
            Wedge((0, 0), edges[i + 1], 0, 90, width=edges[i + 1] - edges[i], color=shade, lw=0)
        )
    unit = r"$[2\pi / L]$"
    right.set(
        xlim=(0, edges[-1]), ylim=(0, edges[-1]), xlabel=f"$k_x$ {unit}", ylabel=f"$k_y$ {unit}"
    )
    right.set(aspect=1, title=f"The {len(edges) - 1} rings of this run")
    return figure


def _arrow(ax: Axes, start: Any, end: Any, colour: str, width: float = 2) -> None:
    arrow = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tuple(end), tuple(start), arrowprops=arrow, annotation_clip=False)


def _draw_planes(ax: Axes) -> None:
    def view(x: Any, y: Any, z: float) -> np.ndarray:
        return np.stack([x, z + 0.33 * y], axis=-1)

    angle = np.linspace(0, 2 * np.pi, 120)
    for i, ((x, y, z), colour) in enumerate(zip(_SIDES, _COLOURS, strict=True), 1):
        circles = [view(r * np.cos(angle), r * np.sin(angle), z) for r in range(_RINGS + 1)]
        for circle in circles[1:]:
            ax.plot(*circle.T, color="0.7", lw=0.6)
        ring = int(np.hypot(x, y))
        ax.add_patch(
            Polygon([*circles[ring], *circles[ring + 1][::-1]], color=colour, alpha=0.35, lw=0)
        )
        _arrow(ax, (0, 0), view(x, y, z), colour)
        place = 0.5 * view(x, y, z) + [(0.7, -0.4), (-1.2, 2.5), (-1.9, 0)][i - 1]
        ax.text(
            place[0],
            place[1],
            rf"$\mathbf{{k}}_{i}$",
            color=colour,
            size=13,
        )
        ax.text(_RINGS + 0.4, z, f"plane $n_{i}$\nring $r_{i}$", color=colour, va="center")
    _arrow(ax, (0, -11.5), (0, 12.5), "black", 0.8)
    ax.text(0.4, 12, "line of sight", va="center")
    ax.set(xlim=(-8, 12), ylim=(-11.5, 13), aspect=1, title="A cell: $n_1 + n_2 + n_3 = 0$")
    ax.set_axis_off()


def _draw_projection(ax: Axes) -> None:
    for radius in range(1, _RINGS + 1):
        ax.add_patch(Circle((0, 0), radius, fill=False, color="0.7", lw=0.6))
    cos = np.cos(0.9)
    sin = np.sin(0.9)
    for i, (side, colour) in enumerate(zip(_SIDES[:, :2], _COLOURS, strict=True), 1):
        outer = int(np.hypot(*side)) + 1
        ax.add_patch(Wedge((0, 0), outer, 0, 360, width=1, color=colour, alpha=0.3, lw=0))
        _arrow(ax, (0, 0), side, colour)
        _arrow(ax, (0, 0), side @ [[cos, sin], [-sin, cos]], colour, 0.7)
        place = side * (_RINGS + 1) / np.hypot(*side)
        ax.text(
            place[0],
            place[1],
            rf"$\mathbf{{k}}_{{{i}\perp}}$",
            color=colour,
            size=13,
            ha="center",
            va="center",
        )
    ax.set(xlim=(-9, 9), ylim=(-9, 9), aspect=1)
    ax.set_title("Along the line of sight: a rotated\ntriangle (thin) stays in its cell")
    ax.set_axis_off()
