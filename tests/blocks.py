"""The exact mean bispectrum of Gaussian clumps in an even, rectangular footprint.

A clump at x has the modes g(k, x) - w(k) g(0, x), where g is the transform of the clump times the
footprint, and w that of the footprint over its volume. Both are products over the three axes.
"""

import itertools

import numpy as np

BOX = 600.0
WIDTH = 20.0  # of a clump
REACH = 3  # the highest wave number, in fundamentals


def bispectrum(k1, k2, k3, *cosines):
    return np.exp(-(WIDTH**2) * (k1**2 + k2**2 + k3**2) / 2)


def _along_axis(side):
    """w(u), and the integral of g(u1) g(u2) g(u3) over the clump's place, over the side."""
    x = (np.arange(200) + 0.5) / 200 * side
    places, step = np.linspace(-5 * WIDTH, side + 5 * WIDTH, 300, retstep=True)
    waves = np.exp(-2j * np.pi / BOX * np.outer(np.arange(-REACH, REACH + 1), x))
    clumps = np.exp(-(((x[:, None] - places) / WIDTH) ** 2) / 2) / (WIDTH * np.sqrt(2 * np.pi))
    g = waves @ clumps * side / len(x)
    return waves.mean(axis=1), np.einsum("ax,bx,cx->abc", g, g, g) * step / side


def monopoles(sides, edges, table):
    """Row for row with a table of shells."""
    modes = np.indices((2 * REACH + 1,) * 3).reshape(3, -1).T - REACH
    first, second = modes.repeat(len(modes), axis=0), np.tile(modes, (len(modes), 1))
    triangles = np.array([first, second, -first - second])
    shells = np.searchsorted(edges, 2 * np.pi / BOX * np.linalg.norm(triangles, axis=2)) - 1
    axes = [_along_axis(side) for side in sides]
    means = []
    for bins in table[["k1_bin", "k2_bin", "k3_bin"]].to_numpy():
        u = triangles[:, (bins == shells.T).all(axis=1)]
        total = 0
        for is_mean in itertools.product([False, True], repeat=3):
            term = (-1) ** sum(is_mean)
            for axis, (w, triple) in enumerate(axes):
                own = u[..., axis] + REACH
                term = term * triple[*np.where(np.array(is_mean)[:, None], REACH, own)]
                term = term * w[own[list(is_mean)]].prod(axis=0)
            total = total + term
        means.append(total.real.mean())
    return np.array(means)
