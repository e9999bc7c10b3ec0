"""What a shell measurement takes from the modes, besides its sums."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from bispoles.compute.parallel import Workers
from bispoles.fields.field import Spectrum
from bispoles.fields.local_modes import multipole_product
from bispoles.fields.power import power_multipoles
from bispoles.shells.bases import full_base, shell_means
from bispoles.shells.geometry import ShellGeometry
from bispoles.shells.octant import Octant
from bispoles.shells.shot_noise import shot_sums

K_BINS, MU_BINS = 4, 24  # within a shell, for the Gaussian errors


@dataclass(frozen=True)
class ShellProfile:
    """What a measurement takes from the modes, besides its sums."""

    scale: float  # turns the sums into Δ Δ Δ / norm
    power: np.ndarray  # [field, shell of the power spectrum, column]
    shot: np.ndarray | None = None  # [multipole, bin]
    side_power: np.ndarray | None = None  # [side, shell, bin of k, bin of |μ|]; none for a survey
    correlation: np.ndarray | None = None  # [side, side, shell]


def make_profile(
    geometry: ShellGeometry, spectra: Sequence[Spectrum], sides: Sequence[int], workers: Workers
) -> ShellProfile:
    octant, norm = geometry.octant, spectra[0].norm(3, geometry.settings)
    shot = shot_sums(geometry, spectra, sides, workers)
    return ShellProfile(
        math.prod(spectra[i].modes.scale for i in sides) / norm,
        np.array([power_multipoles(spectrum, octant) for spectrum in spectra]),
        None if shot is None else shot / norm,
        *(_side_power(octant, spectra, list(sides)) if spectra[0].noise_gain else ()),
    )


def _side_power(
    octant: Octant, spectra: Sequence[Spectrum], sides: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The power with its shot noise, and the correlation of the sides' fields."""
    modes, copies = octant.modes, np.maximum(octant.modes.copies, 1)
    bases = [full_base(octant, s.modes.values, np.dtype(float)) for s in spectra]
    signs = np.sign([s.modes.scale for s in spectra])

    def product(a: int, b: int) -> np.ndarray:
        """Summed over each mode's images."""
        return np.einsum("ixyl,ixyl->il", bases[a], bases[b]).ravel() * signs[a] * signs[b] / copies

    fields = range(len(spectra))
    squares = [product(a, a) for a in fields]
    totals = np.empty((len(fields), len(fields), octant.n_shells))
    for a, b in itertools.combinations_with_replacement(fields, 2):
        values = squares[a] if a == b else product(a, b)
        totals[a, b] = totals[b, a] = np.bincount(modes.shell, values, octant.n_shells)
    cross = totals / np.maximum(modes.counts, 1)
    auto = np.einsum("ffs->fs", cross)
    correlation = cross / np.maximum(np.sqrt(auto[:, None] * auto), 1e-300)
    power = np.array([_within_shells(octant, spectra[i], squares[i], auto[i]) for i in fields])
    return power[sides], correlation[sides][:, sides]


def _within_shells(
    octant: Octant, spectrum: Spectrum, squares: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """P[shell, bin of k, bin of |μ|], as a run with k times a run with μ."""
    modes, low, high = octant.modes, octant.modes.low, octant.modes.high

    def run(place: np.ndarray, n: int) -> np.ndarray:
        """Interpolated: the few modes of a low shell leave bins empty, and lie off centre."""
        cell = modes.shell * n + np.clip(place * n, 0, n - 1).astype(int)
        values = modes.copies, modes.copies * place, squares
        sums = np.array([np.bincount(cell, v, len(mean) * n).reshape(-1, n) for v in values])
        table = np.zeros((len(mean), n))
        for shell in np.flatnonzero(modes.counts):
            count, at, total = sums[:, shell, sums[0, shell] > 0]
            table[shell] = np.interp(_centres(n), at / count, total / count)
        return table

    radial = run((modes.k - low[modes.shell]) / np.maximum(high - low, 1e-9)[modes.shell], K_BINS)
    if not octant.settings.cuts:  # the continuum must have the mean power of the lattice's modes
        volumes = (low[:, None] + np.outer(high - low, _centres(K_BINS))) ** 2
        even = (radial * volumes).sum(axis=1) / np.maximum(volumes.sum(axis=1), 1e-300)
        radial *= (mean / np.maximum(even, 1e-300))[:, None]
    angular = run(modes.unit[2], MU_BINS)
    if local := spectrum.modes.local:  # μ is the observer's, not the z axis's
        series = [mean, 0 * mean]
        for ell in (2, 4):
            product = multipole_product(octant, local[ell], spectrum.modes.values).real
            series += [(2 * ell + 1) * shell_means(octant, product), 0 * mean]
        angular = np.maximum(legendre.legval(_centres(MU_BINS), series), 0)
    radial *= spectrum.noise_unit(octant.settings) / np.maximum(mean, 1e-300)[:, None]
    return radial[:, :, None] * angular[:, None]


def _centres(n_bins: int) -> np.ndarray:
    return (np.arange(n_bins) + 0.5) / n_bins
