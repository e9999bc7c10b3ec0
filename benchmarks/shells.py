"""21 shells of a 192³ cube on one core, beside BFast and PolyBin3D where they are installed.

    python benchmarks/shells.py [ours] [bfast] [polybin] [observer] [threads]

A cost is the GFlop of float32 matmul that take as long. Compilation is not counted.
"""

import contextlib
import io
import os
import sys
from functools import partial

import numpy as np
from common import report, seconds
from threadpoolctl import threadpool_limits

import bispoles

N, BOX, CENTRE = 192, 1000.0, np.array([900.0, 300.0, 1500.0])
SHELLS = np.arange(1, N // 3 + 1, 3)  # in k_F
EDGES = (SHELLS - 1e-6) * 2 * np.pi / BOX  # so that no code has to decide a mode on an edge
FIELD = np.random.default_rng(0).standard_normal((N, N, N), dtype=np.float32) ** 2 - 1
CORES = os.sched_getaffinity(0)


def estimator(threads=1, **options):
    return bispoles.Estimator(N, BOX, k_edges=EDGES, threads=threads, quiet=True, **options)


def time_ours(name, rounds, **options):
    (kept := estimator(**options)).measure(FIELD)
    report(f"bispoles, {name}, first call", lambda: estimator(**options).measure(FIELD), rounds)
    report(f"bispoles, {name}, reused", partial(kept.measure, FIELD), rounds)


def ours():
    time_ours("monopole", 5, lmax=0)
    time_ours("m = 0", 5, mmax=0)
    time_ours("all 9", 3)


def bfast():
    import BFast
    import jax.numpy as jnp

    field, edges = jnp.asarray(FIELD), jnp.asarray(SHELLS)
    triangles = BFast.get_triangles(edges)
    for name, work in {
        "first call": lambda: np.asarray(BFast.Bk(field, BOX, edges, only_B=True)["Bk"]),
        "reused": lambda: np.asarray(BFast.bispectrum.jit(field, BOX, **triangles)["Bk"]),
    }.items():
        work()
        report(f"BFast, monopole, {name}", work)


def polybin(local=False):
    import PolyBin3D

    sight = {"sightline": "local", "boxcenter": CENTRE} if local else {}
    # PolyBin3D stores a box with its centre at the first index.
    field, kept = np.fft.ifftshift(FIELD).astype(float) if local else FIELD.astype(float), {}
    with contextlib.redirect_stdout(io.StringIO()):
        base = PolyBin3D.PolyBin3D([BOX] * 3, [N] * 3, backend="fftw", nthreads=1, **sight)

    def again():
        kept["values"] = kept["bins"].Bk_ideal(field - field.mean(), discreteness_correction=False)

    def first():
        kept["bins"] = PolyBin3D.BSpec(base, np.maximum(EDGES, base.kF.max()), lmax=4)
        again()

    name = "PolyBin3D, m = 0" + ", observer" * local
    report(f"{name}, first call", first)
    report(f"{name}, reused", again)

    table = estimator(mmax=0, observer=BOX / 2 - CENTRE if local else None).measure(FIELD)
    table = table.to_frame().set_index(["k3_bin", "k2_bin", "k1_bin", "ell"])["B"]
    theirs = np.array(list(kept["values"].values()))
    mine = table[list(map(tuple, kept["bins"].all_bins))].to_numpy().reshape(theirs.shape)
    misses = abs(mine - theirs).max(axis=1) / abs(theirs).max(axis=1)
    print(f"  {theirs.size} values differ by at most {misses.max():.1e} of their largest")


def observer():
    time_ours("m = 0, observer", 3, mmax=0, observer=BOX / 2 - CENTRE)
    polybin(local=True)


def threads():
    os.sched_setaffinity(0, CORES)
    for name, options in {"monopole": {"lmax": 0}, "m = 0": {"mmax": 0}, "all 9": {}}.items():
        work = [partial(estimator(n, **options).measure, FIELD) for n in (1, 2)]
        one, two = np.array([list(map(seconds, work)) for _ in range(6)])[1:].T
        print(f"{name}: two threads gain {np.median(one / two):.2f}", flush=True)


PARTS = {part.__name__: part for part in (ours, bfast, polybin, observer, threads)}


def main(parts):
    threadpool_limits(1)
    for part in parts or PARTS:
        os.sched_setaffinity(0, {min(CORES)})  # before the others start their threads
        try:
            PARTS[part]()
        except ImportError as error:
            print(f"{error.name} is not installed")


if __name__ == "__main__":
    main(sys.argv[1:])
