"""What a radio cube's header says of its channels, pixels, beam and unit. Astropy reads it."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bispoles.core.cosmology import MAX_REDSHIFT
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header
    from astropy.wcs import WCS

HYDROGEN_LINE = 1420.405751768e6  # in Hz
FWHM_PER_RMS = math.sqrt(8 * math.log(2))
ROUND_ENOUGH = 1.2  # the ratio of a beam's axes, or of its widths in two channels
# FITS has no rule for the case of a unit.
UNITS = {"k": "K", "kelvin": "K", "mk": "mK", "uk": "uK", "jy": "Jy", "ujy": "uJy"}


@dataclass(frozen=True)
class RadioHeader:
    """Arrays run over the channels, and angles are in radians."""

    frequencies: np.ndarray  # in Hz
    rest_frequency: float
    pixel_angles: list[float]  # along the two axes of the sky, in NumPy's order
    distortion: float  # the most by which a step between pixels differs from that, as a share
    beam_angles: np.ndarray | None  # the rms
    unit: str
    to_unit: np.ndarray  # the factor that brings the values into it

    @property
    def redshifts(self) -> np.ndarray:
        return self.rest_frequency / self.frequencies - 1


def read(file: "HDUList", header: "Header", path: Path) -> RadioHeader:
    from astropy.wcs import WCS

    try:
        wcs = WCS(header, file)
        frequencies, rest_frequency = _channels(wcs, path)
        pixel_angles, distortion = _pixels(wcs)
    except ValueError as error:
        if isinstance(error, BispolesError):
            raise
        raise BispolesError(
            f"The coordinates of {path} cannot be read ({' '.join(str(error).split())}); mend its "
            "header, or give box_size in place of omega_m."
        ) from None
    axes = _beam_axes(file, header, len(frequencies), path)
    # Over all directions on the sky, an ellipse acts as a circle of the same mean square.
    beam_angles = None if axes is None else np.sqrt(np.mean(axes**2, axis=0))
    areas: dict[str, float | np.ndarray] = {"pix": math.prod(pixel_angles), "sr": 1.0}
    if axes is not None:
        areas["beam"] = 2 * np.pi * axes.prod(axis=0)
    unit, to_unit = _temperature(str(header.get("BUNIT", "")), frequencies, areas, path)
    return RadioHeader(
        frequencies, rest_frequency, pixel_angles, distortion, beam_angles, unit, to_unit
    )


def _channels(wcs: "WCS", path: Path) -> tuple[np.ndarray, float]:
    """Their frequencies, and that of the line. Velocities and wavelengths are converted."""
    from astropy.constants import c

    if not wcs.has_spectral:
        raise ValueError("its spectral axis is of no known kind")
    spectral = wcs.spectral
    stated = wcs.wcs.restfrq or (c.value / wcs.wcs.restwav if wcs.wcs.restwav else 0)
    spectral.wcs.restfrq = stated or HYDROGEN_LINE
    is_frequency = spectral.wcs.ctype[0].startswith("FREQ")
    if not is_frequency:
        spectral.wcs.sptr("FREQ-???")
    frequencies = spectral.all_pix2world(np.arange(wcs.pixel_shape[wcs.wcs.spec]), 0)[0]
    rest_frequency = float(stated or HYDROGEN_LINE)
    # Imagers write the band's own frequency there if no line was named.
    width = abs(frequencies[1] - frequencies[0])
    if is_frequency and rest_frequency <= frequencies.max() + width < HYDROGEN_LINE:
        log.warning(
            "The rest frequency of %s lies within its band, so the 21-cm line is taken; for "
            "another line, set RESTFRQ.",
            path,
        )
        rest_frequency = HYDROGEN_LINE
    is_cosmic = (frequencies < rest_frequency) & (frequencies > rest_frequency / MAX_REDSHIFT)
    if not is_cosmic.all():
        raise BispolesError(
            f"{path} runs from {frequencies.min():.6g} to {frequencies.max():.6g} Hz, which is no "
            f"redshift of a line at {rest_frequency:.6g} Hz; check its CUNIT and its RESTFRQ."
        )
    return frequencies, rest_frequency


def _pixels(wcs: "WCS") -> tuple[list[float], float]:
    """The true angle of a step in the middle of the image, and how far that holds at its edges."""
    sky = wcs.celestial
    sizes = np.array([wcs.pixel_shape[axis] for axis in sorted([wcs.wcs.lng, wcs.wcs.lat])])
    places = np.array(list(itertools.product([0.5, 0, 1], repeat=2))) * (sizes - 1)
    steps = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])

    def angles_of(step: np.ndarray) -> np.ndarray:
        from astropy.coordinates import angular_separation

        ends = (np.radians(sky.all_pix2world(places + sign * step / 2, 0)) for sign in (-1, 1))
        order = [sky.wcs.lng, sky.wcs.lat]
        return angular_separation(*(end[:, axis] for end in ends for axis in order))

    angles = np.array([angles_of(step) for step in steps])
    middle = angles[:2, 0]
    if not np.all(middle > 0):
        raise ValueError("its middle is not on the sky")
    misses = np.abs(angles / np.linalg.norm(steps * middle, axis=1)[:, None] - 1)
    return middle[::-1].tolist(), float(np.nan_to_num(misses, nan=1).max())


def _beam_axes(file: "HDUList", header: "Header", n_channels: int, path: Path) -> np.ndarray | None:
    """[major or minor, channel], as rms angles. CASA lists them in a table of their own."""
    from astropy import units

    if "BEAMS" in file:
        table = file["BEAMS"]
        if len(table.data) != n_channels:
            raise BispolesError(f"{path} lists other beams than channels; export it again.")
        widths = [
            (table.data[name] * units.Unit(table.columns[name].unit or "arcsec")).to_value("rad")
            for name in ("BMAJ", "BMIN")
        ]
    elif header.get("BMAJ"):
        stated = header["BMAJ"], header.get("BMIN") or header["BMAJ"]
        widths = [np.full(n_channels, math.radians(width)) for width in stated]
    else:
        return None
    axes = np.array(widths, float) / FWHM_PER_RMS
    is_known = np.all(axes > 1e-12, axis=0)  # a flagged channel has no beam
    if not is_known.any():
        return None
    axes[:, ~is_known] = np.median(axes[:, is_known], axis=1, keepdims=True)
    if axes.max() > ROUND_ENOUGH * axes.min():
        log.warning(
            "The beam of %s is up to %.2g times as wide in one direction or channel as in another, "
            "and models take one round beam for each chunk; smooth the cube to such a beam.",
            path,
            axes.max() / axes.min(),
        )
    return axes


def _temperature(
    stated: str, frequencies: np.ndarray, areas: dict[str, float | np.ndarray], path: Path
) -> tuple[str, np.ndarray]:
    """The unit of the converted cube, and each channel's factor. `areas` are in steradians."""
    from astropy import units

    name, _, area = stated.replace(" ", "").replace("beam-1", "/beam").partition("/")
    area = area.lower().removesuffix("el")
    unit = units.Unit(UNITS.get(name.lower(), name), parse_strict="silent")
    if unit.is_equivalent(units.K) and not area:
        return "mK", np.full(len(frequencies), unit.to(units.mK))
    if not unit.is_equivalent(units.Jy):
        log.warning(
            "%s states %s, so it is not converted to mK; if it should be, set BUNIT.",
            path,
            f"the unit {stated!r}" if stated else "no unit",
        )
        return "its own unit", np.ones(len(frequencies))
    if area not in areas:
        remedy = "add BMAJ and BMIN" if area == "beam" else "write Jy/beam, Jy/pixel or Jy/sr"
        raise BispolesError(f"{path} is in {stated!r}, but over which area is not known; {remedy}.")
    intensity = unit / units.sr / np.broadcast_to(areas[area], frequencies.shape)
    equivalence = units.brightness_temperature(frequencies * units.Hz)
    return "mK", intensity.to_value(units.mK, equivalence)
