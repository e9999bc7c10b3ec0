"""Times the two steps against the grid size, for the paper's run-time figure."""

import time

import numpy as np
import pandas as pd

from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import ModeSummary
from bispoles.estimators.power_spectrum import power_multipoles
from bispoles.estimators.rings import costs, steps
from bispoles.estimators.rings.direct import direct_multipoles
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.settings import resolve
from bispoles.inputs.fields.grid import Grid

MAX_DIRECT_GRID = 40


def time_steps(n_grid: int, memory_gb: float | None = None) -> dict[str, float]:
    """CPU seconds on one core for all k1 and the 16 multipoles. Step II includes the geometry."""
    workers = Workers(1, quiet=True)
    noise = np.random.default_rng(n_grid).standard_normal((n_grid,) * 3, dtype=np.float32)
    layout = Layout(resolve(n_grid, float(n_grid)))
    passes = costs.make_plan(layout, 1, memory_gb).passes

    start = time.process_time()
    spectrum = Grid(name="noise", stored=noise).spectrum(layout, workers)
    step_one = time.process_time() - start
    geometry = Geometry.build(layout, workers)
    summary = ModeSummary(1.0, power_multipoles(spectrum, layout), None, {})
    n_triangles = 0.0
    for i, slabs in enumerate(passes):
        before = time.process_time()
        store = list(steps.step_one(layout, [spectrum.modes.values], [slabs], workers))
        step_one += time.process_time() - before
        sums = steps.step_two(geometry, store, summary, workers, weights=i == 0)
        n_triangles += sums["means"][:, 0].sum() if i == 0 else 0
    step_two = time.process_time() - start - step_one

    direct = np.nan
    if n_grid <= MAX_DIRECT_GRID:
        start = time.process_time()
        direct_multipoles([noise] * 3, layout.settings)
        direct = time.process_time() - start
    times = {"T_I": step_one, "T_II": step_two, "T_direct": direct}
    return {"n_grid": n_grid, **times, "n_triangles": round(n_triangles)}


def time_grids(grids: list[int], memory_gb: float | None = None) -> pd.DataFrame:
    """The table of the paper's run-time figure."""
    time_steps(8)  # loads the kernels
    return pd.DataFrame([time_steps(n, memory_gb) for n in sorted(set(grids))])
