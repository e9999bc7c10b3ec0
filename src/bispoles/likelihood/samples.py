"""One sample of a fit: its data, noise and model; and how several share their parameters."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.covariance.noise import Noise
from bispoles.likelihood.expansion import Expansion, stepped
from bispoles.likelihood.marginal import Prediction
from bispoles.likelihood.predictions import PlainPrediction, QuickPrediction
from bispoles.likelihood.priors import Parameter, Priors, check_known
from bispoles.likelihood.term_tables import TermTables
from bispoles.response.response import Response
from bispoles.results.foreign import ForeignResult
from bispoles.results.table import ResultData
from bispoles.theory.blur import Blur, BlurKeywords
from bispoles.theory.protocol import (
    FittedModel,
    ModelWithTerms,
    Reported,
    Ridge,
    parameters_of,
    with_terms,
)


@dataclass(frozen=True, eq=False)
class Sample:
    """Its methods take and give values by their joint names, which in a single fit are its own."""

    response: Response
    noise: Noise
    model: FittedModel
    values: np.ndarray
    is_mean: bool  # of many realizations
    parameters: dict[str, Parameter]
    stated: frozenset[str]  # the parameters whose prior the user chose
    linear: tuple[str, ...]  # those that are integrated out
    name: str | None = None  # in a joint fit
    shared: frozenset[str] = frozenset()

    def joint_name(self, name: str) -> str:
        return name if self.name is None or name in self.shared else f"{self.name}.{name}"

    @property
    def joint_names(self) -> dict[str, str]:
        return {name: self.joint_name(name) for name in self.parameters}

    def own_values(self, values: Mapping[str, float]) -> dict[str, float]:
        """Those of its parameters, by the names that its model knows."""
        return {name: values[joint] for name, joint in self.joint_names.items() if joint in values}

    @property
    def with_terms(self) -> ModelWithTerms | None:
        return with_terms(self.model)

    @property
    def is_slow(self) -> bool:
        return isinstance(self.model, ModelWithTerms) and self.model.is_slow

    @property
    def reported(self) -> dict[str, Reported]:
        of_model = self.model.reported if isinstance(self.model, ModelWithTerms) else {}
        return {
            self.joint_name(name): replace(one, in_place_of=self.joint_name(one.in_place_of))
            for name, one in of_model.items()
        }

    @property
    def ridge(self) -> Ridge | None:
        ridge = self.model.ridge if isinstance(self.model, ModelWithTerms) else None
        if ridge is None:
            return None
        return replace(
            ridge,
            scale=self.joint_name(ridge.scale),
            powers={self.joint_name(name): power for name, power in ridge.powers.items()},
            quoted=ridge.quoted and self.joint_name(ridge.quoted),
        )

    @property
    def assumptions(self) -> list[str]:
        if not isinstance(self.model, ModelWithTerms):
            return []
        return self.model.assumptions(self.parameters)

    @property
    def stepped(self) -> list[str]:
        """The free parameters in which its terms are interpolated, by its model's names."""
        return stepped(self.with_terms, self.parameters) if self.with_terms else []

    @property
    def fixed(self) -> dict[str, float]:
        """The values that its terms are worked out at."""
        return {
            name: parameter.mean
            for name, parameter in self.parameters.items()
            if parameter.is_fixed and name not in self.linear
        }

    def tables(
        self,
        centre: Mapping[str, float],
        covariance: pd.DataFrame | None,
        workers: Workers,
        is_one_point: bool = False,
    ) -> TermTables | None:
        """Its terms around this centre, for a posterior with this covariance; or only there."""
        model = self.with_terms
        if model is None:
            return None
        free = [] if is_one_point else self.stepped
        if covariance is not None:
            joint = list(map(self.joint_name, free))
            covariance = pd.DataFrame(covariance.loc[joint, joint].to_numpy(), free, free)
        own_centre = self.own_values(centre)
        expansion = Expansion.around(model, self.parameters, own_centre, free, covariance)
        return TermTables.measure(model, expansion, self.fixed, self.response, workers)

    def prediction(self, tables: TermTables | None) -> Prediction:
        """The quick one, or without tables the plain one. It takes its model's names."""
        whitening = self.noise.whitening
        if tables is None or self.with_terms is None:
            return PlainPrediction(self.model, self.response, whitening)
        return QuickPrediction(self.with_terms, self.linear, tables, self.response, whitening)

    def reported_at(
        self, values: Mapping[str, float], tables: TermTables | None
    ) -> dict[str, float]:
        if not (isinstance(self.model, ModelWithTerms) and self.model.reported):
            return {}
        own = self.own_values(values)
        if tables is not None:
            return dict(zip(self.reported, tables.reported(own), strict=True))
        slow = self.model.slow_values(own)
        return {self.joint_name(name): slow[name] for name in self.model.reported}


def model_for(result: ResultData, model: FittedModel) -> FittedModel:
    """The model with the redshift and the assumed Ω_m that these data know."""
    if not isinstance(model, ModelWithTerms):
        return model
    if isinstance(result, ForeignResult):
        return model.of_sample(result.redshift, None)
    survey = result.record.survey
    return model.of_sample(
        result.record.effective_redshift("P"), survey.omega_m if survey else None
    )


def share_out_blur(
    model: FittedModel, priors: Priors | None, blur: BlurKeywords
) -> tuple[Priors | None, BlurKeywords]:
    """A model with a redshift_error of its own takes that as a prior, for its noise's sake."""
    redshift_error = Blur.of_keywords(blur).redshift_error
    if not redshift_error or "redshift_error" not in parameters_of(model, ["redshift_error"]):
        return priors, blur
    if "redshift_error" in (priors or ()):
        raise BispolesError("redshift_error has both a value and a prior; leave one of them out.")
    return {**(priors or {}), "redshift_error": redshift_error}, blur | {"redshift_error": None}


def integrated_out(model: FittedModel, parameters: Mapping[str, Parameter]) -> tuple[str, ...]:
    """The model's linear parameters whose prior allows a Gaussian integral."""
    has_terms = with_terms(model)
    linear = has_terms.linear if has_terms else ()
    for name in linear:
        check_known(name, parameters)
    return tuple(name for name in linear if parameters[name].is_gaussian)


def joined(samples: Mapping[str, Sample], shared: Sequence[str]) -> list[Sample]:
    """The samples with their joint names, and with one prior for each shared parameter."""
    _check_names(samples)
    every = {name: None for sample in samples.values() for name in sample.parameters}
    for name in shared:
        check_known(name, every)
    of_models = (getattr(sample.model, "shared", ()) for sample in samples.values())
    common = frozenset(shared).union(*of_models)
    priors = {name: _shared_prior(name, samples) for name in every if name in common}
    renamed = []
    for name, sample in samples.items():
        # An optional parameter that is shared holds for every model that can have it.
        keys = parameters_of(sample.model, {*sample.parameters, *priors})
        parameters = {key: priors.get(key) or sample.parameters[key] for key in keys}
        linear = integrated_out(sample.model, parameters)
        renamed.append(
            replace(sample, name=name, shared=common, parameters=parameters, linear=linear)
        )

    # A shared parameter is integrated out only if every model that has it is linear in it.
    sampled = {
        name for one in renamed for name in one.parameters if name not in one.linear
    } & common
    return [
        replace(one, linear=tuple(name for name in one.linear if name not in sampled))
        for one in renamed
    ]


def joint_parameters(samples: Sequence[Sample]) -> dict[str, Parameter]:
    """The shared ones come first. A sample's name is added to the labels of its others."""
    parameters = {}
    for is_shared in (True, False):
        for sample in samples:
            for name, parameter in sample.parameters.items():
                if (sample.joint_name(name) == name) == is_shared:
                    of_sample = parameter if is_shared else parameter.of_sample(str(sample.name))
                    parameters[sample.joint_name(name)] = of_sample
    return parameters


def _check_names(samples: Mapping[str, Sample]) -> None:
    seen: dict[str, str] = {}
    for name, sample in samples.items():
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w -]*", name):
            raise BispolesError(
                f"A sample is named {name!r}; use letters, digits, spaces, _ and -, since a dot "
                "parts it from a parameter's name."
            )
        word = re.sub(r"\W", "_", name.strip().lower())
        if word in seen:
            raise BispolesError(f"The samples {seen[word]} and {name} overlap by name; rename one.")
        for other in seen.values():
            has_same_data = np.array_equal(samples[other].values, sample.values)
            if has_same_data and samples[other].response.rows.result is sample.response.rows.result:
                raise BispolesError(
                    f"The samples {other} and {name} hold the same data, which would count twice; "
                    "leave one out."
                )
        seen[word] = name


def _shared_prior(name: str, samples: Mapping[str, Sample]) -> Parameter:
    """The prior that some samples state holds for all."""
    having = {key: sample for key, sample in samples.items() if name in sample.parameters}
    stating = {key: sample for key, sample in having.items() if name in sample.stated} or having
    (first, prior), *others = ((key, sample.parameters[name]) for key, sample in stating.items())
    for other, its_prior in others:
        if its_prior.prior != prior.prior:
            raise BispolesError(
                f"{name} is shared, but {first} and {other} give it different priors; give both "
                "the same, or give it in one only."
            )
    return prior
