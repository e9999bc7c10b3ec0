"""Tripolar multipoles beside jax-power and Triumvirate, where those are installed.

python benchmarks/tripolar.py box                          192³ with an observer, on one core
python benchmarks/tripolar.py large                        384³ in 40 shells, likewise
python benchmarks/tripolar.py desi                         a synthetic survey of DESI's size
python benchmarks/tripolar.py sdss GALAXIES RANDOMS        agreement, and the files of lsstypes
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import report
from survey import measure_large, positions

import bispoles

POLES = [(0, 0, 0), (2, 0, 2)]
DESI_EDGES = [f"{0.005 * i:.3f}" for i in range(41)]


def large():
    box(384, 2880.0, 0.005 * np.arange(41), rounds=1)


def box(n=192, side=1000.0, edges=None, rounds=5):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    field = np.random.default_rng(0).standard_normal((n, n, n), dtype=np.float32) ** 2 - 1
    if edges is None:
        edges = (np.arange(1, 48, 2) - 1e-4) * 2 * np.pi / side
    centre = np.array([900.0, 300, 1500])
    options = {"k_edges": edges, "observer": side / 2 - centre, "threads": 1, "quiet": True}
    mine = bispoles.measure(field, side, diagonal=True, **options).to_frame()
    report(
        "bispoles, with P_0, P_2 and P_4",
        lambda: bispoles.measure(field, side, diagonal=True, **options),
        rounds,
    )

    import jax
    import jaxpower

    attrs = jaxpower.MeshAttrs(meshsize=n, boxsize=side, boxcenter=centre)
    bins = jaxpower.BinMesh3SpectrumPoles(attrs, edges=edges, basis="sugiyama-diagonal", ells=POLES)
    mesh = attrs.create(kind="real", fill=0.0).clone(value=jax.numpy.asarray(field - field.mean()))
    compute = jax.jit(jaxpower.compute_mesh3_spectrum, static_argnames=["los"])
    theirs = np.asarray(compute(mesh, bin=bins, los="local").value())
    report("jax-power", lambda: np.asarray(compute(mesh, bin=bins, los="local").value()))
    # In single precision its counts of pairs overflow in the last shells, so ours replace them.
    theirs = theirs * np.concatenate(bins.nmodes) / mine["n_pairs"]
    print(f"The values differ by at most {misses(mine['B'], theirs)} of each pole's largest.")


def misses(mine, theirs, n_poles=2):
    mine, theirs = (np.asarray(v).real.reshape(n_poles, -1) for v in (mine, theirs))
    return ", ".join(f"{v:.1e}" for v in abs(mine - theirs).max(axis=1) / abs(theirs).max(axis=1))


def desi():
    flags = ["--n-grid", "750", "--box-size", "5625", "--diagonal", "--k-edges", *DESI_EDGES]
    measure_large(
        2 * 10**6,
        4 * 10**7,
        [*flags, "--power-edges", *DESI_EDGES, "--fkp-in-alpha", "--norm-cell", "10"],
    )


def sdss(galaxies, randoms, n_grid=128, side=500.0, density=0.02):
    points, edges = [positions(path) for path in (galaxies, randoms)], 0.03 * np.arange(1, 8)
    tables = [pd.DataFrame(xyz.T, columns=list("xyz")).assign(NZ=density) for xyz in points]
    options = {"n_grid": n_grid, "k_edges": edges, "power_edges": edges, "diagonal": True}
    result = bispoles.measure(tables[0], side, randoms=tables[1], norm_cell=10, **options)
    table, (norm2, norm3) = result.to_frame(), (result.about["survey"][k] for k in ("I_2", "I_3"))
    raw, shot = norm3 * (table["B"] + table["B_shot"]), norm3 * table["B_shot"]

    import lsstypes

    with tempfile.TemporaryDirectory() as folder:
        spectrum3, spectrum2 = map(
            lsstypes.read, map(str, result.export(Path(folder, "b.h5"), "none"))
        )
    np.testing.assert_array_equal(spectrum3.value(), table["B"])
    np.testing.assert_array_equal(
        spectrum2.value(), result.power[["P_0", "P_2", "P_4"]].T.to_numpy().ravel()
    )
    for pole, shot_noise, norm in [
        (spectrum3.get((2, 0, 2)), table.query("L == 2")["B_shot"], norm3),
        (spectrum2.get(0), result.power["P_shot"], norm2),
    ]:
        np.testing.assert_allclose(pole.values("shotnoise"), shot_noise)
        np.testing.assert_allclose(pole.values("norm"), norm)
        np.testing.assert_allclose(np.unique(pole.edges("k")), edges)
    print(
        f"lsstypes reads a {type(spectrum3).__name__} and a {type(spectrum2).__name__}, unchanged."
    )

    import jax
    import jaxpower

    jax.config.update("jax_enable_x64", True)
    centre = np.array(result.about["survey"]["box_corner"]) + side / 2
    attrs = jaxpower.MeshAttrs(meshsize=n_grid, boxsize=side, boxcenter=centre)
    fkp = jaxpower.FKPField(*(jaxpower.ParticleField(xyz.T, attrs=attrs) for xyz in points))
    paint = {"resampler": "pcs", "interlacing": 2, "compensate": True}
    mesh = fkp.paint(**paint, out="real")
    bins = jaxpower.BinMesh3SpectrumPoles(attrs, edges=edges, basis="sugiyama-diagonal", ells=POLES)
    theirs = jaxpower.compute_mesh3_spectrum(mesh, bin=bins, los="local")
    print("jax-power, raw:", misses(raw, [p.value() * p.values("norm") for p in theirs]))
    print(
        "  shot noise:",
        misses(shot, jaxpower.compute_fkp3_shotnoise(fkp, bin=bins, los="local", **paint)),
    )
    print(
        "  I_3 over ours: "
        f"{jaxpower.compute_fkp3_normalization(fkp, split=42, cellsize=10) / norm3:.4f}"
    )
    bins = jaxpower.BinMesh2SpectrumPoles(attrs, edges=edges, ells=[0, 2, 4])
    theirs = jaxpower.compute_mesh2_spectrum(mesh, bin=bins, los="firstpoint")
    power = norm2 * result.power.eval("P_0 = P_0 + P_shot")[["P_0", "P_2", "P_4"]].T
    print("  P:", misses(power.to_numpy(), [p.value() * p.values("norm") for p in theirs], 3))

    from triumvirate.catalogue import ParticleCatalogue
    from triumvirate.parameters import ParameterSet, fetch_paramset_template
    from triumvirate.threept import compute_bispec

    found = []
    for pole in POLES:
        settings = fetch_paramset_template("dict") | {
            "boxsize": dict.fromkeys("xyz", side), "ngrid": dict.fromkeys("xyz", n_grid),
            "assignment": "pcs", "catalogue_type": "survey", "statistic_type": "bispec",
            "degrees": dict(zip(("ell1", "ell2", "ELL"), pole, strict=True)), "form": "diag",
            "range": [edges[0], edges[-1]], "num_bins": len(edges) - 1, "verbose": 60,
            "fftw_scheme": "estimate",
        }  # fmt: skip
        catalogues = [ParticleCatalogue(*xyz, nz=density) for xyz in points]
        found.append(compute_bispec(*catalogues, paramset=ParameterSet(param_dict=settings)))
    norm = len(tables[0]) * density**2
    for name, mine in (("bk_raw", raw), ("bk_shot", shot)):
        print(f"Triumvirate, {name}:", misses(mine, [norm * own[name] for own in found]))


if __name__ == "__main__":
    {"box": box, "large": large, "desi": desi, "sdss": sdss}[sys.argv[1]](*sys.argv[2:])
