"""A galaxy survey as a field: F = galaxies - α randoms, each point weighted with w f."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields import guards
from bispoles.inputs.fields.field import Field, Spectrum
from bispoles.inputs.fields.point_grids import SECONDS_PER_POINT, grids_bytes
from bispoles.inputs.fields.waves import WaveVectors
from bispoles.inputs.surveys import density, footprint, mismatch
from bispoles.inputs.surveys.tracers import Gridding, Tracers

PADDING = 1.2  # keeps the far sides of the survey from meeting across the periodic box
ORIGIN = (0.0, 0.0, 0.0)
DENSITY_TOLERANCE = 0.15  # small holes in the mask make n̄ differ from the smoothed density
SAMPLE_BYTES = 4e8  # of the points that the guards and the estimate of n̄ keep
FEWEST_RANDOMS = 1000  # from which their density can be told
FULL_SPAN = 0.97  # of the box, along every axis
CORNER_CELLS = 5  # a side; a ball then leaves the cells at the corners empty
PERIODIC = (
    "if this is a periodic box, as after reconstruction, say so with --periodic or periodic=True"
)


@dataclass(eq=False, kw_only=True)
class Survey(Field):
    """The box is centred on the randoms. The observer is in the catalogue's own coordinates."""

    data: Tracers
    randoms: Tracers
    n_grid: tuple[int, ...]
    assignment: str = "pcs"
    interlace: bool = True
    omega_m: float | None = None  # None where no redshift became a distance
    on_sky: bool = False
    mean_density: Callable[[], density.MeanDensity] | None = None  # where weights need an estimate
    fkp_in_alpha: bool = False
    norm_cell: float | None = None
    shot_noise: bool = True
    is_periodic: bool = False
    power_survey: "Survey | None" = None  # the same points with the weights of P, if those differ
    _is_warned: bool = False
    partners: tuple["Survey", ...] = ()  # on the three sides of a cross-bispectrum

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n_grid

    @cached_property
    def _span(self) -> np.ndarray:
        mismatch.compare(self.data, self.randoms)
        if not self.is_periodic:
            self._check_density()
        low, high = self._extent
        data = self.data.census
        return np.maximum(high, data.high) - np.minimum(low, data.low)

    @property
    def alpha(self) -> float:
        data = self.data.census
        randoms = self.randoms.census
        if self.fkp_in_alpha:
            return data.weight_with_fkp / randoms.weight_with_fkp
        return data.weight / randoms.weight

    @property
    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners that hold the randoms, and those of every partner."""
        counts = [survey.randoms.census for survey in self.partners or [self]]
        return np.min([c.low for c in counts], axis=0), np.max([c.high for c in counts], axis=0)

    def _check_density(self) -> None:
        sample = self.randoms.census.sample
        if self._norm_source != "density column" or len(sample.weights) < FEWEST_RANDOMS:
            return
        factor, error = density.column_over_own(sample, self.alpha)
        if factor > 0 and abs(math.log(factor)) > DENSITY_TOLERANCE + 3 * error:
            log.warning(
                "%s of %s is %.2g times the weighted density of the galaxies themselves, which "
                "makes B %.2g times what it should be. It must be this sample's n̄, per cubed "
                "unit of length; mend it or the weights, or estimate it with --density none.",
                self.randoms.record["density"], self.randoms.name, factor, factor**-2,
            )  # fmt: skip

    def point_sets(self) -> dict[str, Iterable[np.ndarray]]:
        both = self.data, self.randoms
        return {tracers.name: (chunk.positions for chunk in tracers.chunks()) for tracers in both}

    def for_power(self) -> Field:
        return self.power_survey or self

    def own_box(self) -> tuple[float, ...] | None:
        """A box with cubic cells. Only the randoms count, so that all their mocks get one box."""
        if self.is_periodic:
            return None
        low, high = self._extent
        longest = PADDING * max(self.shape) * ((high - low) / self.shape).max()
        unit = 10.0 ** (math.floor(math.log10(max(longest, 1e-20))) - 2)
        return tuple(
            round(math.ceil(longest / unit) * unit * n / max(self.shape), 12) for n in self.shape
        )

    def check(self, settings: Settings) -> None:
        super().check(settings)
        if self.on_sky and settings.observer not in (None, ORIGIN):
            raise BispolesError("Sky coordinates have their observer at 0 0 0; leave out observer.")
        box = np.array(settings.box_size)
        span = self._span
        if self.is_periodic:
            guards.check_spread(self.randoms.name, self.randoms.census.count, *self._extent, box)
        elif np.any(span > box):
            remedy = PERIODIC if self._fills(box) else "leave out box_size, or give a larger one"
            raise BispolesError(
                f"{self.name} and its randoms span {' x '.join(f'{s:.5g}' for s in span)}, "
                f"which the box does not hold; {remedy}."
            )
        elif self._norm_source != "density column" and self._fills(box) and not self._is_warned:
            self._is_warned = True
            log.warning(
                "The randoms fill the box, and any structure in them raises I_2 and I_3, which "
                "lowers P and B; %s.",
                PERIODIC,
            )

    def _fills(self, box: np.ndarray) -> bool:
        """Whether the randoms span about this box, and reach into all its corners."""
        low, high = self._extent
        spans = (high - low) / box
        if self.on_sky or spans.min() < FULL_SPAN or spans.max() > guards.USUAL_SPREAD[1]:
            return False
        cells = np.histogramdd(self.randoms.census.sample.positions, bins=CORNER_CELLS)[0]
        return bool(cells.all())

    def contents(self) -> str:
        def words(tracers: Tracers, kind: str) -> str:
            record = tracers.record
            parts = [f"{tracers.census.count} {kind} at {' '.join(record['positions'])}"]
            parts += [
                f"{role} {record[role]}" for role in ("weights", "FKP", "density") if record[role]
            ]
            parts += [f"{n} rows {cause} left out" for cause, n in record.get("cut", {}).items()]
            unused = f" (unused: {' '.join(record['unused'][:6])})" if record["unused"] else ""
            return ", ".join(parts) + unused

        line = (
            f"{words(self.data, 'galaxies')}; {self.randoms.name}: {words(self.randoms, 'randoms')}"
        )
        source = "; n̄ is estimated from the randoms" if self._norm_source == "randoms" else ""
        return f"{line}; alpha {self.alpha:.4g}{source}"

    def reading_seconds(self) -> float:
        return 4 * SECONDS_PER_POINT * (self.data.census.count + self.randoms.census.count)

    def input_bytes(self, waves: WaveVectors) -> float:
        return grids_bytes(self.shape, self.interlace, True, waves, sharp=True) + SAMPLE_BYTES

    @property
    def _norm_source(self) -> str:
        if self.is_periodic:
            return "volume"
        if self.norm_cell:
            return "grid"
        return "density column" if self.randoms.record["density"] else "randoms"

    def norms(self, workers: Workers) -> np.ndarray:
        """I_2 and I_3 of this survey alone."""
        randoms = self.randoms
        powers = np.array([2, 3])
        if self._norm_source in ("density column", "volume"):
            return self.alpha * randoms.census.norms
        if randoms.norms is None:
            if self.norm_cell:
                sums = density.grid_norms(randoms, self.norm_cell)
            else:
                sums = density.own_norms(randoms.census.sample, workers.threads)
            randoms.norms = sums / randoms.census.weight**powers
        return randoms.norms * (self.alpha * randoms.census.weight) ** powers

    def _cross_norm(self, workers: Workers) -> float:
        """The geometric mean of the three I_3, times the overlap of their windows."""
        samples = [survey.randoms.census.sample for survey in self.partners]
        norm = density.overlap(samples, workers.threads)
        for survey in dict.fromkeys(self.partners):
            alone = density.overlap([survey.randoms.census.sample] * 3, workers.threads)
            norm *= (survey.norms(workers)[1] / alone) ** (self.partners.count(survey) / 3)
        return norm

    def gridding(self, waves: WaveVectors) -> Gridding:
        settings = waves.settings
        box = np.array(settings.box_size)
        corner = (np.add(*self._extent) - box) / 2
        if self.is_periodic:  # crossed boxes must agree on it exactly
            corner = box / 2 * np.rint(corner / (box / 2))
        reach = np.array(waves.grid_reach)[np.argsort(settings.axes)].tolist()
        return Gridding(
            self.shape, box, corner, self.assignment, self.interlace, reach, settings.real_type
        )

    def make_spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        gridding = self.gridding(waves)
        alpha = self.alpha
        data = self.data.census
        norms = None if self.is_periodic else self._checked_norms(workers)
        grids = gridding.grids()
        unit = abs(data.weight_with_fkp) / data.count or 1
        self.data.assign(grids, gridding, 1 / unit, workers)
        self.randoms.assign(grids, gridding, -alpha / unit, workers)
        self._note_points()
        volume = waves.settings.volume
        corner = gridding.corner.tolist()
        if norms is None:  # the field is then a density contrast, as that of a box is
            self.about = {"box_corner": corner}
            spectrum = grids.spectrum(unit * volume / data.weight_with_fkp, waves, workers, corner)
        else:
            self.about = self._about(gridding, norms, workers)
            spectrum = replace(
                grids.spectrum(unit, waves, workers, corner),
                norms=(norms[0], norms[1]),
                noise_gain=None,
                fill=min(data.weight_with_fkp**2 / norms[0] / volume, 1),
            )
        return spectrum if self.shot_noise else replace(spectrum, self_pairs=None)

    def _checked_norms(self, workers: Workers) -> np.ndarray:
        norms = self.norms(workers)
        if self.partners and self is self.partners[0]:
            norms[1] = self._cross_norm(workers)
        if not np.all(norms > 0):
            raise BispolesError(
                f"The randoms of {self.name} give a normalisation of 0; check their weights and "
                "density column, or use more randoms. Crossed surveys must overlap."
            )
        return norms

    def _note_points(self) -> None:
        """Add the catalogues' totals to the record of what was read."""
        data = self.data.census
        randoms = self.randoms.census
        self.record |= self.data.record | {
            "n_points": data.count,
            "weight": float(data.weight),
            "weight_with_fkp": float(data.weight_with_fkp),
            "alpha": float(self.alpha),
        }
        self.record["randoms"] = {
            "name": self.randoms.name,
            "n_points": randoms.count,
            "totals": randoms.totals(),
            **self.randoms.record,
        }

    def _about(self, gridding: Gridding, norms: np.ndarray, workers: Workers) -> dict[str, Any]:
        self.record |= {"I_2": float(norms[0]), "I_3": float(norms[1])}
        redshifts = self._effective_redshifts(workers)
        if self.power_survey:  # it has just been measured
            self.record["for_power"] = self.power_survey.record
            self.record["I_2"] = self.power_survey.record["I_2"]
            redshifts[0] = self.power_survey.about["survey"]["zeff"]
        survey = {name: self.record[name] for name in ("alpha", "I_2", "I_3")} | {
            "zeff": redshifts[0],
            "zeff_bispectrum": redshifts[1],
            "normalisation": self._norm_source,
            "omega_m": self.omega_m,
            "box_size": gridding.box.tolist(),
            "box_corner": gridding.corner.tolist(),
        }
        maps = footprint.summary(self.data.census, self.randoms.census)
        return {"survey": survey, "footprint": maps}

    def _effective_redshifts(self, workers: Workers) -> list[float | None]:
        """The effective redshifts of P and of B. They are unknown without a cosmology."""
        sample = self.randoms.census.sample
        if self.omega_m is None or not len(sample.weights):
            return [None, None]
        has_density = bool(self.randoms.record["density"])
        return [*density.effective_redshifts(sample, self.omega_m, has_density, workers.threads)]


def as_partners(fields: list[Field]) -> list[Field]:
    """Different surveys on the three sides get one box and one norm."""
    surveys = [field for field in fields if isinstance(field, Survey)]
    if not surveys or len(set(fields)) == 1:
        return fields
    if all(survey.is_periodic for survey in surveys) and len(surveys) == len(fields):
        return fields
    kinds = {(survey.omega_m, survey.is_periodic) for survey in surveys}
    if len(surveys) < len(fields) or len(kinds) > 1:
        raise BispolesError(
            "A survey can be crossed only with surveys of the same omega_m; give "
            "each field its randoms."
        )
    copies = {survey: replace(survey) for survey in surveys}
    for copy in copies.values():
        copy.partners = tuple(copies[survey] for survey in surveys)
    return [copies[survey] for survey in surveys]
