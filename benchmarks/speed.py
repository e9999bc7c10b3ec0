"""The cases that users meet daily, on one core.

    python benchmarks/speed.py [rings] [shells] [tripolar] [small] [--profile]

For AVX2 code, set NUMBA_CPU_NAME=znver3, NUMBA_CPU_FEATURES=+avx2,+fma,+avx,+sse4.2 and a fresh
NUMBA_CACHE_DIR. For another release, put its src in PYTHONPATH.
"""

import cProfile
import os
import pstats
import sys

import numpy as np
from common import report

import bispoles

SIDE, ONE_CORE = 1000.0, {"threads": 1, "quiet": True}


def field(n):
    return np.random.default_rng(0).standard_normal((n, n, n), dtype=np.float32) ** 2 - 1


def edges(n_shells):
    return (1 + 3 * np.arange(n_shells + 1) - 1e-6) * 2 * np.pi / SIDE


def rings():
    cube = field(192)
    bispoles.measure(field(24), SIDE, **ONE_CORE)
    return "Rings, 192³, all k1", lambda: bispoles.measure(cube, SIDE, **ONE_CORE), 3


def shells():
    cube, estimator = field(192), bispoles.Estimator(192, SIDE, k_edges=edges(21), **ONE_CORE)
    estimator.measure(cube)
    return "Shells, 192³, all 9", lambda: estimator.measure(cube), 1


def tripolar():
    cube = field(384)
    options = {"k_edges": 0.005 * np.arange(41), "observer": [540, 1140, -60], "diagonal": True}
    bispoles.measure(field(96), 720, **options, **ONE_CORE)
    return (
        "Tripolar, 384³, 40 shells",
        lambda: bispoles.measure(cube, 2880, **options, **ONE_CORE),
        1,
    )


def small():
    observer, cube = [-400, 200, -1000], field(64)
    estimator = bispoles.Estimator(64, SIDE, k_edges=edges(5), observer=observer, **ONE_CORE)
    estimator.measure(cube)
    return "Shells, 64³, an observer, reused", lambda: estimator.measure(cube), 5


os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
cases = [rings, shells, tripolar, small]
for case in [own for own in cases if own.__name__ in sys.argv] or cases:
    name, work, rounds = case()
    if "--profile" in sys.argv:
        (profile := cProfile.Profile()).runcall(work)
        pstats.Stats(profile).strip_dirs().sort_stats("tottime").print_stats(14)
    else:
        report(name, work, rounds)
