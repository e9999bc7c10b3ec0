"""Points: assignment, shot noise, redshift space and their files."""

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, assert_same, skewed_field
from samples import POSITIONS, TABLE, VELOCITIES, WEIGHTS, WRITERS, write_snapshot

import bispoles
from bispoles import BispolesError
from bispoles.estimators.rings.direct import triangle_multipoles
from bispoles.estimators.rings.settings import resolve
from bispoles.inputs.fields.assignment import deposit

LOW_K = {"k1_edges": [0.1, 0.25], "ring_edges": [0, 1, 2, 3, 4], "shape_bins": 2, "lmax": 3}
LOW_K |= {"odd": True, "precision": "double"}


def measure(source, **options):
    return bispoles.measure(source, **{"box_size": 100, "n_grid": 12} | SMALL | options)


def waves(k, positions, weights):
    """[triangle, point]: each point's term of Δ(k)."""
    return 100**3 * weights / weights.sum() * np.exp(-2j * np.pi * k @ positions.T / 100)


@pytest.mark.parametrize("weighted", [False, True])
def test_equals_the_sum_over_distinct_triplets(weighted):
    positions, weights = POSITIONS[24:36], WEIGHTS[24:36] if weighted else np.ones(12)
    i, j, k = np.indices((12, 12, 12))
    distinct = ((i != j) & (j != k) & (k != i)).astype(float)

    def product(*sides):
        a, b, c = (waves(side, positions, weights) for side in sides)
        return np.einsum("ti,tj,tk,ijk->t", a, b, c, distinct, optimize=True)

    expected = triangle_multipoles(product, resolve(12, 100, **LOW_K))
    extra = {"weights": weights} if weighted else {}
    table = bispoles.measure(positions, 100, n_grid=48, **LOW_K, **extra).to_frame()
    assert_same(table, expected, 1e-4)

    every_triplet = triangle_multipoles(
        lambda *sides: np.prod([waves(s, positions, weights).sum(axis=1) for s in sides], axis=0),
        resolve(12, 100, **LOW_K),
    )
    assert_same(table.assign(B=table["B"] + table["B_shot"]), every_triplet, 1e-4)


@pytest.mark.parametrize("lone", range(3))
def test_a_catalogue_on_two_sides_of_a_cross_bispectrum(lone):
    grid = skewed_field((48, 48, 48))
    modes = np.fft.fftn(grid) * 100**3 / grid.size

    def product(*sides):
        a, b = (waves(side, POSITIONS, WEIGHTS) for i, side in enumerate(sides) if i != lone)
        return modes[*sides[lone].T] * (a.sum(axis=1) * b.sum(axis=1) - (a * b).sum(axis=1))

    fields = [bispoles.read(POSITIONS, weights=WEIGHTS, n_grid=48)] * 3
    fields[lone] = grid
    expected = triangle_multipoles(product, resolve(12, 100, **LOW_K))
    assert_same(bispoles.measure_cross(fields, 100, **LOW_K), expected, 1e-4)


def test_poisson_points_give_zero():
    estimator = bispoles.Estimator(24, 100, k1_edges=[0.3, 0.5], shape_bins=3, lmax=4)
    rng = np.random.default_rng(1)
    results = [
        estimator.measure(rng.uniform(0, 100, (400, 3)), weights=rng.uniform(0.5, 2, 400))
        for _ in range(40)
    ]
    values = np.array([result.to_frame()["B"] for result in results])
    pulls = values.mean(axis=0) / values.std(axis=0, ddof=1) * np.sqrt(40)
    assert np.sqrt(np.mean(pulls**2)) < 1.3
    monopole = results[0].to_frame().query("ell == 0")
    assert abs(values[:, monopole.index].mean()) < 0.05 * monopole["B_shot"].mean()
    power = pd.concat(result.power for result in results)
    assert abs(np.average(power["P_0"], weights=power["n_modes"])) < 0.02 * power["P_shot"].mean()


@pytest.mark.parametrize(("scheme", "tolerance"), [("ngp", 0.2), ("cic", 1e-2), ("tsc", 1e-3)])
def test_every_assignment_converges_on_the_same_answer(scheme, tolerance):
    best = bispoles.measure(POSITIONS, 100, n_grid=64, **LOW_K)
    assert_same(
        bispoles.measure(POSITIONS, 100, n_grid=64, assignment=scheme, **LOW_K), best, tolerance
    )


def test_a_gridded_density_with_its_window_removed_is_the_catalogue():
    density = np.zeros((12, 12, 12))
    deposit(POSITIONS / 100 % 1, np.ones(60), 2, 0.0, density)
    table = measure(POSITIONS, assignment="cic", interlace=False).to_frame()
    found = bispoles.measure(3 * density, 100, contrast=True, window="CIC", **SMALL)
    assert_same(found, table.assign(B=table["B"] + table["B_shot"]), 1e-5)


@pytest.mark.parametrize("los", "xz")
def test_velocities_move_points_along_the_line_of_sight(los):
    moved = POSITIONS + 0.01 * VELOCITIES * (np.arange(3) == "xyz".index(los))
    found = measure(POSITIONS, velocities=VELOCITIES, velocity_factor=0.01, los=los)
    assert_same(found, measure(moved % 100, los=los), 1e-5)


def test_points_are_wrapped_and_read_in_chunks(monkeypatch):
    expected = measure(POSITIONS)
    monkeypatch.setattr("bispoles.inputs.fields.points.CHUNK_POINTS", 7)
    assert_same(
        measure(POSITIONS + 100 * np.random.default_rng(2).integers(-2, 3, (60, 3))), expected, 1e-5
    )


@pytest.mark.parametrize("kind", WRITERS)
def test_catalogue_files(tmp_path, kind):
    WRITERS[kind](tmp_path / "points")
    expected = measure(POSITIONS, velocities=VELOCITIES, weights=WEIGHTS, velocity_factor=0.01)
    assert_same(measure(tmp_path / "points", velocity_factor=0.01), expected, 1e-5)


def test_unnamed_columns_must_be_named(tmp_path):
    np.save(tmp_path / "points.npy", np.asfortranarray(TABLE[:, [6, 0, 1, 2]]))
    with pytest.raises(BispolesError, match="--columns x y z w"):
        measure(tmp_path / "points.npy")
    assert_same(measure(tmp_path / "points.npy", columns="id x y z"), measure(POSITIONS), 1e-5)


def test_gadget_snapshot(tmp_path):
    path = write_snapshot(tmp_path)
    factor = 2 / (100 * np.sqrt(0.3 * 8 + 0.7))  # (1 + z) / H at z = 1
    options = {"position_scale": 1e-3, "length_unit": "Mpc/h", "velocity_factor": "header"}
    expected = measure(POSITIONS, velocities=VELOCITIES, velocity_factor=factor)
    assert_same(measure(path, box_size=None, **options), expected, 1e-5)

    with pytest.raises(BispolesError, match=r"position-scale 0\.001"):
        measure(path)
    with pytest.raises(BispolesError, match="length_unit of Mpc/h or kpc/h"):
        measure(path, box_size=None, velocity_factor="header")
    (tmp_path / "snap_004.1.hdf5").unlink()
    with pytest.raises(BispolesError, match=r"snap_004\.1\.hdf5, one of 3 parts, is missing"):
        measure(path)


@pytest.mark.parametrize(
    ("positions", "options", "message"),
    [
        (np.empty((0, 3)), {}, "empty catalogue"),
        (POSITIONS * 1000, {}, "units differ"),
        (POSITIONS / 100, {}, "units differ"),
        (np.where(np.arange(60)[:, None] == 7, np.nan, POSITIONS), {}, "3 NaN.*point 7"),
        (POSITIONS, {"n_grid": None}, "--n-grid"),
        (POSITIONS, {"weights": WEIGHTS[:5]}, r"give shape \(60,\)"),
        (POSITIONS, {"weights": 0 * WEIGHTS}, "do not add up"),
        (POSITIONS, {"velocity_factor": 0.01}, "no velocities"),
        (POSITIONS, {"velocities": VELOCITIES, "velocity_factor": 100}, "move points by up to"),
        (POSITIONS, {"window": "cic"}, "grids only"),
    ],
)
def test_bad_catalogues(positions, options, message):
    with pytest.raises(BispolesError, match=message):
        measure(positions, **options)
