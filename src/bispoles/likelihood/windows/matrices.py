"""A window's matrices: how they are sampled, bin by bin, and how they are kept small."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bispoles.core.compute.compiled import kernel, vectorised
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.estimators.triangles import Triangles
from bispoles.likelihood.windows.nodes import Nodes
from bispoles.likelihood.windows.shifts import Shifts, Terms

BATCH = 8192  # terms that are drawn at once
MOST_BATCHES = 3000  # of one bin
FEW_TRIANGLES = 2e6  # with a fixed line of sight, a bin of no more is summed exactly
TYPICAL_BETA = 0.5
ROUNDING = 0.02  # of the precision: smaller entries are added to their neighbours

Stream = Callable[[int, int, np.random.Generator], Terms]


@dataclass(eq=False)
class Matrix:
    """Its column node x len(multipoles) + multipole is that multipole of the model at that node."""

    values: sparse.csr_array
    binning: sparse.csr_array  # the same without the survey's window
    points: np.ndarray  # [node, side]
    multipoles: np.ndarray  # [multipole, label]
    error: np.ndarray  # of each row, in units of its bin's monopole

    def without_unused_nodes(self) -> "Matrix":
        n = len(self.multipoles)
        used = np.zeros(len(self.points), bool)
        for own in (self.values, self.binning):
            used[own.indices // n] = True
        new = (np.cumsum(used.repeat(n)) - 1).astype(np.int32)

        def renumbered(own: sparse.csr_array) -> sparse.csr_array:
            return sparse.csr_array(
                (own.data, new[own.indices], own.indptr), (own.shape[0], n * used.sum())
            )

        return replace(
            self,
            values=renumbered(self.values),
            binning=renumbered(self.binning),
            points=self.points[used],
        )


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


class _Tally:
    """One stream's sums, on the nodes and for the typical model."""

    def __init__(self, triangles: Triangles, nodes: Sequence[Nodes], is_shifted: bool) -> None:
        # In a window, the side that carries the line of sight differs from the others.
        self._fixed = triangles.carrier if is_shifted else None
        self._triangles = triangles
        self._nodes = nodes
        self._n_rows = len(triangles.is_odd)
        self.buffers = [own.buffer(self._n_rows) for own in nodes]
        self.restart()

    def restart(self) -> None:
        self.n_trials = 0
        self.cost = 0.0
        self.size = 0.0
        self._sums = np.zeros((2, self._n_rows))

    def add(self, terms: Terms, bin: int) -> None:
        weights = (
            self._triangles.symmetric_weights(terms.sides, terms.los, bin, self._fixed)
            * terms.weights
        )
        model = np.zeros(len(terms.weights))
        for share, p in terms.shifted:
            model += share * typical(p, terms.los, self._triangles.shells.thresholds[1])
            for nodes, buffer in zip(self._nodes, self.buffers, strict=True):
                nodes.add(buffer, p, terms.los, share * weights, terms.n_views)
        by_triangle = weights.reshape(len(weights), -1, terms.n_views)
        values = np.einsum("riv,iv->ri", by_triangle, model.reshape(-1, terms.n_views))
        self._sums += values.sum(axis=1), np.einsum("ri,ri->r", values, values)
        self.n_trials = self.n_trials + terms.n_trials
        self.size = self.size + model @ terms.weights
        # In about the time of adding one triangle to the nodes.
        self.cost += len(terms.shifted) * (values.shape[1] + len(model) / 4) + terms.n_trials / 5

    def variance(self) -> np.ndarray:
        mean, square = self._sums / self.n_trials
        return np.maximum(square - mean**2, 0) / self.n_trials


def sample_matrices(
    triangles: Triangles,
    nodes: Sequence[Nodes],
    *,
    directions: np.ndarray,
    shifts: Shifts | None,
    precision: float,
    seed: int,
    shard: tuple[int, int],
    workers: Workers,
) -> list[Matrix]:
    """One matrix for each kind of nodes. A shard fills the rows of its own bins only."""
    own = threading.local()
    mass = shifts.mass if shifts else 1.0

    # A bin looks the same along every image of a line of sight, so their mean has less noise.
    views = triangles.shells.symmetries() if directions.shape[1] > 1 else np.eye(3)[None]
    images = np.einsum("vab,bn->anv", views, directions, order="C")

    def unshifted(sides: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> Terms:
        n = sides.shape[2]
        sides = sides.repeat(len(views), axis=2)
        los = images.take(rng.integers(directions.shape[1], size=n), axis=1).reshape(3, -1)
        weights = shares.repeat(len(views)) / len(views)
        return Terms(n, sides, los, weights, [(1.0, sides * triangles.shells.spacings)], len(views))

    def drawn(bin: int, n: int, rng: np.random.Generator) -> Terms:
        return unshifted(*triangles.draw_weighted(bin, n // len(views), rng), rng)

    def sample_bin(bin: int) -> tuple[list[list[sparse.csr_array]], np.ndarray]:
        rng = stream("window", seed, triangles.n_sides, bin)
        streams: list[Stream] = [drawn]
        streams += shifts.streams(bin) if shifts else []
        if not hasattr(own, "tallies"):
            own.tallies = [_Tally(triangles, nodes, i > 0) for i in range(4 if shifts else 1)]
        tallies: list[_Tally] = own.tallies[: len(streams)]
        gains = np.array([mass**2, 1, 1, 1])[: len(streams), None]
        for tally, draw in zip(tallies, streams, strict=True):
            tally.restart()
            if (
                tally is tallies[0]
                and directions.shape[1] == 1
                and triangles.counts[bin] <= FEW_TRIANGLES
            ):
                every = triangles.every(bin)
                gains[0] = 0
                for first in range(0, every.shape[2], BATCH):
                    sides = every[..., first : first + BATCH]
                    tally.add(unshifted(sides, np.ones(sides.shape[2]), rng), bin)
            else:
                tally.add(draw(bin, BATCH, rng), bin)
        for _ in range(MOST_BATCHES):
            size = mass * max(tallies[0].size, 1e-300) / tallies[0].n_trials
            variances = gains * [tally.variance() for tally in tallies] / size**2
            if variances.sum(axis=0).mean() <= precision**2:
                break
            # The next batch goes where it removes the most variance for its time.
            best = int(np.argmax(variances.mean(axis=1) / [tally.cost for tally in tallies]))
            tallies[best].add(streams[best](bin, BATCH, rng), bin)
        rows = [
            _rows(
                triangles,
                kind,
                [(t.buffers[i], t.n_trials) for t in tallies],
                mass,
                ROUNDING * precision * size,
            )
            for i, kind in enumerate(nodes)
        ]
        return rows, np.sqrt(variances.sum(axis=0))

    bins = range(len(triangles.bins))[shard[0] :: shard[1]]
    found = list(workers.map(sample_bin, bins, "Window"))
    row = triangles.row_of[bins].ravel()
    wanted = np.flatnonzero(row >= 0)
    order = sparse.csr_array(
        (np.ones(len(wanted), np.float32), (row[wanted], wanted)), (triangles.n_rows, len(row))
    )
    error = order @ np.ravel([error for _, error in found])
    matrices = []
    for i, kind in enumerate(nodes):
        empty = sparse.csr_array((0, len(kind.points) * len(kind.multipoles)), dtype=np.float32)
        values, binning = (
            order @ sparse.vstack([empty, *(rows[i][j] for rows, _ in found)], "csr")
            for j in (0, 1)
        )
        points = triangles.shells.settings.kappa * kind.points
        matrices.append(Matrix(values, binning, points, kind.multipoles, error))
    return matrices


def _rows(
    triangles: Triangles,
    nodes: Nodes,
    buffers: list[tuple[tuple[np.ndarray, np.ndarray], int]],
    mass: float,
    least: float,
) -> list[sparse.csr_array]:
    """A bin's rows with the window and without it. The buffers are left empty."""
    used = np.flatnonzero(np.any([touched for (_, touched), _ in buffers], axis=0))
    means = []
    for (sums, touched), n_trials in buffers:
        means.append(sums[used] / np.float32(n_trials))
        sums[used] = 0
        touched[used] = False
    lengths = nodes.points[used].T
    if len(lengths) < triangles.n_sides:  # the last side, or a typical one
        lengths = np.vstack([lengths, np.linalg.norm(lengths, axis=0)])
    sides = np.ascontiguousarray(lengths[:, None] * np.array([[1.0], [0.0], [0.0]]))
    isotropic = typical(sides, np.zeros(sides.shape[1:]), triangles.shells.thresholds[1])
    # A model's higher multipoles are smaller, so their entries matter less.
    sizes = np.outer(isotropic, 0.5 ** np.maximum(nodes.multipoles.max(axis=1) - 2, 0))
    rows = []
    n = len(nodes.multipoles)
    for dense in (mass * means[0] + sum(means[1:]), means[0]):
        dense = dense.astype(np.float32).reshape(len(used), len(triangles.is_odd), n)
        _round(dense, sizes, least)
        small = sparse.csr_array(dense.swapaxes(0, 1).reshape(len(triangles.is_odd), -1))
        columns = (n * used[:, None] + np.arange(n)).ravel().astype(np.int32)[small.indices]
        rows.append(
            sparse.csr_array(
                (small.data, columns, small.indptr), (small.shape[0], n * len(nodes.points))
            )
        )
    return rows


@kernel
def _round(dense: np.ndarray, sizes: np.ndarray, least: float) -> None:
    """Hand small entries on to the next node, so that a smooth model keeps its value."""
    carried = np.zeros(dense.shape[1:])
    for node in range(len(dense)):
        for row in range(dense.shape[1]):
            for column in range(dense.shape[2]):
                total = carried[row, column] + dense[node, row, column] * sizes[node, column]
                is_kept = abs(total) > least
                dense[node, row, column] = total / sizes[node, column] if is_kept else 0
                carried[row, column] = 0 if is_kept else total
