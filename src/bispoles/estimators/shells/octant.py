"""The modes of the shells, as one octant of wave vectors. Lengths are in units of kappa.

Modes that differ only in u_x form a column. Columns are sorted by length and taken LANES at a
time, so that a sum over u_x runs in whole vectors. Gaps in that order are modes of weight 0.
"""

from functools import cached_property

import numpy as np

from bispoles.core.compute.machine import LANES
from bispoles.estimators.shells.settings import ShellSettings, no_triplets
from bispoles.inputs.fields.waves import WaveVectors, ball


class Octant(WaveVectors):
    """Asks a field for the ball of modes below the last edge, and sorts those of its shells."""

    settings: ShellSettings

    def __init__(self, settings: ShellSettings) -> None:
        super().__init__(settings, *ball(settings, settings.k_max))
        x, y, _ = self.reach
        self.column_of = np.zeros((2 * x + 1, 2 * y + 1), np.int32)  # wraps, as u does
        self.column_of[self.ux, self.uy] = np.arange(len(self.ux))
        self.n_shells = len(settings.k_edges) - 1
        if settings.observer is not None:
            self.pair_degrees = tuple(sorted({ell for ell, _ in settings.multipoles} - {0}))
            self.degrees = self.pair_degrees

    @cached_property
    def shell_at(self) -> np.ndarray:
        """[u_x, u_y, u_z]: the shell of each mode of the octant, or -1."""
        x, y, z = np.ix_(
            *(d * np.arange(n + 1) for d, n in zip(self.settings.spacings, self.reach, strict=True))
        )
        k = np.sqrt(x**2 + y**2 + z**2)
        shell = (np.searchsorted(self.settings.k_thresholds, k, side="right") - 1).astype(np.int8)
        shell[(shell == self.n_shells) | (k == 0) | ~self.settings.keeps(np.hypot(x, y), z)] = -1
        return shell

    @cached_property
    def modes(self) -> "SortedModes":
        return SortedModes(self)


class SortedModes:
    def __init__(self, octant: Octant) -> None:
        by_column = octant.shell_at.transpose(2, 1, 0).ravel()
        order = np.argsort(by_column, kind="stable")
        bounds = np.searchsorted(by_column[order], np.arange(octant.n_shells + 1))
        if bounds[0] == bounds[-1]:
            raise no_triplets(octant.settings)
        nx, ny, nz = octant.shell_at.shape
        # [shell, u_z, u_y]: a column's place in its shell. The place after the last holds zeros.
        self.place = np.zeros((octant.n_shells, nz, ny + 1), np.int32)
        self.n_y = np.zeros((octant.n_shells, nz), np.int32)
        layers = []
        members = []
        for shell in range(octant.n_shells):
            inside = order[bounds[shell] : bounds[shell + 1]]
            columns, first, length = np.unique(inside // nx, return_index=True, return_counts=True)
            ranked = np.argsort(-length, kind="stable")
            layers.append(np.append(length[ranked][::LANES], 0))
            self.place[shell] = LANES * (len(layers[-1]) - 1)
            z, y = np.divmod(columns[ranked], ny)
            self.place[shell, z, y] = np.arange(len(ranked))
            np.maximum.at(self.n_y[shell], z, y + 1)
            rank = np.repeat(np.argsort(ranked), length)
            layer = (
                (np.cumsum(layers[-1]) - layers[-1])[rank // LANES]
                + np.arange(len(inside))
                - np.repeat(first, length)
            )
            members.append(np.full(LANES * layers[-1].sum(), -1))
            members[-1][LANES * layer + rank % LANES] = inside
        self.n_layers = np.concatenate(layers)  # of each run of LANES columns
        self.first_run = np.cumsum([0, *map(len, layers)])
        self.first = np.cumsum([0, *map(len, members)])
        self.n_z = np.array([np.flatnonzero(row).max(initial=-1) + 1 for row in self.n_y])

        flat = np.concatenate(members)
        self.u = np.array(np.unravel_index(np.maximum(flat, 0), (nz, ny, nx))[::-1], np.int32)
        self.copies = np.where(flat < 0, 0.0, 2.0 ** np.count_nonzero(self.u, axis=0))
        self.shell = np.repeat(np.arange(octant.n_shells), np.diff(self.first))
        vectors = self.u * np.array(octant.settings.spacings)[:, None]
        vectors[2, flat < 0] = 1  # any direction will do for a gap
        self.k = np.sqrt(np.square(vectors).sum(axis=0))
        self.unit = vectors / self.k
        self.counts = np.bincount(self.shell, self.copies, octant.n_shells)
        self.inner = np.full(octant.n_shells, np.inf)
        self.outer = np.zeros(octant.n_shells)
        np.minimum.at(self.inner, self.shell[flat >= 0], self.k[flat >= 0])
        np.maximum.at(self.outer, self.shell[flat >= 0], self.k[flat >= 0])
        # Where each shell's modes begin and end; a wide shell may reach well beyond them.
        edges = octant.settings.k_thresholds
        margin = min(octant.settings.spacings) / 2
        self.low = np.clip(self.inner - margin, edges[:-1], edges[1:])
        self.high = np.clip(self.outer + margin, self.low, edges[1:])
        if not len(self.candidates):
            raise no_triplets(octant.settings)

    def __len__(self) -> int:
        return len(self.k)

    @cached_property
    def candidates(self) -> np.ndarray:
        """[bin, side]: the shells i >= j >= l whose radii can close."""
        i, j, k = np.indices((len(self.counts),) * 3).reshape(3, -1)
        closes = self.inner[i] <= (self.outer[j] + self.outer[k]) * (1 + 1e-9)
        return np.column_stack([i, j, k])[
            (i >= j) & (j >= k) & closes & (self.counts[j] * self.counts[k] > 0)
        ]
