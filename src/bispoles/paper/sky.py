"""The test field as a survey: distorted along each line of sight, and sampled in a footprint."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.fft

from bispoles.core.compute.fft import wave_numbers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.theory.blur import SHARP, Blur

RANDOMS_PER_GALAXY = 5
MOST_EMPTY = 1e-3  # of the cells; beyond it, clipping at a density of 0 changes the spectra

Catalogue = dict[str, np.ndarray]


@dataclass(frozen=True)
class Footprint:
    """A patch of even density, between limits of RA and Dec, in degrees, and of distance."""

    ra: tuple[float, float]
    dec: tuple[float, float]
    distance: tuple[float, float]

    @classmethod
    def of(cls, limits: list[float], box_size: float) -> "Footprint":
        footprint = cls(*zip(limits[::2], limits[1::2], strict=True))
        is_rising = all(
            low < high for low, high in (footprint.ra, footprint.dec, footprint.distance)
        )
        if (
            not is_rising
            or footprint.ra[1] - footprint.ra[0] > 360
            or np.abs(footprint.dec).max() > 90
            or footprint.distance[0] < 0
        ):
            raise BispolesError(
                f"footprint is {limits}; give the lower and the upper limit of RA, of Dec and of "
                "distance."
            )
        if (width := np.ptp(footprint.outline(), axis=1).max()) > box_size:
            raise BispolesError(f"The footprint is {width:.4g} across; raise box_size above that.")
        return footprint

    @property
    def volume(self) -> float:
        sides = np.diff(
            [np.radians(self.ra), np.sin(np.radians(self.dec)), np.power(self.distance, 3)]
        )
        return float(sides.prod() / 3)

    def places(self, shares: np.ndarray) -> np.ndarray:
        """[axis, point]. Shares that fill the unit cube evenly fill the footprint evenly."""
        ra = np.interp(shares[0], [0, 1], np.radians(self.ra))
        sine = np.interp(shares[1], [0, 1], np.sin(np.radians(self.dec)))
        distance = np.cbrt(np.interp(shares[2], [0, 1], np.power(self.distance, 3)))
        across = distance * np.sqrt(1 - sine**2)
        return np.array([across * np.cos(ra), across * np.sin(ra), distance * sine])

    def outline(self) -> np.ndarray:
        return self.places(np.indices((41, 41, 2)).reshape(3, -1) / [[40], [40], [1]])


def sample_survey(
    field: np.ndarray,
    box_size: float,
    beta1: float,
    footprint: Footprint,
    n_galaxies: int,
    rng: np.random.Generator,
    blur: Blur = SHARP,
) -> tuple[Catalogue, Catalogue]:
    """Galaxies and randoms, from a periodic field in real space around the footprint."""
    outline = footprint.outline()
    cell = box_size / len(field)
    corner = (outline.min(axis=1) + outline.max(axis=1) - box_size)[:, None] / 2
    density = 1 + distort(field, corner + cell * (np.arange(len(field)) + 0.5), beta1)
    if (empty := np.mean(density < 0)) > MOST_EMPTY:
        log.warning(
            "%.2g%% of the cells have a negative density, so the galaxies lack the model's "
            "spectra; lower power_amplitude.",
            100 * empty,
        )

    galaxies = []
    for level in range(int(np.ceil(density.max()))):  # each pass fills one unit of density
        trials = footprint.places(rng.random((3, rng.poisson(n_galaxies))))
        true_places = trials + _errors(trials, blur, rng) if blur else trials
        at_trials = density[*np.floor((true_places - corner) / cell).astype(int) % len(field)]
        galaxies.append(np.compress(level + rng.random(len(at_trials)) < at_trials, trials, axis=1))
    randoms = footprint.places(rng.random((3, RANDOMS_PER_GALAXY * n_galaxies)))

    def catalogue(places: np.ndarray) -> Catalogue:
        nbar = np.full(places.shape[1], n_galaxies / footprint.volume, np.float32)
        return dict(zip("xyz", places.astype(np.float32), strict=True)) | {"NZ": nbar}

    return catalogue(np.hstack(galaxies)), catalogue(randoms)


def _errors(places: np.ndarray, blur: Blur, rng: np.random.Generator) -> np.ndarray:
    """[axis, point]: a Gaussian error of each place, along its line of sight and across it."""
    errors = rng.standard_normal(places.shape)
    along = places * (errors * places).sum(axis=0) / np.square(places).sum(axis=0)
    return blur.redshift_error * along + blur.beam * (errors - along)


def distort(field: np.ndarray, centres: np.ndarray, beta1: float) -> np.ndarray:
    """δ + β1 n_i n_j (k_i k_j / k²) δ, for cells whose centres along each axis are given.

    Galaxies fill a cell evenly, which smooths the field, so that is undone beforehand.
    """
    n = len(field)
    waves = wave_numbers(n, n)
    k = np.ix_(waves, waves, waves[: n // 2 + 1])
    x = np.ix_(*centres)
    modes = scipy.fft.rfftn(field)
    for along in k:
        modes /= np.sinc(along / (2 * np.pi))
    k_squared, x_squared = (np.maximum(a**2 + b**2 + c**2, 1e-30) for a, b, c in (k, x))
    total = scipy.fft.irfftn(modes, field.shape)
    for i, j in itertools.combinations_with_replacement(range(3), 2):
        tide = scipy.fft.irfftn(modes * (k[i] * k[j] / k_squared).astype(np.float32), field.shape)
        total += beta1 * (1 if i == j else 2) * x[i] * x[j] / x_squared * tide
    return total
