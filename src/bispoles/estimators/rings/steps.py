"""The two steps of a measurement, as the library and the workflow both run them."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import AUTO, ModeSummary
from bispoles.estimators.rings.cell_sums import Part, cell_means
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.moments import BinSums, Summands
from bispoles.estimators.rings.nested_grids import Slab
from bispoles.estimators.rings.ring_power import gaussian_variance
from bispoles.estimators.rings.store import transform_rings


def step_one(
    layout: Layout, modes: Sequence[np.ndarray], passes: Sequence[Sequence[Slab]], workers: Workers
) -> Iterator[list[Part]]:
    """The store, one pass at a time."""
    for slabs in passes:
        yield [(slab.level, transform_rings(layout, modes, slab, workers)) for slab in slabs]


def sweep_store(
    geometry: Geometry,
    store: Iterable[list[Part]],
    summands: Callable[[np.ndarray, list[Part], bool], Summands],
    workers: Workers,
    shard: tuple[int, int] = (0, 1),
) -> BinSums:
    """Add up summands(cells, parts, is the first pass) over the passes of a store."""
    totals: BinSums = {}
    for number, parts in enumerate(store):
        sums = geometry.sweep(
            lambda cells: summands(cells, parts, number == 0),  # noqa: B023
            workers,
            f"Step II, pass {number + 1}" if number else "Step II",
            shard,
        )
        totals |= {name: totals.get(name, 0) + value for name, value in sums.items()}
        parts.clear()  # makes room for the next pass
    return totals


def step_two(
    geometry: Geometry,
    store: Iterable[list[Part]],
    summary: ModeSummary,
    workers: Workers,
    *,
    sides: Sequence[int] = AUTO,
    shard: tuple[int, int] = (0, 1),
    noise: bool = False,
    weights: bool = False,
    keep: Callable[[np.ndarray, np.ndarray, bool], None] | None = None,
) -> BinSums:
    """The "moments" [bin, column] of Δ Δ Δ / V; on request the other sums, in the same sweep.

    keep(cells, B, is the first pass) is handed what each pass adds to the cells' complex B.
    """

    def summands(cells: np.ndarray, parts: list[Part], first: bool) -> Summands:
        variance = None
        if noise and first:
            variance = gaussian_variance(
                cells, summary.noise["ring_power"], geometry.settings.volume
            )
        means = cell_means(geometry, cells, parts, sides, whole=keep is not None)
        if keep and len(cells):
            keep(cells, means * summary.scale, first)
        return Summands(means[:, None], variance, weights and first)

    sums = sweep_store(geometry, store, summands, workers, shard)
    return sums | {"moments": sums["moments"][..., 0] * summary.scale}


def weight_sums(geometry: Geometry, workers: Workers) -> BinSums:
    """The "means", "norms" and "normal" sums alone."""
    return geometry.sweep(lambda cells: Summands(weights=True), workers, "Geometry")


def noise_sums(geometry: Geometry, powers: np.ndarray, workers: Workers) -> np.ndarray:
    """The "noise" sums alone, for ring powers [side, plane, ring]."""

    def summands(cells: np.ndarray) -> Summands:
        return Summands(variance=gaussian_variance(cells, powers, geometry.settings.volume))

    return geometry.sweep(summands, workers, "Covariance")["noise"]
