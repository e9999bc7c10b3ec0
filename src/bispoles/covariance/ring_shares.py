"""How much of each row of the ring estimator every class of modes carries."""

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.covariance.mode_classes import ModeClasses, TotalPower, add_to_classes
from bispoles.estimators.rings.cells import slot_planes
from bispoles.estimators.rings.ring_steps import RingSteps


def ring_shares(
    steps: RingSteps, power: TotalPower, measured: np.ndarray, workers: Workers
) -> tuple[ModeClasses, np.ndarray]:
    """The same shares as `sampled_shares`, but summed over every cell."""
    geometry = steps.geometry
    settings = geometry.settings
    rings = geometry.layout.rings
    radii = rings.mean(rings.radius)
    by_radius = np.argsort(rings.radius)
    ring_of = np.searchsorted(rings.start[1:], by_radius, side="right")

    def ring_radius(k_perp: np.ndarray) -> np.ndarray:
        """A cell does not tell the modes of a ring apart, so they must share a class."""
        column = np.searchsorted(rings.radius[by_radius], k_perp * (1 - 1e-9))
        ring = ring_of.take(column, mode="clip")
        return np.where(column < len(ring_of), np.append(radii, 0)[ring], k_perp)

    highest = settings.k_max + 2 * max(settings.spacings)
    classes = ModeClasses(settings, highest, power, ring_radius)
    binning = geometry.binning
    planes = np.arange(geometry.layout.rings.n_planes)[:, None]
    class_of = classes.of(radii, planes * geometry.settings.spacings[2])

    def terms(batch: np.ndarray) -> tuple[np.ndarray, ...]:
        cells = geometry.cells(batch)
        side_classes = class_of[np.array(slot_planes(cells)), cells["rings"].T]
        weights = np.empty((len(binning.ell), len(cells)))
        real_harmonics(
            cells["p_z"].copy(),
            cells["p_x"].copy(),
            row_table(binning.ell, binning.m),
            weights,
            np.empty((0, 0)),
        )
        return (
            cells["bin"].copy(),
            side_classes,
            weights,
            cells["n_triangles"] * classes.bispectrum(side_classes),
        )

    sums = np.zeros((binning.n_bins, len(classes), len(binning.ell)))
    for bins, side_classes, weights, values in workers.map(
        terms, geometry.layout.batches, "Shared modes"
    ):
        add_to_classes(bins, side_classes, weights, values, sums)
    even = sums * (binning.ell % 2 == 0)
    return classes, steps.with_weights(workers).scaled_to_monopole(even, 3 * measured)
