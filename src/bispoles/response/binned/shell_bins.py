"""Models averaged over the triplets of each shell bin, as the estimator would see them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.core.settings.common import list_multipoles
from bispoles.estimators.shells.bases import mirrored_base
from bispoles.estimators.shells.geometry import ShellGeometry
from bispoles.estimators.shells.multipole_sums import Sides, mirrored_sums
from bispoles.estimators.shells.octant import Octant
from bispoles.estimators.shells.settings import ShellSettings
from bispoles.estimators.shells.shell_steps import ShellSteps
from bispoles.estimators.shells.triple_sums import Weighted
from bispoles.estimators.shells.voxels import Voxels, gather, list_triplets, n_pairs, shell_pairs
from bispoles.theory.models import Model, evaluate
from bispoles.theory.quadrature import Orientations, by_parity

MODEL_DEGREE = 8  # in the cosines: up to it, a bin's own orientations are followed exactly
FEW_TRIPLETS = 3e6  # a bin with no more is summed triplet by triplet
ALL_PAIRS = 1e9  # of k1 and k3 that are visited
FEWEST_PAIRS = 1e7  # for any two shells


def discrete(
    model: Model, settings: ShellSettings, sides: Sequence[int], threads: int | None
) -> pd.DataFrame:
    workers = Workers(thread_limit(threads))
    geometry = ShellGeometry.build(Octant(settings), workers)
    (binned,), (even,) = bin_means([model], geometry, workers)
    return pd.DataFrame(geometry.rows() | {"B": binned, "B_continuum": even})


def means_of(models: Sequence[Model], steps: ShellSteps, workers: Workers) -> dict[str, np.ndarray]:
    """The columns of `discrete` as [model, row], for a geometry that is at hand."""
    binned, even = bin_means(models, steps.geometry, workers)
    return {"B": binned, "B_continuum": even}


def bin_means(
    models: Sequence[Model], geometry: ShellGeometry, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """[model, row] over the bin's triplets; and the same with evenly spread orientations."""
    settings = geometry.settings
    pairs = shell_pairs(geometry)
    multipoles = settings.multipoles
    m = np.array(settings.multipoles)[:, 1]
    # An observer sees the box's modes from every side.
    degree = 0 if settings.observer else (settings.lmax + MODEL_DEGREE + 1) // 2 * 2
    most = max(FEWEST_PAIRS, ALL_PAIRS / len(pairs))
    known = list_multipoles(min(degree, settings.lmax + 4), False)
    exact = geometry.counts[None]
    if degree and any(n_pairs(geometry, *pair) > most for pair in pairs):
        one = Weighted(mirrored_base(geometry.octant))
        exact = mirrored_sums(geometry, known, [Sides(one, one, one)], workers, "Orientations")

    nodes = Orientations(settings.lmax + MODEL_DEGREE + 2, upper=True)
    moments = list_multipoles(degree, False)
    projector = nodes.projector(multipoles)
    to_density = (
        4 * np.pi * nodes.harmonics(moments) * np.array([[1 + (order > 0)] for _, order in moments])
    )

    def sums(pair: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        voxels = gather(geometry, *pair, degree, most)
        if voxels.is_sample:
            _calibrate(voxels, known, exact)
        bins, bin_of_voxel = np.unique(voxels.bin, return_inverse=True)
        totals = np.zeros((2, len(models), len(bins), len(m)))
        weights = np.sin(voxels.angle)[:, None] ** m
        shape = voxels.shape()
        for i, model in enumerate(models):
            for rows, values in nodes.values(model, voxels.k1, *shape):
                densities = voxels.moments[rows] @ to_density, voxels.counts[rows, None]
                for total, density in zip(totals[:, i], densities, strict=True):
                    found = by_parity((values * density) @ projector, multipoles)
                    np.add.at(total, bin_of_voxel[rows], found * weights[rows])
        return bins, totals

    found = np.zeros((2, len(models), len(geometry.bins), len(m)))
    for bins, totals in workers.map(sums, pairs, "Model"):
        found[:, :, bins] = totals
    small = np.flatnonzero(geometry.counts <= FEW_TRIPLETS).tolist() if degree else []
    for row, totals in zip(
        small, workers.map(partial(_one_by_one, models, geometry), small, "Model"), strict=True
    ):
        found[0, :, row] = totals
    discrete, even = (np.array([geometry.means(each.T) for each in kind]) for kind in found)
    return discrete, even


def _one_by_one(models: Sequence[Model], geometry: ShellGeometry, row: int) -> np.ndarray:
    """[model, multipole]: the sums over a bin. A triplet's negative has the conjugate value."""
    vectors, copies = list_triplets(geometry, row)
    k = np.sqrt(np.square(vectors).sum(axis=1))
    mu = vectors[:, 2] / k
    cos = (vectors[0] * vectors[2]).sum(axis=0) / (k[0] * k[2])
    sine = np.sqrt(np.maximum(1 - cos**2, 1e-30))
    ell, m = np.array(geometry.settings.multipoles).T
    weights = np.empty((len(ell), len(sine)))
    real_harmonics(
        mu[0], (cos * mu[0] - mu[2]) / sine, row_table(ell, m), weights, np.empty((0, 0))
    )
    weights *= np.sqrt(4 * np.pi * (2 * ell[:, None] + 1)) * sine ** m[:, None] * copies
    sums = np.array([weights @ evaluate(model, *k, *mu) for model in models])
    return by_parity(sums, geometry.settings.multipoles)


def _calibrate(voxels: Voxels, known: list[tuple[int, int]], exact: np.ndarray) -> None:
    """Give a sample its bins' exact counts and moments, which removes most of its noise."""
    n_bins = exact.shape[1]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(voxels.bin, values, n_bins)[voxels.bin]

    voxels.moments[:] *= (exact[0, voxels.bin] / total(voxels.counts))[:, None]
    for row, (ell, m) in list(enumerate(known))[1 : len(exact)]:
        weight = np.sin(voxels.angle) ** m
        counts = voxels.counts
        wanted = exact[row, voxels.bin] / np.sqrt(4 * np.pi * (2 * ell + 1))
        missing = wanted - total(weight * voxels.moments[:, row])
        # Where a bin is nearly flat, s^m hides the moment, and round-off would swamp it.
        spread = total(counts * weight**2) + 1e-12 * total(counts)
        voxels.moments[:, row] += missing * counts * weight / spread
