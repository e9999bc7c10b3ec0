"""The two yardsticks: this core's float32 matmul rate, and the plain method."""

import contextlib
import io
import time

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.settings import resolve

PAPER = resolve(384, 215.04, k1_edges=[2.0, 2.2])


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def matmul_rate(threads=1):
    """GFlop/s, sustained over about a second."""
    matrix = np.ones((2048, 2048), dtype=np.float32)
    with threadpool_limits(threads):
        matrix @ matrix
        return 4 * 2 * 2048**3 / 1e9 / seconds(lambda: [matrix @ matrix for _ in range(4)])


def report(name, work, rounds=1):
    rates, times = [matmul_rate()], []
    for _ in range(rounds):
        with contextlib.redirect_stdout(io.StringIO()):
            times.append(seconds(work))
        rates.append(matmul_rate())
    cost = np.array(times) * np.convolve(rates, [0.5, 0.5], "valid")
    spread = f"({cost.min():.0f} to {cost.max():.0f})"
    print(f"{name:42} {np.median(cost):5.0f} GFlop {spread}, {np.median(times):.2f} s", flush=True)


@numba.njit(fastmath=True)
def _plain_cell(a, b, c):
    """Re of the sum over x of conj(a) b c, on complex128 grids seen as pairs of doubles."""
    total = 0.0
    for i in range(len(a) // 2):
        re, im = 2 * i, 2 * i + 1
        total += a[re] * (b[re] * c[re] - b[im] * c[im]) + a[im] * (b[re] * c[im] + b[im] * c[re])
    return total


class PlainMethod:
    """Step II taken literally: one pass a cell over three full N_g² complex128 grids in memory.

    It is spared all geometry and binning, visits each symmetric cell once, and is timed on runs
    of consecutive cells, so that it has the caches a real loop would have.
    """

    def __init__(self, settings=PAPER):
        layout = Layout(settings)
        geometry = Geometry.build(layout, Workers())
        cells = np.concatenate([geometry.cells(batch) for batch in layout.batches])
        self.cells = cells[cells["repeat"] == 0]
        self.origin = layout.rows[0].origin
        self.store = np.ones((len(layout.rows[0]), 2 * settings.shape[0] ** 2))
        _plain_cell(*self.store[:3])

    def seconds(self, n_runs=20, run_length=200):
        starts = np.linspace(0, len(self.cells) - run_length, n_runs).astype(int)
        sample = self.cells[np.add.outer(starts, np.arange(run_length)).ravel()]
        a, b = sample["planes"].T
        rows = (self.origin[np.column_stack([a + b, a, b])] + sample["rings"]).tolist()
        store = self.store
        spent = seconds(lambda: [_plain_cell(store[i], store[j], store[k]) for i, j, k in rows])
        return spent * len(self.cells) / len(sample)
