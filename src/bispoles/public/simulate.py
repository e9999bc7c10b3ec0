"""`simulate`: mocks of a measured survey, in the footprint of its own randoms."""

import os
from pathlib import Path
from typing import Any

from bispoles.core.compute.budget import Limits
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import check_shard, whole_number
from bispoles.core.settings.options import TRACER, names_of
from bispoles.inputs.reading import Source
from bispoles.mocks.simulation import Gravity, Simulation
from bispoles.public.result import Result, as_result
from bispoles.response.windows.randoms import Randoms
from bispoles.results import realizations
from bispoles.results.files import HDF5_SUFFIXES, check_output
from bispoles.results.table import ResultData
from bispoles.theory.blur import BLUR_KEYWORDS, Blur
from bispoles.theory.lagrangian import Tracer
from bispoles.theory.models import PowerModel
from bispoles.theory.power_models import PowerSpectrum
from bispoles.theory.power_table import linear_spectrum, warn_of_redshift
from bispoles.theory.primordial import Primordial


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
    primordial: Primordial | None = None,
    radial_constraint: bool = False,
    full_resolution: bool = False,
    shard: tuple[int, int] = (0, 1),
    output: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Mocks of a survey, with its footprint, its weights and its shot noise, measured as it was.

    By default they are Gaussian fields with the result's own P, smoothed. With `linear_power` they
    are galaxies under gravity (2LPT). No catalogue is made. One line first says what they cost.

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
    primordial : theory.Primordial, optional
        The potential's spectrum, for mocks with f_NL.
    radial_constraint : bool
        Let the mocks' randoms take their redshifts from the galaxies, as real ones do. Each mock is
        then measured twice, and what that changes is kept, for `DataVector.model`.
    full_resolution : bool
        Fill the survey's whole box, with a lattice whose Nyquist frequency is twice the highest k.
        That costs up to ten times more, and changes a variance by a few percent.
    shard : two ints
        Do only part i of so many. `bispoles.stack` joins the parts.
    output : path, optional
        An .h5 file for the mocks. Until all are done, the finished ones are kept beside it, and
        the same call goes on from them.
    threads : int, optional
        Default: every core that this process may use.
    progress : bool
        Whether to show a bar, on a terminal or in a notebook.
    **options
        `f_nl_local`, `f_nl_equilateral`, `f_nl_orthogonal_cmb`, `b_phi`, `b_phi_delta` and `p_phi`,
        as in `theory.SecondOrder`. `redshift_error`, `beam` and `blur`, as in `DataVector.model`.
        Any others are keywords of `read`, by default those that the result was measured with.

    Returns
    -------
    Result
        With every mock's values, for `covariance("banded")` or `covariance("sample")`.
    """
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    shard = check_shard(shard)
    numbers = _numbers(n, shard)
    if output is not None:
        check_output(output)
        if Path(output).suffix.lower() not in HDF5_SUFFIXES:
            raise BispolesError(f"A CSV file would lose the mocks themselves; end {output} in .h5.")
    simulation = prepare(
        result,
        randoms,
        power=power,
        linear_power=linear_power,
        growth_rate=growth_rate,
        b1=b1,
        b2=b2,
        primordial=primordial,
        radial_constraint=radial_constraint,
        full_resolution=full_resolution,
        threads=threads,
        progress=progress,
        **options,
    )
    unfinished = None if output is None else simulation.unfinished_path(Path(output), seed)
    mocks = as_result(simulation.run(numbers, seed, shard, unfinished))
    if linear_power is not None or power is not None:
        _compare_power(mocks, result)
    if output is not None and unfinished is not None:
        mocks.save(output)
        unfinished.unlink(missing_ok=True)
    return mocks


def dry_run(
    result: Result, randoms: Source, n: int, shard: tuple[int, int] = (0, 1), **options: Any
) -> str:
    """What `simulate` would cost with these keywords."""
    numbers = _numbers(n, check_shard(shard))
    return prepare(result, randoms, is_dry=True, **options).describe(len(numbers))


def prepare(
    result: Result,
    randoms: Source,
    *,
    power: PowerModel | None = None,
    linear_power: PowerSpectrum | str | os.PathLike[str] | None = None,
    primordial: Primordial | None = None,
    radial_constraint: bool = False,
    full_resolution: bool = False,
    threads: int | None = None,
    progress: bool = True,
    is_dry: bool = False,
    **options: Any,
) -> Simulation:
    """Check the keywords, and lay out the grids. A dry run may plan for a larger machine."""
    _check(result, randoms)
    model: Gravity | PowerModel | None = power
    of_tracer = {name: options.pop(name, None) for name in names_of(TRACER)}
    blur = Blur.of({name: options.pop(name, None) for name in BLUR_KEYWORDS})
    if blur and power is None and linear_power is None:
        raise BispolesError(
            "Gaussian mocks take the result's own P, which is blurred already; leave the blur out, "
            "or give a sharp model as power or linear_power."
        )
    tracer = _tracer(power, linear_power, primordial, of_tracer)
    if tracer is not None:
        linear = linear_spectrum(linear_power, result.record.length_unit)
        warn_of_redshift(linear, result.record.effective_redshift("P"))
        model = Gravity(linear, tracer)
    return Simulation(
        result,
        Randoms(result, randoms, options),
        model,
        radial_constraint=bool(radial_constraint),
        full_resolution=bool(full_resolution),
        blur=blur,
        limits=Limits(threads, progress=progress, here=not is_dry),
    )


def _numbers(n: int, shard: tuple[int, int]) -> range:
    """The numbers of the mocks in one shard."""
    n = whole_number("n", n, 1)
    part, n_parts = shard
    numbers = range(part * n // n_parts, (part + 1) * n // n_parts)
    if not numbers:
        raise BispolesError(f"{n} mocks do not fill {n_parts} shards; use fewer shards.")
    return numbers


def _tracer(
    power: object, linear_power: object, primordial: object, keys: dict[str, Any]
) -> Tracer | None:
    """None for Gaussian mocks."""
    if power is not None and not callable(power):
        raise BispolesError("power is no function; give P(k, mu), or leave it out.")
    if all(value is None for value in (linear_power, primordial, *keys.values())):
        return None
    needed = linear_power, keys["growth_rate"], keys["b1"]
    if any(value is None for value in needed) or power is not None:
        raise BispolesError(
            "Mocks with gravity or f_NL need linear_power, growth_rate and b1, and take no power; "
            "give those three, or none of them for Gaussian mocks."
        )
    return Tracer.of(keys, primordial)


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
