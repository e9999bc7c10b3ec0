"""Draws docs/figures/triangle.png: the symbols of a triangle's shape and orientation."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Arc

from bispoles.plots.style import BLUE, GREEN, ORANGE


def arrow(ax, start, end, colour, label, offset):
    ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 2})
    ax.text(*(np.add(start, end) / 2 + offset), label, color=colour, size=14, ha="center")


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.3), layout="constrained")
tip = (0.52, 0.35)
arrow(left, (0, 0), (0, 1), BLUE, "$k_1$", (-0.07, 0))
arrow(left, (0, 1), tip, ORANGE, "$k_2 = t\\,k_1$", (0.17, 0.03))
arrow(left, tip, (0, 0), GREEN, "$k_3$", (0.04, -0.09))
left.add_patch(Arc((0, 1), 0.4, 0.4, theta1=270, theta2=309))
left.text(0.075, 0.71, r"$\chi$", size=13)
left.text(0.45, 0.92, r"$\mu = \cos\chi$", size=14)
arrow(left, (0.95, 0), (0.95, 0.35), "black", "$z$", (-0.05, 0.1))
arrow(left, (0.95, 0), (1.3, 0), "black", "$x$", (0.12, -0.08))
left.set(xlim=(-0.2, 1.35), ylim=(-0.12, 1.05), aspect=1, title="The triangle and its frame")
left.set_axis_off()

mu = np.linspace(0.5, 1)
right.fill_between(mu, 0.5 / mu, 1, color="0.88", edgecolor="black")
for name, x, y, side in [
    ("equilateral", 0.5, 1.015, "left"),
    ("squeezed", 1, 1.015, "right"),
    ("stretched", 0.93, 0.49, "right"),
]:
    right.text(x, y, name, ha=side)
right.plot([0.5, 1, 1], [1, 1, 0.5], "ko")
right.set(xlabel=r"$\mu$", ylabel="$t$", ylim=(0.47, 1.05), aspect=1, title="Every shape")
figure.savefig(Path(__file__).parent / "figures" / "triangle.png", dpi=90)
