"""`simulate`: mocks of a measured survey, in the footprint of its own randoms."""

import os
from dataclasses import asdict
from typing import Any

import numpy as np

from bispoles.core.compute.budget import Limits, memory_limit, thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import check_shard, whole_number
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.field import Field
from bispoles.inputs.reading import Source
from bispoles.mocks import footprint, of_region
from bispoles.mocks.gaussian import GaussianMocks
from bispoles.mocks.measuring import measure_mocks
from bispoles.mocks.missing_power import WindowPower
from bispoles.mocks.radial import keep_change
from bispoles.mocks.survey_power import smoothed
from bispoles.mocks.with_gravity import GravityMocks
from bispoles.public.result import Result, as_result
from bispoles.response.windows.randoms import Randoms
from bispoles.response.windows.record import WindowRegion
from bispoles.results import realizations
from bispoles.results.record import region_number
from bispoles.results.table import ResultData
from bispoles.theory.lagrangian import Tracer
from bispoles.theory.models import PowerModel
from bispoles.theory.power_models import PowerSpectrum
from bispoles.theory.power_table import linear_spectrum, warn_of_redshift

NOT_INHERITED = ("footprint", "chi2", "data", "model", "mocks")


def simulate(
    result: Result,
    randoms: Source,
    n: int,
    *,
    seed: int = 0,
    power: PowerModel | None = None,
    linear_power: PowerSpectrum | str | os.PathLike[str] | None = None,
    growth_rate: float | None = None,
    b1: float | None = None,
    b2: float | None = None,
    radial_constraint: bool = False,
    shard: tuple[int, int] = (0, 1),
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Mocks of a survey, with its footprint, its weights and its shot noise, measured as it was.

    By default they are Gaussian fields with the result's own P, smoothed. With `linear_power` they
    are Poisson galaxies under gravity (2LPT). No catalogue is kept.

    Parameters
    ----------
    result : Result
        Of one region of a survey. For caps, simulate each and `combine` the mocks.
    randoms : table, path, or a list of them
        Those that the survey was measured with.
    n : int
        The number of mocks.
    seed : int
        A mock depends on this and on its number, and not on the threads or the shards.
    power : callable, optional
        The true P(k, mu) of Gaussian mocks, in place of the measured one.
    linear_power : callable or path, optional
        P(k) of linear matter at the sample's redshift, or a table of it in h/Mpc.
    growth_rate, b1, b2 : float
        With `linear_power`: f, and the biases of `theory.SecondOrder`. b2 is 0 by default, and the
        tidal bias is -2/7 (b1 - 1).
    radial_constraint : bool
        Let the mocks' randoms take their redshifts from the galaxies, as real ones do. Each mock is
        then measured twice, and what that changes is kept, for `DataVector.model`.
    shard : two ints
        Do only part i of so many. `bispoles.stack` joins the parts.
    threads : int, optional
        Default: every core that this process may use.
    progress : bool
        Whether to show a bar, on a terminal or in a notebook.
    **options
        The keywords of `read`. Default: those that the result was measured with.

    Returns
    -------
    Result
        With every mock's values, for `covariance("banded")` or `covariance("sample")`.
    """
    _check(result, randoms)
    n = whole_number("n", n, 1)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    part, n_parts = check_shard(shard)
    numbers = range(part * n // n_parts, (part + 1) * n // n_parts)
    if not numbers:
        raise BispolesError(f"{n} mocks do not fill {n_parts} shards; use fewer shards.")
    workers = Limits(threads, progress=progress).workers(thread_limit(threads))
    tracer = _tracer(power, linear_power, growth_rate, b1, b2)
    opened = Randoms(result, randoms, options)
    binning = footprint.binning_on(result, footprint.coarsest_shape(opened.settings))
    shot = float(result.power["P_shot"].mean())
    made_with: dict[str, Any] = {
        "radial_constraint": bool(radial_constraint),
        "shard": [part, n_parts],
    }
    maker: GaussianMocks | GravityMocks
    if tracer is None:
        maker = _gaussian(result, opened, binning.settings, power, shot, workers)
    else:
        linear = linear_spectrum(linear_power, result.record.length_unit)
        warn_of_redshift(linear, result.record.effective_redshift("P"))
        modes = opened.measure("P", memory_limit(None, here=True), workers)[1].modes
        window = WindowPower.of(modes, binning.settings, opened.survey.mean_norms["P"])
        maker = GravityMocks(
            opened,
            binning.settings,
            linear,
            tracer,
            window=window,
            shot=shot,
            threads=workers.threads,
        )
        k = opened.settings.edges[-1]
        made_with |= asdict(tracer) | {"k": k, "linear_power": float(linear(np.array([k]))[0])}

    about = {key: value for key, value in result.about.items() if key not in NOT_INHERITED}
    region = region_number(opened.survey.box_corner)
    source = about["inputs"][0]
    read = source["read"] | {"draws": [seed, region, numbers.start, numbers.stop]}
    about |= {"inputs": [source | {"read": read}], "seed": seed, "mocks": made_with}

    def measured(is_constrained: bool) -> ResultData:
        def make_field(number: int) -> Field:
            return maker.field(stream("mocks", seed, region, number), is_constrained)

        return measure_mocks(make_field, numbers, binning, about, workers)

    mocks = measured(bool(radial_constraint))
    if radial_constraint:
        keep_change(mocks, without=measured(False))
    mocks.settings = result.settings | {"shape": list(binning.settings.shape)}
    if tracer is not None or power is not None:
        _compare_power(mocks, result)
    return as_result(mocks)


def _tracer(
    power: object,
    linear_power: object,
    growth_rate: float | None,
    b1: float | None,
    b2: float | None,
) -> Tracer | None:
    """None for Gaussian mocks."""
    if power is not None and not callable(power):
        raise BispolesError("power is no function; give P(k, mu), or leave it out.")
    if all(value is None for value in (linear_power, growth_rate, b1, b2)):
        return None
    if any(value is None for value in (linear_power, growth_rate, b1)) or power is not None:
        raise BispolesError(
            "Mocks with gravity need linear_power, growth_rate and b1, and take no power; give "
            "those three, or none of them for Gaussian mocks."
        )
    return Tracer.of(b1, b2, growth_rate)


def _compare_power(mocks: ResultData, data: ResultData) -> None:
    means = [
        realizations.over_shells(result, result.power[name])
        for result in (mocks, data)
        for name in ("P_0", "P_2")
    ]
    log.info(
        "over all shells, the mocks have P_0 = %.4g and P_2 = %.4g, and the data %.4g and %.4g",
        *means,
    )
    realizations.warn_of_power(mocks, data)


def _check(result: ResultData, randoms: object) -> None:
    if not isinstance(result, ResultData):
        raise BispolesError("Mocks need a Result; open a file with bispoles.load first.")
    record = result.record
    if record.is_combined:
        raise BispolesError(
            "This result is a combination; simulate each region, and combine the mocks."
        )
    if record.survey is None or record.is_cross:
        raise BispolesError(
            'Mocks are made of one survey with its randoms; for a box, use covariance("analytic").'
        )
    if randoms is None:
        raise BispolesError("Mocks need a footprint; give the randoms that measured the result.")


def _gaussian(
    result: ResultData,
    randoms: Randoms,
    settings: Settings,
    model: PowerModel | None,
    shot: float,
    workers: Workers,
) -> GaussianMocks:
    allowed = memory_limit(None, here=True)
    norms = randoms.survey.mean_norms
    region = WindowRegion(
        result,
        randoms.measure("B", allowed, workers)[1].modes,
        norm2=norms["P"],
        norm3=norms["B"],
        power_modes=randoms.measure("P", allowed, workers)[1].modes
        if randoms.has_two_weights
        else None,
    )
    modes_share = result.record.n_realizations * of_region.filled_share(region)
    return of_region.gaussian_mocks(
        region,
        settings,
        model or smoothed(result.power, modes_share),
        shot=shot,
        distinct=True,
        workers=workers,
    )
