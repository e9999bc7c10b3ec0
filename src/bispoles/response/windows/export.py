"""A window as a WindowMatrix of lsstypes.

Our nodes are uneven, and follow the box. lsstypes adds the windows of caps column by column, and
joins or drops columns to match a theory. So the export has even bins from k = 0 instead.
"""

import math
from pathlib import Path

import numpy as np

from bispoles.core.compute.budget import require_free
from bispoles.core.errors import BispolesError
from bispoles.core.io.files import beside, write_files
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import finite_numbers
from bispoles.response.windows.files import check_output
from bispoles.response.windows.matrices import Matrix
from bispoles.response.windows.record import WindowData
from bispoles.results import lsstypes
from bispoles.results.table import ResultData

POWER_STEP = 0.001  # DESI's, in h/Mpc
# A window reaches beyond the last edge, and sharp footprints reach far beyond it.
REACH = 1.5
FEWEST_BINS = {"P": 1000, "B": 64}
KERNEL_WIDTH = 0.6  # of the distance between nodes; their kernels then add up to a constant


def export(
    path: Path, window: WindowData, power_step: float | None, k_step: float | None
) -> list[Path]:
    """Write what `Window.export` describes."""
    check_output(path)
    result = window.result
    files = {}
    if "series" in window.matrices:
        edges = np.array(result.settings["k_edges"])
        step = _checked("k_step", k_step, default=np.diff(edges).min() / 2)
        files[path] = _window_matrix(window.matrices["series"], result, "B", step, edges[-1])
    elif k_step is not None:
        raise BispolesError("Only tripolar multipoles have an exported window; leave out k_step.")
    else:
        log.warning(
            "lsstypes has no columns for m ≠ 0, so only the window of P is written; use "
            "`matrix` and `nodes` for B."
        )
    # The default shells of P follow the box, so the edges of B stand in for them.
    top = (result.settings.get("power_edges") or result.settings["k_edges"])[-1]
    step = _checked("power_step", power_step, default=_default_power_step(top))
    files[beside(path, "power")] = _window_matrix(window.matrices["P"], result, "P", step, top)
    return write_files(files)


def _default_power_step(top: float) -> float:
    """DESI's, unless the last edge shows that k is in quite another unit."""
    if 10 * POWER_STEP <= top <= 1000 * POWER_STEP:
        return POWER_STEP
    return 10.0 ** math.floor(math.log10(top / 100))


def _checked(name: str, step: float | None, default: float) -> float:
    if step is None:
        return float(f"{default:.9g}")  # without the round-off of a difference
    numbers = finite_numbers(name, step)
    if len(numbers) != 1 or numbers[0] <= 0:
        raise BispolesError(f"{name} is {step!r}; give the width of the theory's bins in k.")
    return numbers[0]


def _window_matrix(
    matrix: Matrix, result: ResultData, statistic: str, step: float, top: float
) -> memoryview:
    """Its theory is one multipole after another, each on every bin, or every pair of bins."""
    observable = lsstypes.power(result) if statistic == "P" else lsstypes.bispectrum(result)
    n_axes = matrix.points.shape[1]
    n_bins = max(math.ceil(REACH * top / step), FEWEST_BINS[statistic])
    shape = (len(observable.rows), len(matrix.multipoles), n_bins**n_axes)
    remedy = f"give a larger {'power_step' if statistic == 'P' else 'k_step'}"
    require_free(3 * 8.0 * math.prod(shape), f"The exported window of {statistic}", remedy)

    k, place = np.unique(matrix.points, return_inverse=True)
    place = place.reshape(matrix.points.shape)
    centres = step * (np.arange(n_bins) + 0.5)
    from_bins = _from_bins(k, centres)
    rows = observable.picker(matrix.values.shape[0]) @ matrix.values
    values = np.empty(shape)
    for number, target in enumerate(values):
        on_nodes = np.zeros((len(matrix.multipoles), *[len(k)] * n_axes))
        on_nodes[:, *place.T] = rows[[number]].toarray().reshape(len(place), -1).T
        on_bins = on_nodes @ from_bins if n_axes == 1 else from_bins.T @ on_nodes @ from_bins
        target[:] = on_bins.reshape(target.shape)

    index = np.arange(n_bins) if n_axes == 1 else np.indices((n_bins, n_bins)).reshape(2, -1).T
    edges = lsstypes.bin_edges(step * np.arange(n_bins + 1), index)
    meta: lsstypes.Tree = {"z": result.record.effective_redshift(statistic)}
    if statistic == "B":
        meta["basis"] = "sugiyama"
    theory = [
        lsstypes.pole(n_axes + 1, {"ell": multipole.squeeze(), **meta}, centres[index], edges)
        for multipole in matrix.multipoles
    ]
    return lsstypes.to_bytes(
        {
            "name": "window_matrix",
            "value": values.reshape(len(values), -1),
            "observable": observable.tree,
            "theory": lsstypes.poles(n_axes + 1, theory),
        }
    )


def _from_bins(nodes: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """[node, bin]: a smooth model's value at each node, from its values at the bins' centres.

    It is a parabola, fitted to the bins around the node. Taking only the nearest bins would put
    spikes into the matrix, which would go wrong when lsstypes joins bins.
    """
    step = centres[1] - centres[0]
    widths = KERNEL_WIDTH * np.maximum(np.gradient(nodes), 1.5 * step)
    weights = np.zeros((len(nodes), len(centres)))
    for of_node, node, width in zip(weights, nodes, widths, strict=True):
        if node > centres[-1]:
            of_node[-1] = 1
            continue
        distance = (centres - node) / width
        nearness = np.exp(-(distance**2) / 2)
        powers = np.vander(distance, 3, increasing=True)
        of_node[:] = np.linalg.solve(powers.T * nearness @ powers, powers.T * nearness)[0]
    return weights
