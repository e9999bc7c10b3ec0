"""Windows of thin footprints, against a sum in real space that uses no window.

python benchmarks/thin_windows.py [FOOTPRINT ...]

Gaussian clumps have B = exp(-(k1² + k2² + k3²) σ² / 2). Their mean in a footprint is a sum over
triples of points of one clump that all lie in it. Each side has the survey's mean taken off.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bispoles
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import make_binning

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import caps

WIDTH = 20.0
N_GALAXIES = 48_000
N_TRIPLES = 3_000_000  # for each bin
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
BINNINGS = {
    "B_000": {"k_edges": [0.02, 0.03], "poles": ["000"]},
    "shells": {"k_edges": [0.02, 0.03, 0.04], "lmax": 0},
}


def clumps(k1, k2, k3, *cosines):
    return np.exp(-(WIDTH**2) * (k1**2 + k2**2 + k3**2) / 2)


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


def direct_sums(result, patches, box):
    """For each bin: the mean, and its error."""
    rng = np.random.default_rng(0)
    triangles = make_binning(**result.settings).build(Workers(1)).triangles()
    firsts = points(patches, N_TRIPLES, 3)[list("xyz")].sample(frac=1, random_state=0).to_numpy().T
    reach = int(0.06 * box / (2 * np.pi)) + 1
    waves = 2 * np.pi / box * np.arange(-reach, reach + 1)
    x, y, z = np.exp(-1j * waves[:, None] * firsts[:, None, :200_000]).astype(np.complex64)
    mean_modes = np.array([(own * y) @ z.T for own in x]) / x.shape[1]
    found = []
    for bin in range(len(triangles.bins)):
        centres = firsts + WIDTH * rng.standard_normal(firsts.shape)
        places = np.array([firsts, *(centres + WIDTH * rng.standard_normal((2, *firsts.shape)))])
        is_kept = is_inside(patches, places[1]) & is_inside(patches, places[2])
        sides = triangles.draw(bin, int(is_kept.sum()), rng)
        phases = np.exp(-2j * np.pi / box * (sides * places[..., is_kept]).sum(axis=1))
        values = np.zeros(len(is_kept))
        values[is_kept] = (phases - mean_modes[*(sides + reach).swapaxes(0, 1)]).prod(axis=0).real
        found.append([values.mean(), values.std() / np.sqrt(len(values))])
    return np.transpose(found)


for name in sys.argv[1:] or FOOTPRINTS:
    box, patches = FOOTPRINTS[name]
    randoms = points(patches, 10 * N_GALAXIES, 1)
    for binning, options in BINNINGS.items():
        galaxies = points(patches, N_GALAXIES, 2)
        result = bispoles.measure(galaxies, box, randoms=randoms, n_grid=48, quiet=True, **options)
        window = bispoles.Window(result, randoms, precision=0.005)
        truth, error = direct_sums(result, patches, box)
        misses = 100 * (window.bispectrum(clumps) / truth - 1)
        print(
            f"{name}, {binning}: truth {truth.round(4)} ± {error.max():.4f}; the window misses by "
            f"{misses.round(2)}%, and claims {100 * window.error.max():.2f}%",
            flush=True,
        )
