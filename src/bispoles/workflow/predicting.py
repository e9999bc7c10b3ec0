"""The `predict` rule's work."""

from pathlib import Path
from typing import Any

from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.rings import costs
from bispoles.theory.local import predict, predict_shells
from bispoles.theory.models import LocalQuadratic
from bispoles.workflow.model import power_spectrum
from bispoles.workflow.prediction_file import write_prediction
from bispoles.workflow.ring_stages import RingStages
from bispoles.workflow.shell_stages import ShellStages


def write_local_prediction(
    path: Path, model: dict[str, Any], stages: RingStages | ShellStages
) -> None:
    """The test field's linear and complete predictions, on the bins of `open_stages`."""
    if not model["beta1"] > -1:
        raise BispolesError(f"beta1 is {model['beta1']}; give a value above -1.")
    settings, limits = stages.settings, stages.limits
    power = power_spectrum(model, settings.shape, settings.box_size)
    local = LocalQuadratic(power, model["f_ng"], model["beta1"])
    if isinstance(stages, ShellStages):
        found = predict_shells(local, stages.geometry, stages.workers())
    else:
        plan = costs.make_prediction_plan(stages.geometry.layout, limits.threads, limits.memory_gb)
        workers = Workers(plan.threads)
        found = predict(local, stages.geometry, stages.multipoles(), plan.passes, workers)
    write_prediction(path, found.columns, found.templates, settings, model)
