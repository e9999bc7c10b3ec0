"""A periodic box: the Gaussian covariance of P, and the terms of shared modes.

With G[row, class] the part of a row that has a side in a class of N modes, those terms are
2 Σ G G' / N. P has such parts too, so the joint matrix is positive semi-definite as it stands.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from bispoles.core.harmonics import legendre_derivative
from bispoles.estimators.triangles import Shells
from bispoles.likelihood.covariance.mode_classes import ModeClasses
from bispoles.likelihood.covariance.smooth_power import SmoothPower

DEGREES = (0, 2, 4)


def with_shot(power: SmoothPower) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    return lambda k, mu: (power.monopole(k) + power.shot, power(k, mu) + power.shot)


def power_terms(classes: ModeClasses) -> tuple[sparse.csr_array, np.ndarray]:
    """The Gaussian covariance of every P_0, P_2 and P_4; and their parts [row, class]."""
    shells = Shells(classes.modes.settings, classes.modes.settings.power_thresholds)
    octant = tuple(map(slice, shells.k.shape))
    filled = np.flatnonzero(shells.counts)
    inside = shells.shell_at >= 0
    shell = np.searchsorted(filled, shells.shell_at[inside])
    own = classes.class_at[octant][inside]
    mu = classes.cosine[octant][inside]
    copies = shells.copies[inside]
    each = classes.power[own] / shells.counts[filled][shell]
    terms = [(2 * ell + 1) * legendre_derivative(ell, 0, mu) * each for ell in DEGREES]
    blocks = [
        [sparse.diags_array(2 * np.bincount(shell, copies * a * b)) for b in terms] for a in terms
    ]
    shape = (len(filled), len(classes))
    place = shell * len(classes) + own % len(classes)
    parts = [
        np.bincount(place, copies * term, shape[0] * shape[1]).reshape(shape) for term in terms
    ]
    return sparse.block_array(blocks, format="csr"), np.vstack(parts)


def factor(parts: np.ndarray, classes: ModeClasses) -> np.ndarray:
    """U, such that U U^T is the covariance through shared modes."""
    filled = classes.counts > 0
    return parts[:, filled] * np.sqrt(2 / classes.counts[filled])
