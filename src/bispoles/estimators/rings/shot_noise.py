"""The Poisson shot noise of catalogues: the triplets in which a point meets itself.

Where one point sits on two sides, the triangle adds Δ(k) Δ2*(k) of its third side, with Δ2 the
modes of the squared weights. That depends on the third side's direction, so it reaches every
multipole. Its sum over a cell is exact, and needs no Step II.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings.cells import ORDERS, slot_planes
from bispoles.estimators.rings.closure import closed_sums
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.moments import Summands
from bispoles.inputs.fields.field import SelfPairs, Spectrum, shared_points

CellValues = Callable[[np.ndarray], np.ndarray]


def shot_moments(geometry: Geometry, shot: CellValues, workers: Workers) -> np.ndarray:
    """The moments of the shot noise, as [bin, column]."""
    sums = geometry.sweep(lambda cells: Summands(shot(cells)[:, None]), workers, "Shot noise")
    return sums["moments"][..., 0]


def cell_shot(
    geometry: Geometry,
    spectra: Sequence[Spectrum],
    sides: Sequence[int],
    workers: Workers,
    whole: bool = False,
) -> CellValues | None:
    """Each cell's shot noise, or None if no catalogue is on two sides. `whole` keeps its Im."""
    pairs, lone_sides = shared_points(spectra, sides)
    if pairs is None:
        return None
    table = _pair_table(geometry, spectra[sides[lone_sides[0]]], pairs, workers, whole)
    # The pair terms count a point on all three sides three times.
    constant = -2 * pairs.third if len(lone_sides) == 3 else 0.0

    def shot(cells: np.ndarray) -> np.ndarray:
        rings = cells["rings"].T
        planes = slot_planes(cells)
        is_lone = np.isin(np.argsort(ORDERS, axis=1), lone_sides)[cells["order"]].T
        total = np.zeros(len(cells), dtype=complex)
        for slot in range(3):
            term = table[rings[slot], rings[slot - 1], rings[slot - 2], planes[slot]]
            total += is_lone[slot] * (term.conj() if slot == 0 else term)
        mean = total / geometry.counts[tuple(rings)] + constant
        return mean / geometry.settings.volume

    return shot


def _pair_table(
    geometry: Geometry, lone: Spectrum, pairs: SelfPairs, workers: Workers, whole: bool
) -> np.ndarray:
    """[r1, r2, r3, plane]: Δ Δ2* of the side in ring r1, summed over the closed triangles."""
    odd = geometry.settings.odd or whole
    weights = np.empty(lone.modes.values.shape, dtype=complex if odd else float)
    for plane, values in enumerate(lone.modes.values):
        product = values.astype(complex) * pairs.modes.values[plane].conj()
        weights[plane] = (product if odd else product.real) * (lone.modes.scale * pairs.modes.scale)
    return closed_sums(geometry.layout.rings, weights, workers)
