"""The posterior of whitened data, with the linear parameters integrated out; and its maximum."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.optimize import least_squares, minimize

from bispoles.core.errors import BispolesError, Impossible
from bispoles.likelihood.priors import Parameter

# Of a parameter's size, for derivatives. A window works in single precision, so it is not smaller.
DERIVATIVE_STEP = 1e-4
FAR_RESIDUAL = 1e10


class Prediction(Protocol):
    """A model in units in which the data's covariance is the identity."""

    linear: tuple[str, ...]  # the parameters that are integrated out

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        """[part, row]: with the linear parameters at 0, and then what each of them multiplies."""


@dataclass(frozen=True)
class BestFit:
    """The maximum of the posterior, as `Likelihood.maximise` returns it.

    Attributes
    ----------
    values, errors : dict
        Of every parameter, by name, and with a cosmology of Omega_m, H0 and sigma8. An error comes
        from the curvature, and is 0 for a fixed one.
    chi2 : float
        Of the data, without the priors.
    dof : int
        The independent rows, less the free parameters. One with a Gaussian prior counts by the
        share of that prior's variance which the data take away.
    covariance : pandas.DataFrame
        Of the free parameters.
    """

    values: dict[str, float]
    errors: dict[str, float]
    chi2: float
    dof: int
    covariance: pd.DataFrame

    @property
    def fitted(self) -> list[str]:
        """The free parameters, after the values that follow from them."""
        following = [name for name in self.errors if name not in self.covariance]
        return [name for name in following if self.errors[name] > 0] + list(self.covariance)

    def __repr__(self) -> str:
        lines = [
            f"{name} = {self.values[name]:.4g} ± {self.errors[name]:.2g}" for name in self.fitted
        ]
        return "\n".join([f"χ² = {self.chi2:.1f} for {self.dof} degrees of freedom", *lines])


@dataclass(frozen=True)
class LinearFit:
    """The best linear parameters, at one point of the others. They are counted in prior widths."""

    offsets: np.ndarray  # from the priors' means
    root: np.ndarray  # the Cholesky factor of their inverse covariance
    residual: np.ndarray  # of the whitened data
    design: np.ndarray  # [parameter, row]


class Marginal:
    """`names` are the free parameters that are not linear. A point holds their values."""

    def __init__(
        self,
        prediction: Prediction,
        parameters: Mapping[str, Parameter],
        data: np.ndarray,
        inflation: Callable[[np.ndarray], np.ndarray] | None,
        reported: Callable[[Mapping[str, float]], dict[str, float]],
    ) -> None:
        """`inflation` gives each row's factor on the variances, from the model's Jacobian.

        `reported` gives the values that a fit lists beside its parameters.
        """
        self.reported = reported
        self.prediction = prediction
        self.parameters = parameters
        self.data = data
        free = [name for name, parameter in parameters.items() if not parameter.is_fixed]
        self.names = [name for name in free if name not in prediction.linear]
        self.low = self._column("low", self.names)
        self.high = self._column("high", self.names)
        self._means = self._column("mean", self.names)
        self._widths = self._column("width", self.names)
        self.linear_means = self._column("mean", prediction.linear)
        self.linear_widths = self._column("width", prediction.linear)
        self._fixed = {
            name: parameter.mean for name, parameter in parameters.items() if parameter.is_fixed
        }
        self.start = self._column("start", self.names)

        self._weights = np.ones(len(data))  # of the whitened rows
        if inflation is not None:
            jacobian = self._jacobian(self.start, np.ones(len(prediction.linear)))
            self._weights = inflation(jacobian) ** -0.5

    def with_model_of(self, other: "Marginal") -> "Marginal":
        """The same posterior, with another way to work out the model."""
        marginal = copy.copy(self)
        marginal.prediction = other.prediction
        marginal.reported = other.reported
        return marginal

    def _column(self, column: str, names: Sequence[str]) -> np.ndarray:
        return np.array([getattr(self.parameters[name], column) for name in names], float)

    def values_at(self, point: np.ndarray, offsets: np.ndarray | None = None) -> dict[str, float]:
        """The parameters' values by name. With `offsets`, the linear parameters are included."""
        values = self._fixed | dict(zip(self.names, point.tolist(), strict=True))
        if offsets is None:
            return values
        linear = self.linear_means + self.linear_widths * offsets
        values |= dict(zip(self.prediction.linear, linear.tolist(), strict=True))
        return {name: values[name] for name in self.parameters}

    def model_at(self, point: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The model, in units in which the data's covariance is the identity."""
        parts = self.prediction(self.values_at(point))
        return parts[0] + (self.linear_means + self.linear_widths * offsets) @ parts[1:]

    def linear_fit(self, point: np.ndarray, given: Mapping[str, float] | None = None) -> LinearFit:
        """Linear parameters that are `given` are held there."""
        means = self.linear_means
        widths = self.linear_widths
        if given:
            means = np.array(
                [
                    given.get(name, mean)
                    for name, mean in zip(self.prediction.linear, means, strict=True)
                ]
            )
            widths = widths * [name not in given for name in self.prediction.linear]
        parts = self.prediction(self.values_at(point))
        residual = (self.data - parts[0] - means @ parts[1:]) * self._weights
        design = parts[1:] * widths[:, None]
        design *= self._weights
        normal = design @ design.T + np.eye(len(design))
        offsets = np.linalg.solve(normal, design @ residual)
        return LinearFit(offsets, np.linalg.cholesky(normal), residual - offsets @ design, design)

    def _residuals(self, point: np.ndarray, fit: LinearFit) -> np.ndarray:
        """The residuals of the data, followed by those of the priors."""
        return np.concatenate([fit.residual, fit.offsets, (point - self._means) / self._widths])

    def log_posterior(self, point: np.ndarray, given: Mapping[str, float] | None = None) -> float:
        if np.any(point < self.low) or np.any(point > self.high):
            return -math.inf
        try:
            return self.log_posterior_of(point, self.linear_fit(point, given))
        except Impossible:
            return -math.inf

    def log_posterior_of(self, point: np.ndarray, fit: LinearFit) -> float:
        residuals = self._residuals(point, fit)
        value = float(-residuals @ residuals / 2 - np.log(fit.root.diagonal()).sum())
        return -math.inf if math.isnan(value) else value

    def draw_offsets(self, fit: LinearFit, rng: np.random.Generator) -> np.ndarray:
        """Draw the linear parameters' offsets from their posterior at the point of this fit."""
        return fit.offsets + np.linalg.solve(fit.root.T, rng.standard_normal(len(fit.offsets)))

    def joint_log_posterior(self, point: np.ndarray, fit: LinearFit, offsets: np.ndarray) -> float:
        """The posterior of all parameters, with the linear ones at these offsets."""
        residuals = self._residuals(point, fit)
        from_best = fit.root.T @ (offsets - fit.offsets)
        return float(-(residuals @ residuals + from_best @ from_best) / 2)

    def unexplained_share(self, point: np.ndarray) -> float:
        """The share of the data that no small change of the parameters could fit."""
        offsets = self.linear_fit(point).offsets
        residual = self.data - self.model_at(point, offsets)
        slopes = self._jacobian(point, offsets)
        sizes = np.linalg.norm(slopes, axis=1)
        slopes = slopes[sizes > 0] / sizes[sizes > 0, None]
        residual -= np.linalg.lstsq(slopes.T, residual)[0] @ slopes
        return float(np.linalg.norm(residual) / (np.linalg.norm(self.data) or 1))

    def maximum(self, starts: Sequence[np.ndarray]) -> np.ndarray:
        """The best point that is reached from these."""
        if not np.isfinite(self._residuals(starts[0], self.linear_fit(starts[0]))).all():
            raise BispolesError(
                f"The model is not finite at {self.values_at(starts[0])}; start it elsewhere."
            )
        is_free = np.ones(len(self.names), bool)
        return min((self._search(start, is_free) for start in starts), key=self._misfit)

    def fit_at(self, point: np.ndarray) -> BestFit:
        """The fit, with its errors, whose best point this is."""
        fit = self.linear_fit(point)
        covariance = self._covariance(point, fit.offsets)
        errors = dict.fromkeys(self.parameters, 0.0) | {
            name: math.sqrt(covariance[name][name]) for name in covariance
        }
        reported = self.reported(self.values_at(point))
        slopes = self._derivatives(self._reported_at, point)
        of_names = covariance.loc[self.names, self.names].to_numpy()
        variances = np.einsum("ia,ij,ja->a", slopes, of_names, slopes)
        errors |= dict(zip(reported, np.sqrt(variances).tolist(), strict=True))
        widths = self._column("width", list(covariance))
        n_fixed_by_data = float(np.sum(1 - np.diag(covariance) / widths**2))
        return BestFit(
            values=self.values_at(point, fit.offsets) | reported,
            errors=errors,
            chi2=float(np.sum((fit.residual / self._weights) ** 2)),
            dof=len(self.data) - round(n_fixed_by_data),
            covariance=covariance,
        )

    def densest(self, best: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Where a chain gathers. The linear parameters' volume moves that from the best fit."""
        root = np.linalg.cholesky(covariance)

        def misfit(sigmas: np.ndarray) -> float:
            return min(-self.log_posterior(best + root @ sigmas), FAR_RESIDUAL)

        found = minimize(
            misfit, np.zeros(len(best)), method="BFGS", options={"gtol": 0.05, "eps": 1e-5}
        )
        return best + root @ found.x

    def _reported_at(self, point: np.ndarray) -> np.ndarray:
        return np.array(list(self.reported(self.values_at(point)).values()))

    def pull(self, name: str, value: float, best: np.ndarray, near: np.ndarray) -> float:
        """The signed root of the misfit's rise when this parameter is held at this value."""
        is_free = np.array(self.names) != name
        held = [self._search(np.where(is_free, start, value), is_free) for start in (near, best)]
        rise = min(map(self._misfit, held)) - self._misfit(best)
        return math.copysign(math.sqrt(max(rise, 0)), best[self.names.index(name)] - value)

    def _residuals_at(self, point: np.ndarray) -> np.ndarray:
        try:
            return self._residuals(point, self.linear_fit(point))
        except Impossible:  # the search then takes a shorter step
            return np.full(len(self.data) + len(self.linear_means) + len(point), FAR_RESIDUAL)

    def _misfit(self, point: np.ndarray) -> float:
        """χ² with the priors."""
        return float(np.sum(self._residuals_at(point) ** 2))

    def _search(self, start: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """The nearest minimum of the misfit. Parameters that are not free stay at their start."""
        if not is_free.any():
            return start

        def point_at(free: np.ndarray) -> np.ndarray:
            point = start.copy()
            point[is_free] = free
            return point

        found = least_squares(
            lambda free: self._residuals_at(point_at(free)),
            start[is_free],
            lambda free: self._derivatives(self._residuals_at, point_at(free))[is_free].T,
            bounds=(self.low[is_free], self.high[is_free]),
            x_scale="jac",
            ftol=1e-6,
        )
        return point_at(found.x)

    def _derivatives(
        self, function: Callable[[np.ndarray], np.ndarray], point: np.ndarray
    ) -> np.ndarray:
        """[parameter, value]. A step never leaves the prior."""
        here = function(point)
        sizes = np.maximum(np.abs(point), np.minimum(self._column("spread", self.names), 1))
        steps = (
            DERIVATIVE_STEP * sizes * np.where(point + DERIVATIVE_STEP * sizes > self.high, -1, 1)
        )
        found = [
            (function(point + shift) - here) / step
            for shift, step in zip(np.diag(steps), steps, strict=True)
        ]
        return np.reshape(found, (len(point), len(here)))

    def _jacobian(self, point: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """[parameter, row] of the whitened model: by the `names`, and by the free linear ones."""
        by_names = self._derivatives(lambda nearby: self.model_at(nearby, offsets), point)
        by_linear = self.prediction(self.values_at(point))[1:]
        return np.vstack([by_names, by_linear[self.linear_widths > 0]])

    def _covariance(self, point: np.ndarray, offsets: np.ndarray) -> pd.DataFrame:
        names = self.names + [name for name in self.prediction.linear if name not in self._fixed]
        jacobian = self._jacobian(point, offsets) * self._weights
        # A flat prior's range counts too, so that a parameter that the data leave open gets that.
        fisher = jacobian @ jacobian.T + np.diag(self._column("spread", names) ** -2.0)
        sizes = np.sqrt(fisher.diagonal())
        try:
            with np.errstate(all="raise"):
                root = np.linalg.cholesky(fisher / np.outer(sizes, sizes))
        except (np.linalg.LinAlgError, FloatingPointError):
            raise BispolesError(
                "The data do not fix every parameter; give those that are open a prior, or fix "
                "them."
            ) from None
        covariance = scipy.linalg.cho_solve((root, True), np.eye(len(names))) / np.outer(
            sizes, sizes
        )
        return pd.DataFrame(covariance, index=names, columns=names)
