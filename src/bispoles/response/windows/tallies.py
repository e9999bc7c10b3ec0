"""The running sums of a window's drawn terms, and the noise that they still have."""

from collections.abc import Sequence

import numpy as np

from bispoles.core.compute.compiled import vectorised
from bispoles.estimators.triangles import Triangles
from bispoles.response.windows.nodes import Nodes
from bispoles.response.windows.shifts import Terms

TYPICAL_BETA = 0.5
VIEW_COST = 0.4  # of one line of sight, in the time that adds one triangle to the nodes


@vectorised
def typical(sides: np.ndarray, los: np.ndarray, turnover: float) -> np.ndarray:
    """The model by which errors are judged: steep, smooth and distorted. A side of 0 gives 0."""
    total = np.zeros(sides.shape[2])
    product = np.ones(sides.shape[2])
    for side in sides:
        for i in range(len(total)):
            x = side[0, i]
            y = side[1, i]
            z = side[2, i]
            square = x * x + y * y + z * z
            along = x * los[0, i] + y * los[1, i] + z * los[2, i]
            inverse_power = square + turnover**2
            total[i] += inverse_power
            product[i] *= (square + TYPICAL_BETA * along**2) / (square * inverse_power + 1e-30)
    return total * product  # P1 P2 + P2 P3 + P3 P1, or P1 + P2


class Tally:
    """The sums of one kind of term: on the nodes, and for the typical model."""

    def __init__(self, triangles: Triangles, nodes: Sequence[Nodes], is_shifted: bool) -> None:
        # In a window, the side that carries the line of sight differs from the others.
        self._fixed = triangles.carrier if is_shifted else None
        self._triangles = triangles
        self._nodes = nodes
        self._n_rows = len(triangles.is_odd)
        self._on_nodes = [of_kind.empty_sums(self._n_rows) for of_kind in nodes]
        self.restart()

    def restart(self) -> None:
        self.n_trials = 0
        self.cost = 0.0
        self._monopole = 0.0
        self._totals = np.zeros(self._n_rows)
        self._squares = np.zeros(self._n_rows)

    def add(self, terms: Terms, bin: int) -> None:
        triangles = self._triangles
        weights = triangles.symmetric_weights(terms.sides, terms.los, bin, self._fixed)
        weights *= terms.weights
        model = np.zeros(len(terms.weights))
        for shifted in terms.shifted:
            model += shifted.share * typical(
                shifted.sides, terms.los, triangles.shells.thresholds[1]
            )
            for nodes, sums in zip(self._nodes, self._on_nodes, strict=True):
                nodes.add(sums, shifted.sides, terms.los, shifted.share * weights, shifted.n_views)
            self.cost += len(model) * (1 / shifted.n_views + VIEW_COST)
        by_triangle = weights.reshape(len(weights), -1, terms.n_views)
        values = np.einsum("riv,iv->ri", by_triangle, model.reshape(-1, terms.n_views))
        self._count(by_triangle, values)
        self._monopole += model @ terms.weights
        self.n_trials += terms.n_trials
        self.cost += terms.trial_cost * terms.n_trials

    def _count(self, by_triangle: np.ndarray, values: np.ndarray) -> None:
        """The weights are [row, triangle, view], and the typical model's values [row, triangle]."""
        self._totals += values.sum(axis=1)
        self._squares += np.einsum("ri,ri->r", values, values)

    def mean_on_nodes(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes in use, and [node, row, multipole]. This empties the sums."""
        used, sums = self._on_nodes[kind].take()
        sums /= np.float32(self.n_trials)
        return used, sums.reshape(len(used), self._n_rows, len(self._nodes[kind].multipoles))

    @property
    def monopole(self) -> float:
        """Its part of the typical model's."""
        return self._monopole / self.n_trials

    @property
    def variance(self) -> np.ndarray:
        """The variance of its part of each row."""
        mean = self._totals / self.n_trials
        return np.maximum(self._squares / self.n_trials - mean**2, 0) / self.n_trials


class ControlledTally(Tally):
    """A tally of terms that are not shifted, whose exact response to a constant model is known.

    Most of their noise is that of the weights themselves, times the bin's monopole. So what the
    drawn weights' mean misses of the exact one is added back, times that monopole.
    """

    exact: np.ndarray  # [row]: the bin's mean weights

    def restart(self) -> None:
        super().restart()
        self._constant = np.zeros((3, self._n_rows))  # sums of c, of c², and of c times the model's

    def _count(self, by_triangle: np.ndarray, values: np.ndarray) -> None:
        super()._count(by_triangle, values)
        constant = np.einsum("riv->ri", by_triangle)
        self._constant[0] += constant.sum(axis=1)
        self._constant[1] += np.einsum("ri,ri->r", constant, constant)
        self._constant[2] += np.einsum("ri,ri->r", constant, values)

    @property
    def variance(self) -> np.ndarray:
        mean, square, product = self._constant / self.n_trials
        covariance = product - mean * self._totals / self.n_trials
        change = self.monopole**2 * (square - mean**2) - 2 * self.monopole * covariance
        return np.maximum(super().variance + change / self.n_trials, 0)

    def mean_on_nodes(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        used, means = super().mean_on_nodes(kind)
        missed = (self.exact - self._constant[0] / self.n_trials).astype(np.float32)
        means += missed[:, None] * means[:, self._triangles.monopole, None]
        return used, means
