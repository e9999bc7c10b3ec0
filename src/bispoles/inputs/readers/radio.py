"""A cube on the sky and in frequency, as a comoving box or a light cone, in mK."""

import math
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.cosmology import distance_function, redshift_of
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.inputs.fields.arrays import Sliceable
from bispoles.inputs.readers import radio_header
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.units import Length

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header

# The share by which a cell's true size may differ from the box's, before the cube is resampled.
# Over a whole box the near and the far end cancel to first order. In a part of it they do not.
MOST_STRETCH = 0.05
MOST_STRETCH_OF_PARTS = 0.01
FLAT_ENOUGH = 0.02  # the same share on the sky
MOST_NAMED = 12  # runs of empty channels


def in_comoving_space(
    content: Content, file: "HDUList", header: "Header", path: Path, options: ReadOptions
) -> Content:
    """The content of a FITS cube with its box, its redshifts and its beam, in Mpc/h."""
    stored: Any = content.data
    assert content.los is not None
    axis = "xyz".index(content.los)
    sky = radio_header.read(file, header, path)
    distances = distance_function(options.omega_m)(sky.redshifts)
    depths = np.abs(np.gradient(distances))
    stretch = max(np.ptp(distances) / distances.mean(), np.ptp(depths) / depths.mean()) / 2
    is_in_parts = options.slices is not None or (options.chunks or 1) > 1
    is_resampled = stretch > (MOST_STRETCH_OF_PARTS if is_in_parts else MOST_STRETCH)
    if sky.distortion > FLAT_ENOUGH:
        log.warning(
            "%s is too wide for a flat sky: pixels at its edge differ in size by %.0f%% from those "
            "in its middle, and so does their k. Cut it into fields of at most 15° a side.",
            path,
            100 * sky.distortion,
        )

    even = np.linspace(distances[0], distances[-1], len(distances))
    across = distances.min() if is_resampled else distances.mean()
    cells = [across * angle for angle in sky.pixel_angles]
    cells.insert(axis, abs(even[1] - even[0]))
    redshifts = redshift_of(even, options.omega_m) if is_resampled else sky.redshifts
    beams = None
    record = {
        "unit": sky.unit,
        "rest_frequency": sky.rest_frequency,
        "length_error": float(sky.distortion + (0 if is_resampled else stretch)),
    }
    if sky.beam_angles is not None:
        order = np.argsort(distances)
        beams = sky.beam_angles * distances
        if is_resampled:
            beams = np.interp(even, distances[order], beams[order])
        record["beam"] = float(beams.mean())
    kind = "resampled to a light cone" if is_resampled else "as a box"
    return replace(
        content,
        format=f"radio cube in {sky.unit}, {kind}, lengths to {record['length_error']:.1%}",
        data=_Converted(stored, axis, sky, distances if is_resampled else None, path),
        used=(*content.used, "omega_m"),
        box_size=tuple(float(cell * n) for cell, n in zip(cells, stored.shape, strict=True)),
        length=Length(1, over_h=True),
        record=record,
        redshifts=lambda: redshifts,
        beams=beams,
    )


class _Converted:
    """The cube's values. With `distances` they are resampled. All are read when one is needed."""

    def __init__(
        self,
        stored: Sliceable,
        axis: int,
        sky: radio_header.RadioHeader,
        distances: np.ndarray | None,
        path: Path,
    ) -> None:
        self.shape = tuple(stored.shape)
        self.dtype = np.dtype(float)
        self._stored = stored
        self._axis = axis
        self._sky = sky
        self._distances = distances
        self._path = path
        self._lock = Lock()

    def __getitem__(self, rows: Any) -> np.ndarray:
        with self._lock:
            return self._values[rows]

    @cached_property
    def _values(self) -> np.ndarray:
        channels = np.moveaxis(np.array(self._stored[0 : self.shape[0]], float), self._axis, 0)
        channels *= self._sky.to_unit[:, None, None]
        _fill_empty(channels, self._sky.frequencies, self._path)
        if self._distances is not None:
            channels = _resampled(channels, self._distances)
        return np.moveaxis(channels, 0, self._axis)


def _fill_empty(channels: np.ndarray, frequencies: np.ndarray, path: Path) -> None:
    """Give flagged channels the mean of the others. They are all NaN, or all 0."""
    is_finite = np.isfinite(channels)
    is_empty = ~np.any(is_finite & (channels != 0), axis=(1, 2))
    has_gaps = ~is_empty & ~is_finite.all(axis=(1, 2))
    if is_empty.all():
        raise BispolesError(f"Every channel of {path} is empty or NaN; check its data.")
    if has_gaps.any():
        raise BispolesError(
            f"{path} has NaN pixels in the channel(s) {_named(has_gaps, frequencies)}. They would "
            "act as a mask, for which a box has no window; crop the cube, or fill them."
        )
    if is_empty.any():
        channels[is_empty] = channels.mean(axis=(1, 2))[~is_empty].mean()
        share = 100 * is_empty.mean()
        log.warning(
            "%s has the empty or NaN channel(s) %s, which get the mean of the others. That lowers "
            "P by %.2g to %.2g%% and B by %.2g to %.2g%%, and spreads foregrounds to every k_par; "
            "fill them first, or measure slices between them.",
            path,
            _named(is_empty, frequencies),
            *(share, min(2 * share, 100), share, min(3 * share, 100)),
        )


def _named(is_chosen: np.ndarray, frequencies: np.ndarray) -> str:
    """Such as: 3 (150.3 MHz), 7 to 9 (from 150.7 MHz). Channels count from 0."""
    names = []
    for run in re.finditer("1+", "".join(map(str, is_chosen.astype(int)))):
        first = run.start()
        last = run.end() - 1
        start = f"{frequencies[first] / 1e6:.6g} MHz"
        names.append(f"{first} ({start})" if first == last else f"{first} to {last} (from {start})")
    more = f" and {len(names) - MOST_NAMED} more runs" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def _resampled(channels: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Channels that are evenly far apart, and all as wide as the nearest."""
    for channel, distance in zip(channels, distances, strict=True):
        first, second = (
            _interpolation((np.arange(n) - (n - 1) / 2) * distances.min() / distance + (n - 1) / 2)
            for n in channel.shape
        )
        channel[...] = first @ channel @ second.T
    order = np.argsort(distances)
    even = np.linspace(distances[0], distances[-1], len(distances))
    return np.tensordot(_interpolation(np.interp(even, distances[order], order)), channels, 1)


def _interpolation(places: np.ndarray) -> np.ndarray:
    """[place, sample], by a series of cosines. Unlike a spline, it damps no wave."""
    n = len(places)
    waves = math.pi * np.arange(n) / n
    weights = np.where(waves > 0, 2, 1) / n
    return (
        np.cos(np.outer(places + 0.5, waves))
        * weights
        @ np.cos(np.outer(waves, np.arange(n) + 0.5))
    )
