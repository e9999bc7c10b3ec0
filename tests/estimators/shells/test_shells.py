"""The shell estimator against stored and direct sums, and its results."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_same, run, skewed_field
from samples import POSITIONS, VELOCITIES, WEIGHTS
from shell_sums import Triplets, multipoles

import bispoles
from bispoles import BispolesError
from bispoles.cli import main

CUBE = {"box_size": 100, "k_edges": [0.05, 0.15, 0.25, 0.35, 0.45, 0.52]}


@pytest.mark.parametrize("precision", ["single", "double"])
def test_reference_cube(precision):
    expected = pd.read_csv(DATA / "shells_cube.csv")
    result = bispoles.measure(DATA / "cube.npy", lmax=6, precision=precision, **CUBE)
    assert list(result.to_frame().columns[:11]) == list(expected.columns)
    assert_same(result, expected, 1e-5)


@pytest.mark.parametrize("order", "CF")
def test_reference_observer(order):
    field = np.load(DATA / "brick.npy").copy(order)
    result = bispoles.measure(
        field, [80, 100, 70], k_edges=[0.1, 0.2, 0.3, 0.4], observer=[-20, 35, -60]
    )
    assert_same(result, pd.read_csv(DATA / "shells_brick_observer.csv"), 1e-5)


def random_case(seed, sides=(7, 12)):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(*sides, 3))
    box = rng.uniform(70, 130, 3) if seed % 3 else np.full(3, 100.0)
    top = (np.pi * np.array(shape) / box).min() * (1 if seed % 2 else rng.uniform(0.8, 1))
    edges = [rng.uniform(0, 0.3 * top), *np.sort(rng.uniform(0.3 * top, top, rng.integers(5))), top]
    return shape, {"box_size": box, "k_edges": edges, "precision": "double"}, rng


@pytest.mark.parametrize("seed", range(16))
def test_equals_direct_sum(seed):
    shape, settings, rng = random_case(seed)
    chosen = {
        "lmax": int(rng.choice([0, 3, 5, 8])),
        "odd": seed % 4 > 0,
        "mmax": int(rng.integers(1, 7)),
    }
    los, named = "xyz"[rng.integers(3)], [skewed_field(shape, seed + i) for i in range(3)]
    fields = [named[i] for i in rng.integers(3 if seed % 2 else 1, size=3)]
    every = Triplets(shape, settings["box_size"], settings["k_edges"])
    values = np.prod(list(map(every.modes, range(3), fields)), axis=0) / every.box.prod()
    expected = every.along(los, multipoles(**chosen), values)
    assert_same(bispoles.measure_cross(fields, los=los, **settings, **chosen), expected, 1e-6)


def test_an_observer_equals_direct_sum_for_odd_cross_multipoles():
    shape, settings, _ = random_case(1, sides=(6, 8))
    fields, observer = [skewed_field(shape, i) for i in range(3)], np.array([30.0, -15, 50])
    every = Triplets(shape, settings["box_size"], settings["k_edges"])
    x = np.indices(shape).reshape(3, -1).T * every.box / shape
    n = (x - observer) / np.linalg.norm(x - observer, axis=1, keepdims=True)
    first = every.waves(0, x, (fields[0] - fields[0].mean()).ravel() / len(x))
    rest = every.modes(1, fields[1]) * every.modes(2, fields[2])
    expected = every.table(
        multipoles(3, True), lambda *lm: (every.harmonic(*lm, n) * first).sum(axis=1) * rest
    )
    found = bispoles.measure_cross(fields, observer=observer, lmax=3, odd=True, **settings)
    assert_same(found, expected, 1e-6)


def test_a_distant_observer_is_a_fixed_axis():
    options = {"n_grid": 24, "velocities": VELOCITIES, "velocity_factor": 0.01, **CUBE}
    fixed = bispoles.measure(POSITIONS, los="y", **options)
    seen = bispoles.measure(POSITIONS, observer=[0, -1e9, 0], **options)
    raw = [r.to_frame().eval("B = B + B_shot") for r in (seen, fixed)]
    assert_same(*raw, 1e-4)
    assert_same(*(r.to_frame().query("ell == 0") for r in (seen, fixed)), 1e-4)
    field = skewed_field((24, 24, 24))
    fixed, seen = (
        bispoles.measure(field, window="cic", observer=at, **CUBE) for at in (None, [0, 0, -1e9])
    )
    assert_same(seen, fixed, 1e-5)
    pd.testing.assert_frame_equal(seen.power, fixed.power, rtol=1e-4)


def test_points_move_away_from_an_observer():
    observer, inside = np.array([50, 50, -20]), POSITIONS % 100
    n = (inside - observer) / np.linalg.norm(inside - observer, axis=1, keepdims=True)
    moved = inside + 0.01 * n * (VELOCITIES * n).sum(axis=1, keepdims=True)
    options = {"n_grid": 24, "observer": observer, "lmax": 2, **CUBE}
    found = bispoles.measure(inside, velocities=VELOCITIES, velocity_factor=0.01, **options)
    assert_same(found, bispoles.measure(moved, **options), 1e-5)


@pytest.mark.parametrize("lone", [None, 0, 1, 2])
def test_catalogues_sum_over_distinct_points(lone):
    every, grid = Triplets((9, 9, 9), 100, edges := [0.05, 0.12, 0.2]), skewed_field((48, 48, 48))
    a, b, c = waves = [
        every.waves(side, POSITIONS, 1e6 * WEIGHTS / WEIGHTS.sum()) for side in range(3)
    ]
    fields = [bispoles.read(POSITIONS, weights=WEIGHTS, n_grid=48)] * 3
    if lone is None:
        values = a.sum(1) * b.sum(1) * c.sum(1) + 2 * (a * b * c).sum(1)
        values -= sum(waves[q].sum(1) * (waves[q - 1] * waves[q - 2]).sum(1) for q in range(3))
    else:
        fields[lone], (a, b) = grid, (waves[lone - 1], waves[lone - 2])
        values = every.modes(lone, grid) * (a.sum(1) * b.sum(1) - (a * b).sum(1))
    found = bispoles.measure_cross(fields, 100, k_edges=edges, odd=True, precision="double")
    assert_same(found, every.along("z", multipoles(4, True), values / 1e6), 1e-4)


def test_single_precision_and_threads_on_a_larger_grid():
    field, settings = (
        skewed_field((90, 160, 64)),
        {"box_size": [140, 250, 100], "k_edges": np.linspace(0.1, 1.3, 6)},
    )
    one, three = (bispoles.measure(field, threads=n, **settings).to_frame() for n in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)
    double = bispoles.measure(field, precision="double", **settings)
    assert_same(one.query("m == 0"), double.to_frame().query("m == 0"), 1e-5)
    assert_same(one, double, 1e-3)  # flat bins amplify round-off by 1 / sine^m
    assert not one["B"].equals(double.to_frame()["B"])


def test_narrow_vectors_give_the_same_sums(tmp_path):
    code = ["-m", "bispoles", "measure", DATA / "cube.npy", "--box-size", 100, "--lmax", 2]
    cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_OPT": "0"}
    run(
        sys.executable,
        *code,
        "--k-edges",
        *CUBE["k_edges"],
        "-o",
        "b.csv",
        cwd=tmp_path,
        env=cpu,
    )
    assert_same(
        bispoles.load(tmp_path / "b.csv"),
        pd.read_csv(DATA / "shells_cube.csv").query("ell <= 2"),
        1e-5,
    )


@pytest.fixture(scope="module")
def result():
    return bispoles.measure(DATA / "cube.npy", binning="shells", box_size=100, length_unit="Mpc")


@pytest.mark.parametrize("suffix", ["h5", "csv"])
def test_results_load_back_and_plot(tmp_path, result, suffix):
    result.save(path := tmp_path / f"result.{suffix}")
    loaded = bispoles.load(path)
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
    assert_same(bispoles.Estimator(**loaded.settings).measure(DATA / "cube.npy"), result, 1e-12)
    if suffix == "h5":
        main(["plot", str(path), "--ell", "2", "--k1-bin", "4"])
        assert plt.imread(tmp_path / "result.png").std() > 0.05


def test_export(tmp_path, result):
    result.save(tmp_path / "result.h5")
    main(["export", str(tmp_path / "result.h5")])
    values, covariance = (np.loadtxt(tmp_path / f"result{end}.txt") for end in ("", "_covariance"))
    rows = result.to_frame().query("m == 0")
    assert (tmp_path / "result.txt").read_text().startswith("# k1 k2 k3 B0 B2 B4\n")
    np.testing.assert_allclose(values[:, :3], rows.query("ell == 0")[["k1", "k2", "k3"]])
    np.testing.assert_allclose(values[:, 3:].T.ravel(), rows["B"])
    np.testing.assert_allclose(np.diag(covariance), rows["sigma_gaussian"] ** 2)
    assert np.linalg.eigvalsh(covariance / np.outer(*[rows["sigma_gaussian"]] * 2)).min() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k_edges": [0.1, 0.4]}, "beyond the Nyquist frequency; keep k_edges at or below 0.37699"),
        ({"k_edges": [0.01, 0.02]}, "No triangle"),
        ({"k_edges": [0.06, 0.07]}, "No triangle"),
        ({"k_edges": np.linspace(0.1, 0.3, 500)}, "too many"),
        ({"binning": "shells", "shape_bins": 3}, "shape_bins belongs to --binning shapes"),
        ({"observer": [0, 0, 0], "k1_edges": [0.1, 0.2]}, "use k_edges"),
        ({"binning": "shapes", "observer": [0, 0, 0]}, "observer belongs to --binning shells"),
        ({"mmax": 0}, "mmax belongs to --binning shells"),
        ({"observer": [0, 0]}, "X Y Z"),
        ({"observer": [0, 0, 0], "los": "x"}, "leave out los"),
        ({"binning": "shells", "memory_gb": 0.1}, "needs at least"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(BispolesError, match=message):
        bispoles.measure(skewed_field((12, 12, 12)), 100, **options)
