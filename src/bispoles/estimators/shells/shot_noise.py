"""The Poisson shot noise of catalogues: the triplets in which a point meets itself.

Where one point sits on two sides, the triplet adds Δ(q) Δ2*(q) of its lone side q, with Δ2 the
modes of the squared weights. With a fixed line of sight every multipole of that is summed
exactly. With an observer the monopole is, and the others are averaged over turns about q.
"""

from collections.abc import Sequence

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import basis_harmonic, legendre_derivative
from bispoles.estimators.shells.bases import images, mirrored_base, shell_means
from bispoles.estimators.shells.geometry import ShellGeometry
from bispoles.estimators.shells.multipole_sums import Sides, mirrored_sums
from bispoles.estimators.shells.triple_sums import Weighted
from bispoles.estimators.shells.voxels import VOXEL, gather, shell_pairs
from bispoles.inputs.fields.field import SelfPairs, Spectrum, shared_points
from bispoles.inputs.fields.waves import WaveVectors

SAMPLED_PAIRS = 2e5  # of two shells, for the means over a bin's shapes


def shot_sums(
    geometry: ShellGeometry, spectra: Sequence[Spectrum], sides: Sequence[int], workers: Workers
) -> np.ndarray | None:
    """[multipole, bin] of Δ Δ Δ, or None if no catalogue is on two sides."""
    pairs, lone_sides = shared_points(spectra, sides)
    if pairs is None:
        return None
    octant = geometry.octant
    multipoles = geometry.settings.multipoles
    lone = spectra[sides[lone_sides[0]]]
    product = (
        images(octant, lone.modes.values).astype(complex)
        * images(octant, pairs.modes.values).conj()
    )
    product = product.mean(axis=(0, 1)) * lone.modes.scale * pairs.modes.scale
    # The three pair terms count a point on all three sides three times.
    even = product.real - (2 / 3 * pairs.third if len(lone_sides) == 3 else 0)

    sums = np.zeros((len(multipoles), len(geometry.bins)))
    one = Weighted(mirrored_base(octant))
    for odd, values in enumerate((even, product.imag)):
        exact = [ell % 2 == odd and not (ell and octant.observer) for ell, _ in multipoles]
        if any(exact):
            field = Weighted(one.base, values, parity=odd)
            triples = [
                Sides(*(field if side == q else one for side in range(3))) for q in lone_sides
            ]
            chosen = [pair for pair, wanted in zip(multipoles, exact, strict=True) if wanted]
            sums[exact] = mirrored_sums(geometry, chosen, triples, workers, "Shot noise")
    if octant.observer and len(multipoles) > 1:
        sums[1:] = _turned_sums(geometry, lone, pairs, lone_sides, workers)[1:]
    return sums


def _turned_sums(
    geometry: ShellGeometry,
    lone: Spectrum,
    pairs: SelfPairs,
    lone_sides: list[int],
    workers: Workers,
) -> np.ndarray:
    """A point on all three sides needs no term here: each side holds its own shell's share."""
    octant = geometry.octant
    multipoles = geometry.settings.multipoles
    if geometry.side_harmonics is None:
        geometry.side_harmonics = _side_harmonics(geometry, workers)
    sums = np.zeros((len(multipoles), len(geometry.bins)))
    for ell in octant.pair_degrees:
        # The line of sight points to the point that carries k1.
        on_lone = multipole_product(octant, lone.modes.local[ell], pairs.modes.values)
        on_pair = multipole_product(octant, pairs.modes.local[ell], lone.modes.values).conj()
        means = [shell_means(octant, p.imag if ell % 2 else p.real) for p in (on_lone, on_pair)]
        rows = [degree == ell for degree, _ in multipoles]
        for q in lone_sides:
            sums[rows] += geometry.side_harmonics[q, rows] * means[q > 0][geometry.bins[:, q]]
    return sums * geometry.counts * lone.modes.scale * pairs.modes.scale


def _side_harmonics(geometry: ShellGeometry, workers: Workers) -> np.ndarray:
    """[side, multipole, bin]: the mean weight of a line of sight along that side."""
    multipoles = geometry.settings.multipoles
    n_bins = len(geometry.bins)

    def totals(pair: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        voxels = gather(geometry, *pair, degree=0, most_pairs=SAMPLED_PAIRS, finest=VOXEL)
        mu = voxels.shape()[0]
        s = np.sin(voxels.angle)
        # Each side's z and x in the triangle's frame.
        frames = [
            (1 + 0 * s, 0 * s),
            (-mu, np.sqrt(np.maximum(1 - mu**2, 0))),
            (-np.cos(voxels.angle), -s),
        ]
        weights = [
            [
                np.bincount(
                    voxels.bin,
                    voxels.counts * (2 * ell + 1) * legendre_derivative(ell, m, z) * (-x * s) ** m,
                    n_bins,
                )
                for ell, m in multipoles
            ]
            for z, x in frames
        ]
        return np.array(weights), np.bincount(voxels.bin, voxels.counts, n_bins)

    weights = np.zeros((3, len(multipoles), n_bins))
    counts = np.zeros(n_bins)
    for part, count in workers.map(totals, shell_pairs(geometry), "Shot noise"):
        weights = weights + part
        counts = counts + count
    return weights / np.maximum(counts, 1e-300)


def multipole_product(waves: WaveVectors, local: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """[plane, column]: the modes of L_ell(k . n) F, times the conjugates of another field's."""
    ell = len(local) // 2
    dx, dy, dz = waves.settings.spacings
    product = np.zeros(plain.shape, complex)
    for plane, total in enumerate(product):
        k = np.maximum(np.hypot(waves.radius, plane * dz), 1e-30)
        unit = waves.ux * dx / k, waves.uy * dy / k, plane * dz / k
        for index, values in enumerate(local):
            total += basis_harmonic(ell, index, *unit) * values[plane]
        total *= plain[plane].conj()
    return product
