"""What a result knows of its own origin, as typed values.

The dict `about` is the form in which that is stored and shown to users. The physics reads it here.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

NORM_NAMES = {"P": "I_2", "B": "I_3"}
REDSHIFT_NAMES = {"P": "zeff", "B": "zeff_bispectrum"}


@dataclass(frozen=True)
class PointTotals:
    """Sums over a catalogue. Files of earlier releases lack some, which are then None."""

    count: int
    weight: float | None = None  # Σ w
    weight_with_fkp: float | None = None  # Σ w f
    centre: list[float] | None = None  # the mean position, weighted by w
    spread: list[list[float]] | None = None  # the covariance of the positions, likewise


@dataclass(frozen=True)
class SurveyRecord:
    """One region of a survey. Of an ensemble it describes the first mock, but for the means."""

    norms: dict[str, float]  # I_2 under "P", and I_3 under "B"
    alpha: float
    mean_norms: dict[str, float]
    mean_alpha: float  # for the first mock's randoms to have the mocks' mean density
    normalisation: str  # where n̄ in the norms came from
    omega_m: float | None
    box_corner: list[float]
    galaxies: PointTotals
    randoms: PointTotals
    columns: dict[str, Any]  # which of the galaxies' columns had which role
    redshifts: dict[str, float]  # the effective ones of "P" and "B"; NaN where unknown
    for_power: "SurveyRecord | None" = None  # where P was measured with other weights than B

    def of(self, statistic: str) -> "SurveyRecord":
        """The survey's record for the weights that this statistic was measured with."""
        return self.for_power if statistic == "P" and self.for_power else self

    @property
    def total_weight(self) -> float | None:
        """α Σ w f over the randoms: the integral of the survey's weighted density."""
        weight = self.randoms.weight_with_fkp
        return None if weight is None else self.alpha * weight


@dataclass(frozen=True)
class Region:
    """A box, or one part of a survey such as a galactic cap."""

    settings: dict[str, Any]
    options: dict[str, Any]  # the keywords of `read` that it was opened with
    survey: SurveyRecord | None

    def norm(self, statistic: str) -> float:
        """I_2 or I_3 of a survey, and the volume of a box."""
        if self.survey:
            return self.survey.norms[statistic]
        return self.volume

    @property
    def volume(self) -> float:
        return float(math.prod(self.settings["box_size"]))


@dataclass(frozen=True)
class Record:
    """The regions that a result was measured in, and how."""

    regions: list[Region]
    n_realizations: int
    sides: tuple[int, ...]  # which field lies on k1, k2 and k3
    n_chunks: int  # of a light cone; 0 if it was measured whole
    is_tapered: bool
    length_unit: str | None
    is_dimensionless: bool
    box_corner: list[float]  # of a catalogue's box, in the coordinates of its observer
    simulation: dict[str, Any]  # the settings of the test field; empty for any other field
    beams: list[float]  # the rms length that a radio cube's header gave each chunk, or else 0
    n_splits: int  # that were crossed to remove their noise; 0 for a plain measurement

    @classmethod
    def of(cls, settings: dict[str, Any], about: Mapping[str, Any]) -> "Record":
        """Read the two dicts of a result of any release."""
        stated = about.get("regions") or [{"settings": settings, "survey": about.get("survey")}]
        regions = []
        for region, inputs in zip(stated, inputs_by_region(about), strict=True):
            options = {k: v for k, v in inputs[0].items() if k not in ("name", "read")}
            mocks = [item.get("read") for item in inputs]
            survey = region["survey"] and _survey_record(region["survey"], mocks)
            regions.append(Region(region["settings"], options, survey))
        return cls(
            regions=regions,
            n_realizations=about.get("n_realizations", 1),
            sides=tuple(about.get("sides", (0, 0, 0))),
            n_chunks=len(about.get("chunks", ())),
            is_tapered=any(item.get("taper") for item in about.get("inputs", ())),
            length_unit=about.get("length_unit"),
            is_dimensionless=bool(about.get("dimensionless")),
            box_corner=about.get("box_corner", [0.0, 0.0, 0.0]),
            simulation=_read(inputs_by_region(about)[0][0]).get("simulation", {}),
            n_splits=about.get("splits", 0),
            beams=[
                read.get("beam", 0.0)
                for read in about.get("chunks") or [_read(inputs_by_region(about)[0][0])]
            ],
        )

    @property
    def survey(self) -> SurveyRecord | None:
        """That of the first region."""
        return self.regions[0].survey

    @property
    def is_combined(self) -> bool:
        return len(self.regions) > 1

    @property
    def is_cross(self) -> bool:
        """Whether different fields lie on the sides of the triangles."""
        return len(set(self.sides)) > 1

    @property
    def has_shot_noise(self) -> bool:
        """Whether self-pairs were subtracted, if the field had any."""
        return self.regions[0].options.get("shot_noise") is not False

    def effective_redshift(self, statistic: str) -> float:
        """The mean over a survey, as P or B weights it. It is NaN where it is not known."""
        surveys = [region.survey for region in self.regions if region.survey]
        if not surveys:
            return math.nan
        redshifts = [survey.redshifts[statistic] for survey in surveys]
        return float(np.average(redshifts, weights=[survey.norms[statistic] for survey in surveys]))

    def norm(self, statistic: str) -> float:
        """What P or B was divided by, over all the regions."""
        return sum(region.norm(statistic) for region in self.regions)


def inputs_by_region(about: Mapping[str, Any]) -> list[list[dict[str, Any]]]:
    """`about` lists the inputs region by region, and every region has equally many."""
    inputs = about.get("inputs") or [{}]
    n_regions = len(about.get("regions", ())) or 1
    size, spare = divmod(len(inputs), n_regions)
    if spare:  # release 25d4675 did not list the regions of a combination of combinations
        return [inputs] * n_regions
    return [inputs[start : start + size] for start in range(0, len(inputs), size)]


def _read(item: Mapping[str, Any]) -> dict[str, Any]:
    return item.get("read") or {}


def draws_of(about: Mapping[str, Any]) -> set[tuple[int, ...]]:
    """The seed, the region and the number of each realization that bispoles simulated."""
    inputs = about.get("inputs", ())
    noted = [_read(item)["draws"] for item in inputs if "draws" in _read(item)]
    if not noted and len(inputs) == 1 and about.get("mocks", {}).get("shard") == [0, 1]:
        # Release 894ec22 noted none, but the numbers of a whole run are known.
        region = region_number(about["survey"]["box_corner"])
        noted = [[about["seed"], region, 0, about["n_realizations"]]]
    return {
        (seed, region, number)
        for seed, region, first, stop in noted
        for number in range(first, stop)
    }


def region_number(box_corner: Sequence[float]) -> int:
    """Joins the seed of a survey's mocks, so that caps with one seed are still independent."""
    return zlib.crc32(np.array(box_corner, np.float32).tobytes())


def _survey_record(survey: Mapping[str, Any], mocks: Sequence[Any]) -> SurveyRecord:
    """`mocks` has the record of what was read, for each realization."""
    first = mocks[0]
    for_power = None
    if "for_power" in first:
        for_power = _survey_record(survey, [mock["for_power"] for mock in mocks])
    randoms = [_randoms_totals(mock) for mock in mocks]
    densities = [
        mock["alpha"] * (census.weight_with_fkp or census.count)
        for mock, census in zip(mocks, randoms, strict=True)
    ]
    return SurveyRecord(
        norms={statistic: survey[name] for statistic, name in NORM_NAMES.items()},
        alpha=first["alpha"],
        mean_norms={
            statistic: float(np.mean([mock[name] for mock in mocks]))
            for statistic, name in NORM_NAMES.items()
        },
        mean_alpha=float(first["alpha"] * np.mean(densities) / densities[0]),
        normalisation=survey.get("normalisation", ""),
        omega_m=survey["omega_m"],
        box_corner=survey.get("box_corner", [0.0, 0.0, 0.0]),
        galaxies=PointTotals(first["n_points"], first.get("weight"), first.get("weight_with_fkp")),
        randoms=randoms[0],
        columns=first,
        redshifts={name: survey.get(key) or math.nan for name, key in REDSHIFT_NAMES.items()},
        for_power=for_power,
    )


def _randoms_totals(read: Mapping[str, Any]) -> PointTotals:
    randoms = read["randoms"]
    return PointTotals(**randoms.get("totals", {"count": randoms["n_points"]}))
