"""A grid that is not periodic along the line of sight: some of its slices, and a taper."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import MIN_GRID, check_box
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.arrays import Sliceable
from bispoles.inputs.fields.field import Spectrum
from bispoles.inputs.fields.grid import Grid
from bispoles.inputs.fields.waves import WaveVectors

# SciPy gives the widths of these in samples, or designs them for their number of samples.
_SAMPLED_TAPERS = ("gauss", "gss", "general_gauss", "ggs", "exponential", "poisson", "cheb")


class Slices:
    """A run of slices along one axis of a stored array."""

    def __init__(self, whole: Sliceable, axis: int, start: int, stop: int) -> None:
        self._whole = whole
        self._axis = axis
        self._start = start
        self._stop = stop
        self.shape = tuple(stop - start if i == axis else n for i, n in enumerate(whole.shape))
        self.dtype = whole.dtype

    def __getitem__(self, rows: Any) -> np.ndarray:
        if self._axis == 0:
            return self._whole[rows.start + self._start : rows.stop + self._start]
        along_first = np.asarray(self._whole[rows]).swapaxes(0, self._axis)
        return along_first[self._start : self._stop].swapaxes(0, self._axis)


def _taper_line(taper: Any, n_slices: int) -> np.ndarray:
    """A window of SciPy's, such as hann or tukey:0.3, at the centres of the slices."""
    from scipy.signal import get_window

    words = taper if isinstance(taper, tuple | list) else re.findall(r"[^\s:,()=]+", str(taper))
    try:
        name, *numbers = words
        window: Any = (name.lower().replace("-", ""), *map(float, numbers))
        if window[0].startswith(_SAMPLED_TAPERS):
            line = get_window(window, n_slices, fftbins=False)
        else:
            line = get_window(window if numbers else window[0], 2 * n_slices)[1::2]
    except (ValueError, TypeError, AttributeError):
        line = np.array([np.nan])
    if not np.mean(line**3) > 0:
        raise BispolesError(
            f"taper is {taper!r}; choose a window of scipy.signal.get_window, with its "
            "parameters after colons, such as hann, blackman-harris or tukey:0.3."
        )
    return line


@dataclass(eq=False, kw_only=True)
class LightCone(Grid):
    """`stored` is the first of `n_chunks` equal runs of the slices of `whole`, from `start`."""

    whole: Grid
    axis: str
    start: int
    n_chunks: int
    taper: str | None

    @classmethod
    def of(
        cls, whole: Grid, axis: str, slices: Sequence[int] | None, n_chunks: int, taper: str | None
    ) -> "LightCone":
        """These slices of a grid along an axis, to be measured in equal chunks."""
        index = "xyz".index(axis)
        start, stop = slices or (0, whole.shape[index])
        depth, spare = divmod(stop - start, n_chunks)
        if stop > whole.shape[index] or depth < MIN_GRID:
            raise BispolesError(
                f"{whole.name} has {whole.shape[index]} slices along {axis}; choose slices within "
                f"those, and few enough chunks that each has at least {MIN_GRID}."
            )
        if taper is not None:
            _taper_line(taper, depth)  # refuses an unknown one now
        if spare:
            log.warning("Equal chunks leave out the last %d slice(s) of %s.", spare, whole.name)
        stored = Slices(whole.stored, 2 - index if whole.reverse else index, start, start + depth)
        attributes: dict[str, Any] = {f.name: getattr(whole, f.name) for f in fields(whole)} | {
            "stored": stored,
            "record": whole.record | {"slices": [start, start + depth * n_chunks]},
        }
        cone = cls(
            **attributes, whole=whole, axis=axis, start=start, n_chunks=n_chunks, taper=taper
        )
        cone.box_size = whole.box_size and cone.part_of(whole.box_size)
        measured = slice(start, start + depth * n_chunks)
        if whole.redshifts and whole.los == axis:
            cone.record["redshift"] = float(np.mean(whole.redshifts()[measured]))
        if whole.beams is not None and whole.los == axis:
            cone.record["beam"] = float(np.mean(whole.beams[measured]))
        return cone

    @property
    def redshift(self) -> float | None:
        """The mean over its slices."""
        return self.record.get("redshift")

    @property
    def _depth(self) -> int:
        return self.shape["xyz".index(self.axis)]

    def pieces(self) -> Sequence["LightCone"]:
        if self.n_chunks == 1:
            return [self]
        starts = self.start + self._depth * np.arange(self.n_chunks)
        return [
            self.of(self.whole, self.axis, (s, s + self._depth), 1, self.taper)
            for s in starts.tolist()
        ]

    def part_of(self, box_size: Any) -> tuple[float, ...]:
        if np.size(box_size) == 1:
            self.whole.check_one_length()
        sides = zip(check_box(box_size), self.shape, self.whole.shape, strict=True)
        return tuple(side if n == every else side * n / every for side, n, every in sides)

    def check(self, settings: Settings) -> None:
        if self.axis != settings.los:
            raise BispolesError(
                f"{self.name} was sliced along {self.axis}; give `read` the same los."
            )
        super().check(settings)

    def contents(self) -> str:
        words = [super().contents(), "slices {} to {}".format(*self.record["slices"])]
        if self.n_chunks > 1:
            words.append(f"in {self.n_chunks} chunks")
        if self.redshift:
            words.append(f"z = {self.redshift:.4g}")
        if "beam" in self.record:
            words.append(f"beam {self.record['beam']:.4g} rms")
        if self.taper:
            words.append(f"{self.taper} taper")
        return ", ".join(words)

    def _taper_values(self) -> np.ndarray | None:
        if self.taper is None:
            return None
        index = "xyz".index(self.axis)
        line = _taper_line(self.taper, self._depth)
        shape = [-1 if i == (2 - index if self.reverse else index) else 1 for i in range(3)]
        return np.broadcast_to(line.reshape(shape), self.stored.shape)

    def make_spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        if self.n_chunks > 1:
            raise BispolesError(
                "Chunks are for `measure`; in the workflow, give each run its slices."
            )
        spectrum = super().make_spectrum(waves, workers)
        self.about = {"redshift": self.redshift} if self.redshift else {}
        if self.taper is None:
            return spectrum
        line = _taper_line(self.taper, self._depth)
        second, third, sixth = (float(np.mean(line**power)) for power in (2, 3, 6))
        volume = waves.settings.volume
        return replace(
            spectrum, norms=(volume * second, volume * third), noise_gain=sixth / third**2
        )
