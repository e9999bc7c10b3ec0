"""What a likelihood refuses, and what it warns of."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.covariance.noise import Noise, chance_of_lower_chi2
from bispoles.likelihood.marginal import BestFit
from bispoles.likelihood.priors import Parameter
from bispoles.likelihood.vector import DataVector
from bispoles.response.response import Response
from bispoles.theory.blur import Blur
from bispoles.theory.power_table import warn_of_redshift
from bispoles.theory.protocol import FittedModel, KLimit, ModelWithTerms, Ridge

RANGE_NAMES = {"P": "power_range", "B": "k_range"}
UNLIKELY = 1e-3  # the chance of a χ² that gets a warning
NEAR_EDGE = 0.1  # of a parameter's error
FAR_FROM_MEAN = 3  # widths of a Gaussian prior
WIDE_SCALE = 0.25  # the error of a ridge's scale, as a share
MOST_SHIFT = 1.5  # of the chain's mean from the best fit, in the chain's σ


def check_inputs(vector: DataVector, model: FittedModel) -> None:
    if not isinstance(vector, DataVector):
        raise BispolesError("A likelihood needs a DataVector; give result.vector(...).")
    labels = vector.labels
    for statistic, method in (("P", "power"), ("B", "bispectrum")):
        if (labels["statistic"] == statistic).any() and not callable(getattr(model, method, None)):
            raise BispolesError(
                f"The model has no method {method}, and the vector has rows of {statistic}; give "
                "theory.Galaxies, or a model with the same methods."
            )
    measured_in = vector.rows.result.record.length_unit
    wanted = getattr(model, "length_unit", None)
    if measured_in and wanted and measured_in != wanted:
        raise BispolesError(
            f"The result has lengths in {measured_in}, and the model in {wanted}; measure it with "
            f"positions and a box in {wanted}."
        )
    redshift = vector.rows.result.record.effective_redshift("P")
    warn_of_redshift(getattr(model, "linear_power", None), redshift)
    if (labels["ell"] % 2).any():
        raise BispolesError(
            "A fit has no model of odd multipoles; leave them out with "
            'vector.select(vector.labels["ell"] % 2 == 0).'
        )
    if isinstance(model, ModelWithTerms) and model.k_limits:
        _check_k(labels, model.k_limits, wanted)


def _check_k(labels: pd.DataFrame, limits: Mapping[str, KLimit], unit: str | None) -> None:
    for statistic, limit in limits.items():
        rows = labels[labels["statistic"] == statistic]
        highest = rows[[name for name in ("k", "k1", "k2") if name in rows]].max(axis=None)
        remedy = f"cut it with {RANGE_NAMES[statistic]}, and check that lengths are in {unit}"
        if highest > limit.highest:
            raise BispolesError(
                f"{statistic} reaches k = {highest:.3g}, and the model ends at {limit.highest}; "
                f"{remedy}."
            )
        if highest > limit.trusted:
            log.warning(
                "%s reaches k = %.3g, and the model does not hold for real galaxies beyond %g; %s.",
                statistic,
                highest,
                limit.trusted,
                remedy,
            )


def checked_data(data: ArrayLike, n_rows: int, n_axes: int) -> np.ndarray:
    values = np.asarray(data)
    has_shape = values.ndim == n_axes and values.shape[-1] == n_rows
    if not has_shape or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        wanted = "" if n_axes == 1 else " in each realization"
        raise BispolesError(
            f"The data have shape {values.shape}; give a finite number for each of the vector's "
            f"{n_rows} rows{wanted}."
        )
    return values.astype(float)


def named(point: Mapping[str, float] | ArrayLike, names: list[str]) -> dict[str, float]:
    """A sampler's point by name, from a dict or from an array in the order of these names."""
    if isinstance(point, Mapping | pd.Series):
        return dict(point.items())
    values = np.asarray(point)
    if values.shape != (len(names),) or values.dtype.kind not in "iuf":
        raise BispolesError(
            f"The point has shape {values.shape}; give one number for each of {', '.join(names)}."
        )
    return dict(zip(names, values.tolist(), strict=True))


def warn_of_priors(best: BestFit, parameters: Mapping[str, Parameter]) -> None:
    """Warn where a prior, and not the data, decides a value."""
    for name in best.covariance:
        parameter = parameters[name]
        value = best.values[name]
        if min(value - parameter.low, parameter.high - value) < NEAR_EDGE * best.errors[name]:
            log.warning(
                "%s ends at %.3g, the edge of its prior, so its error means little; check the "
                "model and the data, or fix a parameter that they leave open.",
                name,
                value,
            )
        elif abs(value - parameter.mean) > FAR_FROM_MEAN * parameter.width:
            log.warning(
                "%s ends at %.3g, at the edge of its prior of %g ± %g; widen that, or lower the "
                "highest k.",
                name,
                value,
                parameter.mean,
                parameter.width,
            )


def warn_of_blur(response: Response, values: Mapping[str, float]) -> None:
    """A window does not see the redshift error that a model applies by itself."""
    if response.window is not None and "redshift_error" in values:
        for statistic in response.rows.labels["statistic"].unique():
            response.window.check_blur(Blur(values["redshift_error"]), statistic)


def warn_of_ridge(best: BestFit, ridge: Ridge) -> None:
    if ridge.quoted and best.errors[ridge.scale] > WIDE_SCALE * abs(best.values[ridge.scale]):
        log.warning(
            f"The data hardly fix the {ridge.scale}, so it lies on a long ridge with "
            f"{', '.join(ridge.powers)}, and they follow their priors; quote {ridge.quoted} times "
            f"the {ridge.scale}, or give the {ridge.scale} a prior."
        )


def warn_of_chi2(best: BestFit, noises: Sequence[Noise], is_noisy: bool) -> None:
    """A low χ² counts only for data that should have the noise of one realization."""
    if best.dof < 1:
        log.warning("There are no more rows than parameters, so χ² tests nothing; fit more rows.")
        return
    chance_of_less = chance_of_lower_chi2(noises, best.chi2, best.dof)
    if chance_of_less > 1 - UNLIKELY:
        log.warning(
            "χ² is %.1f for %d degrees of freedom, so the model or the covariance is wrong; lower "
            "the highest k, or take the covariance from mocks with gravity.",
            best.chi2,
            best.dof,
        )
    elif is_noisy and chance_of_less < UNLIKELY:
        log.warning(
            "χ² is only %.3g for %d degrees of freedom; check that the covariance is not too "
            "large.",
            best.chi2,
            best.dof,
        )


def warn_of_projection(best: BestFit, samples: pd.DataFrame) -> None:
    """Where the priors' volume moves the chain away from the best fit."""
    shifts = (samples.mean() - pd.Series(best.values)[samples.columns]).abs() / samples.std()
    if shifts.max() > MOST_SHIFT:
        name = shifts.idxmax()
        log.warning(
            "The chain puts %s at %.3g ± %.2g, and the best fit at %.3g. The priors' volume pulls "
            "the chain there, and not the data; narrow the priors, or quote only what both agree "
            "on.",
            name,
            samples[name].mean(),
            samples[name].std(),
            best.values[name],
        )
