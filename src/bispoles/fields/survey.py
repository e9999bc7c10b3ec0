"""A galaxy survey as a field: F = galaxies - α randoms, each point weighted with w f."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.fields import density, footprint, mismatch
from bispoles.fields.field import Field, SelfPairs, Spectrum
from bispoles.fields.point_grids import SECONDS_PER_POINT, grids_bytes, seen_modes
from bispoles.fields.tracers import Gridding, Tracers
from bispoles.fields.waves import WaveVectors
from bispoles.io.messages import log
from bispoles.settings.common import Settings

PADDING = 1.2  # keeps the far sides of the survey from meeting across the periodic box
ORIGIN = (0.0, 0.0, 0.0)
DENSITY_TOLERANCE = 0.15  # small holes in the mask make n̄ differ from the smoothed density
FEWEST_RANDOMS = 1000  # from which their density can be told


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

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n_grid

    @cached_property
    def _span(self) -> np.ndarray:
        mismatch.compare(self.data, self.randoms)
        self._check_density()
        both = self.data.census, self.randoms.census
        return np.maximum(*(c.high for c in both)) - np.minimum(*(c.low for c in both))

    @property
    def alpha(self) -> float:
        return self.data.census.weight / self.randoms.census.weight

    def _check_density(self) -> None:
        sample = self.randoms.census.sample
        if not self.randoms.record["density"] or len(sample.weights) < FEWEST_RANDOMS:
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
        return {own.name: (chunk.positions for chunk in own.chunks()) for own in both}

    def own_box(self) -> tuple[float, ...]:
        """With cubic cells. Only the randoms count, so that all their mocks get one box."""
        census = self.randoms.census
        longest = PADDING * max(self.shape) * ((census.high - census.low) / self.shape).max()
        unit = 10.0 ** (math.floor(math.log10(max(longest, 1e-20))) - 2)
        return tuple(
            round(math.ceil(longest / unit) * unit * n / max(self.shape), 12) for n in self.shape
        )

    def check(self, settings: Settings) -> None:
        super().check(settings)
        if self.on_sky and settings.observer not in (None, ORIGIN):
            raise BispolesError("Sky coordinates have their observer at 0 0 0; leave out observer.")
        if np.any(self._span > settings.box_size):
            raise BispolesError(
                f"{self.name} and its randoms span {' x '.join(f'{s:.5g}' for s in self._span)}, "
                "which the box does not hold; leave out box_size, or give a larger one."
            )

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
        source = "" if self.randoms.record["density"] else "; n̄ is estimated from the randoms"
        return f"{line}; alpha {self.alpha:.4g}{source}"

    def reading_seconds(self) -> float:
        return 4 * SECONDS_PER_POINT * (self.data.census.count + self.randoms.census.count)

    def input_bytes(self, waves: WaveVectors) -> float:
        return grids_bytes(self.shape, self.interlace, True, True) + 2 * 8 * math.prod(self.shape)

    def norms(self, workers: Workers) -> np.ndarray:
        """I_2 and I_3."""
        randoms, powers = self.randoms, np.array([2, 3])
        if randoms.record["density"]:
            return self.alpha * randoms.census.norms
        if randoms.norms is None:
            own = density.own_norms(randoms.census.sample, workers.threads)
            randoms.norms = own / randoms.census.weight**powers
        return randoms.norms * self.data.census.weight**powers

    def gridding(self, waves: WaveVectors) -> Gridding:
        box, census = np.array(waves.settings.box_size), self.randoms.census
        corner = (census.low + census.high - box) / 2
        return Gridding(self.shape, box, corner, self.assignment, self.interlace, waves.reach)

    def _spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        gridding, alpha, norms = self.gridding(waves), self.alpha, self.norms(workers)
        randoms, data = self.randoms.assign(gridding, workers), self.data.assign(gridding, workers)
        _, second, third = data.totals + (-alpha) ** np.arange(1, 4) * randoms.totals
        if not (np.all(norms > 0) and second > 0):
            raise BispolesError(
                f"The randoms of {self.name} give a normalisation of 0; check their weights and "
                "density column, or use more randoms."
            )
        observer, modes = list(np.array(waves.observer or ORIGIN) - gridding.corner), []
        for power, degrees in ((1, waves.degrees), (2, waves.pair_degrees)):
            grid = data.grids.pop(0)
            grid += (-alpha) ** power * randoms.grids.pop(0)
            modes.append(seen_modes(grid, second ** (power / 2), waves, workers, observer, degrees))
        self.about = self._about(gridding, alpha, norms)
        return Spectrum(modes[0], SelfPairs(modes[1], second, third), (norms[0], norms[1]), None)

    def _about(self, gridding: Gridding, alpha: float, norms: np.ndarray) -> dict[str, Any]:
        data, randoms = self.data.census, self.randoms.census
        self.record |= self.data.record | {"n_points": data.count}
        self.record["randoms"] = {
            "name": self.randoms.name,
            "n_points": randoms.count,
            **self.randoms.record,
        }
        self.record |= {"alpha": float(alpha), "I_2": float(norms[0]), "I_3": float(norms[1])}
        survey = {name: self.record[name] for name in ("alpha", "I_2", "I_3")} | {
            "normalisation": "density column" if self.randoms.record["density"] else "randoms",
            "omega_m": self.omega_m,
            "box_size": gridding.box.tolist(),
            "box_corner": gridding.corner.tolist(),
        }
        return {"survey": survey, "footprint": footprint.summary(data, randoms)}
