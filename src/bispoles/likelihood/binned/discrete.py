"""A model on a measurement's own bins."""

from typing import Any

import pandas as pd

from bispoles.core.settings import registry
from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import AUTO, resolve_binning
from bispoles.results.result import Result
from bispoles.theory.models import Model

# Each module has `discrete`, and `predict_local` for the workflow.
BY_BINNING = {
    "shapes": "bispoles.likelihood.binned.ring_bins",
    "shells": "bispoles.likelihood.binned.shell_bins",
    "tripolar": "bispoles.likelihood.binned.tripolar_bins",
}


def bins_of(settings: Settings) -> Any:
    return registry.entry(BY_BINNING, registry.name_in(settings.to_dict()))


def discrete(model: Model, result: Result, threads: int | None = None) -> pd.DataFrame:
    """A model's multipoles, row for row with `result.to_frame()`.

    Parameters
    ----------
    model : callable
        B(k1, k2, k3, mu1, mu2, mu3), with k in the result's 1 / length.
    result : Result
        Only its settings are used.
    threads : int, optional
        Default: every core that this process may use.

    Returns
    -------
    pandas.DataFrame
        In the model's unit. `B` and `B_unmixed` are the two estimators, applied to the model at
        each cell's radii. `B_continuum` is the continuum multipole averaged over the bin, and
        `B_centre` that of its mean triangle. `w` is the paper's weight B / B_centre.
        Shells have `B`, the mean over the bin's own triplets, and `B_continuum`.
        Tripolar multipoles have `B`, the mean over the bin's own pairs of modes.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> result = bispoles.measure(np.zeros((16, 16, 16)), 100, lmax=2, shape_bins=2)
    >>> model = bispoles.theory.LocalQuadratic(bispoles.theory.PowerLaw(-2), 0.5, 1)
    >>> residual = result.to_frame()["B"] - bispoles.theory.discrete(model, result)["B"]
    """
    settings = resolve_binning(**result.settings)
    table = bins_of(settings).discrete(model, settings, result.about.get("sides", AUTO), threads)
    return pd.concat([table] * len(result.about.get("chunks", [0])), ignore_index=True)
