"""Whether two results belong together. Stacks, ensembles, windows, fits and figures ask here.

Two caps must have been measured in the same way. Two realizations, or a result and its window,
must also cover the same regions, with the same norms, to within the noise of their points.
`realizations.py` adds what only realizations must share.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bispoles.core.settings.options import BLUR, POTENTIAL, TRACER, names_of
from bispoles.results.record import NORM_NAMES, PointTotals, Region, SurveyRecord
from bispoles.results.table import ResultData

# The reading options that change a number, each with the value that leaving it out stands for.
OPTIONS = {
    "omega_m": None,
    "z_range": None,
    "where": None,
    "fkp_p0": 0,
    "density_power": 0,
    "plain_power": False,
    "periodic": False,
    "shot_noise": True,
    "fkp_in_alpha": False,
    "norm_cell": None,
    "position_scale": 1,
    "velocity_factor": None,
    "contrast": False,
    "window": None,
    "taper": None,
    "assignment": "pcs",
    "interlace": True,
}
# These decide how well the grid follows the field, and not what a row means.
NUMERICAL = ("shape", "precision", "assignment", "interlace")
LAST_POWER_EDGE = "the last edge of P"
AXES = "the axes that were averaged"
KIND_OF_MOCKS = "how they were simulated"
BEAMS = "the beam in their headers"
SPLITS = "the number of splits"
PLACE = ("box_size", "observer", LAST_POWER_EDGE)
BINS = ("binning", "k1_edges", "k_edges", "shape_bins", "the unit of length")
TEST_FIELD = ("f_ng", "beta1", *names_of(TRACER + POTENTIAL + BLUR), "noise", "power")
# Mocks may be stored in another way than the data, and still stand for them.
NOT_IN_MOCKS = (
    *NUMERICAL,
    KIND_OF_MOCKS,
    BEAMS,
    *TEST_FIELD,
    "velocity_factor",
    "position_scale",
    "contrast",
    "window",
)

SIGNIFICANCE = 5  # standard deviations
ESTIMATED_NORM_ERROR = 0.005  # where n̄ comes from the randoms' neighbours
DENSITY_TOLERANCE = 0.1  # mocks are seldom tuned to the data's number of galaxies more closely
ROUND_OFF = 1e-6
SAME_BIN = 0.1  # of a bin's mean k, μ or t, which move with the box


@dataclass(frozen=True)
class Difference:
    name: str
    one: Any
    other: Any

    def __str__(self) -> str:
        return f"{self.name}: {_shown(self.one)} and {_shown(self.other)}"


def in_method(one: ResultData, other: ResultData, ignored: Collection[str]) -> Difference | None:
    """The first difference in how two results were measured, apart from the `ignored` settings."""
    traits = _traits(one, one.record.regions[0])
    return first_difference(traits, _traits(other, other.record.regions[0]), ignored)


def in_survey(
    one: ResultData, other: ResultData, ignored: Collection[str] = ()
) -> Difference | None:
    """The same, and then in any region's footprint or norms. The regions' order does not matter."""
    regions = one.record.regions
    others = other.record.regions
    if len(regions) != len(others):
        return Difference("the number of regions", len(regions), len(others))
    for region, number in zip(regions, pair_up(regions, others), strict=True):
        partner = others[number]
        difference = first_difference(_traits(one, region), _traits(other, partner), ignored)
        if difference is None and region.survey and partner.survey:
            noise = _noise(one, region.survey, other, partner.survey)
            difference = next(_beyond_noise(region.survey, partner.survey, noise), None)
        if difference:
            return difference
    return None


def in_bins(one: ResultData, other: ResultData) -> Difference | None:
    """The first difference in what the rows of two results stand for."""
    first, second = (_traits(result, result.record.regions[0]) for result in (one, other))
    known = [name for name in BINS if None not in (first.get(name), second.get(name))]
    return first_difference(first, second, ignored=(first | second).keys() - set(known))


def in_means(one: pd.DataFrame, other: pd.DataFrame) -> Difference | None:
    """The same for two tables of one length that know only the mean sides of their rows."""
    for name in ("k1", "k2", "k3", "mu", "t"):
        if name in one and name in other:
            values = one[name].to_numpy(), other[name].to_numpy()
            differs = np.abs(values[0] - values[1]) > SAME_BIN * values[0]
            if differs.any():
                row = differs.argmax()
                return Difference(f"the mean {name} of row {row}", values[0][row], values[1][row])
    return None


def pair_up(regions: Sequence[Region], others: Sequence[Region]) -> list[int]:
    """The number of the nearest of the others that is not yet taken, for each region."""
    partners: list[int] = []
    for region in regions:
        distances = np.array([_distance(region, other) for other in others])
        distances[partners] = np.inf
        partners.append(int(distances.argmin()))
    return partners


def first_difference(
    one: dict[str, Any], other: dict[str, Any], ignored: Collection[str] = ()
) -> Difference | None:
    """The first difference between two dicts of plain values. Round-off does not count."""
    for name in one | other:
        if name not in ignored and not _is_same(one.get(name), other.get(name)):
            return Difference(name, one.get(name), other.get(name))
    return None


def in_points(one: PointTotals, other: PointTotals, kind: str) -> Difference | None:
    """The first sign that these are not the very same points, in whatever order."""
    names = {
        "count": f"the number of {kind}",
        "weight": "the sum of their weights",
        "weight_with_fkp": "the sum of their weights with FKP",
        "centre": "their mean position",
    }
    for attribute, name in names.items():
        values = getattr(one, attribute), getattr(other, attribute)
        if None not in values and not _is_same(*values):
            return Difference(name, *values)
    return None


def options_that_count(options: dict[str, Any]) -> dict[str, Any]:
    """Every reading option that changes a number, with its default where it was left out."""
    return {
        name: default if options.get(name) is None else options[name]
        for name, default in OPTIONS.items()
    }


def _traits(result: ResultData, region: Region) -> dict[str, Any]:
    """What a measurement is like, by the names under which differences are reported."""
    record = result.record
    settings = region.settings
    traits: dict[str, Any] = {"being a survey": region.survey is not None}
    traits["binning"] = settings.get("binning", "shapes")
    traits["los"] = "an observer's" if settings.get("observer") else settings["los"]
    traits[AXES] = result.about.get("axes")
    traits |= {name: value for name, value in settings.items() if name not in traits}
    traits |= options_that_count(region.options)
    traits[LAST_POWER_EDGE] = result.power_edges()[-1]
    traits["the unit of length"] = record.length_unit
    traits["the fields on the sides"] = record.sides
    mocks = result.about.get("mocks", {})
    # Their box and their lattice say only how closely they follow one model.
    how = ("shard", "box_size", "lattice")
    traits[KIND_OF_MOCKS] = str({name: mocks[name] for name in mocks if name not in how})
    traits[BEAMS] = record.beams
    traits[SPLITS] = record.n_splits
    traits["the number of chunks"] = record.n_chunks
    if region.survey:
        traits["having FKP weights"] = bool(region.survey.columns["FKP"])
        traits["the source of n̄ in their norms"] = region.survey.normalisation
    return traits


def _distance(one: Region, other: Region) -> float:
    """The distance between the centres of two boxes, or for periodic ones between their sizes."""
    sizes = np.array([one.settings["box_size"], other.settings["box_size"]])
    if one.survey and other.survey:
        corners = np.array([one.survey.box_corner, other.survey.box_corner])
        return math.dist(*corners + sizes / 2)
    return math.dist(*sizes)


def _noise(one: ResultData, first: SurveyRecord, other: ResultData, second: SurveyRecord) -> float:
    """The share by which a sum over one survey may differ from the same sum over the other.

    Other galaxies also bring their clustering, and hand it on to randoms that take their redshifts.
    """
    variance = 0.0
    if in_points(first.randoms, second.randoms, "randoms"):
        variance += 1 / first.randoms.count + 1 / second.randoms.count
    if in_points(first.galaxies, second.galaxies, "galaxies"):
        for result, survey in ((one, first), (other, second)):
            total = survey.of("P").total_weight or survey.galaxies.count
            volume = total**2 / survey.norms["P"]
            largest_power = max(result.power["P_0"].max(), 0) + result.power["P_shot"].max()
            variance += max(largest_power / volume, 1 / survey.galaxies.count)
    return math.sqrt(variance)


def _beyond_noise(one: SurveyRecord, other: SurveyRecord, noise: float) -> Iterator[Difference]:
    allowed = SIGNIFICANCE * noise + ROUND_OFF
    yield from _in_footprint(one.randoms, other.randoms, allowed)

    if one.normalisation != "density column":
        allowed += SIGNIFICANCE * ESTIMATED_NORM_ERROR
    for statistic, order in (("B", 3), ("P", 2)):
        # A window holds (the total weight)^n / I_n, so that is what a model would be off by.
        weight = one.of(statistic).total_weight
        other_weight = other.of(statistic).total_weight
        gain = weight / other_weight if weight and other_weight else 1.0
        ratio = one.norms[statistic] / other.norms[statistic]
        is_other_norm = abs(math.log(ratio / gain**order)) > (order - 1) * allowed
        is_other_density = abs(math.log(gain)) > allowed + DENSITY_TOLERANCE
        if is_other_norm or is_other_density:
            yield Difference(NORM_NAMES[statistic], one.norms[statistic], other.norms[statistic])


def _in_footprint(one: PointTotals, other: PointTotals, allowed: float) -> Iterator[Difference]:
    """The randoms' centre and spread, in units of their own width along each principal axis."""
    spread = one.spread or other.spread
    if spread is None or one.centre is None or other.centre is None:
        # Earlier releases kept too little to judge by, so only the same randoms will do.
        if difference := in_points(one, other, "randoms"):
            yield difference
        return
    variances, axes = np.linalg.eigh(spread)
    per_width = axes / np.sqrt(np.maximum(variances, ROUND_OFF * variances.max()))
    shift = np.subtract(one.centre, other.centre) @ per_width
    if np.abs(shift).max() > allowed + ROUND_OFF * np.abs(one.centre @ per_width).max():
        yield Difference("the footprint, whose centres are", one.centre, other.centre)
    if one.spread and other.spread:
        change = per_width.T @ np.subtract(one.spread, other.spread) @ per_width
        if np.abs(change).max() > 2 * allowed:  # a variance is twice as uncertain as a width
            widths = [np.sqrt(np.diag(survey.spread or ())).tolist() for survey in (one, other)]
            yield Difference("the footprint, whose rms widths are", *widths)


def _is_same(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    try:
        first = np.array(one, float)
        second = np.array(other, float)
    except (TypeError, ValueError):
        return one == other
    tolerance = ROUND_OFF * np.abs(first).max(initial=0)
    return first.shape == second.shape and bool(np.allclose(first, second, 0, tolerance))


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
