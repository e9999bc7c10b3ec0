"""A survey's window in Fourier space: what is kept of its randoms.

W is their weighted density, and w(q) its modes over the volume. The randoms are dealt into three
parts, and products of different parts have no shot noise.

The *core* is the modes of most power, wherever they lie: a thin slice has them far out across the
slice. They are kept one by one. A window draws products only of the longest waves, the *inner*
core. Of the rest, the *tail*, P needs only the power. For B, `outer_shifts.py` comes in between.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute.compiled import kernel, vectorised

TABLE_SIZE = 2**18  # the least, of a table from which modes are drawn
ENTRIES_PER_MODE = 16  # in such a table, so that weak modes are not drawn much too often


@dataclass(eq=False, kw_only=True)
class SurveyModes:
    """Each density is an array [part, core mode].

    Its first part is also split by the line of sight, as [core mode, function]. That ties each
    shift q to the places in the survey that cause it.
    """

    u: np.ndarray  # [axis, core mode]: integer wave numbers; 0 is first, and the inner ones follow
    n_inner: int
    spacings: np.ndarray  # [axis, 1], in units of kappa
    directions: np.ndarray  # [axis, number]: lines of sight, spread as W³ is
    functions: np.ndarray  # [number, function]: orthonormal functions of those, of low degree
    window: np.ndarray  # w
    split_window: np.ndarray
    squares: np.ndarray  # of W²
    split_squares: np.ndarray
    shot: np.ndarray  # of the density of squared weights, with a total of 1
    split_shot: np.ndarray
    mean: np.ndarray  # [core mode], of the density whose mean α removes, with 1 at q = 0
    masses: np.ndarray  # the integrals of W² and W³
    tail: np.ndarray  # [W W or W² W, L / 2, radius]: the multipoles of the tail's power
    radii: np.ndarray
    squared_weight: float = 1.0  # α Σ (w f)² over the randoms; release 25d4675 did not store it

    @cached_property
    def index(self) -> np.ndarray:
        """[u + reach]: the number of each core mode, or -1."""
        reach = self.u.max(axis=1, keepdims=True)
        index = np.full(2 * reach.ravel() + 1, -1, np.int32)
        index[*self.u + reach] = np.arange(self.u.shape[1])
        return index

    def number_of(self, u: np.ndarray) -> np.ndarray:
        """The number of the core mode at each [axis, number], or -1."""
        return _number_of(self.index, np.ascontiguousarray(u, np.int32))

    @cached_property
    def lengths(self) -> np.ndarray:
        """|q| of each core mode."""
        return np.linalg.norm(self.u * self.spacings, axis=0)

    def within(self, radius: float) -> "SurveyModes":
        """The same window with only the core modes up to this length."""
        kept = self.lengths <= radius
        return replace(
            self,
            u=np.ascontiguousarray(self.u[:, kept]),
            n_inner=int(kept[: self.n_inner].sum()),
            window=self.window[:, kept],
            split_window=self.split_window[kept],
            squares=self.squares[:, kept],
            split_squares=self.split_squares[kept],
            shot=self.shot[:, kept],
            split_shot=self.split_shot[kept],
            mean=self.mean[kept],
        )

    def draw_directions(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Their numbers. They are in a random order already, and a run of them is quick to read."""
        return (rng.integers(self.directions.shape[1]) + np.arange(n)) % self.directions.shape[1]

    def on_grid(self, modes: np.ndarray) -> np.ndarray:
        """Σ modes exp(i q x), on a grid on which the product of two such has the right core."""
        return to_grid(self.u, modes, product_shape(self.u))

    def of_grid(self, values: np.ndarray) -> np.ndarray:
        """The core modes of a grid."""
        return from_grid(self.u, values)


@kernel
def _number_of(index: np.ndarray, u: np.ndarray) -> np.ndarray:
    numbers = np.full(u.shape[1], -1, np.int32)
    nx, ny, nz = index.shape
    for i in range(len(numbers)):
        x = u[0, i] + nx // 2
        y = u[1, i] + ny // 2
        z = u[2, i] + nz // 2
        if (0 <= x < nx) & (0 <= y < ny) & (0 <= z < nz):
            numbers[i] = index[x, y, z]
    return numbers


@vectorised
def along_directions(
    split: np.ndarray, modes: np.ndarray, functions: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Each mode of a split density, as the part that lies in a direction over that part's share.

    A mode of -1 lies outside the core, and gives 0.
    """
    found = np.zeros(len(modes), np.complex128)
    for n in range(len(modes)):
        if modes[n] >= 0:
            real = 0.0
            imaginary = 0.0
            for a in range(split.shape[1]):
                part = split[uint64(modes[n]), a]
                function = functions[uint64(directions[n]), a]
                real += part.real * function
                imaginary += part.imag * function
            found[n] = complex(real, imaginary)
    return found


@dataclass(frozen=True)
class Proposal:
    """How to draw modes at random: take an entry of the table."""

    table: np.ndarray
    chances: np.ndarray  # of each mode

    @classmethod
    def of(cls, size: np.ndarray) -> "Proposal":
        """Draw modes by their size to the power 3/2, so no product of three is far too rare."""
        shares = size**1.5 / np.sum(size**1.5)
        n_entries = max(TABLE_SIZE, ENTRIES_PER_MODE * len(size))
        counts = np.ceil(n_entries * shares + 1e-9).astype(int)
        return cls(np.arange(len(size), dtype=np.int32).repeat(counts), counts / counts.sum())

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        return self.table.take(rng.integers(len(self.table), size=shape, dtype=np.int32))


def evenly(ends: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw n numbers, each by its size; `ends` are the running totals of the sizes.

    Even steps through them draw each number about as often as it deserves.
    """
    steps = (np.arange(n) + rng.random()) * (ends[-1] / n)
    return np.minimum(np.searchsorted(ends, steps), len(ends) - 1)


def product_shape(u: np.ndarray) -> list[int]:
    """The shape of a grid on which no three of these modes alias."""
    return [scipy.fft.next_fast_len(3 * int(reach) + 1, True) for reach in u.max(axis=1)]


def to_grid(u: np.ndarray, modes: np.ndarray, shape: list[int]) -> np.ndarray:
    """Σ modes exp(i q x), without those that reach the grid's Nyquist frequency."""
    half = np.zeros((*shape[:2], shape[2] // 2 + 1), modes.dtype)
    kept = (u[2] >= 0) & (2 * np.abs(u.T) < shape).all(axis=1)
    half[*u[:, kept]] = modes[kept]
    return scipy.fft.irfftn(half, shape, norm="forward")


def from_grid(u: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The inverse of `to_grid`."""
    is_lower = u[2] < 0
    modes = scipy.fft.rfftn(values, norm="forward")[*np.where(is_lower, -u, u)]
    return np.where(is_lower, modes.conj(), modes)


def size_of(parts: np.ndarray, split: np.ndarray) -> np.ndarray:
    """The typical size of each mode of a density, whole or split."""
    return np.sqrt(np.square(np.abs(parts)).mean(axis=0) + np.square(np.abs(split)).mean(axis=1))


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """The directions of vectors [axis, number]."""
    return np.ascontiguousarray(vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300))
