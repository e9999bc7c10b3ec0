"""The main paths of this checkout, in turn with those of another.

    python benchmarks/releases.py OTHER_CHECKOUT [WORK ...]

WORK is realization, cube, points, first or small; by default all of them.
Each checkout needs its own .venv, from `make setup`. Times are the medians of the rounds.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
TIMED = """
import time, numpy as np, bispoles
rng = np.random.default_rng(0)
{setup}
work(24)
start = time.perf_counter()
work({n})
print(time.perf_counter() - start)
"""


def run(root, folder, *words, **variables):
    """Wall seconds, CPU seconds and what was printed."""
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [root / ".venv/bin/python", *map(str, words)]
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return time.perf_counter() - start, cpu, done.stdout


def realization(root, folder):
    """CPU seconds of the paper's three rules."""

    def rule(name, flags):
        script = root / "workflow/scripts" / f"{name}.py"
        return run(root, folder, script, *flags.split(), "--threads", 1, **ONE_THREAD)[1]

    rule("geometry", "--shape 384 --box-size 215.04 --k1-edges 2 2.2 -o g.h5")
    return (
        rule("simulate", "--n-grid 384 --box-size 215.04 --seed 1 -o f.h5")
        + rule("rings", "f.h5 --geometry g.h5 -o s.h5")
        + rule("accumulate", "s.h5 --geometry g.h5 -o m.h5")
    )


def cube(root, folder):
    """192³ over all k1, with 16 multipoles, on one core."""
    setup = "work = lambda n: bispoles.measure(rng.random((n, n, n), 'f4'), 1000, threads=1)"
    return float(run(root, folder, "-c", TIMED.format(setup=setup, n=192), **ONE_THREAD)[2])


def points(root, folder):
    """1e7 points on 256³, PCS and interlaced, on one core; few bins, so the points dominate."""
    setup = (
        "xyz = rng.uniform(0, 1000, (10**7, 3))\n"
        "work = lambda n: bispoles.measure(xyz[: n**3], 1000, n_grid=n, threads=1, lmax=0,"
        " k1_edges=[0.02, 0.04])"
    )
    return float(run(root, folder, "-c", TIMED.format(setup=setup, n=256), **ONE_THREAD)[2])


def first(root, folder):
    """`bispoles measure` of a 90³ cube, with nothing compiled yet."""
    np.save(folder / "cube.npy", np.random.default_rng(0).random((90, 90, 90), "f4"))
    words = ["-m", "bispoles", "measure", "cube.npy", "--box-size", "100", "-o", "cube.h5"]
    return run(root, folder, *words, NUMBA_CACHE_DIR=str(folder / "cache"))[0]


def small(root, folder):
    """The default workflow on one catalogue of 1e4 points, on one core."""
    np.save(folder / "points.npy", np.random.default_rng(0).uniform(0, 1000, (10**4, 3)))
    config = ["name=small", "files=points.npy", "box_size=1000", "n_grid=64"]
    words = ["-m", "snakemake", "-s", root / "Snakefile", "--cores", 1, "--config", *config]
    return run(root, folder, *words)[0]


ROUNDS = {realization: 5, cube: 5, points: 3, first: 5, small: 1}
roots = Path(sys.argv[1]).resolve(), Path(__file__).resolve().parents[1]
for work, rounds in ROUNDS.items():
    if work.__name__ in (sys.argv[2:] or [work.__name__]):
        times = np.zeros((rounds, 2))
        for place in np.ndindex(times.shape):
            with tempfile.TemporaryDirectory() as folder:
                times[place] = work(roots[place[1]], Path(folder))
        (other, this), gains = np.median(times, axis=0), times[:, 0] / times[:, 1]
        spread = f"{np.median(gains):.2f} ({gains.min():.2f} to {gains.max():.2f})"
        print(f"{work.__name__:12} {other:6.1f} s there, {this:6.1f} s here: {spread}", flush=True)
