"""Time, peak memory and store size of `bispoles measure`, measured and as the cost model has it.

python benchmarks/scaling.py paper 128 256 384      the paper's bin, with cells of 0.56
python benchmarks/scaling.py whole 384 --memory-gb 4 --threads 2
python benchmarks/scaling.py top 768 --threads 2    the highest 3% of k1, up to N_g / 3
python benchmarks/scaling.py paper 1024 2048 --model-only
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bispoles.estimators.rings import costs
from bispoles.estimators.rings.binning import RingBinning
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.settings import resolve
from bispoles.workflow.jobs import default_budget
from bispoles.workflow.script_flags import to_flags

CELL = 0.56
TOP = 2 * np.pi / CELL / 3
EDGES = {"paper": [2.0, 2.2], "whole": None, "top": [0.97 * TOP, TOP]}


def measure(n_grid, options):
    """Wall seconds and peak resident GB, start-up and reading the file included."""
    with tempfile.TemporaryDirectory() as folder:
        rng = np.random.default_rng(0)
        with open(path := Path(folder, "noise"), "wb") as file:
            file.write(np.full(3, n_grid, np.int32))
            for _ in range(n_grid):
                file.write(rng.standard_normal((n_grid, n_grid), dtype=np.float32))
        command = [sys.executable, "-m", "bispoles", "measure", path, "-o", f"{path}.h5"]
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([*command, *to_flags(options)]).pid, 0)
        if status:
            sys.exit("The measurement failed.")
        return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bins", choices=EDGES)
parser.add_argument("grids", type=int, nargs="+")
parser.add_argument("--threads", type=int, default=1)
parser.add_argument("--memory-gb", type=float, help="default: the workflow's")
parser.add_argument("--model-only", action="store_true")
args = parser.parse_args()

for n in args.grids:
    options = {"box_size": n * CELL, "k1_edges": EDGES[args.bins]}
    layout = Layout(resolve(n, **options))
    budget = args.memory_gb or default_budget(RingBinning(layout.settings), 0)
    plan = costs.make_plan(layout, args.threads, budget, here=False)
    line = (
        f"N_g {n}: {layout.n_cells:.2g} cells, store {layout.store_bytes / 1e9:.3g} GB in "
        f"{len(plan.passes)} pass(es), budget {budget:g} GB; "
        f"model {costs.total_seconds(layout, plan):.3g} s, {plan.peak_bytes / 1e9:.2f} GB"
    )
    if not args.model_only:
        wall, peak = measure(n, options | {"threads": args.threads, "memory_gb": budget})
        line += f"; measured {wall:.3g} s, {peak:.2f} GB"
    print(line, flush=True)
