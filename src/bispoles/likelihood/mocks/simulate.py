"""`simulate`: mocks of a measured survey, in the footprint of its own randoms."""

from collections.abc import Callable
from typing import Any

from bispoles.core.compute.budget import Limits, memory_limit, thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import check_shard, whole_number
from bispoles.inputs.fields.field import Field
from bispoles.likelihood.mocks import footprint, of_region
from bispoles.likelihood.mocks.measuring import measure_mocks
from bispoles.likelihood.mocks.survey_power import smoothed
from bispoles.likelihood.windows.randoms import Randoms
from bispoles.likelihood.windows.record import Region
from bispoles.results.result import Result
from bispoles.results.table import ResultData

NOT_INHERITED = ("footprint", "chi2", "data", "model", "mocks")


def simulate(
    result: Result,
    randoms: Any,
    n: int,
    *,
    seed: int = 0,
    power: Callable[..., Any] | None = None,
    radial_constraint: bool = False,
    shard: tuple[int, int] = (0, 1),
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Mocks of a survey, with its footprint, its weights and its shot noise, measured as it was.

    They are Gaussian fields with the result's own P, smoothed. No catalogue is kept.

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
    radial_constraint : bool
        Let the mocks' randoms take their redshifts from the galaxies, as real ones do.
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
    opened = Randoms(result, randoms, options)
    binning = footprint.binning_on(result, footprint.coarsest_shape(opened.settings))
    make_field = _gaussian(result, opened, binning.settings, power, radial_constraint, workers)

    # Caps that are simulated with one seed must still be independent.
    region = opened.survey.randoms.count
    about = {key: value for key, value in result.about.items() if key not in NOT_INHERITED}
    about["inputs"] = about["inputs"][:1]
    about["seed"] = seed
    about["mocks"] = {
        "kind": "gaussian",
        "radial_constraint": bool(radial_constraint),
        "shard": [part, n_parts],
    }
    mocks = measure_mocks(
        lambda number: make_field(stream("mocks", seed, region, number)),
        numbers,
        binning,
        about,
        workers,
    )
    mocks.settings = result.settings | {"shape": list(binning.settings.shape)}
    return mocks


def _check(result: ResultData, randoms: Any) -> None:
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
    settings: Any,
    model: Callable[..., Any] | None,
    radial_constraint: bool,
    workers: Workers,
) -> Callable[..., Field]:
    allowed = memory_limit(None, here=True)
    norms = randoms.survey.mean_norms
    region = Region(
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
        shot=float(result.power["P_shot"].mean()),
        distinct=True,
        radial_constraint=radial_constraint,
        workers=workers,
    ).field
