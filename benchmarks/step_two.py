"""Step II of one realization at the paper's size, against the plain method and against matmul.

python benchmarks/step_two.py
NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma python benchmarks/step_two.py
"""

import numpy as np
from common import PAPER, PlainMethod, matmul_rate, seconds

import bispoles
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import ModeSummary
from bispoles.estimators.rings import steps
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout

NEEDED_GFLOP = 135  # with an ideal grid for every cell
ROUNDS = 5

layout, workers = Layout(PAPER), Workers(progress=False)
geometry = Geometry.build(layout, workers)
field = np.random.default_rng(0).standard_normal(PAPER.shape, dtype=np.float32)
spectrum = bispoles.read(field).spectrum(layout, workers)
summary = ModeSummary(1.0, np.empty(0), None, {})
parts = next(steps.step_one(layout, [spectrum.modes.values], [layout.slabs], workers))
plain = PlainMethod()


def step_two(threads):
    """Listing the cells, summing them and binning all 16 multipoles."""
    return seconds(
        lambda: steps.step_two(geometry, [list(parts)], summary, Workers(threads, False))
    )


step_two(2)
rounds = np.array(
    [
        [plain.seconds(), step_two(1), matmul_rate(1), step_two(2), matmul_rate(2)]
        for _ in range(ROUNDS)
    ]
)
slow, one, rate, two, rate_two = rounds.T
cells = plain.cells
summed = 4 * layout.lattice.n_points(geometry.levels[tuple(cells["rings"].T)]).sum() / 1e9
print(
    f"{len(cells)} cells, {summed:.0f} GFlop on the nested grids; median (range) of {ROUNDS} rounds"
)
for name, values in {
    "plain method, s": slow,
    "Step II, s": one,
    "matmul, GFlop/s": rate,
    "times the plain method": slow / one,
    "share of the matmul rate": NEEDED_GFLOP / one / rate,
    "gain from two threads": one / two,
    "matmul's gain": rate_two / rate,
}.items():
    print(f"{name:26} {np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})")
