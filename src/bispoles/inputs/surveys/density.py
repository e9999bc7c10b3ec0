"""A survey's mean density, estimated from a sample of its randoms.

If the k-th nearest neighbour of a point encloses the volume V, then (k - 1) / V is an unbiased
estimate of the density there. A ball that reaches over the survey's edge gives too little, by an
amount that grows as its radius. So two radii are used, and extrapolated to none.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.core.compute.budget import Limits
from bispoles.core.cosmology import redshift_of
from bispoles.inputs.fields.assignment import deposit
from bispoles.inputs.fields.points import lots_of
from bispoles.inputs.surveys.tracers import Sample, Tracers

NEIGHBOURS = 16  # in the small ball; the large one has twice its radius
MOST_CENTRES = 100_000  # they fix I_3 to about 0.5%
CENTRES_PER_CELL = 300  # of the grid on which n̄ is smoothed
MOST_CELLS = 96
N_RADII = 100  # of the profile in distance
REDSHIFT_CENTRES = 20_000  # they fix a mean redshift to 1% of the sample's depth


def densities_at(places: np.ndarray, sample: Sample, with_fkp: bool, threads: int) -> np.ndarray:
    """[power - 1, ball, place]: the weighted density and its square, in each of the two balls."""
    found = np.empty((2, 2, len(places)))
    k = int(np.clip(len(sample.weights) // 64, 3, NEIGHBOURS))
    # Twice as many neighbours among a quarter of the points fill eight times the volume.
    for ball, (points, n) in enumerate([(sample, k), (sample.quarter, 2 * k)]):
        weights = np.append(points.weights * points.fkp if with_fkp else points.weights, 0)
        radii, index = points.tree.query(places, n + 1, workers=threads)
        is_own = radii[:, :1] == 0  # a point of the sample must not count itself
        inside = weights[np.where(is_own, index[:, 1:n], index[:, : n - 1])]
        volume = (
            points.share * 4 * np.pi / 3 * np.where(is_own[:, 0], radii[:, n], radii[:, n - 1]) ** 3
        )
        volume[volume == 0] = np.inf  # copies of one point tell nothing
        total = inside.sum(axis=1)
        found[:, ball] = total / volume, (total**2 - np.square(inside).sum(axis=1)) / volume**2
    return found


def extrapolated(in_balls: np.ndarray) -> np.ndarray:
    return 2 * in_balls[0] - in_balls[1]


def centres_of(sample: Sample, most: int = MOST_CENTRES) -> np.ndarray:
    """Rows that are spread evenly, and in an order that keeps neighbours together."""
    n = len(sample.weights)
    return sample.tree.indices[np.linspace(0, n - 1, min(n, most)).astype(int)]


def overlap(samples: Sequence[Sample], threads: int) -> float:
    """The integral of the product of two or three densities of w f. A sample may be repeated."""
    first = samples[0]
    others = list(samples[1:])
    rows = centres_of(first)
    product = np.ones((2, len(rows)))
    for sample in dict.fromkeys(others):
        found = densities_at(first.positions[rows], sample, True, threads)
        product *= found[others.count(sample) - 1]
    mean = np.mean(extrapolated(product) * (first.weights * first.fkp)[rows])
    return float(mean * len(first.weights) / first.share)


def own_norms(randoms: Sample, threads: int) -> np.ndarray:
    """Σ w n̄ f² and Σ w n̄² f³, with the randoms' own weighted density as n̄."""
    rows = centres_of(randoms)
    w = randoms.weights[rows]
    f = randoms.fkp[rows]
    found = densities_at(randoms.positions[rows], randoms, False, threads)
    means = [np.mean(w * f**power * extrapolated(found[power - 2])) for power in (2, 3)]
    return np.array(means) * len(randoms.weights) / randoms.share


def effective_redshifts(
    randoms: Sample, omega_m: float, has_density: bool, threads: int
) -> list[float]:
    """The mean redshift with the weights (n̄ f)² and (n̄ f)³, which P and B give to each place."""
    if has_density:
        rows = np.arange(len(randoms.weights))
        powers = [randoms.density, randoms.density**2]
    else:
        rows = centres_of(randoms, REDSHIFT_CENTRES)
        found = densities_at(randoms.positions[rows], randoms, False, threads)
        powers = [extrapolated(in_balls) for in_balls in found]
    redshifts = redshift_of(np.linalg.norm(randoms.positions[rows], axis=1), omega_m)
    means = []
    for order, density in zip((2, 3), powers, strict=True):
        weights = randoms.weights[rows] * randoms.fkp[rows] ** order * density
        means.append(float(weights @ redshifts / (weights.sum() or 1)))
    return means


def grid_norms(randoms: Tracers, cell: float) -> np.ndarray:
    """The same norms as `own_norms`, from the product of three disjoint parts on cells."""
    census = randoms.census
    shape = ((census.high - census.low) / cell).astype(int) + 3
    Limits().require(12 * float(np.prod(shape, dtype=float)))
    grids = np.zeros((3, *shape), np.float32)
    totals = np.zeros(3)
    unit = census.weight_with_fkp / census.count
    for chunk in randoms.chunks():
        part = (3 * lots_of(chunk.positions)).astype(int)
        weights = chunk.weights * chunk.fkp / unit
        for i, grid in enumerate(grids):
            places = (chunk.positions[part == i] - census.low) / (cell * shape)
            deposit(places, weights[part == i], 2, 0.0, grid)
            totals[i] += weights[part == i].sum()
    scales = census.weight_with_fkp / np.maximum(totals, 1e-300)
    pairs = 0.0
    triples = 0.0
    for a, b, c in (plane * scales[:, None, None] for plane in grids.swapaxes(0, 1)):
        pairs += np.sum(a * b + b * c + c * a) / 3
        triples += np.sum(a * b * c)
    return np.array([pairs / cell**3, triples / cell**6])


def column_over_own(randoms: Sample, alpha: float, n_centres: int = 3000) -> tuple[float, float]:
    """The mean of the density column over that of the catalogue itself, and its relative error."""
    sample = randoms.thinned(50 * n_centres)
    rows = centres_of(sample, n_centres)
    found = densities_at(sample.positions[rows], sample, False, 1)
    estimated = alpha * extrapolated(found[0]) * sample.weights[rows]
    stated = np.mean(sample.density[rows] * sample.weights[rows])
    # Where the two balls differ, the extrapolation is in doubt too.
    doubt = abs(found[0, 0].mean() / max(found[0, 1].mean(), 1e-300) - 1)
    if estimated.mean() <= 0:
        return 1.0, np.inf
    return stated / estimated.mean(), float(
        estimated.std() / estimated.mean() / np.sqrt(len(rows)) + doubt**2
    )


@dataclass(frozen=True)
class MeanDensity:
    """n̄ as a profile in the distance from the origin, times a factor that is smooth in space."""

    radii: np.ndarray
    profile: np.ndarray
    corner: np.ndarray
    cell: float
    factor: np.ndarray

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        index = ((positions - self.corner) / self.cell).T
        factor = map_coordinates(self.factor, index, order=1, mode="nearest")
        return factor * np.interp(np.linalg.norm(positions, axis=1), self.radii, self.profile)

    @classmethod
    def of(cls, randoms: Sample, alpha: float, threads: int) -> "MeanDensity":
        rows = centres_of(randoms)
        places = randoms.positions[rows]
        found = densities_at(places, randoms, False, threads)[0]
        local = alpha * extrapolated(found)
        distances = np.linalg.norm(places, axis=1)

        # A survey has its own n(z), which counts follow more sharply than neighbours do.
        # A box of points has none, and is then better described without it.
        radii, counted = _radial_profile(randoms)
        profile = min(
            counted,
            np.ones(len(radii)),
            key=lambda trial: _misfit(found[0], np.interp(distances, radii, trial)),
        )
        expected = np.interp(distances, radii, profile)

        spacing = np.median(found[1]) / randoms.weights.mean() * randoms.share
        per_volume = max(spacing * len(rows) / len(randoms.weights), 1e-300)
        extent = np.ptp(places, axis=0)
        cell = max((CENTRES_PER_CELL / per_volume) ** (1 / 3), extent.max() / MOST_CELLS)
        corner = places.min(axis=0) - cell
        shape = (extent / cell).astype(int) + 4
        sums = np.zeros((2, *shape))
        for grid, values in zip(sums, (local, expected), strict=True):
            deposit((places - corner) / (cell * shape), values, 2, 0.0, grid)
        # Cells with few points lean towards the mean of all.
        prior = 0.03 * CENTRES_PER_CELL * np.quantile(expected, 0.1)
        mean = local.sum() / expected.sum()
        factor = np.maximum((sums[0] + prior * mean) / (sums[1] + prior), 0.01 * mean)
        return cls(radii, profile, corner, cell, factor)


def _radial_profile(randoms: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The weight per volume and solid angle, in shells that hold equal numbers."""
    distances = np.linalg.norm(randoms.positions, axis=1)
    n = int(np.clip(len(distances) // 2000, 1, N_RADII))
    edges = np.unique(np.quantile(distances, np.linspace(0, 1, n + 1)))
    weights = np.histogram(distances, edges, weights=randoms.weights)[0]
    return (edges[1:] + edges[:-1]) / 2, weights / np.diff(edges**3)


def _misfit(values: np.ndarray, template: np.ndarray) -> float:
    """The squared residuals of the best multiple of a template."""
    return float(values @ values - (values @ template) ** 2 / (template @ template))
