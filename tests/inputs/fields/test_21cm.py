"""Mode cuts, light cones, tapers and the file of cells."""

import itertools
import shutil
from types import SimpleNamespace

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from astropy.cosmology import FlatLambdaCDM, Planck18
from formats import tree
from helpers import SMALL, assert_same, skewed_field, snakemake
from samples import POSITIONS, WEIGHTS
from shell_sums import Triplets, multipoles

import bispoles
from bispoles import BispolesError, theory
from bispoles.cli import main
from bispoles.estimators.rings import costs
from bispoles.estimators.rings.direct import direct_multipoles
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.settings import resolve
from bispoles.paper.quadratic_field import simulate

SHAPE, BOX = (13, 12, 15), np.array([100.0, 90, 110])
CUTS = [
    {"wedge": 0.5},
    {"wedge": 1.1, "k_par_min": 0.03},
    {"k_perp_min": 0.07, "k_par_max": 0.2},
    {"k_par_min": 0.06, "k_perp_max": 0.22, "wedge": 0.1},
]
RINGS = {"k1_edges": [0.1, 0.25, 0.38], "ring_edges": [0, 1, 2, 3, 4, 5.5], "shape_bins": 3}


def keeps(k, wedge=0, k_par_min=0, k_par_max=9, k_perp_min=0, k_perp_max=9):
    across, along = np.hypot(k[..., 0], k[..., 1]), abs(k[..., 2])
    within = (along <= k_par_max) & (across >= k_perp_min) & (across <= k_perp_max)
    return within & (along >= k_par_min + wedge * across)


def wave_vectors(shape=SHAPE, box=BOX):
    return np.stack(
        np.meshgrid(*map(np.fft.fftfreq, shape, box / shape / (2 * np.pi)), indexing="ij"), -1
    )


@pytest.mark.parametrize("cuts", CUTS)
def test_rings_sum_the_kept_triangles(cuts):
    field, options = skewed_field(SHAPE), RINGS | {"lmax": 3, "odd": True, "precision": "double"}
    result = bispoles.measure(field, BOX, **options, **cuts)
    assert_same(
        result, direct_multipoles([field] * 3, resolve(SHAPE, BOX, **options, **cuts)), 1e-6
    )
    kept, every = (
        r.to_frame().query("ell == 0")["n_triangles"].sum()
        for r in (result, bispoles.measure(field, BOX, **options))
    )
    assert result.about["kept_share"] == pytest.approx(kept / every)
    k = wave_vectors()
    assert (
        result.power["n_modes"].sum()
        == (
            keeps(k, **cuts) & (np.linalg.norm(k, axis=-1) < result.power_edges()[-1]) & k.any(-1)
        ).sum()
    )


@pytest.mark.parametrize("cuts", CUTS)
def test_shells_sum_the_kept_triplets(cuts):
    field, edges = skewed_field(SHAPE), [0.05, 0.15, 0.25, 0.35]
    every = Triplets(SHAPE, BOX, edges, lambda k: keeps(k, **cuts))
    values = np.prod([every.modes(side, field) for side in range(3)], axis=0) / BOX.prod()
    result = bispoles.measure(field, BOX, k_edges=edges, **cuts)
    assert_same(result, every.along("z", multipoles(4), values), 1e-5)
    assert result.about["kept_share"] == pytest.approx(
        len(values) / len(Triplets(SHAPE, BOX, edges).sine)
    )
    model = theory.LocalQuadratic(theory.PowerLaw(), 0.5, 1)
    expected = every.along(
        "z", multipoles(4), model(*every.length, *every.k[..., 2] / every.length)
    )
    assert_same(theory.discrete(model, result), expected, 1e-6)


@pytest.mark.parametrize("bins", [{"shape_bins": 3}, {"binning": "shells"}])
def test_foregrounds_in_cut_modes_change_nothing(bins):
    shape, box, cuts = (48, 48, 48), np.full(3, 100.0), {"wedge": 0.8, "k_par_min": 0.1}
    signal, foreground = (skewed_field(shape, seed) for seed in (0, 1))
    foreground = np.fft.ifftn(
        np.fft.fftn(foreground) * ~keeps(wave_vectors(shape, box), **cuts)
    ).real
    clean, dirty = (
        bispoles.measure(f.astype("f4"), box, **bins, **cuts)
        for f in (signal, signal + 100 * foreground)
    )
    for column in ("B", "sigma_gaussian"):
        assert_same(dirty, clean, 1e-3, column)
    pd.testing.assert_frame_equal(dirty.power, clean.power, rtol=1e-3)


def test_a_steep_wedge_cannot_be_unmixed():
    field = skewed_field((32, 32, 64))
    table = bispoles.measure(field, 100, wedge=2, shape_bins=2).to_frame()
    assert table["B_unmixed"].isna().all() and table.query("ell == 0")["B"].notna().all()


def test_the_horizon():
    model = FlatLambdaCDM(70, 0.31)
    slope = model.comoving_distance(8) / model.hubble_distance * model.efunc(8) / 9
    result = bispoles.measure(
        skewed_field((24, 24, 24)), 100, wedge="horizon", redshift=8, omega_m=0.31, lmax=0
    )
    assert result.settings["wedge"] == pytest.approx(slope.value, rel=1e-8)


@pytest.mark.parametrize(
    "bins", [{"k1_edges": [15, 20], "shape_bins": 3}, {"k_edges": [10, 15, 20]}]
)
def test_a_taper_keeps_the_mean_and_bounds_the_errors(bins):
    estimator = bispoles.Estimator(64, 2 * np.pi, lmax=0, quiet=True, threads=1, **bins)
    power, results = theory.PowerLaw(-1, 0.005), []
    for i, f_ng in itertools.product(range(16), (0.2, -0.2)):
        field = simulate(64, 2 * np.pi, power, f_ng, 0.5, 1, i)
        results += [estimator.measure(field, taper=taper) for taper in (None, "blackman-harris")]
    table = results[0].to_frame()
    wide = table.eval("k3 > 10" if "k3" in table else "k1**2 * (1 + t**2 - 2 * mu * t) > 100")
    b, sigma = (  # [realization, sign of f_ng, taper, bin]
        np.reshape([r.to_frame()[name][wide] for r in results], (16, 2, 2, -1))
        for name in ("B", "sigma_gaussian")
    )
    # The signal changes sign with f_ng, and the Gaussian noise does not.
    signal, noise = (b[:, 0] - b[:, 1]).mean(axis=-1) / 2, b.mean(axis=1)
    error = np.diff(signal).std(ddof=1) / np.sqrt(len(signal))
    assert abs(np.diff(signal).mean()) < 4 * error < 0.1 * signal.mean()
    plain, tapered = (np.mean([r.power["P_0"][9:] for r in results[i::2]]) for i in (0, 1))
    assert tapered == pytest.approx(plain, rel=0.02)
    window = scipy.signal.get_window("blackmanharris", 64)
    gain = np.sqrt(np.mean(window**6)) / np.mean(window**3)
    assert sigma[:, :, 1].mean() / sigma[:, :, 0].mean() == pytest.approx(gain, rel=0.05)
    # A taper shares a narrow bin's noise with its neighbours, so the full gain is a bound.
    assert 1 / gain < np.sqrt(np.mean((noise / sigma.mean(axis=1))[:, 1] ** 2)) < 1


@pytest.mark.parametrize(("los", "order"), [("z", "C"), ("x", "C"), ("z", "F"), ("y", "F")])
def test_slices_and_tapers_follow_the_line_of_sight(los, order):
    cone, axis = skewed_field((12, 12, 30)), "xyz".index(los)
    part, hann = cone[:, :, 5:17], np.sin(np.pi * (np.arange(12) + 0.5) / 12) ** 2
    expected = bispoles.measure(
        (part - part.mean()) * hann / np.cbrt(np.mean(hann**3)), 100, **SMALL
    )
    turned, box = np.moveaxis(cone, 2, axis).copy(order), np.insert([100, 100], axis, 250)
    assert_same(
        bispoles.measure(turned, box, los=los, slices=(5, 17), taper="hann", **SMALL),
        expected,
        1e-5,
    )


def test_chunks_carry_their_redshifts(tmp_path):
    cone, distances = skewed_field((12, 12, 37)), 9000 + np.arange(37) * 100 / 12
    redshifts = np.linspace(6, 10, 2000)
    z = np.interp(distances, Planck18.comoving_distance(redshifts).value, redshifts)
    items = {
        "lightcones/brightness_temp": cone,
        "lightcone_distances": distances,
    }
    path = tree(
        tmp_path / "cone.h5", items | {"InputParameters/simulation_options": {"BOX_LEN": 100.0}}
    )
    flags = [
        "--chunks",
        "3",
        "--wedge",
        "0.3",
        "--shape-bins",
        "2",
        "--lmax",
        "2",
        "-o",
        str(tmp_path / "out.h5"),
    ]
    main(["measure", str(path), *flags])
    result = bispoles.load(tmp_path / "out.h5")
    for i, rows in result.to_frame().groupby("chunk"):
        expected = bispoles.measure(
            cone[:, :, 12 * i : 12 * i + 12], 100, wedge=0.3, shape_bins=2, lmax=2
        )
        assert_same(rows.reset_index(), expected, 1e-6)
        np.testing.assert_allclose(
            result.covariance(rows=rows.index), expected.covariance(), rtol=1e-5, atol=1e-6
        )
        assert rows["redshift"].iloc[0] == pytest.approx(z[12 * i : 12 * i + 12].mean(), abs=1e-3)
    main(["plot", str(tmp_path / "out.h5"), "--shape", "0.8", "0.9"])
    assert all(plt.imread(tmp_path / name).std() > 0.05 for name in ("out.png", "out_cuts.png"))


def read_cells(path):
    with h5py.File(path) as file:
        return SimpleNamespace(**{name: values[()] for name, values in file.items()})


@pytest.mark.parametrize("case", ["passes", "catalogue"])
def test_rebinned_cells_give_the_monopole(tmp_path, case):
    options = {"k1_edges": [0.11, 0.21, 0.31], "shape_bins": 1, "lmax": 0, "wedge": 0.2}
    source, more = POSITIONS, {"n_grid": 24, "weights": WEIGHTS}
    if case == "passes":
        source, options["k1_edges"] = skewed_field((96, 96, 96)), [0.51, 1.51, 2.01]
        layout = Layout(resolve(96, 100, **options))
        budget = (
            costs.working_bytes(layout, 1) + layout.modes_bytes + layout.store_bytes / 2
        ) / 1e9
        assert len(costs.make_plan(layout, 1, budget).passes) > 1
        more = {"memory_gb": budget, "threads": 1}
    table = bispoles.measure(source, 100, cells=tmp_path / "cells.h5", **options, **more).to_frame()
    cells = read_cells(tmp_path / "cells.h5")
    k1_bin = np.digitize(np.hypot(cells.k_perp, cells.k_par).max(axis=1), options["k1_edges"]) - 1
    counts = np.bincount(k1_bin, cells.n_triangles)
    np.testing.assert_allclose(counts, table["n_triangles"])
    np.testing.assert_allclose(
        np.bincount(k1_bin, cells.n_triangles * cells.B.real) / counts, table["B"], rtol=1e-8
    )


def test_a_cell_holds_its_complex_value(tmp_path):
    """Three plane waves close one triangle, whose phases add up to 0.9."""
    x, vectors = (
        np.indices((24, 24, 24)) * 2 * np.pi / 24,
        np.array([[4, 0, -3], [-3, 1, 2], [-1, -1, 1]]),
    )
    field = sum(np.cos(np.tensordot(k, x, 1) + 0.3) for k in vectors)
    bispoles.measure(field, 2 * np.pi, lmax=0, cells=tmp_path / "cells.h5")
    cells = read_cells(tmp_path / "cells.h5")
    row = np.abs(cells.B).argmax()
    np.testing.assert_allclose(cells.k_par[row], vectors[:, 2])
    np.testing.assert_array_equal(np.floor(cells.k_perp[row] + 1e-9), [4, 3, 1])
    assert cells.B[row] * cells.n_triangles[row] == pytest.approx(
        2 * (2 * np.pi) ** 6 / 8 * np.exp(0.9j), rel=1e-5
    )


def test_cells_that_do_not_fit_the_disk_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(BispolesError, match=r"would hold \d+ cells, .* GB free"):
        bispoles.measure(skewed_field((12, 12, 12)), 100, cells=tmp_path / "cells.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k_par_min": 0.2}, "keep no triangle"),
        ({"k_par_min": 0.2, "binning": "shells"}, "keep no triangle"),
        ({"k_perp_min": 0.2, "k_perp_max": 0.1}, "keep no triangle"),
        ({"wedge": 50, "k_perp_min": 0.01}, "keep no triangle"),
        ({"wedge": -1}, "0 or more, or horizon"),
        ({"wedge": "horizon"}, "--redshift 8 --omega-m"),
        ({"redshift": 8}, "--wedge horizon only"),
        ({"wedge": 1, "observer": [0, 0, 0]}, "fixed line of sight"),
        ({"slices": [4, 40]}, "has 12 slices"),
        ({"chunks": 4}, "at least 4"),
        ({"binning": "shells", "cells": "cells.h5"}, "belongs to --binning shapes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(BispolesError, match=message):
        bispoles.measure(skewed_field((12, 12, 12)), 100, **options)


@pytest.mark.slow
def test_the_workflow_takes_cuts_slices_and_tapers(project):
    np.save(project / "cone.npy", cone := skewed_field((30, 12, 12)))
    options = {
        "box_size": [250, 100, 100],
        "los": "x",
        "slices": [5, 17],
        "taper": "hann",
        "wedge": 0.4,
        **SMALL,
    }
    config = [
        "name=cone",
        "files=cone.npy",
        *(f"{name}={value}" for name, value in options.items()),
    ]
    snakemake(project, "results/cone/multipoles.h5", "--config", *config, config=None)
    found, expected = (
        bispoles.load(project / "results/cone/multipoles.h5"),
        bispoles.measure(cone, **options),
    )
    assert_same(found, expected, 1e-9)
    assert found.about["kept_share"] == expected.about["kept_share"]
