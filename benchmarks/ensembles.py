"""Large ensembles of the test field on a small grid, kept in memory."""

import numpy as np

import bispoles
from bispoles import theory
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings import steps
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.multipoles import Multipoles
from bispoles.estimators.rings.settings import resolve
from bispoles.paper.quadratic_field import simulate
from bispoles.paper.ring_prediction import predict

N_GRID, BOX = 128, 71.68
BINS = {"k1_edges": [2.0, 2.2], "shape_bins": [8, 8, 6, 4]}
POWER = theory.PowerLaw(-2)


def ensemble(f_ng, count, seed):
    """A result that holds every realization, and their mean Gaussian covariance."""
    estimator = bispoles.Estimator(N_GRID, BOX, threads=1, progress=False, **BINS)

    def measure(i):
        return estimator.measure(simulate(N_GRID, BOX, POWER, f_ng, 1, seed, i))

    merged = measure(0)
    results = list(Workers(2).map(measure, range(count), "Realizations"))
    for name in ("B", "B_unmixed"):
        merged.realizations[name] = np.vstack([r.realizations[name] for r in results])
        merged.tables["B"].gaussian[name] = (
            sum(r.tables["B"].gaussian[name] for r in results) / count
        )
    return merged


def prediction(settings):
    layout, workers = Layout(settings), Workers(2)
    geometry = Geometry.build(layout, workers)
    multipoles = Multipoles(settings, steps.weight_sums(geometry, workers))
    model = theory.LocalQuadratic(POWER, 0.5, 1)
    return multipoles, predict(model, geometry, multipoles, [layout.slabs], workers)


def templates():
    return prediction(resolve(N_GRID, BOX, **BINS))[1].templates
