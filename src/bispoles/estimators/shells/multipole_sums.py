"""The sums of every multipole over a bin's triplets, for measured fields and for fixed ones.

Both give [multipole, bin]: Σ sqrt(4π (2 ell + 1)) s^m Re Y Δ Δ Δ.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.estimators.shells.bases import full_base, mirrored_base
from bispoles.estimators.shells.geometry import FLAT, ShellGeometry
from bispoles.estimators.shells.octant import SortedModes
from bispoles.estimators.shells.sample_points import SamplePoints
from bispoles.estimators.shells.separation import Separation
from bispoles.estimators.shells.triple_sums import Term, Weighted, triple_sums
from bispoles.inputs.fields.modes import Modes

Multipoles = Sequence[tuple[int, int]]
MOST_AMPLIFIED = 1e5  # single precision's round-off may grow this much, to 1e-3 of a flat bin
FEW_MODES = 8000  # in the octant; up to here, digits are cheap, and so is keeping the factors


@dataclass(frozen=True)
class Sides:
    first: Weighted
    second: Weighted
    third: Weighted


def precision_of(geometry: ShellGeometry, m: int) -> np.dtype:
    """The terms of a multipole cancel to s^m of their size, so flat bins need more digits."""
    flattest = geometry.sine[geometry.sine > FLAT].min(initial=1)
    if len(geometry.octant.modes) <= FEW_MODES or flattest**m * MOST_AMPLIFIED < 1:
        return np.dtype(float)
    return geometry.settings.real_type


def _separation(modes: SortedModes, m: int) -> Separation:
    return _kept_separation(modes, m) if len(modes) <= FEW_MODES else Separation(modes, m)


@lru_cache(maxsize=8)
def _kept_separation(modes: SortedModes, m: int) -> Separation:
    return Separation(modes, m, keeps=True)


def field_sums(
    geometry: ShellGeometry,
    fields: Sequence[Modes],
    sides: Sequence[int],
    workers: Workers,
    shard: tuple[int, int] = (0, 1),
) -> np.ndarray:
    """The sums over triplets of the fields' values, without their scales."""
    octant = geometry.octant
    local = fields[sides[0]].local

    def terms(separation: Separation, degrees: list[int], dtype: np.dtype) -> list[list[Term]]:
        plain = [Weighted(full_base(octant, field.values, dtype)) for field in fields]
        second = plain[sides[1]]
        third = separation.third(plain[sides[2]])

        def first(ell: int) -> list[Weighted]:
            if ell not in local:
                return separation.first(ell, plain[sides[0]])
            return separation.local_first(ell, [full_base(octant, v, dtype) for v in local[ell]])

        return [[(first(ell), second, third)] for ell in degrees]

    return _sums(geometry, geometry.settings.multipoles, terms, False, workers, "Sums", shard)


def mirrored_sums(
    geometry: ShellGeometry,
    multipoles: Multipoles,
    triples: Sequence[Sides],
    workers: Workers,
    label: str,
) -> np.ndarray:
    """Added up over triples of fields that are even or odd in each axis, as z is."""

    def terms(separation: Separation, degrees: list[int], _: np.dtype) -> list[list[Term]]:
        first = cache(separation.first)
        third = cache(separation.third)
        return [
            [(first(ell, s.first), s.second, third(s.third)) for s in triples] for ell in degrees
        ]

    return _sums(geometry, multipoles, terms, True, workers, label, (0, 1))


def constant_sums(geometry: ShellGeometry, directions: np.ndarray, workers: Workers) -> np.ndarray:
    """The sums for a bispectrum that is 1 everywhere, seen along lines of sight [axis, number]."""
    one = Weighted(mirrored_base(geometry.octant))

    def terms(separation: Separation, degrees: list[int], _: np.dtype) -> list[list[Term]]:
        third = separation.third(one)
        return [[(separation.mean_first(ell, one, directions), one, third)] for ell in degrees]

    multipoles = geometry.settings.multipoles
    is_even = [ell % 2 == 0 for ell, _ in multipoles]
    even = list(itertools.compress(multipoles, is_even))
    sums = np.zeros((len(multipoles), len(geometry.bins)))
    sums[is_even] = _sums(geometry, even, terms, True, workers, "Constant model", (0, 1))
    return sums


def _sums(
    geometry: ShellGeometry,
    multipoles: Multipoles,
    terms_of: Callable[[Separation, list[int], np.dtype], list[list[Term]]],
    mirrored: bool,
    workers: Workers,
    label: str,
    shard: tuple[int, int],
) -> np.ndarray:
    octant = geometry.octant
    ell, m = np.array(multipoles).T
    sums = np.zeros((len(multipoles), len(geometry.bins)))
    for order in np.unique(m).tolist():
        # Mirrored fields peak at the origin, and their sums cancel to a small part of that.
        dtype = np.dtype(float) if mirrored else precision_of(geometry, order)
        points = SamplePoints(octant, mirrored, dtype)
        degrees = ell[m == order].tolist()
        terms = [
            t for group in terms_of(_separation(octant.modes, order), degrees, dtype) for t in group
        ]
        found = triple_sums(octant.modes, points, terms, workers, f"{label}, m = {order}", shard)
        sums[m == order] = (
            found[:, geometry.filled].reshape(len(degrees), -1, sums.shape[1]).sum(axis=1)
        )
        del terms
    return sums
