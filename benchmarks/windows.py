"""Windows of surveys: their accuracy and their cost.

python benchmarks/windows.py reference          the tables window_*.csv
python benchmarks/windows.py sdss RANDOMS       simulated clumps on a real footprint
python benchmarks/windows.py peer               the window of P beside jax-power's, and lsstypes
python benchmarks/windows.py shells PRECISION   time and memory, for 20 shells and all 9
python benchmarks/windows.py desi PRECISION     the same at DESI's size, and its covariance
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import seconds
from scipy.special import eval_legendre
from survey import positions

import bispoles
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import AUTO, make_binning
from bispoles.results.table import ResultTable

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import clumps
import striped_survey as striped


def reference():
    randoms = striped.points(1_200_000, 1)
    for name, options in striped.BINNINGS.items():
        galaxies = striped.points(striped.N_GALAXIES, 2)
        window = bispoles.Window(
            bispoles.measure(galaxies, randoms=randoms, quiet=True, **options), randoms
        )
        found = window.bispectrum(striped.bispectrum)
        print(name, "rms miss:", striped.misses(striped.table(name), found).round(4))
        print(f"  It claims {np.mean(window.error**2) ** 0.5:.4f}.")
        power = striped.table("power")
        found = window.power(striped.power).to_numpy().T.ravel()[: len(power)]
        print(
            "P, rms miss:",
            striped.misses(power.rename(columns={"P": "B"}), found).round(4),
            flush=True,
        )


def sdss(path, n_sets=12, precision=0.0015, side=500.0):
    n_sets = int(n_sets)
    xyz, edges = positions(path).T, [0.03, 0.06, 0.09, 0.12]
    randoms, rng = pd.DataFrame(xyz, columns=list("xyz")), np.random.default_rng(1)
    options = {"n_grid": 48, "k_edges": edges, "power_edges": edges, "lmax": 2, "quiet": True}
    for beta, view in ((0, {}), (0.5, {"los": "z"})):

        def amplitude(k, mu, beta=beta):
            return 5e3 * k / (1 + (k / 0.04) ** 2) * np.exp(-((k / 0.14) ** 4)) * (1 + beta * mu**2)

        result = bispoles.measure(randoms[::11], side, randoms=randoms, **options, **view)
        window = bispoles.Window(result, randoms, precision=float(precision))
        sets = [clumps.simulated_mean(result, xyz, amplitude, 48, 30, rng) for _ in range(n_sets)]
        on_b = window.on_nodes(
            lambda *a: np.prod(
                [amplitude(*pair) for pair in zip(a[:3], a[3:], strict=True)], axis=0
            )
        )
        on_p = window.on_nodes(lambda k, mu: amplitude(k, mu) ** 2, "P")
        for convolved in (True, False):
            models = (
                window.bispectrum(on_b, convolved).reshape(4, -1),
                window.power(on_p, convolved).to_numpy().T,
            )
            each = (
                np.reshape([b for b, _ in sets], (n_sets, 4, -1)),
                np.array([p.T for _, p in sets]),
            )
            for name, model, found in zip("BP", models, each, strict=True):
                scaled = (found - model) / found[:, 0].mean(axis=0)
                miss, error = scaled.mean(axis=0), scaled.std(axis=0, ddof=1) / np.sqrt(n_sets)
                rms = [np.sqrt(np.nanmean(own**2, axis=1)).round(4) for own in (miss, error)]
                print(
                    f"beta {beta}, window {convolved}, {name}: miss {rms[0]}, error {rms[1]}",
                    flush=True,
                )


def peer():
    import jaxpower
    import lsstypes

    randoms, table = striped.points(1_200_000, 1), striped.table("power").rename(columns={"P": "B"})
    options = striped.OPTIONS | {"k_edges": [0.05, 0.06], "lmax": 0, "quiet": True}
    result = bispoles.measure(striped.points(striped.N_GALAXIES, 2), randoms=randoms, **options)
    survey, made = result.about["survey"], []

    def theirs():
        centre = np.array(survey["box_corner"]) + striped.SIDE / 2
        attrs = jaxpower.MeshAttrs(meshsize=64, boxsize=striped.SIDE, boxcenter=centre)
        halves = [
            jaxpower.ParticleField(own, attrs=attrs)
            for own in np.split(randoms[list("xyz")].to_numpy(), 2)
        ]
        meshes = [
            2
            * survey["alpha"]
            * own.paint(resampler="tsc", interlacing=2, compensate=True, out="real")
            for own in halves
        ]
        bins = jaxpower.BinMesh2SpectrumPoles(attrs, edges=np.array(striped.EDGES), ells=[0, 2, 4])
        edges = np.arange(0, 0.11, 0.002)
        made.append(
            jaxpower.compute_mesh2_spectrum_window(
                *meshes,
                edgesin=edges,
                ellsin=(0, 2, 4),
                bin=bins,
                los="firstpoint",
                norm=survey["I_2"],
                flags=("smooth", "infinite"),
            )
        )

    def ours():
        made.append(bispoles.Window(result, randoms))

    times = seconds(ours), seconds(theirs)
    with tempfile.TemporaryDirectory() as folder:
        matrices = lsstypes.read(str(made[0].export(Path(folder, "window.h5"))[0])), made[1]
    mu, weights = np.polynomial.legendre.leggauss(12)
    for name, matrix, spent in zip(("bispoles", "jax-power"), matrices, times, strict=True):
        model = [
            (ell + 0.5)
            * striped.power(np.asarray(pole.coords("k"))[:, None], mu)
            @ (weights * eval_legendre(ell, mu))
            for ell, pole in zip(matrix.theory.ells, matrix.theory, strict=True)
        ]
        found = (np.real(matrix.value()) @ np.concatenate(model))[: len(table)]
        print(f"{name}: {spent:.1f} s, rms miss", striped.misses(table, np.asarray(found)).round(4))


def stand_in(n_randoms, stretch, shape, box_size, **options):
    """A result and its randoms. Only bins, norms and P enter a window, so a coarse one serves."""
    galaxies, randoms = (
        pd.DataFrame(
            stretch * striped.sharp_points(n, np.random.default_rng(n)), columns=list("xyz")
        )
        for n in (n_randoms // 10, n_randoms)
    )
    result = bispoles.measure(galaxies, box_size, randoms=randoms, n_grid=16, lmax=0)
    binning = make_binning(
        shape, box_size, observer=[0, 0, 0], power_edges=options["k_edges"], **options
    )
    result.settings = binning.settings.to_dict()
    result.about.pop("power_edges", None)
    rows = pd.DataFrame(binning.build(Workers(2)).rows(AUTO)).assign(B=0.0)
    result.tables["B"] = ResultTable(rows, binning.labels, {"B": np.zeros((1, len(rows)))})
    edges = options["k_edges"]
    k = (edges[1:] + edges[:-1]) / 2
    power = {"k": k, "n_modes": np.rint(np.diff(edges**3) * box_size**3 / (6 * np.pi**2))}
    power |= {"P_0": 3e3 * k / (0.02**2 + k**2), "P_2": 1e3 * k / (0.02**2 + k**2), "P_4": 0.0}
    power["P_shot"] = result.power["P_shot"].mean()
    result.tables["P"] = ResultTable(pd.DataFrame(power), result.tables["P"].labels)
    return result, randoms


def cost(result, randoms, precision, n_shards=1):
    """With shards, only the first is made."""
    made = []
    options = {"precision": float(precision), "shard": (0, int(n_shards))}
    spent = seconds(lambda: made.append(bispoles.Window(result, randoms, **options)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{len(result.to_frame())} rows: {spent:.0f} s, {peak:.1f} GB", flush=True)
    (window,) = made
    if n_shards == 1:
        values = window.on_nodes(striped.bispectrum)
        print(f"rms error {np.mean(window.error**2) ** 0.5:.4f}; {window.matrix().nnz} entries")
        print(f"applying it takes {seconds(lambda: window.bispectrum(values)):.3f} s", flush=True)
    return window


def shells(precision, n_shards=1):
    cost(
        *stand_in(2 * 10**6, 1, 192, 1600, k_edges=0.01 * np.arange(1, 22), lmax=4),
        precision,
        n_shards,
    )


def desi(precision):
    result, randoms = stand_in(10**7, 3, 750, 5625, k_edges=0.005 * np.arange(41), diagonal=True)
    window = cost(result, randoms, precision)
    print(
        "The covariance with P takes "
        f"{seconds(lambda: result.covariance(power=True, window=window)):.0f} s"
    )


if __name__ == "__main__":
    {"reference": reference, "sdss": sdss, "peer": peer, "shells": shells, "desi": desi}[
        sys.argv[1]
    ](*sys.argv[2:])
