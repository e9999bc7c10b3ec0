"""From the files of one sample or of several to their likelihood."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import first_bytes
from bispoles.core.io.messages import log
from bispoles.core.settings.common import COVARIANCE_KINDS
from bispoles.covariance.matrices import read_covariance
from bispoles.likelihood.fit_options import K_RANGE, POWER_RANGE
from bispoles.likelihood.posterior import Likelihood
from bispoles.likelihood.sample_files import SampleFile, SampleOptions
from bispoles.likelihood.vector import DataVector, as_vector
from bispoles.public.result import load_result
from bispoles.results.files import is_result_file
from bispoles.results.foreign import ForeignResult
from bispoles.results.foreign_text import read_table
from bispoles.results.rows import in_ranges
from bispoles.results.table import ResultData
from bispoles.theory.cosmology import Cosmology
from bispoles.theory.galaxies import Galaxies
from bispoles.theory.primordial import Primordial, primordial_of


@dataclass(frozen=True)
class OpenedSample:
    likelihood: Likelihood
    vector: DataVector
    model: Galaxies
    mocks: ResultData | None  # those that gave the covariance


def open_sample(options: SampleOptions, quick_path: str | Path | None = None) -> OpenedSample:
    """The fit of `theory.Galaxies` to one result or table."""
    if options.covariance is None:
        raise BispolesError("A fit needs errors; give a covariance: mocks, a matrix or a kind.")
    measured = _read_data(options)
    rows = in_ranges(measured, options.power_range or POWER_RANGE, options.k_range or K_RANGE)
    vector = as_vector(rows.select(rows.labels["ell"] % 2 == 0))
    covariance = options.covariance
    if covariance not in COVARIANCE_KINDS and os.path.exists(covariance):
        covariance = read_covariance(Path(covariance))
    mocks = covariance if isinstance(covariance, ResultData) else None
    radial = mocks if mocks is not None and "B_radial" in mocks.tables["B"].rows else None
    if radial is not None:
        log.info("the model includes the mocks' correction for the radial constraint")
    density = _density(measured) if options.mean_density is None else options.mean_density
    model = Galaxies(_linear_power(options, measured), density, _primordial(options))
    n_mocks: Any = options.covariance_mocks
    likelihood = Likelihood(
        vector,
        covariance,
        model,
        options.window,
        options.priors,
        radial=radial,
        covariance_mocks=int(n_mocks) if n_mocks is not None and n_mocks % 1 == 0 else n_mocks,
        quick_path=quick_path,
        redshift_error=options.redshift_error,
        beam=options.beam,
    )
    return OpenedSample(likelihood, vector, model, mocks)


def open_samples(
    listed: SampleFile, overrides: Mapping[str, Any], quick_path: str | Path | None = None
) -> Likelihood:
    """The joint fit. `overrides` hold for every sample, unless a prior names one, as north.b1."""
    overrides = dict(overrides)
    more_priors = overrides.pop("priors", {})
    for options in listed.samples.values():
        for name in {*options.priors, *more_priors}:
            sample, dot, _ = name.rpartition(".")
            if dot and sample not in listed.samples:
                raise BispolesError(
                    f"The prior {name} names no sample; use {', '.join(listed.samples)}."
                )
    likelihoods = {}
    for name, options in listed.samples.items():
        priors = {**_priors_of(name, options.priors), **_priors_of(name, more_priors)}
        with _naming(name):
            likelihoods[name] = open_sample(replace(options, **overrides, priors=priors)).likelihood
    return Likelihood.joint(likelihoods, listed.shared, quick_path=quick_path)


def _priors_of(sample: str, priors: Mapping[str, Any]) -> dict[str, Any]:
    """Those without a sample's name, and above them those with this one's."""
    of_all = {name: prior for name, prior in priors.items() if "." not in name}
    start = f"{sample}."
    return of_all | {
        name.removeprefix(start): prior for name, prior in priors.items() if name.startswith(start)
    }


@contextmanager
def _naming(sample: str) -> Iterator[None]:
    try:
        yield
    except BispolesError as error:
        raise BispolesError(f"In the sample {sample}: {error}") from None


def _read_data(options: SampleOptions) -> ResultData:
    if isinstance(options.data, list) or not _is_result(Path(options.data)):
        return read_table(options.data, options.power_edges, options.k_edges)
    if options.power_edges is not None or options.k_edges is not None:
        raise BispolesError(
            f"{options.data} knows its own edges; leave them out, and cut it with power_range and "
            "k_range."
        )
    return load_result(options.data)


def _is_result(path: Path) -> bool:
    start = first_bytes(path)
    if not hdf5.is_hdf5(start):
        return is_result_file(start)
    with hdf5.open_hdf5(path) as file:
        return "name" not in file  # which every file of lsstypes has


def _linear_power(options: SampleOptions, measured: ResultData) -> Any:
    if options.power_table is not None:
        if options.redshift is not None or options.assumed_omega_m is not None:
            raise BispolesError(
                "redshift and assumed_omega_m are for a fit of the cosmology; leave them out, or "
                "the power table."
            )
        return options.power_table
    if options.assumed_omega_m is None:
        survey = measured.record.survey
        if isinstance(measured, ForeignResult) or (survey and survey.omega_m is None):
            log.warning(
                "The distances are taken as the true ones, as in a simulation; if they come from "
                "redshifts, give assumed_omega_m."
            )
    return Cosmology(options.redshift, options.assumed_omega_m)


def _primordial(options: SampleOptions) -> Primordial | None:
    given = [name for name in ("a_s", "n_s", "little_h") if getattr(options, name) is not None]
    if given and options.power_table is None:
        raise BispolesError(
            f"{given[0]} goes with a power table; to fix log_a, n_s or h of a cosmology, give a "
            "prior such as n_s=0.96."
        )
    if given == ["little_h"]:
        raise BispolesError("A sample's little_h serves a_s and n_s; give them, or leave it out.")
    return primordial_of(vars(options))


def _density(result: ResultData) -> float:
    if isinstance(result, ForeignResult):
        raise BispolesError(
            f"{result.name} does not tell the galaxies' density, which is the unit of the model's "
            "noise; give it as mean_density."
        )
    shot = float(result.power["P_shot"].mean()) if "P_shot" in result.power else 0
    if shot > 0:
        return 1 / shot
    log.info("the result has no shot noise, so the model has none; --mean-density adds it")
    return math.inf
