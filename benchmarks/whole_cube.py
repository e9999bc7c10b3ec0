"""A whole measurement of a 192³ cube on one core, beside BFast and PolyBin3D where installed.

    python benchmarks/whole_cube.py

Costs are in GFlop of float32 matmul that take as long. Compilation is not counted.
"""

import contextlib
import io
import os

import numpy as np
from common import matmul_rate, seconds
from threadpoolctl import threadpool_limits

import bispoles

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before the others start their threads
threadpool_limits(1)

N, BOX, ROUNDS = 192, 1000.0, 3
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

    base = PolyBin3D.PolyBin3D(BOX, N, backend="fftw", nthreads=1, sightline="global")
    field, made = FIELD.astype(float), []

    def first():
        made[:] = [PolyBin3D.BSpec(base, SHELLS * 2 * np.pi / BOX, lmax=4)]
        return again()

    def again():
        return sum(map(len, made[0].Bk_ideal(field, discreteness_correction=False).values()))

    return {"PolyBin3D, 3 multipoles": first, "PolyBin3D, normalisation reused": again}


for code in (ours, bfast, polybin):
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            runs = code()
    except ImportError as error:
        print(f"{error.name} is not installed")
        continue
    for name, run in runs.items():
        with contextlib.redirect_stdout(io.StringIO()):
            n_values = run()
            rates, times = [matmul_rate()], []
            for _ in range(ROUNDS):
                times.append(seconds(run))
                rates.append(matmul_rate())
        cost = np.array(times) * np.convolve(rates, [0.5, 0.5], "valid")
        print(
            f"{name:32} {np.median(cost):5.0f} GFlop ({cost.min():.0f} to {cost.max():.0f}), "
            f"{np.median(times):.1f} s, {n_values} values",
            flush=True,
        )
