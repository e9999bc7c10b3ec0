"""Whether a survey's galaxies and its randoms lie in the same places.

There is one test. In any region, the weighted counts of the two may differ only by what Poisson
noise and clustering allow. The clustering is measured from the differences of neighbouring cells,
which a smooth mismatch hardly changes.
"""

from dataclasses import dataclass

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.inputs.surveys.tracers import Sample, Tracers

SIGNIFICANCE = 5.0  # standard deviations
HEADROOM = 4.0  # the power of the largest scales may be this many times that of the cells
N_STEPS = 24  # along each coordinate: the borders that a region may have
N_CELLS = 6  # along each coordinate: the cells in which clustering is measured
MOST_POINTS = 200_000  # of each catalogue; beyond this, clustering outweighs their noise
FEWEST_EXPECTED = 10  # galaxies in a region, for its noise to be near Gaussian
WRONG_SHARE = 0.2  # of one catalogue: if it lies where the other has next to nothing, stop
REMEDIES = {
    "sky": "use the randoms of this footprint, or measure each cap with its own and join the "
    "results with `bispoles combine`",
    "depth": "use the randoms of this sample, or cut both with --z-range",
}


@dataclass(frozen=True)
class Excess:
    deviations: float
    galaxies: float  # their share of the weight
    randoms: float


def compare(data: Tracers, randoms: Tracers) -> None:
    """Warn, or refuse, if the two differ on the sky or in depth."""
    galaxies = data.census
    other = randoms.census
    if other.count < galaxies.count:
        raise BispolesError(
            f"{randoms.name} has {other.count} randoms for {galaxies.count} galaxies, and fewer "
            "randoms than galaxies would swamp them with noise; give more, or swap the two files."
        )
    if not len(other.sample.weights):  # randoms that an earlier release stored
        return
    samples = [census.sample.thinned(MOST_POINTS) for census in (galaxies, other)]
    shares, squares = _histograms(samples)
    noise = squares.sum()  # the Poisson variance of the whole difference
    variance = noise * (1 + HEADROOM * _clustering(shares, noise))
    least = FEWEST_EXPECTED / len(samples[0].weights)
    for kind, maps in (("sky", shares.sum(axis=3)), ("depth", shares.sum(axis=(1, 2))[..., None])):
        inside = _rectangles(maps)
        region = _worst(inside, variance, least)
        if region.deviations < SIGNIFICANCE:
            continue
        is_empty = inside.min(axis=0) < 0.1 * inside.max(axis=0)
        is_wrong = inside.max(axis=0)[is_empty].max(initial=0) > WRONG_SHARE + least
        message = (
            f"The galaxies and the randoms differ in {kind}: one part holds {region.galaxies:.1%} "
            f"of {data.name} and {region.randoms:.1%} of {randoms.name}, which is "
            f"{region.deviations:.0f} times the scatter that clustering allows; {REMEDIES[kind]}."
        )
        if is_wrong:
            raise BispolesError(message)
        log.warning("%s", message)


def _histograms(samples: list[Sample]) -> tuple[np.ndarray, np.ndarray]:
    """Each catalogue's share of weight in [RA, Dec, distance]; and its sum of squared shares."""
    coordinates = []
    for sample in samples:
        x, y, z = sample.positions.T
        distance = np.sqrt(x * x + y * y + z * z) + 1e-300
        coordinates.append(np.array([np.arctan2(y, x), z / distance, distance]))
    pooled = np.hstack([c[:, :: max(c.shape[1] // 5000, 1)] for c in coordinates])
    # RA is cut open at its widest gap, so that no patch is torn in two.
    angles = np.sort(pooled[0])
    start = angles[np.diff(angles, prepend=angles[-1] - 2 * np.pi).argmax()] - 1e-3
    for c in (*coordinates, pooled):
        c[0] = (c[0] - start) % (2 * np.pi)
    borders = np.quantile(pooled, np.arange(1, N_STEPS) / N_STEPS, axis=1).T
    shares = np.empty((2, *[N_STEPS] * 3))
    squares = np.empty(2)
    for i, (sample, c) in enumerate(zip(samples, coordinates, strict=True)):
        steps = [np.searchsorted(*pair) for pair in zip(borders, c, strict=True)]
        weights = sample.weights / sample.weights.sum()
        cell = np.ravel_multi_index(steps, shares.shape[1:])
        shares[i].flat = np.bincount(cell, weights, N_STEPS**3)
        squares[i] = weights @ weights
    return shares, squares


def _clustering(shares: np.ndarray, noise: float) -> float:
    """An upper estimate of the cells' clustering variance, over their Poisson variance."""
    step = N_STEPS // N_CELLS
    cells = shares.reshape(2, *[N_CELLS, step] * 3).sum(axis=(2, 4, 6))
    expected = np.where(cells.min(axis=0) > 0, cells.mean(axis=0), np.nan)
    contrast = (cells[0] - cells[1]) / expected
    variance = noise / expected
    ratios = []
    for axis in range(3):
        c = np.moveaxis(contrast, axis, 0)
        v = np.moveaxis(variance, axis, 0)
        ratios.append(((c[1:] - c[:-1]) ** 2 / (v[1:] + v[:-1])).ravel())
    found = np.sort(np.concatenate(ratios))
    found = found[np.isfinite(found)]
    if len(found) < 10:
        return 0.0
    # The highest tenth may straddle the mismatch itself. Of χ² with one degree, the rest has the
    # mean 0.623.
    mean = found[: int(0.9 * len(found))].mean() / 0.623
    return max(mean * (1 + 2 / np.sqrt(len(found))) - 1, 0.0)


def _rectangles(maps: np.ndarray) -> np.ndarray:
    """[catalogue, region]: the share in every rectangle of a map's steps."""
    corners = np.pad(maps.cumsum(axis=1).cumsum(axis=2), [(0, 0), (1, 0), (1, 0)])
    left, right = np.triu_indices(corners.shape[1], 1)
    bottom, top = np.triu_indices(corners.shape[2], 1)
    strips = corners[:, right] - corners[:, left]
    return (strips[:, :, top] - strips[:, :, bottom]).reshape(2, -1)


def _worst(inside: np.ndarray, variance: float, least: float) -> Excess:
    # The totals agree by the choice of α, so a share p scatters as p (1 - p).
    spread = np.maximum((inside * (1 - inside)).max(axis=0), least)
    deviations = np.abs(inside[0] - inside[1]) / np.sqrt(variance * spread)
    worst = int(deviations.argmax())
    return Excess(deviations[worst], *np.abs(inside[:, worst]))
