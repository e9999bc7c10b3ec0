"""The prediction for the paper's field, in any binning and through any window."""

from typing import TYPE_CHECKING

import numpy as np

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import Settings
from bispoles.estimators.measurement import Measurement
from bispoles.estimators.rings.ring_steps import RingSteps
from bispoles.paper.loop import LoopRatio
from bispoles.paper.ring_prediction import predict_on_rings
from bispoles.paper.templates import Prediction, coefficients, template_models, with_loop
from bispoles.response.binned.discrete import bins_of
from bispoles.theory.blur import Blur
from bispoles.theory.models import LocalQuadratic

if TYPE_CHECKING:
    from bispoles.response.windows.window import WindowOperator


def predict(
    model: LocalQuadratic, measurement: Measurement, window: "WindowOperator | None", blur: Blur
) -> Prediction:
    """`B_linear` is the paper's Eq. 15, and `B_complete` adds the f³ term.

    Rings and windows also give the templates for a fit.
    """
    settings = measurement.settings
    steps = measurement.steps
    if not model.beta1 > -1:
        raise BispolesError(f"beta1 is {model.beta1}; give a value above -1.")
    if window is not None:
        return _through_window(model, settings, window, blur)
    if isinstance(steps, RingSteps):
        return predict_on_rings(model, steps, measurement.limits, blur)
    complete = with_loop(model, LoopRatio(model.power, settings))
    workers = Workers(thread_limit(measurement.limits.threads))
    models = [blur.bispectrum(model), blur.bispectrum(complete)]
    means = bins_of(settings).means_of(models, steps, workers)
    columns = {"B_linear": means["B"][0], "B_complete": means["B"][1]}
    if "B_continuum" in means:
        columns["B_continuum"] = means["B_continuum"][1]
    return Prediction(columns, np.empty((len(columns["B_linear"]), 0)))


def _through_window(
    model: LocalQuadratic, settings: Settings, window: "WindowOperator", blur: Blur
) -> Prediction:
    models = template_models(model.power, LoopRatio(model.power, settings))
    window.check_blur(blur, "B")
    on_nodes = [window.on_nodes(blur.bispectrum(template)) for template in models]
    weights = coefficients(model.f_ng, model.beta1)
    seen, binned = (
        np.column_stack([window.bispectrum(values, convolved) for values in on_nodes])
        for convolved in (True, False)
    )
    columns = {
        "B_linear": seen[:, :4] @ weights[:4],
        "B_complete": seen @ weights,
        "B_no_window": binned @ weights,
    }
    return Prediction(columns, np.hstack([seen, binned]))
