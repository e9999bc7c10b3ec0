"""The workflow's prediction, made in memory."""

import numpy as np
import pandas as pd

from bispoles import theory
from bispoles.core.compute.parallel import Workers
from bispoles.covariance.noise import Noise
from bispoles.estimators.rings import steps
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.multipoles import Multipoles
from bispoles.likelihood.samples import Sample, integrated_out
from bispoles.paper.ring_prediction import predict

POWER = theory.PowerLaw(-2)


def prediction(settings, model):
    layout, workers = Layout(settings), Workers()
    geometry = Geometry.build(layout, workers)
    multipoles = Multipoles(settings, steps.weight_sums(geometry, workers))
    found = predict(model, geometry, multipoles, [layout.slabs], workers)
    return pd.DataFrame(multipoles.rows | found.columns), found.templates


def quick_at(values, model, parameters, response):
    """A model's quick path around these values, without whitening."""
    n_rows = len(response.rows)
    sample = Sample(
        response,
        Noise(np.eye(n_rows), np.ones(n_rows)),
        model,
        np.zeros(n_rows),
        is_mean=False,
        parameters=parameters,
        stated=frozenset(),
        linear=integrated_out(model, parameters),
    )
    return sample.prediction(sample.tables(values, None, Workers()))
