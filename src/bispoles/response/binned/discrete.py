"""A model on a box's own bins."""

from collections.abc import Callable
from types import ModuleType
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from bispoles.core.settings import registry
from bispoles.core.settings.common import POWER_DEGREES, Settings
from bispoles.estimators.binnings import resolve_binning
from bispoles.estimators.triangles import Shells
from bispoles.results.table import ResultData
from bispoles.theory.blur import Blur, BlurKeywords
from bispoles.theory.models import Model, PowerModel, evaluate_power

# Each module has `discrete`. Those of shells and of tripolar multipoles also have `means_of`.
BY_BINNING = {
    "shapes": "bispoles.response.binned.ring_bins",
    "shells": "bispoles.response.binned.shell_bins",
    "tripolar": "bispoles.response.binned.tripolar_bins",
}
N_COSINES = 12  # for an observer: exact up to μ^19 in P


def bins_of(settings: Settings) -> ModuleType:
    """The module that puts a model on this binning's bins."""
    return registry.entry(BY_BINNING, registry.name_in(settings.to_dict()))


def discrete(
    model: Model, result: ResultData, threads: int | None = None, **blur: Unpack[BlurKeywords]
) -> pd.DataFrame:
    """A model's multipoles, row for row with `result.to_frame()`.

    Parameters
    ----------
    model : callable
        B(k1, k2, k3, mu1, mu2, mu3), with k in the result's 1 / length.
    result : Result
        Only its settings are used.
    threads : int, optional
        Default: every core that this process may use.
    **blur
        `redshift_error`, `beam` or `blur`, as in `DataVector.model`.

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

    def table_of(blur: Blur) -> pd.DataFrame:
        blurred = blur.bispectrum(model)
        return bins_of(settings).discrete(blurred, settings, result.record.sides, threads)

    return _for_each_chunk(table_of, result, blur)


def discrete_power(
    model: PowerModel, result: ResultData, **blur: Unpack[BlurKeywords]
) -> pd.DataFrame:
    """P_0, P_2 and P_4 of P(k, mu), as means over the modes of each shell of `result.power`."""
    return _for_each_chunk(lambda blur: _power_table(blur.power(model), result), result, blur)


def _power_table(model: PowerModel, result: ResultData) -> pd.DataFrame:
    settings = resolve_binning(**result.settings)
    shells = Shells(settings, settings.thresholds(result.power_edges().tolist()))
    inside = shells.shell_at >= 0
    k = settings.kappa * shells.k[inside, None]
    if settings.observer is None:
        mu = shells.cosines()[inside, None]
        shares = np.ones(1)
    else:  # an observer sees each mode from every side
        mu, weights = legendre.leggauss(N_COSINES)
        shares = weights / 2
    power = evaluate_power(model, *np.broadcast_arrays(k, mu))
    columns = {}
    for ell in POWER_DEGREES:
        on_modes = np.zeros(shells.k.shape)
        on_modes[inside] = (2 * ell + 1) * (power * legendre.Legendre.basis(ell)(mu)) @ shares
        columns[f"P_{ell}"] = shells.means(on_modes)[shells.counts > 0]
    return pd.DataFrame(columns)


def _for_each_chunk(
    table_of: Callable[[Blur], pd.DataFrame], result: ResultData, keywords: BlurKeywords
) -> pd.DataFrame:
    """The chunks of a light cone differ only in the length that a beam has at their distance."""
    tables: dict[float, pd.DataFrame] = {}
    blurs = [Blur.of_keywords(keywords, beam) for beam in result.record.beams]
    for blur in blurs:
        if blur.beam not in tables:
            tables[blur.beam] = table_of(blur)
    return pd.concat([tables[blur.beam] for blur in blurs], ignore_index=True)
