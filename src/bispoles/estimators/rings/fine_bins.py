"""Fine bins: the common refinement of the shape bins of every ell.

Sums are taken once, in fine bins, and added up for each ell afterwards.
"""

from fractions import Fraction

import numpy as np

from bispoles.estimators.rings.settings import RingSettings


class FineBins:
    """The fine bins, and the columns summed in each."""

    def __init__(self, settings: RingSettings) -> None:
        cuts = sorted({Fraction(i, n) for n in settings.shape_bins for i in range(n + 1)})
        self._cuts = cuts
        self.shape_edges = np.array([0.5 + float(cut) / 2 for cut in cuts])
        # Triangles need 2 mu t >= 1; bins wholly below that line get no storage.
        allowed = 2 * np.outer(self.shape_edges[1:], self.shape_edges[1:]) >= 1 - 1e-6
        self.shape_index = np.where(allowed, np.cumsum(allowed).reshape(allowed.shape) - 1, 0)
        self._mu, self._t = np.nonzero(allowed)
        self.n_shapes = len(self._mu)
        self.n_bins = self.n_shapes * (len(settings.k1_edges) - 1)

        self.ell, self.m = np.array(settings.multipoles).T
        # Columns are Re Y, then Re Y ln k1, then Re Y ln k3.
        self.column_multipole = np.tile(np.arange(len(self.ell)), 3)
        self.column_odd = self.ell[self.column_multipole] % 2 == 1

    @property
    def n_columns(self) -> int:
        return len(self.column_multipole)

    def coarse(self, n_shape_bins: int, fine: np.ndarray) -> np.ndarray:
        """(k1_bin, mu_bin, t_bin) of fine bins, on a grid of n_shape_bins a side."""
        interval = np.array([int(cut * n_shape_bins) for cut in self._cuts])
        k1_bin, shape = np.divmod(fine, self.n_shapes)
        return np.column_stack([k1_bin, interval[self._mu[shape]], interval[self._t[shape]]])
