"""What a shell measurement takes from the modes, besides its sums."""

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

MU_BINS = 8


@dataclass(frozen=True)
class ShellProfile:
    """What a measurement takes from the modes, besides its sums."""

    scale: float  # turns the sums into Δ Δ Δ / norm
    power: np.ndarray  # [field, shell of the power spectrum, column]
    shot: np.ndarray | None = None  # [multipole, bin]
    side_power: np.ndarray | None = None  # [side, shell, bin of |μ|]; a survey has none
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
    modes, n = octant.modes, octant.n_shells
    bases = [full_base(octant, s.modes.values, np.dtype(float)) for s in spectra]
    cell = modes.shell * MU_BINS + np.minimum(modes.unit[2] * MU_BINS, MU_BINS - 1).astype(int)

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, n * MU_BINS).reshape(n, MU_BINS)

    copies = np.maximum(modes.copies, 1)
    totals = np.array(
        [[by_cell(np.einsum("ixyl,ixyl->il", a, b).ravel() / copies) for b in bases] for a in bases]
    )
    cross, counts = totals.sum(axis=3) / np.maximum(modes.counts, 1), by_cell(modes.copies)
    auto = np.einsum("ffs->fs", cross)
    correlation = (
        cross
        / np.maximum(np.sqrt(auto[:, None] * auto), 1e-300)
        * np.sign([[[a.modes.scale * b.modes.scale] for b in spectra] for a in spectra])
    )
    power = np.where(
        counts > 0, np.einsum("ffsm->fsm", totals) / np.maximum(counts, 1), auto[..., None]
    )
    for own, mean, spectrum in zip(power, auto, spectra, strict=True):
        if local := spectrum.modes.local:  # μ is the observer's, not the z axis's
            series = [mean, 0 * mean]
            for ell in (2, 4):
                product = multipole_product(octant, local[ell], spectrum.modes.values).real
                series += [(2 * ell + 1) * shell_means(octant, product), 0 * mean]
            own[:] = np.maximum(legendre.legval((np.arange(MU_BINS) + 0.5) / MU_BINS, series), 0)
        own *= spectrum.noise_unit(octant.settings)
    return power[sides], correlation[sides][:, sides]
