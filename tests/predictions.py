"""The workflow's prediction, made in memory."""

import pandas as pd

from bispoles import theory
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings import steps
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.multipoles import Multipoles
from bispoles.paper.ring_prediction import predict

POWER = theory.PowerLaw(-2)


def prediction(settings, model):
    layout, workers = Layout(settings), Workers()
    geometry = Geometry.build(layout, workers)
    multipoles = Multipoles(settings, steps.weight_sums(geometry, workers))
    found = predict(model, geometry, multipoles, [layout.slabs], workers)
    return pd.DataFrame(multipoles.rows | found.columns), found.templates
