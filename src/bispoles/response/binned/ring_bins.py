"""Models on the bins of the ring estimator."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings import costs
from bispoles.estimators.rings.cells import side_cosines
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.moments import Summands
from bispoles.estimators.rings.multipoles import Multipoles
from bispoles.estimators.rings.settings import RingSettings
from bispoles.theory.models import Model, evaluate
from bispoles.theory.quadrature import integrate

VOXEL = 0.04  # in ln k1, ln k3 and angle; averages over it err by about VOXEL² / 6
SPARE_NODES = 8  # beyond lmax: exact for models of degree lmax + 15 in the cosines
VANISHING = 1e-12


class RingResponse:
    """The rings' estimate for a model that is taken at each cell's radii."""

    def __init__(self, settings: RingSettings, workers: Workers) -> None:
        self.geometry = Geometry.build(Layout(settings), workers)
        self._workers = workers

    def sweep(self, terms: Callable[..., np.ndarray]) -> tuple[Multipoles, np.ndarray]:
        """`terms` gives [term, cell]. The moments have the terms on their last axis."""
        settings = self.geometry.settings

        def summands(cells: np.ndarray) -> Summands:
            k = (settings.kappa * cells[name] for name in ("k1", "k2", "k3"))
            return Summands(terms(*k, *side_cosines(cells, settings.spacings[2])).T, weights=True)

        sums = self.geometry.sweep(summands, self._workers, "Model")
        return Multipoles(settings, sums), sums["moments"]

    def of(self, terms: Callable[..., np.ndarray], column: str) -> np.ndarray:
        """The estimates of this column, as [term, row]."""
        multipoles, moments = self.sweep(terms)
        return np.array(
            [multipoles.estimate(of_term, column) for of_term in np.moveaxis(moments, -1, 0)]
        )


def discrete(
    model: Model, settings: RingSettings, sides: Sequence[int], threads: int | None
) -> pd.DataFrame:
    workers = Workers(costs.make_plan(Layout(settings), threads).threads)
    response = RingResponse(settings, workers)
    geometry = response.geometry
    multipoles, moments = response.sweep(lambda *arguments: evaluate(model, *arguments)[None])
    table = pd.DataFrame(multipoles.rows)
    for name in ("B", "B_unmixed"):
        table[name] = multipoles.estimate(moments[..., 0], name)
    table["B_continuum"] = multipoles.average(continuum_totals(model, geometry, workers))

    triangles, which = np.unique(table[["k1", "mu", "t"]], axis=0, return_inverse=True)
    k1, mu, t = triangles.T
    centres = integrate(model, k1, mu, t, settings.multipoles, settings.lmax + 3 * SPARE_NODES)
    floor = VANISHING * np.abs(centres).max(axis=1)[which.ravel()]
    table["B_centre"] = centres[which.ravel(), table.groupby(["ell", "m"]).ngroup()]
    table["w"] = table["B"] / table["B_centre"].where(table["B_centre"].abs() > floor)
    return table


def continuum_totals(model: Model, geometry: Geometry, workers: Workers) -> np.ndarray:
    """[fine bin, multipole]: the continuum multipoles, summed over the bin's triangles.

    Cells of nearly one size and shape are merged first, and integrated at their mean.
    """
    settings = geometry.settings

    def voxels(batch: np.ndarray) -> pd.DataFrame:
        cells = geometry.cells(batch)
        k1, k2, k3, count = (cells[name] for name in ("k1", "k2", "k3", "n_triangles"))
        # The angle between k1 and k3 still tells shapes apart in the squeezed limit.
        angle = np.arccos(np.clip((k1**2 + k3**2 - k2**2) / (2 * k1 * k3), -1, 1))
        key = cells["bin"].astype(np.int64)
        coordinates = {"k1": np.log(k1), "k3": np.log(k3), "angle": angle}
        for value in coordinates.values():
            key = key * 1024 + np.floor(value / VOXEL).astype(np.int64) + 512
        sums = {"count": count} | {name: count * value for name, value in coordinates.items()}
        return pd.DataFrame(sums).groupby(key).sum()

    merged = pd.DataFrame()
    for part in workers.map(voxels, geometry.layout.batches, "Continuum"):
        merged = part if merged.empty else merged.add(part, fill_value=0)
    count = merged["count"].to_numpy()
    ln_k1, ln_k3, angle = (merged[name].to_numpy() / count for name in ("k1", "k3", "angle"))
    third = np.exp(ln_k3 - ln_k1)
    t = np.sqrt(1 + third**2 - 2 * third * np.cos(angle))
    mu = np.minimum((1 - third * np.cos(angle)) / t, 1)
    k1 = settings.kappa * np.exp(ln_k1)
    values = integrate(model, k1, mu, t, settings.multipoles, settings.lmax + SPARE_NODES)
    totals = np.zeros((geometry.binning.n_bins, values.shape[1]))
    np.add.at(totals, merged.index.to_numpy() // 1024**3, values * count[:, None])
    return totals
