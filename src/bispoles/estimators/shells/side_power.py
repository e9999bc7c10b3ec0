"""The power within each shell, from which the Gaussian covariance follows."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from bispoles.estimators.shells.bases import full_base
from bispoles.estimators.shells.octant import Octant
from bispoles.inputs.fields.field import Spectrum

# The power within a shell is kept in these bins, for the Gaussian errors.
K_BINS = 4
MU_BINS = 24


def side_power(
    octant: Octant, spectra: Sequence[Spectrum], sides: list[int]
) -> dict[str, np.ndarray]:
    """P[side, shell, bin of k, bin of |μ|] with shot noise, and correlation[side, side, shell]."""
    modes = octant.modes
    copies = np.maximum(octant.modes.copies, 1)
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
        totals[a, b] = np.bincount(modes.shell, values, octant.n_shells)
        totals[b, a] = totals[a, b]
    cross = totals / np.maximum(modes.counts, 1)
    auto = np.einsum("ffs->fs", cross)
    correlation = cross / np.maximum(np.sqrt(auto[:, None] * auto), 1e-300)
    power = np.array([_within_shells(octant, spectra[i], squares[i], auto[i]) for i in fields])
    return {"side_power": power[sides], "correlation": correlation[sides][:, sides]}


def _within_shells(
    octant: Octant, spectrum: Spectrum, squares: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """P[shell, bin of k, bin of |μ|], as a trend with k times a trend with μ."""
    modes = octant.modes
    low = octant.modes.low
    high = octant.modes.high

    def trend(place: np.ndarray, n: int) -> np.ndarray:
        """Interpolated: the few modes of a low shell leave bins empty, and lie off centre."""
        cell = modes.shell * n + np.clip(place * n, 0, n - 1).astype(int)
        values = modes.copies, modes.copies * place, squares
        sums = np.array([np.bincount(cell, v, len(mean) * n).reshape(-1, n) for v in values])
        table = np.zeros((len(mean), n))
        for shell in np.flatnonzero(modes.counts):
            count, at, total = sums[:, shell, sums[0, shell] > 0]
            table[shell] = np.interp(_centres(n), at / count, total / count)
        return table

    radial = trend((modes.k - low[modes.shell]) / np.maximum(high - low, 1e-9)[modes.shell], K_BINS)
    if not octant.settings.cuts:  # the continuum must have the mean power of the lattice's modes
        volumes = (low[:, None] + np.outer(high - low, _centres(K_BINS))) ** 2
        even = (radial * volumes).sum(axis=1) / np.maximum(volumes.sum(axis=1), 1e-300)
        radial *= (mean / np.maximum(even, 1e-300))[:, None]
    angular = trend(modes.unit[2], MU_BINS)
    if 2 in spectrum.modes.power:  # μ is the observer's, not the z axis's
        series = [mean, 0 * mean]
        for ell in (2, 4):
            totals = np.bincount(
                modes.shell, modes.copies * spectrum.modes.power[ell][*modes.u], len(mean)
            )
            series += [(2 * ell + 1) * totals / np.maximum(modes.counts, 1), 0 * mean]
        angular = np.maximum(legendre.legval(_centres(MU_BINS), series), 0)
    radial *= spectrum.noise_unit(octant.settings) / np.maximum(mean, 1e-300)[:, None]
    return radial[:, :, None] * angular[:, None]


def _centres(n_bins: int) -> np.ndarray:
    return (np.arange(n_bins) + 0.5) / n_bins
