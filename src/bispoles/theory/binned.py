"""A model on a measurement's own bins."""

import numpy as np
import pandas as pd

from bispoles.binnings import resolve_binning
from bispoles.compute.budget import thread_limit
from bispoles.compute.parallel import Workers
from bispoles.results.result import Result
from bispoles.rings import costs
from bispoles.rings.cells import side_cosines
from bispoles.rings.geometry import Geometry
from bispoles.rings.layout import Layout
from bispoles.rings.moments import Summands
from bispoles.rings.multipoles import Multipoles
from bispoles.rings.settings import RingSettings
from bispoles.shells.geometry import ShellGeometry
from bispoles.shells.octant import Octant
from bispoles.shells.settings import ShellSettings
from bispoles.theory.models import Model, evaluate
from bispoles.theory.quadrature import integrate
from bispoles.theory.shell_bins import bin_means

VOXEL = 0.04  # in ln k1, ln k3 and angle; averages over it err by about VOXEL² / 6
SPARE_NODES = 8  # beyond lmax: exact for models of degree lmax + 15 in the cosines
VANISHING = 1e-12


def discrete(model: Model, result: Result, threads: int | None = None) -> pd.DataFrame:
    """A model's multipoles, row for row with `result.to_frame()`.

    Parameters
    ----------
    model : callable
        B(k1, k2, k3, mu1, mu2, mu3), with k in the result's 1 / length.
    result : Result
        Only its settings are used.
    threads : int, optional
        Default: every core that this process may use.

    Returns
    -------
    pandas.DataFrame
        In the model's unit. `B` and `B_unmixed` are the two estimators, applied to the model at
        each cell's radii. `B_continuum` is the continuum multipole averaged over the bin, and
        `B_centre` that of its mean triangle. `w` is the paper's weight B / B_centre.
        Shells have `B`, the mean over the bin's own triplets, and `B_continuum`.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> result = bispoles.measure(np.zeros((16, 16, 16)), 100, lmax=2, shape_bins=2)
    >>> model = bispoles.theory.LocalQuadratic(bispoles.theory.PowerLaw(-2), 0.5, 1)
    >>> residual = result.to_frame()["B"] - bispoles.theory.discrete(model, result)["B"]
    """
    settings = resolve_binning(**result.settings)
    if isinstance(settings, ShellSettings):
        workers = Workers(thread_limit(threads))
        shells = ShellGeometry.build(Octant(settings), workers)
        (binned,), (even,) = bin_means([model], shells, workers)
        table = pd.DataFrame(shells.rows() | {"B": binned, "B_continuum": even})
    else:
        table = _on_rings(model, settings, threads)
    return pd.concat([table] * len(result.about.get("chunks", [0])), ignore_index=True)


def _on_rings(model: Model, settings: RingSettings, threads: int | None) -> pd.DataFrame:
    layout = Layout(settings)
    workers = Workers(costs.make_plan(layout, threads).threads)
    geometry = Geometry.build(layout, workers)

    def summands(cells: np.ndarray) -> Summands:
        sides = (settings.kappa * cells[name] for name in ("k1", "k2", "k3"))
        values = evaluate(model, *sides, *side_cosines(cells, settings.steps[2]))
        return Summands(values[:, None], weights=True)

    sums = geometry.sweep(summands, workers, "Model")
    multipoles = Multipoles(settings, sums)
    table = pd.DataFrame(multipoles.rows)
    for name in ("B", "B_unmixed"):
        table[name] = multipoles.estimate(sums["moments"][..., 0], name)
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
