"""P(k_perp, k_par) of all the modes that were read, cut or not, for the figure of the cuts."""

from typing import Any

import numpy as np

from bispoles.fields.modes import Modes
from bispoles.fields.waves import WaveVectors

MOST_BINS = 32


def cylindrical_power(modes: Modes, waves: WaveVectors, norm: float) -> dict[str, Any]:
    """Plain lists, for a result's `about`. Shot noise stays in, and an empty bin holds 0."""
    kappa, (dx, dy, dz) = waves.settings.kappa, waves.settings.steps
    width = max(dx, dy) * (waves.radius.max() // (max(dx, dy) * MOST_BINS) + 1)
    across, depth = (waves.radius / width + 0.5).astype(int), -(-waves.n_planes // MOST_BINS)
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
