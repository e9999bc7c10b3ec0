"""A likelihood that Cobaya loads from its own YAML, as `bispoles.cobaya.Samples`."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cobaya.likelihood import Likelihood as CobayaLikelihood
from cobaya.log import LoggedError

from bispoles.core.errors import BispolesError
from bispoles.likelihood.posterior import Likelihood
from bispoles.likelihood.priors import Parameter
from bispoles.likelihood.sample_files import read_samples
from bispoles.public.fitted_files import open_samples
from bispoles.theory import cosmology

# Each cosmological parameter's name in CAMB, and how ours follows from that.
OF_CAMB: dict[str, tuple[str, Callable[[float], float]]] = {
    "omega_cdm": ("omch2", float),
    "h": ("H0", lambda value: value / 100),
    "log_a": ("As", lambda value: math.log(1e10 * value)),
    "omega_b": ("ombh2", float),
    "n_s": ("ns", float),
    "m_nu": ("mnu", float),
    "w0": ("w", float),
    "wa": ("wa", float),
}
OPTIONAL = ("n_s", "m_nu", "w0", "wa")  # unless Cobaya has them, they keep their defaults


class Samples(CobayaLikelihood):
    """The samples of a file that `bispoles fit` takes. Cobaya holds every sampled prior."""

    samples: str | None = None
    quick_path: str | None = None
    speed = 500  # calls a second

    @classmethod
    def get_modified_defaults(cls, defaults: dict[str, Any], input_options: Any = None) -> Any:
        """Add the biases of each sample, with their priors."""
        likelihood = _opened((input_options or {}).get("samples"), {}, None)
        described = {
            _as_word(name): _described(likelihood.parameters[name])
            for name in likelihood.names
            if name not in OF_CAMB
        }
        return {**defaults, "params": described}

    def initialize(self) -> None:
        self._has_cosmology = "h" in _opened(self.samples, {}, None).parameters

    def get_requirements(self) -> dict[str, None]:
        needed = [name for name in OF_CAMB if name not in OPTIONAL and self._has_cosmology]
        return {OF_CAMB[name][0]: None for name in needed}

    def get_can_support_params(self) -> list[str]:
        return [OF_CAMB[name][0] for name in OPTIONAL if self._has_cosmology]

    def initialize_with_provider(self, provider: Any) -> None:
        """Free what Cobaya varies, and fix what it fixes."""
        super().initialize_with_provider(provider)
        parameterization = provider.model.parameterization
        constants = parameterization.constant_params()
        known = {*parameterization.input_params(), *parameterization.sampled_params()}
        if constants.get("omk", "omk" in known):
            raise LoggedError(self.log, "bispoles has a flat universe; leave out omk.")
        of_file = _opened(self.samples, {}, None).parameters
        priors: dict[str, Any] = {}
        for name, (camb_name, convert) in OF_CAMB.items() if self._has_cosmology else ():
            parameter = of_file[name]
            if camb_name in constants:
                priors[name] = convert(constants[camb_name])
            elif name in OPTIONAL and camb_name not in known:
                priors[name] = parameter.mean
            elif parameter.is_fixed:  # this prior only tells the quick path where to look
                step = cosmology.STEPS[name] * (parameter.mean if parameter.is_positive else 1)
                priors[name] = parameter.mean, step
        self._likelihood = _opened(self.samples, priors, self.quick_path)

    def logp(self, **given: float) -> float:
        values = {}
        log_prior = 0.0
        for name in self._likelihood.names:
            if name in OF_CAMB:
                camb_name, convert = OF_CAMB[name]
                value = (
                    given[camb_name] if camb_name in given else self.provider.get_param(camb_name)
                )
                values[name] = convert(value)
            else:
                values[name] = given[_as_word(name)]
            parameter = self._likelihood.parameters[name]
            log_prior -= ((values[name] - parameter.mean) / parameter.width) ** 2 / 2
        return self._likelihood(values) - log_prior


def _opened(path: str | None, priors: dict[str, Any], quick_path: str | None) -> Likelihood:
    try:
        if not path:
            raise BispolesError("There are no samples; name their YAML file as `samples`.")
        return open_samples(read_samples(Path(path)), {"priors": priors}, quick_path)
    except BispolesError as error:
        raise LoggedError("bispoles", "%s", error) from None


def _as_word(name: str) -> str:
    """north.b1 as north_b1."""
    return re.sub(r"\W", "_", name)


def _described(parameter: Parameter) -> dict[str, Any]:
    prior: dict[str, Any] = {"min": parameter.low, "max": parameter.high}
    if math.isfinite(parameter.width):
        prior = {"dist": "norm", "loc": parameter.mean, "scale": parameter.width}
    step = min(parameter.spread / 20, 0.2)
    start = {"dist": "norm", "loc": parameter.start, "scale": step}
    return {"prior": prior, "ref": start, "proposal": step, "latex": parameter.label}
