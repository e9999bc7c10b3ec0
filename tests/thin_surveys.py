"""Gaussian clumps in thin footprints, as a sum in real space that uses no window.

A clump is stretched along the line of sight. The mean of B is a sum over triples of points of one
clump that all lie in the footprint. Each side has the survey's mean taken off.
"""

import caps
import numpy as np
import pandas as pd

import bispoles

WIDTH = 20.0
LENGTH = 30.0  # along the line of sight
N_GALAXIES = 48_000
FIELDS = [
    ((130 + 15 * i, 133 + 15 * i), (12 * j, 12 * j + 3), (900, 1400))
    for i in range(4)
    for j in range(3)
]
# The box, and each patch's limits of RA, Dec and distance.
FOOTPRINTS = {
    "deep": (1500, [((130, 190), (0, 40), (700, 1100))]),
    "slice90": (1700, [((130, 190), (0, 40), (1300, 1390))]),
    "slice45": (1700, [((130, 190), (0, 40), (1300, 1345))]),
    "stripe": (2000, [((-45, 45), (-1.25, 1.25), (600, 1200))]),
    "beam": (1200, [((0, 8), (0, 2), (1500, 2400))]),
    "dozen": (1700, FIELDS),
}


def clumps(*sides_and_cosines):
    """B of three sides, or P of one."""
    sides, cosines = np.split(np.array(np.broadcast_arrays(*sides_and_cosines)), 2)
    squares = sides**2 * (WIDTH**2 + (LENGTH**2 - WIDTH**2) * cosines**2)
    return np.exp(-squares.sum(axis=0) / (2 if len(sides) == 3 else 1))


def points(patches, n, seed):
    """Of even density."""
    volumes = np.array([1 / caps.points(1, 1, limits, 0)["NZ"][0] for limits in patches])
    shares = volumes / volumes.sum()
    return pd.concat(
        caps.points(round(n * share), N_GALAXIES * share, limits, [seed, i])
        for i, (limits, share) in enumerate(zip(patches, shares, strict=True))
    )


def is_inside(patches, places):
    distance = np.linalg.norm(places, axis=0)
    ra = np.degrees(np.arctan2(places[1], places[0]))
    dec = np.degrees(np.arcsin(places[2] / distance))
    found = np.zeros(len(ra), bool)
    for ras, decs, depths in patches:
        on_sky = ((ra - ras[0]) % 360 < ras[1] - ras[0]) & (dec > decs[0]) & (dec < decs[1])
        found |= on_sky & (distance > depths[0]) & (distance < depths[1])
    return found


def measured(name, **binning):
    """A result, and its randoms."""
    box, patches = FOOTPRINTS[name]
    randoms = points(patches, 10 * N_GALAXIES, 1)
    galaxies = points(patches, N_GALAXIES, 2)
    return bispoles.measure(
        galaxies, box, randoms=randoms, n_grid=48, quiet=True, **binning
    ), randoms


def direct_sums(name, triangles, n):
    """The mean of each row and its error, from n triples of points for each bin, or n pairs."""
    box, patches = FOOTPRINTS[name]
    rng = np.random.default_rng(0)
    firsts = points(patches, n, 3)[list("xyz")].sample(frac=1, random_state=0).to_numpy().T
    sight = firsts / np.linalg.norm(firsts, axis=0)
    reach = int(0.06 * box / (2 * np.pi)) + 1
    waves = 2 * np.pi / box * np.arange(-reach, reach + 1)
    x, y, z = np.exp(-1j * waves[:, None] * firsts[:, None, :200_000]).astype(np.complex64)
    mean_modes = np.array([(along_x * y) @ z.T for along_x in x]) / x.shape[1]

    def offsets():
        steps = rng.standard_normal(firsts.shape)
        return WIDTH * steps + (LENGTH - WIDTH) * sight * (sight * steps).sum(axis=0)

    def phases(side, places):
        return np.exp(-2j * np.pi / box * (side * places).sum(axis=0))

    found = np.zeros((2, triangles.n_rows))
    for bin, rows in enumerate(triangles.row_of):
        centres = firsts + offsets()
        others = [centres + offsets() for _ in range(triangles.n_sides - 1)]
        kept = np.flatnonzero(np.all([is_inside(patches, places) for places in others], axis=0))
        sides = triangles.draw(bin, len(kept), rng)
        carrier, *other_sides = np.roll(sides, -triangles.carrier, axis=0)
        # The first point carries the line of sight. Any other point stands for that side's mean.
        values = 0
        for sign, point in ((1, kept), (-1, rng.integers(firsts.shape[1], size=len(kept)))):
            weights = triangles.weights(sides, np.ascontiguousarray(sight[:, point]), bin)
            values = values + sign * weights * phases(carrier, firsts[:, point])
        for side, places in zip(other_sides, others, strict=True):
            values *= phases(side, places[:, kept]) - mean_modes[*side + reach]
        mean = values.real.sum(axis=1) / firsts.shape[1]
        variance = np.square(values.real).sum(axis=1) / firsts.shape[1] - mean**2
        error = np.sqrt(variance / firsts.shape[1])
        found[:, rows[rows >= 0]] = mean[rows >= 0], error[rows >= 0]
    return found
