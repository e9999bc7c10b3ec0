"""A grid of values as a field, read one slice at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.arrays import Sliceable
from bispoles.inputs.fields.field import Field, Spectrum
from bispoles.inputs.fields.guards import check_density
from bispoles.inputs.fields.modes import Modes, grid_modes, remove_window, unit_scale
from bispoles.inputs.fields.sharp_grid import SharpGrid, padded_grid, sharp_bytes, sharpened
from bispoles.inputs.fields.waves import WaveVectors

LARGEST_RANGE = 1e40  # of a field's values; beyond it, the variance of B would overflow


@dataclass(eq=False, kw_only=True)
class Grid(Field):
    """Values on a grid. `stored` is the field's transpose if `reverse`."""

    stored: Sliceable
    reverse: bool = False
    contrast: bool = False
    window: str | None = None
    other_unit: str | None = None  # the file's, where the user names another
    redshifts: Callable[[], np.ndarray] | None = None  # of a light cone's slices
    beams: np.ndarray | None = None  # the rms length of a radio cube's beam in each slice

    @property
    def shape(self) -> tuple[int, ...]:
        shape = tuple(self.stored.shape)
        return shape[::-1] if self.reverse else shape

    def check(self, settings: Settings) -> None:
        super().check(settings)
        if self.other_unit and self.fits(settings.box_size):
            raise BispolesError(
                f"{self.name} states its box in {self.other_unit}, not {self.length_unit}; drop "
                "length_unit, or also give box_size in that unit."
            )
        if self.los not in (None, settings.los):
            log.warning(
                "%s has its line of sight along %s, but los is %s.",
                self.name,
                self.los,
                settings.los,
            )

    def input_bytes(self, waves: WaveVectors) -> float:
        return sharp_bytes(waves, 2) if waves.needs_grid else 0

    def check_one_length(self) -> None:
        if len(set(self.shape)) > 1:
            log.warning(
                "%s has %s cells, so one box length stretches them; give all three sides, as in "
                "--box-size Lx Ly Lz.", self.name, " x ".join(map(str, self.shape)),
            )  # fmt: skip

    def contents(self) -> str:
        words = [f"a grid of {' x '.join(map(str, self.shape))}"]
        if self.contrast:
            words.append("divided by its mean")
        if self.window:
            words.append(f"{self.window} window removed")
        return ", ".join(words)

    @cached_property
    def _pivot(self) -> Any:
        first = np.asarray(self.stored[0:1])[0, 0, 0]
        return first if np.isfinite(first) else first.dtype.type(0)

    def _slice(self, i: int) -> np.ndarray:
        return np.asarray(self.stored[i : i + 1])[0]

    def _mean_offset(self, values: np.ndarray) -> float:
        if values.dtype.itemsize <= 4:  # a sum in double precision then loses nothing
            return float(values.mean(dtype=np.float64)) - float(self._pivot)
        return float(self._offsets(values).mean())

    def _offsets(self, values: np.ndarray) -> np.ndarray:
        """Values less one of the field's own, so that a large constant costs no precision."""
        fits_double = values.dtype.itemsize <= (8 if values.dtype.kind == "f" else 4)
        wide = np.float64 if fits_double else np.longdouble
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = np.subtract(values, self._pivot, dtype=wide)
            return offsets.astype(np.float64, copy=False)

    def _mean_and_extreme(self, workers: Workers) -> tuple[float, float]:
        """The mean offset and the largest one. A field that is not finite is refused."""

        def check_slice(i: int) -> tuple[float, float, int, np.ndarray]:
            values = self._slice(i)
            lowest, highest = self._offsets(np.array([values.min(), values.max()]))
            extreme = float(np.maximum(highest, -lowest))
            if extreme < LARGEST_RANGE:
                return self._mean_offset(values), extreme, 0, np.empty((0, 3))
            if math.isfinite(extreme):
                return 0, extreme, 0, np.empty((0, 3))
            bad = np.argwhere(~np.isfinite(self._offsets(values)))
            return 0, 0, len(bad), np.insert(bad[:3], 0, i, axis=1)

        slices = workers.map(check_slice, range(self.stored.shape[0]), "Check")
        means, extremes, n_bad, places = zip(*slices, strict=True)
        if sum(n_bad):
            first = np.concatenate(places)[:3].astype(int)
            first = first[:, ::-1] if self.reverse else first
            raise BispolesError(
                f"{self.name} has {sum(n_bad)} NaN or infinite value(s), first at "
                f"{', '.join(str(tuple(place)) for place in first.tolist())}; "
                "replace the missing values, with the field's mean for instance."
            )
        if max(extremes) >= LARGEST_RANGE:
            raise BispolesError(
                f"{self.name} has values that differ by {max(extremes):.1e}, whose bispectrum "
                "would overflow; check the number type and byte order, or rescale the field."
            )
        return float(np.mean(means)), max(extremes)

    def _check_density(self, offset: float, mean: float, workers: Workers) -> None:
        def spread(i: int) -> tuple[float, float]:
            values = self._offsets(self._slice(i)) - offset
            return float(np.square(values).mean()), float(values.min())

        variances, lowest = zip(
            *workers.map(spread, range(self.stored.shape[0]), "Check"), strict=True
        )
        check_density(self.name, mean, math.sqrt(np.mean(variances)), mean + min(lowest))

    def _taper_values(self) -> np.ndarray | None:
        """What multiplies the stored values once their mean is gone."""
        return None

    def make_spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        self.record["grid"] = list(self.shape)
        offset, extreme = self._mean_and_extreme(workers)
        size = max(extreme, 1e-290)
        taper = self._taper_values()
        divisor = float(self._pivot) + offset if self.contrast else 1.0
        if self.contrast:
            self._check_density(offset, divisor, workers)

        def read_slice(i: int) -> np.ndarray:
            values = self._offsets(self._slice(i))
            values -= offset
            values *= 1 / size if taper is None else taper[i] / size
            return values

        scale = size * unit_scale(waves) / divisor
        if waves.needs_grid:
            values = self._sharp_values(read_slice, waves, workers)
            return Spectrum.of_grid(
                SharpGrid.of(values, scale, waves.settings, (0, 0, 0)), waves, workers
            )
        modes = grid_modes(read_slice, self.reverse, waves, workers)
        if self.window:
            remove_window(modes, waves, self.window)
        return Spectrum(Modes(modes, scale))

    def _sharp_values(
        self, read_slice: Callable[[int], np.ndarray], waves: WaveVectors, workers: Workers
    ) -> np.ndarray:
        """The whole field, without its window, which must go before any harmonic multiplies it."""
        dtype = waves.settings.real_type
        shape = self.shape
        values = padded_grid(shape, dtype) if self.window else np.empty(shape, dtype)
        target = values[..., : shape[2]].T if self.reverse else values[..., : shape[2]]
        norm = math.prod(shape) ** -0.5

        def fill(i: int) -> None:
            np.multiply(read_slice(i), norm, out=target[i])

        workers.run(fill, range(len(target)), "Read")
        if not self.window:
            return values
        reach = np.array(waves.grid_reach)[np.argsort(waves.settings.axes)].tolist()
        return sharpened({0.0: values}, shape[2], self.window, reach, workers)
