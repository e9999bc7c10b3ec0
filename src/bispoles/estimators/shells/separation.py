"""The weight of a multipole as a short sum of products, one factor on k1 and one on k3.

    sqrt(4π (2 ell + 1)) s^m Re Y_ell^m = (2 ell + 1) Re[G(k1, n) (e* . k3)^m]

G is sqrt((ell - m)! / (ell + m)!) P_ell^(m)(k1 . n) (e . n)^m, all vectors are of unit length,
and e is θ + iφ of k1's polar frame. Then (e* . k3)^m = Σ h_M(k1) y_mM(k3).
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bispoles.core.harmonics import basis_harmonic, basis_parity, legendre_derivative
from bispoles.estimators.shells.bases import add_times_factor
from bispoles.estimators.shells.octant import SortedModes
from bispoles.estimators.shells.triple_sums import Weighted


def real_part_sign(ell: int, *parities: int) -> float:
    """Undoes the i that each odd axis brought; odd ell keeps the imaginary part."""
    phase = (-1j) ** sum(parity.bit_count() for parity in parities)
    return phase.imag if ell % 2 else phase.real


class Separation:
    """The factors of the multipoles of one m."""

    def __init__(self, modes: SortedModes, m: int, keeps: bool = False) -> None:
        """If it `keeps` the factors for an observer, the next field finds them ready."""
        self._kept: dict[int, list[np.ndarray]] | None = {} if keeps else None
        self._unit = modes.unit
        self._m = m
        self.parities = [basis_parity(m, index) for index in range(2 * m + 1)]
        x, y, z = modes.unit
        self._sine = np.sqrt(x * x + y * y)
        self._turn = (
            np.where(self._sine > 0, x + 1j * y, 1) / np.where(self._sine > 0, self._sine, 1)
            if m
            else z
        )
        self._h: list[np.ndarray] = []
        up = np.ones(len(z), complex)
        down = np.ones(len(z), complex)
        for order in range(m + 1):
            size = math.sqrt(
                (2 if order else 1) / (math.factorial(m + order) * math.factorial(m - order))
            )
            shared = size * math.factorial(m) / 2 * _power(-self._sine, m - order)
            self._h.append(shared * (up + down))
            if order:
                self._h.append(-1j * shared * (up - down))
            if order < m:
                up = up * (z + 1) * self._turn
                down = down * (z - 1) * self._turn.conj()

    def third(self, plain: Weighted) -> list[Weighted]:
        """Side 3: the field times each harmonic of degree m."""
        if self._m == 0:
            return [plain]
        harmonics = (basis_harmonic(self._m, index, *self._unit) for index in range(len(self._h)))
        return [
            _times(plain, y, parity) for y, parity in zip(harmonics, self.parities, strict=True)
        ]

    def first(self, ell: int, plain: Weighted) -> list[Weighted]:
        """Side 1, with the line of sight along z."""
        if ell == 0:
            return [plain]
        g = (
            (2 * ell + 1)
            * legendre_derivative(ell, self._m, self._unit[2])
            * _power(-self._sine, self._m)
        )
        return [
            _times(
                plain, real_part_sign(ell, parity ^ ell % 2, parity) * g * h.real, parity ^ ell % 2
            )
            for h, parity in zip(self._h, self.parities, strict=True)
        ]

    def local_first(self, ell: int, bases: Sequence[np.ndarray]) -> list[Weighted]:
        """Side 1 for an observer, from the field times each harmonic of the line of sight."""
        factors: Iterable[np.ndarray] = self._local_factors(ell)
        if self._kept is not None:
            factors = self._kept.get(ell) or list(factors)
            self._kept[ell] = factors
        fields = []
        for term_factors, parity in zip(factors, self.parities, strict=True):
            fields.append(Weighted(np.zeros_like(bases[0])))
            for index, (factor, base) in enumerate(zip(term_factors, bases, strict=True)):
                add_times_factor(base, factor, parity ^ basis_parity(ell, index), fields[-1].base)
        return fields

    def mean_first(self, ell: int, plain: Weighted, directions: np.ndarray) -> list[Weighted]:
        """Side 1 of an even ell, averaged over these lines of sight and their mirror images."""
        means = [
            0 if basis_parity(ell, index) else basis_harmonic(ell, index, *directions).mean()
            for index in range(2 * ell + 1)
        ]
        return [
            _times(plain, means @ factors, parity)
            for factors, parity in zip(self._local_factors(ell), self.parities, strict=True)
        ]

    def _local_factors(self, ell: int) -> Iterator[np.ndarray]:
        """[harmonic of the line of sight, mode], for each harmonic of side 3."""
        expansion = self._expansion(ell)
        for h, parity in zip(self._h, self.parities, strict=True):
            signs = [
                real_part_sign(ell, parity ^ basis_parity(ell, i), parity)
                for i in range(2 * ell + 1)
            ]
            yield (2 * ell + 1) * np.array(signs)[:, None] * (expansion * h).real

    def _expansion(self, ell: int) -> np.ndarray:
        """[M, mode]: G on the harmonics of n, from its values in a few directions."""
        if self._m == 0:
            return np.array([basis_harmonic(ell, i, *self._unit) for i in range(2 * ell + 1)])
        spiral = np.arange(3 * ell + 2) + 0.5
        height = spiral / len(spiral)
        angle = 2.399963 * spiral
        probes = np.array([np.sqrt(1 - height**2) * f(angle) for f in (np.cos, np.sin)] + [height])
        inverse = np.linalg.pinv([basis_harmonic(ell, i, *probes) for i in range(2 * ell + 1)])
        cos = self._turn.real
        sin = self._turn.imag
        z = self._unit[2]
        e = np.array([z * cos - 1j * sin, z * sin + 1j * cos, -self._sine])
        values = [
            legendre_derivative(ell, self._m, n @ self._unit)
            * _power(np.einsum("a,ai->i", n, e), self._m)
            for n in probes.T
        ]
        return inverse.T @ np.array(values)


def _power(values: np.ndarray, n: int) -> np.ndarray:
    """NumPy's own is slow for negative numbers."""
    return math.prod([values] * n, start=np.ones_like(values))


def _times(plain: Weighted, factor: np.ndarray, parity: int) -> Weighted:
    if plain.factor is None:
        return Weighted(plain.base, factor, parity)
    # Where both are odd in an axis, their two factors of i make a sign.
    sign = (-1) ** (parity & plain.parity).bit_count()
    return Weighted(plain.base, sign * factor * plain.factor, parity ^ plain.parity)
