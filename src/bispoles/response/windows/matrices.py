"""A window's matrices: how they are sampled, bin by bin, and how they are kept small."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.estimators.triangles import Triangles
from bispoles.response.windows.nodes import Nodes
from bispoles.response.windows.shifts import Shifted, Shifts, Stream, Terms
from bispoles.response.windows.tallies import ControlledTally, Tally, typical

BATCH = 9000  # terms that are drawn at once; no power of two, whose rows collide in the cache
FIRST_BATCH = 2000  # enough to tell how noisy a kind of term is
MOST_BATCHES = {2: 300, 3: 1000}  # of one bin, by the number of sides
FEW_TRIANGLES = 2e6  # with a fixed line of sight, a bin of no more is summed exactly
LEAST_MONOPOLE = 0.25  # of its value without the window: errors are not judged by a smaller one
ROUNDING = 0.02  # of the precision: smaller entries are added to their neighbours


@dataclass(eq=False)
class Matrix:
    """Its column node x len(multipoles) + multipole is that multipole of the model at that node."""

    values: sparse.csr_array
    binning: sparse.csr_array  # the same without the survey's window
    points: np.ndarray  # [node, side]
    multipoles: np.ndarray  # [multipole, label]
    error: np.ndarray  # of each row, in units of its bin's monopole

    def of_rows(self, rows: np.ndarray) -> "Matrix":
        some = replace(
            self, values=self.values[rows], binning=self.binning[rows], error=self.error[rows]
        )
        return some.without_unused_nodes()

    def without_unused_nodes(self) -> "Matrix":
        n_multipoles = len(self.multipoles)
        used = np.zeros(len(self.points), bool)
        for matrix in (self.values, self.binning):
            used[matrix.indices // n_multipoles] = True
        new_column = (np.cumsum(used.repeat(n_multipoles)) - 1).astype(np.int32)
        shape = len(self.error), n_multipoles * used.sum()

        def renumbered(matrix: sparse.csr_array) -> sparse.csr_array:
            return sparse.csr_array((matrix.data, new_column[matrix.indices], matrix.indptr), shape)

        return replace(
            self,
            values=renumbered(self.values),
            binning=renumbered(self.binning),
            points=self.points[used],
        )


@dataclass(frozen=True)
class _BinRows:
    """One bin's rows, for each kind of nodes."""

    values: list[sparse.csr_array]
    binning: list[sparse.csr_array]
    error: np.ndarray


class _BinSampler:
    """Samples one bin after another. Threads may share it."""

    def __init__(
        self,
        triangles: Triangles,
        nodes: Sequence[Nodes],
        directions: np.ndarray,
        shifts: Shifts | None,
        precision: float,
        seed: int,
        workers: Workers,
    ) -> None:
        self._mean_weights = triangles.mean_weights(directions, workers)
        self._triangles = triangles
        self._nodes = nodes
        self._shifts = shifts
        self._precision = precision
        self._seed = seed
        self._own = threading.local()
        self._typical_on_nodes = [self._typical_at(of_kind) for of_kind in nodes]
        # A bin looks the same along every image of a line of sight, so their mean has less noise.
        self._is_fixed = directions.shape[1] == 1
        views = np.eye(3)[None] if self._is_fixed else triangles.shells.symmetries()
        self._images = np.einsum("vab,bn->anv", views, directions, order="C")

    def __call__(self, bin: int) -> _BinRows:
        triangles = self._triangles
        rng = stream("window", self._seed, triangles.n_sides, bin)
        streams: list[Stream] = [self._drawn, *(self._shifts.streams(bin) if self._shifts else ())]
        tallies = self._tallies(len(streams), bin)
        gains = np.ones(len(streams))
        least_share = LEAST_MONOPOLE
        if self._shifts:
            gains[0] = self._shifts.mass(bin)
            least_share *= abs(self._shifts.whole_mass)

        is_sampled = np.ones(len(streams), bool)
        if self._is_fixed and triangles.counts[bin] <= FEW_TRIANGLES:
            is_sampled[0] = False
            every = triangles.every(bin)
            for first in range(0, every.shape[2], BATCH):
                sides = every[..., first : first + BATCH]
                tallies[0].add(self._unshifted(sides, np.ones(sides.shape[2]), rng), bin)
        for number in np.flatnonzero(is_sampled):
            tallies[number].add(streams[number](bin, FIRST_BATCH, rng), bin)

        for _ in range(MOST_BATCHES[triangles.n_sides]):
            monopole = float(gains @ [tally.monopole for tally in tallies])
            monopole = max(monopole, least_share * tallies[0].monopole, 1e-100)
            variances = np.array([tally.variance for tally in tallies])
            variances *= (is_sampled * gains / monopole)[:, None] ** 2
            if variances.sum(axis=0).mean() <= self._precision**2:
                break
            # The next batch goes where it removes the most variance for its time.
            best = int(np.argmax(variances.mean(axis=1) / [tally.cost for tally in tallies]))
            tallies[best].add(streams[best](bin, BATCH, rng), bin)

        found = _BinRows([], [], np.sqrt(variances.sum(axis=0)))
        least = ROUNDING * self._precision
        for kind, nodes in enumerate(self._nodes):
            parts = [tally.mean_on_nodes(kind) for tally in tallies]
            used, total = _weighted_sum(parts, gains)
            # Whether a model is as steep as the typical one or flat, it must keep its value.
            sizes = np.maximum(self._typical_on_nodes[kind] / tallies[0].monopole, 1)
            found.binning.append(_rounded(*parts[0], nodes, sizes, least))
            found.values.append(
                _rounded(used, total, nodes, sizes, least * monopole / tallies[0].monopole)
            )
        return found

    def _tallies(self, n: int, bin: int) -> list[Tally]:
        """This thread's, emptied. The first is for the terms that are not shifted."""
        tallies = vars(self._own).setdefault("tallies", [])
        if not tallies:
            kind = Tally if self._mean_weights is None else ControlledTally
            tallies.append(kind(self._triangles, self._nodes, is_shifted=False))
        if self._mean_weights is not None:
            tallies[0].exact = self._mean_weights[bin]
        while len(tallies) < n:
            tallies.append(Tally(self._triangles, self._nodes, is_shifted=True))
        for tally in tallies:
            tally.restart()
        return tallies[:n]

    def _drawn(self, bin: int, n: int, rng: np.random.Generator) -> Terms:
        n_views = self._images.shape[2]
        return self._unshifted(*self._triangles.draw_weighted(bin, n // n_views, rng), rng)

    def _unshifted(self, sides: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> Terms:
        _, n_directions, n_views = self._images.shape
        los = self._images.take(rng.integers(n_directions, size=len(shares)), axis=1)
        sides = sides.repeat(n_views, axis=2)
        return Terms(
            n_trials=len(shares),
            sides=sides,
            los=los.reshape(3, -1),
            weights=shares.repeat(n_views) / n_views,
            shifted=[Shifted(1.0, sides * self._triangles.shells.spacings, n_views)],
            n_views=n_views,
        )

    def _typical_at(self, nodes: Nodes) -> np.ndarray:
        """The typical model at these nodes, without its distortion."""
        lengths = nodes.points.T
        if len(lengths) < self._triangles.n_sides:  # the last side, or a typical one
            lengths = np.vstack([lengths, np.linalg.norm(lengths, axis=0)])
        sides = np.ascontiguousarray(lengths[:, None] * np.array([[1.0], [0.0], [0.0]]))
        return typical(sides, np.zeros(sides.shape[1:]), self._triangles.shells.thresholds[1])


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
    sampler = _BinSampler(triangles, nodes, directions, shifts, precision, seed, workers)
    # Bins of few triangles take the longest. In this order, no thread waits long for another.
    bins = np.arange(len(triangles.bins))[shard[0] :: shard[1]]
    bins = bins[np.argsort(triangles.counts[bins], kind="stable")]
    found = list(workers.map(sampler, bins.tolist(), "Window"))
    row = triangles.row_of[bins].ravel()
    wanted = np.flatnonzero(row >= 0)
    entries = np.ones(len(wanted), np.float32), (row[wanted], wanted)
    to_table_order = sparse.csr_array(entries, (triangles.n_rows, len(row)))
    error = to_table_order @ np.ravel([of_bin.error for of_bin in found])
    matrices = []
    for kind, own_nodes in enumerate(nodes):
        n_columns = len(own_nodes.points) * len(own_nodes.multipoles)
        no_rows = sparse.csr_array((0, n_columns), dtype=np.float32)  # a shard may have no bin
        values = sparse.vstack([no_rows, *(of_bin.values[kind] for of_bin in found)], "csr")
        binning = sparse.vstack([no_rows, *(of_bin.binning[kind] for of_bin in found)], "csr")
        matrices.append(
            Matrix(
                values=to_table_order @ values,
                binning=to_table_order @ binning,
                points=triangles.shells.settings.kappa * own_nodes.points,
                multipoles=own_nodes.multipoles,
                error=error,
            )
        )
    return matrices


def _weighted_sum(
    parts: Sequence[tuple[np.ndarray, np.ndarray]], gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each part is some nodes and the values on them, and so is the sum."""
    used = np.unique(np.concatenate([nodes for nodes, _ in parts]))
    total = np.zeros((len(used), *parts[0][1].shape[1:]), np.float32)
    for gain, (nodes, values) in zip(gains.astype(np.float32), parts, strict=True):
        total[np.searchsorted(used, nodes)] += gain * values
    return used, total


def _rounded(
    used: np.ndarray, dense: np.ndarray, nodes: Nodes, sizes: np.ndarray, least: float
) -> sparse.csr_array:
    """A bin's rows, from [used node, row, multipole], without entries that add under `least`."""
    _, n_rows, n_multipoles = dense.shape
    # A model's higher multipoles are smaller, so their entries matter less.
    by_multipole = 0.5 ** np.maximum(nodes.multipoles.max(axis=1) - 2, 0)
    dense = dense.copy()
    _round(dense, np.outer(sizes[used], by_multipole), least)
    kept = np.flatnonzero(dense != 0)
    node, row, multipole = np.unravel_index(kept, dense.shape)
    column = n_multipoles * used[node] + multipole
    places = row.astype(np.int32), column.astype(np.int32)
    return sparse.csr_array((dense.take(kept), places), (n_rows, n_multipoles * len(nodes.points)))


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
