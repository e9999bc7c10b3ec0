"""A periodic box: the Gaussian covariance of P, and the terms of shared modes.

With G[row, class] the part of a row that has a side in a class of N modes, those terms are
2 Σ G G' / N. P has such parts too, so the joint matrix is positive semi-definite as it stands.
"""

import numpy as np
from scipy import sparse

from bispoles.core.harmonics import legendre_derivative
from bispoles.core.settings.common import POWER_DEGREES, Settings
from bispoles.covariance.mode_classes import ModeClasses, TotalPower
from bispoles.estimators.triangles import Shells
from bispoles.results.smooth_power import SmoothPower


def with_shot(power: SmoothPower) -> TotalPower:
    """The monopole and P(k, μ), each with the shot noise added."""
    return lambda k, mu: (power.monopole(k) + power.shot, power(k, mu) + power.shot)


def power_terms(classes: ModeClasses, settings: Settings) -> tuple[sparse.csr_array, np.ndarray]:
    """The Gaussian covariance of every P_0, P_2 and P_4; and their parts [row, class]."""
    shells = Shells(settings, settings.power_thresholds)
    filled = np.flatnonzero(shells.counts)

    # One entry for each mode of the octant that lies in a shell.
    inside = shells.shell_at >= 0
    octant = tuple(map(slice, shells.k.shape))
    shell = np.searchsorted(filled, shells.shell_at[inside])
    own_class = classes.class_at[octant][inside]
    mu = classes.cosine[octant][inside]
    copies = shells.copies[inside]
    share = classes.power[own_class] / shells.counts[filled][shell]
    terms = [(2 * ell + 1) * legendre_derivative(ell, 0, mu) * share for ell in POWER_DEGREES]

    # A mode pairs with itself and with its negative, which gives the 2.
    blocks = [
        [sparse.diags_array(2 * np.bincount(shell, copies * one * other)) for other in terms]
        for one in terms
    ]
    place = shell * len(classes) + own_class % len(classes)
    parts = [np.bincount(place, copies * term, len(filled) * len(classes)) for term in terms]
    return sparse.block_array(blocks, format="csr"), np.reshape(parts, (-1, len(classes)))


def factor(parts: np.ndarray, classes: ModeClasses) -> np.ndarray:
    """U, such that U U^T is the covariance through shared modes."""
    filled = classes.counts > 0
    return parts[:, filled] * np.sqrt(2 / classes.counts[filled])
