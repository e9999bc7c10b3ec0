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
from bispoles.core.harmonics import basis_parity, octant_harmonic
from bispoles.estimators.tripolar.binning import levels
from bispoles.estimators.tripolar.pairs import ModePairs, coupling
from bispoles.estimators.tripolar.settings import TripolarSettings
from bispoles.inputs.fields.sharp_grid import SharpGrid

Harmonic = tuple[int, int]  # a degree, and an index of `basis_harmonic`
Sums = tuple[np.ndarray, tuple[int, ...]]  # cosine sums, and their classes


@dataclass(frozen=True)
class Grids:
    """A field; and for a catalogue Σ a² δ(x - x_p) and Σ a³, in powers of the field's scale."""

    field: SharpGrid
    squares: SharpGrid | None = None
    cubes: float = 0.0


@dataclass(frozen=True)
class Term:
    pole: int
    harmonics: tuple[Harmonic, Harmonic, Harmonic]
    coefficient: float


def terms_of(settings: TripolarSettings) -> list[Term]:
    terms = []
    for number, pole in enumerate(settings.poles):
        for a, b, c in np.argwhere(coupling(pole)).tolist():
            # Along a fixed axis, the line of sight's harmonic 0 is 1, and the others vanish.
            if settings.observer is not None or c == 0:
                third = (0, 0) if settings.observer is None else (pole[2], c)
                terms.append(
                    Term(number, ((pole[0], a), (pole[1], b), third), coupling(pole)[a, b, c])
                )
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
        self._harmonics = {
            own: octant_harmonic(*own, self._reach, settings.spacings).astype(settings.real_type)
            for own in {own for term in self._terms for own in term.harmonics[:2]}
        }

    def total(self, together: bool, shard: tuple[int, int]) -> np.ndarray:
        """[raw or shot noise, row], in the product of the fields' scales."""
        raw, shot = np.zeros((2, *self._pairs.row_of.shape), complex)
        squares = self._grids[self._sides[0]].squares if self._sides[0] == self._sides[1] else None
        if shard[0] == 0:
            shot += self._shared_with_third()
        reach = [2 * u for u in self._reach]
        self_pairs = squares.sums(reach, self._workers) if squares else None

        wanted = sorted({term.harmonics[2] for term in self._terms})
        for group in [wanted] if together else [[own] for own in wanted]:
            terms = [t for t in self._terms if t.harmonics[2] in group]
            third = self._grids[self._sides[2]]
            thirds = {own: (third.field.sums(reach, self._workers, *own), CLASSES) for own in group}
            if self_pairs is not None:
                shot += self._shared_by_first_two(terms, thirds, self_pairs, shard)
            raw += self._over_levels(terms, thirds, shard)
        values = np.array([raw, shot]).swapaxes(1, 2)[:, self._pairs.row_of.T >= 0]
        return values.real + values.imag  # each pole has only one of the two

    def _shared_by_first_two(
        self,
        terms: list[Term],
        thirds: dict[Harmonic, Sums],
        self_pairs: np.ndarray,
        shard: tuple[int, int],
    ) -> np.ndarray:
        """Constant fields have one class each, so that their product meets one class only."""
        total = np.zeros(self._pairs.row_of.shape, complex)
        for parity in {_parity(term) for term in terms}:
            own = [term for term in terms if _parity(term) == parity]
            products: dict[Harmonic, Sums] = {
                key: (
                    cosine_sums.times_conjugate(thirds[key][0], self_pairs, parity)[None],
                    (parity,),
                )
                for key in {term.harmonics[2] for term in own}
            }
            total += self._over_levels(own, products, shard, constant=True)
        return total

    def _over_levels(
        self,
        terms: list[Term],
        thirds: dict[Harmonic, Sums],
        shard: tuple[int, int],
        constant: bool = False,
    ) -> np.ndarray:
        """[bin, pole]. Each level cuts `thirds` down to its own reach, which frees memory."""
        bins = self._pairs.bins
        total = np.zeros(self._pairs.row_of.shape, complex)
        for level in levels(self._settings, bins):
            x, y, z = self._reaches[bins[level]].sum(axis=1).max(axis=0) + 1
            for key, (sums, classes) in thirds.items():
                if sums.shape[1:] != (x, y, z):
                    thirds[key] = sums[:, :x, :y, :z].copy(), classes
            del sums
            fields = list(thirds.values())
            numbers = {}
            used = [
                (own, t) for own in level for t in terms if self._pairs.row_of[own, t.pole] >= 0
            ]
            triples = np.empty((len(used), 3), np.int64)
            for triple, (own, term) in zip(triples, used, strict=True):
                for side in (0, 1):
                    key3 = (
                        None if constant else self._sides[side],
                        bins[own, side],
                        term.harmonics[side],
                    )
                    if key3 not in numbers:
                        numbers[key3] = len(fields)
                        fields.append(self._on_shell(*key3))
                    triple[side] = numbers[key3]
                triple[2] = list(thirds).index(term.harmonics[2])
            if not used:
                continue
            means = cosine_sums.mean_products(fields, triples, self._workers, shard)
            for mean, (own, term) in zip(means, used, strict=True):
                phase = 1j ** (term.harmonics[0][0] + term.harmonics[1][0])
                total[own, term.pole] += phase * term.coefficient * mean
            del fields
        return total

    def _on_shell(self, field: int | None, shell: int, harmonic: Harmonic) -> Sums:
        """The real field (-i)^ell F_i^a. With no `field`, all modes are 1."""
        inside = tuple(slice(u + 1) for u in self._reaches[shell])
        parity = basis_parity(*harmonic)
        # Along an odd axis, a cosine becomes i times a sine, and a sine -i times a cosine.
        size = (1j ** (parity.bit_count() - harmonic[0])).real / self._shells.counts[shell]
        factor = self._harmonics[harmonic][inside] * (self._shells.shell_at[inside] == shell)
        factor *= size
        if field is None:
            return factor[None], (parity,)
        sums = np.empty((8, *factor.shape), factor.dtype)
        negative = -factor
        for own, source in enumerate(self._plain[field]):
            is_negative = (own & parity).bit_count() % 2
            np.multiply(source[inside], negative if is_negative else factor, out=sums[own ^ parity])
        return sums, CLASSES

    def _shared_with_third(self) -> np.ndarray:
        """[bin, pole]: the terms in which the third side's point is also on another side."""
        bins = self._pairs.bins
        sides = self._sides
        shells = self._shells
        total = np.zeros(self._pairs.row_of.shape, complex)
        third = self._grids[sides[2]]
        shared = [side for side in (0, 1) if sides[side] == sides[2]]
        if third.squares is None or not shared:
            return total
        # Over a shell, a harmonic that is odd in any axis averages to 0.
        means = {
            own: shells.means(y) for own, y in self._harmonics.items() if not basis_parity(*own)
        }
        all_squares = third.squares.values.sum(dtype=float)
        for harmonic in {term.harmonics[2] for term in self._terms}:
            squares = third.squares.sums(self._reach, self._workers, *harmonic)
            for term in (t for t in self._terms if t.harmonics[2] == harmonic):
                for side in (side for side in shared if term.harmonics[side] in means):
                    lone = term.harmonics[1 - side]
                    parity = basis_parity(*term.harmonics[1 - side])
                    product = cosine_sums.times_conjugate(
                        self._plain[sides[1 - side]], squares, parity
                    )
                    power = (-1j) ** parity.bit_count() * shells.means(
                        product * self._harmonics[lone]
                    )
                    on_shell = means[term.harmonics[side]][bins[:, side]]
                    total[:, term.pole] += term.coefficient * on_shell * power[bins[:, 1 - side]]
                if len(shared) == 2 and set(term.harmonics[:2]) <= set(means):
                    # The three terms count a point on all sides three times. Its harmonic is
                    # averaged with a² in place of a³, which matters only to a small part of it.
                    first, second = (means[term.harmonics[side]][bins[:, side]] for side in (0, 1))
                    cubes = third.cubes * squares[0, 0, 0, 0] / all_squares
                    total[:, term.pole] -= 2 * term.coefficient * first * second * cubes
        return total


def _parity(term: Term) -> int:
    return basis_parity(*term.harmonics[0]) ^ basis_parity(*term.harmonics[1])
