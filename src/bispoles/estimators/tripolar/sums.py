"""The tripolar sums: for each pair of shells, Σ c ∫ F_i^a F_j^b y_c(n) F, and their shot noise.

Where one point sits on the first two sides, the term is the same sum with constant fields on
those sides, and Δ2* times the third. Where a point sits on the third side and one other, the term
is a product of two means over shells. So the shot noise is summed exactly, for every pole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.core.compute import cosine_sums
from bispoles.core.compute.cosine_sums import CLASSES
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.triple_products import DenseSums, ListedSums, mean_products
from bispoles.core.harmonics import basis_parity, octant_harmonic
from bispoles.estimators.tripolar.pairs import ModePairs, coupling
from bispoles.estimators.tripolar.plan import levels
from bispoles.estimators.tripolar.settings import TripolarSettings
from bispoles.inputs.fields.sharp_grid import SharpGrid

Harmonic = tuple[int, int]  # a degree, and an index of `basis_harmonic`


@dataclass
class Grids:
    """A field; and for a catalogue Σ a² δ(x - x_p) and Σ a³, in powers of the field's scale."""

    field: SharpGrid
    squares: SharpGrid | None = None
    cubes: float = 0.0


@dataclass(frozen=True)
class Term:
    """One product of three fields in a pole's sum, each with a harmonic of its own."""

    pole: int
    harmonics: tuple[Harmonic, Harmonic, Harmonic]  # of k1, of k2 and of the line of sight
    coefficient: float

    @property
    def parity(self) -> int:
        """The axes along which the product of the first two harmonics is odd, as bits."""
        return basis_parity(*self.harmonics[0]) ^ basis_parity(*self.harmonics[1])


def terms_of(settings: TripolarSettings) -> list[Term]:
    """Every term of every pole that does not vanish."""
    terms = []
    for number, pole in enumerate(settings.poles):
        ell1, ell2, total = pole
        for a, b, c in np.argwhere(coupling(pole)).tolist():
            if settings.observer is not None:
                third = (total, c)
            elif c == 0:  # along a fixed axis this harmonic is 1, and the others vanish
                third = (0, 0)
            else:
                continue
            terms.append(Term(number, ((ell1, a), (ell2, b), third), coupling(pole)[a, b, c]))
    return terms


class TripolarSums:
    """The work of one measurement. `sides` says which of the grids is on each side."""

    def __init__(
        self,
        settings: TripolarSettings,
        pairs: ModePairs,
        grids: Sequence[Grids],
        sides: Sequence[int],
        workers: Workers,
    ) -> None:
        self._settings = settings
        self._pairs = pairs
        self._shells = pairs.shells
        self._grids = grids
        self._sides = sides
        self._workers = workers
        self._terms = terms_of(settings)
        self._reach = settings.reach(settings.k_max)
        self._reaches = np.array([settings.reach(k) for k in pairs.shells.thresholds[1:]])
        self._plain = {i: grids[i].field.sums(self._reach, workers) for i in set(sides[:2])}
        self._modes: dict[int, np.ndarray] = {}  # [axis, mode] of each shell, in the octant
        needed = {harmonic for term in self._terms for harmonic in term.harmonics[:2]}
        self._harmonics = {
            harmonic: octant_harmonic(*harmonic, self._reach, settings.spacings).astype(
                settings.real_type
            )
            for harmonic in needed
        }

    def total(self, at_once: int, shard: tuple[int, int]) -> np.ndarray:
        """[raw or shot noise, row], in the product of the fields' scales.

        So many of the third side's fields are held `at_once`. More of them are quicker. It
        uses up the grids' `squares`.
        """
        first, second, third = (self._grids[i] for i in self._sides)
        raw = np.zeros(self._pairs.row_of.shape, complex)
        shot = np.zeros_like(raw)
        if shard[0] == 0:
            shot += self._shared_with_third()
        reach = [2 * u for u in self._reach]  # the third side is the sum of the other two
        self_pairs = None
        if first is second and first.squares:
            self_pairs = first.squares.sums(reach, self._workers)
        for grids in self._grids:
            grids.squares = None

        wanted = sorted({term.harmonics[2] for term in self._terms})
        for start in range(0, len(wanted), at_once):
            group = wanted[start : start + at_once]
            terms = [term for term in self._terms if term.harmonics[2] in group]
            thirds = {
                harmonic: DenseSums(third.field.sums(reach, self._workers, *harmonic), CLASSES)
                for harmonic in group
            }
            if self_pairs is not None:
                shot += self._shared_by_first_two(terms, thirds, self_pairs, shard)
            raw += self._over_levels(terms, thirds, shard)
            del thirds  # makes room for the next
        has_row = self._pairs.row_of.T >= 0
        values = np.array([raw.T[has_row], shot.T[has_row]])
        return values.real + values.imag  # each pole has only one of the two

    def _shared_by_first_two(
        self,
        terms: list[Term],
        thirds: dict[Harmonic, DenseSums],
        self_pairs: np.ndarray,
        shard: tuple[int, int],
    ) -> np.ndarray:
        """[bin, pole]: the terms in which one point is on the first two sides.

        Constant fields have one class each, so that their product meets one class only.
        """
        total = np.zeros(self._pairs.row_of.shape, complex)
        for parity in {term.parity for term in terms}:
            own_terms = [term for term in terms if term.parity == parity]
            products: dict[Harmonic, DenseSums] = {}
            for harmonic in {term.harmonics[2] for term in own_terms}:
                product = cosine_sums.times_conjugate(thirds[harmonic].values, self_pairs, parity)
                products[harmonic] = DenseSums(product[None], (parity,))
            total += self._over_levels(own_terms, products, shard, constant=True)
        return total

    def _over_levels(
        self,
        terms: list[Term],
        thirds: dict[Harmonic, DenseSums],
        shard: tuple[int, int],
        constant: bool = False,
    ) -> np.ndarray:
        """[bin, pole]. A level is a group of bins that share a grid; the finest comes first.

        Each level cuts `thirds` down to its own reach, in place.
        """
        bins = self._pairs.bins
        total = np.zeros(self._pairs.row_of.shape, complex)
        for level in levels(self._settings, bins):
            _cut_down(thirds, self._reaches[bins[level]].sum(axis=1).max(axis=0))
            used = [
                (bin, term)
                for bin in level
                for term in terms
                if self._pairs.row_of[bin, term.pole] >= 0
            ]
            if not used:
                continue
            means = self._mean_products(used, thirds, shard, constant)
            for mean, (bin, term) in zip(means, used, strict=True):
                phase = 1j ** (term.harmonics[0][0] + term.harmonics[1][0])
                total[bin, term.pole] += phase * term.coefficient * mean
        return total

    def _mean_products(
        self,
        used: list[tuple[int, Term]],
        thirds: dict[Harmonic, DenseSums],
        shard: tuple[int, int],
        constant: bool,
    ) -> np.ndarray:
        """The mean over space of the three fields of each bin and term."""
        fields: list[DenseSums | ListedSums] = list(thirds.values())
        number_of = {}
        triples = np.empty((len(used), 3), np.int64)
        for triple, (bin, term) in zip(triples, used, strict=True):
            for side in (0, 1):
                field = None if constant else self._sides[side]
                key = field, self._pairs.bins[bin, side], term.harmonics[side]
                if key not in number_of:
                    number_of[key] = len(fields)
                    fields.append(self._on_shell(*key))
                triple[side] = number_of[key]
            triple[2] = list(thirds).index(term.harmonics[2])
        return mean_products(fields, triples, self._workers, shard)

    def _on_shell(self, field: int | None, shell: int, harmonic: Harmonic) -> ListedSums:
        """The real field (-i)^ell F_i^a. With no `field`, all modes are 1."""
        shape = tuple((self._reaches[shell] + 1).tolist())
        if shell not in self._modes:
            block = self._shells.shell_at[: shape[0], : shape[1], : shape[2]]
            self._modes[shell] = np.array(np.nonzero(block == shell), np.int32)
        x, y, z = self._modes[shell]
        parity = basis_parity(*harmonic)
        # Along an odd axis, a cosine becomes i times a sine, and a sine -i times a cosine.
        sign = (1j ** (parity.bit_count() - harmonic[0])).real
        factor = self._harmonics[harmonic][x, y, z]
        factor *= sign / self._shells.counts[shell]
        if field is None:
            return ListedSums(factor[None], (parity,), shape, self._modes[shell])
        sums = np.empty((len(CLASSES), len(factor)), factor.dtype)
        for symmetry, source in enumerate(self._plain[field]):
            sums[symmetry ^ parity] = (
                (-1) ** (symmetry & parity).bit_count() * factor * source[x, y, z]
            )
        return ListedSums(sums, CLASSES, shape, self._modes[shell])

    def _shared_with_third(self) -> np.ndarray:
        """[bin, pole]: the terms in which the third side's point is also on another side."""
        bins = self._pairs.bins
        total = np.zeros(self._pairs.row_of.shape, complex)
        third = self._grids[self._sides[2]]
        sharing = [side for side in (0, 1) if self._sides[side] == self._sides[2]]
        if third.squares is None or not sharing:
            return total
        # Over a shell, a harmonic that is odd in any axis averages to 0.
        shell_means = {
            harmonic: self._shells.means(values)
            for harmonic, values in self._harmonics.items()
            if not basis_parity(*harmonic)
        }
        all_squares = third.squares.values.sum(dtype=float)
        for harmonic in {term.harmonics[2] for term in self._terms}:
            squares = third.squares.sums(self._reach, self._workers, *harmonic)
            for term in self._terms:
                if term.harmonics[2] != harmonic:
                    continue
                means = {
                    side: shell_means[term.harmonics[side]][bins[:, side]]
                    for side in sharing
                    if term.harmonics[side] in shell_means
                }
                for side, mean in means.items():
                    lone = 1 - side
                    power = self._cross_power(self._sides[lone], squares, term.harmonics[lone])
                    total[:, term.pole] += term.coefficient * mean * power[bins[:, lone]]
                if len(means) == 2:
                    # The three terms count a point on all sides three times. Its harmonic is
                    # averaged with a² in place of a³, which matters only to a small part of it.
                    cubes = third.cubes * squares[0, 0, 0, 0] / all_squares
                    total[:, term.pole] -= 2 * term.coefficient * means[0] * means[1] * cubes
        return total

    def _cross_power(self, field: int, squares: np.ndarray, harmonic: Harmonic) -> np.ndarray:
        """The mean in each shell of a field's modes times Δ2* and a harmonic of k."""
        parity = basis_parity(*harmonic)
        product = cosine_sums.times_conjugate(self._plain[field], squares, parity)
        return (-1j) ** parity.bit_count() * self._shells.means(product * self._harmonics[harmonic])


def _cut_down(fields: dict[Harmonic, DenseSums], reach: np.ndarray) -> None:
    """Drop the wave numbers beyond this reach."""
    for harmonic, field in fields.items():
        fields[harmonic] = DenseSums(cosine_sums.cut_down(field.values, reach), field.classes)
