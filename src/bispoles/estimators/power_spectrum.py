"""The measured power spectrum: P_0, P_2 and P_4, along the same line of sight as the bispectrum."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from bispoles.core.compute.compiled import kernel
from bispoles.core.errors import BispolesError
from bispoles.core.harmonics import legendre_derivative, octant_harmonic
from bispoles.core.io.messages import log
from bispoles.core.settings.common import Settings
from bispoles.estimators.triangles import Shells, Triangles
from bispoles.inputs.fields.field import Spectrum
from bispoles.inputs.fields.waves import WaveVectors

MOST_BINS = 32  # along each axis of the cylindrical spectrum
CLEARLY = 15  # chance gives such a shell once in three million times
LEAST_POISSON = 0.7  # haloes exclude each other, which lowers their noise less than this


def power_multipoles(spectrum: Spectrum, waves: WaveVectors) -> np.ndarray:
    """[shell, column]: k, n_modes, P_0, P_2, P_4 and the shot noise, which is subtracted."""
    settings = waves.settings
    modes = spectrum.modes
    norm = spectrum.norm(2, settings)
    unit = modes.scale**2 / norm
    shot = spectrum.self_pairs.second / norm if spectrum.self_pairs else 0.0
    if not modes.power:
        planes = (squared(row) * unit - shot for row in modes.values)
        sums = _shell_sums(planes, waves.radius, np.ones(len(waves.radius)), settings)
    else:
        x, y = np.indices(modes.power[0].shape[:2]).reshape(2, -1)
        radius = np.hypot(x * settings.spacings[0], y * settings.spacings[1])
        copies = np.where(x > 0, 2.0, 1.0) * np.where(y > 0, 2, 1)
        for ell, power in modes.power.items():
            values = power * np.float64(unit)
            if shot:
                values -= shot * _self_pair_legendre(spectrum, ell, settings)
            found = _shell_sums(values.reshape(len(x), -1).T, radius, copies, settings)
            if ell == 0:
                sums = found
            else:
                sums[:, 2 + ell // 2] = (2 * ell + 1) * found[:, 2]
    sums = sums[sums[:, 1] > 0]
    if settings.power_edges is not None and not len(sums):
        raise BispolesError("No mode lies within power_edges; widen them.")
    means = sums / sums[:, 1:2]
    return np.column_stack(
        [settings.kappa * means[:, 0], sums[:, 1], means[:, 2:], np.full(len(sums), shot)]
    )


def warn_if_negative(name: str, power: np.ndarray, fill: float) -> None:
    """Points that have far less power than their Poisson noise were not drawn at random."""
    _, n_modes, monopole, _, _, shot = power.T
    if not shot.any():
        return
    ratio = np.clip(1 + monopole / shot, 1e-3, 1)
    n_independent = fill * n_modes / 2
    surprise = n_independent * (ratio - 1 - np.log(ratio))  # -ln of the chance of so low a ratio
    if np.any((surprise > CLEARLY) & (ratio < LEAST_POISSON)):
        log.warning(
            "%s has a clearly negative P_0, so its points have less than Poisson noise, as those "
            "of a lattice or a glass do; subtract none, with --no-shot-noise or shot_noise=False.",
            name,
        )


def _self_pair_legendre(spectrum: Spectrum, ell: int, settings: Settings) -> np.ndarray | float:
    """The mean of L_ell(k . n) over the points and a mode's images, which a lattice leaves over."""
    if ell == 0 or spectrum.self_pairs is None:
        return 1.0
    reach = np.subtract(spectrum.modes.power[0].shape, 1).tolist()
    means = spectrum.self_pairs.harmonics[ell]
    return sum(
        mean * octant_harmonic(ell, index, reach, settings.spacings)
        for index, mean in means.items()
    )


def _shell_sums(
    planes: Iterable[np.ndarray], radius: np.ndarray, copies: np.ndarray, settings: Settings
) -> np.ndarray:
    """[shell, column]: Σ k, Σ 1, and the sums of the power with the three Legendre weights."""
    edges = settings.power_thresholds
    sums = np.zeros((len(edges) - 1, 5))
    for plane, power in enumerate(planes):
        k_par = plane * settings.spacings[2]
        kept = copies * settings.keeps(radius, k_par) if settings.cuts else copies
        _add(np.ascontiguousarray(power), radius, kept, k_par, edges, sums)
    return sums


def squared(values: np.ndarray) -> np.ndarray:
    return np.square(values.real, dtype=float) + np.square(values.imag, dtype=float)


@kernel
def _add(
    power: np.ndarray,
    radius: np.ndarray,
    column_copies: np.ndarray,
    k_par: float,
    edges: np.ndarray,
    sums: np.ndarray,
) -> None:
    shell = 0
    for i in range(len(power)):
        k = math.sqrt(radius[i] ** 2 + k_par**2)
        copies = column_copies[i] * (2 if k_par else 1)
        if k > 0 and edges[0] <= k < edges[-1]:
            while not edges[shell] <= k < edges[shell + 1]:  # it is near the last mode's
                shell += 1 if k >= edges[shell] else -1
            mu2 = (k_par / k) ** 2
            value = copies * power[i]
            sums[shell, 0] += copies * k
            sums[shell, 1] += copies
            sums[shell, 2] += value
            sums[shell, 3] += value * 5 * (3 * mu2 - 1) / 2
            sums[shell, 4] += value * 9 * ((35 * mu2 - 30) * mu2 + 3) / 8


def cylindrical_power(spectrum: Spectrum, waves: WaveVectors) -> dict[str, Any]:
    """P(k_perp, k_par) of all modes, cut or not, with shot noise. An empty bin holds 0."""
    modes = spectrum.modes
    norm = spectrum.norm(2, waves.settings)
    kappa = waves.settings.kappa
    dx, dy, dz = waves.settings.spacings
    width = max(dx, dy) * (waves.radius.max() // (max(dx, dy) * MOST_BINS) + 1)
    across = (waves.radius / width + 0.5).astype(int)
    depth = -(-waves.n_planes // MOST_BINS)
    sums, counts = np.zeros((2, -(-waves.n_planes // depth), across.max() + 1))
    for plane, values in enumerate(modes.values):
        sums[plane // depth] += np.bincount(across, np.abs(values) ** 2)
        counts[plane // depth] += np.bincount(across)
    power = sums / np.maximum(counts, 1) * modes.scale**2 / norm
    return {
        "k_perp_edges": (kappa * width * (np.arange(power.shape[1] + 1) - 0.5).clip(0)).tolist(),
        "k_par_edges": (kappa * dz * (depth * np.arange(len(power) + 1) - 0.5).clip(0)).tolist(),
        "P": [[float(f"{value:.4g}") for value in row] for row in power],
    }


class PowerModes(Triangles):
    """P as a statistic of pairs k, -k. Its rows are every P_0, then P_2 and P_4."""

    n_sides = 2

    def __init__(self, settings: Settings) -> None:
        self.shells = Shells(settings, settings.power_thresholds)
        self.bins = np.flatnonzero(self.shells.counts)[:, None]
        self.counts = self.shells.counts[self.bins[:, 0]]
        self.is_odd = np.zeros(3, bool)
        self.row_of = np.arange(3 * len(self.bins)).reshape(3, -1).T

    def draw(self, bin: int, n: int, rng: np.random.Generator) -> np.ndarray:
        modes = self.shells.draw(self.bins[bin, 0], n, rng)
        return np.array([modes, -modes], np.int32)

    def every(self, bin: int) -> np.ndarray:
        modes = self.shells.modes(self.bins[bin, 0])
        return np.array([modes, -modes], np.int32)

    def weights(self, sides: np.ndarray, los: np.ndarray, bins: np.ndarray | int) -> np.ndarray:
        k = sides[0] * self.shells.spacings
        mu = (k * los).sum(axis=0) / np.linalg.norm(k, axis=0)
        return np.array([(2 * ell + 1) * legendre_derivative(ell, 0, mu) for ell in (0, 2, 4)])
