"""How much of each row of the ring estimator every class of modes carries."""

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import real_harmonics, row_table
from bispoles.estimators.rings.cells import slot_planes
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.multipoles import Multipoles
from bispoles.likelihood.covariance.mode_classes import ModeClasses, add_to_classes


def ring_shares(
    geometry: Geometry,
    multipoles: Multipoles,
    classes: ModeClasses,
    radii: np.ndarray,
    measured: np.ndarray,
    workers: Workers,
) -> np.ndarray:
    """As `sampled_shares`, but summed over every cell. `radii` are those of the rings."""
    binning = geometry.binning
    planes = np.arange(geometry.layout.rings.n_planes)[:, None]
    class_of = classes.of(radii, planes * geometry.settings.spacings[2])

    def terms(batch: np.ndarray) -> tuple[np.ndarray, ...]:
        cells = geometry.cells(batch)
        own = class_of[np.array(slot_planes(cells)), cells["rings"].T]
        weights = np.empty((len(binning.ell), len(cells)))
        real_harmonics(
            cells["p_z"].copy(),
            cells["p_x"].copy(),
            row_table(binning.ell, binning.m),
            weights,
            np.empty((0, 0)),
        )
        return cells["bin"].copy(), own, weights, cells["n_triangles"] * classes.bispectrum(own)

    sums = np.zeros((binning.n_bins, len(classes), len(binning.ell)))
    for bins, own, weights, values in workers.map(terms, geometry.layout.batches, "Shared modes"):
        add_to_classes(bins, own, weights, values, sums)
    return multipoles.scaled_to_monopole(sums * (binning.ell % 2 == 0), 3 * measured)
