"""A whole measurement of a 192³ cube on one core, beside BFast and PolyBin3D where installed.

    python benchmarks/whole_cube.py [ours] [bfast] [polybin]

Costs are in GFlop of float32 matmul that take as long. Compilation is not counted.
"""

import contextlib
import io
import os
import sys
import time

import numpy as np
from common import matmul_rate
from threadpoolctl import threadpool_limits

import bispoles

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before the others start their threads
threadpool_limits(1)

N, BOX = 192, 1000.0
SHELLS = np.arange(1, N // 3 + 1, 3)  # 3 k_F wide, over the same range of k as ours
FIELD = np.random.default_rng(0).standard_normal((N, N, N), dtype=np.float32)


def ours():
    def run():
        return len(bispoles.measure(FIELD, BOX, threads=1, progress=False).to_frame())

    return {"bispoles, 16 multipoles": run}


def bfast():
    import BFast
    import jax.numpy as jnp

    field, edges = jnp.asarray(FIELD), jnp.asarray(SHELLS)
    triangles = BFast.get_triangles(edges)
    return {
        "BFast, monopole": lambda: len(np.asarray(BFast.Bk(field, BOX, edges, only_B=True)["Bk"])),
        "BFast, normalisation reused": lambda: len(
            np.asarray(BFast.bispectrum.jit(field, BOX, **triangles)["Bk"])
        ),
    }


def polybin():
    import PolyBin3D

    base = PolyBin3D.PolyBin3D([BOX] * 3, [N] * 3, backend="fftw", nthreads=1, sightline="global")
    field, made = FIELD.astype(float), []

    def first():
        made[:] = [PolyBin3D.BSpec(base, SHELLS * 2 * np.pi / BOX, lmax=4)]
        return again()

    def again():
        return sum(map(len, made[0].Bk_ideal(field, discreteness_correction=False).values()))

    return {"PolyBin3D, 3 multipoles": first, "PolyBin3D, normalisation reused": again}


# Name: how to set it up, how many rounds to time, and whether the first call compiles.
CODES = {"ours": (ours, 7, True), "bfast": (bfast, 1, True), "polybin": (polybin, 1, False)}
for code, rounds, compiles in (CODES[name] for name in sys.argv[1:] or CODES):
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            runs = code()
    except ImportError as error:
        print(f"{error.name} is not installed")
        continue
    for name, run in runs.items():
        with contextlib.redirect_stdout(io.StringIO()):
            if compiles:
                run()
            rates, times = [matmul_rate()], []
            for _ in range(rounds):
                start = time.perf_counter()
                n_values = run()
                times.append(time.perf_counter() - start)
                rates.append(matmul_rate())
        cost = np.array(times) * np.convolve(rates, [0.5, 0.5], "valid")
        print(
            f"{name:32} {np.median(cost):5.0f} GFlop ({cost.min():.0f} to {cost.max():.0f}), "
            f"{np.median(times):.1f} s, {n_values} values",
            flush=True,
        )
