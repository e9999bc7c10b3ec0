"""Properties of the fast estimator, on seeded random grids, rings and bins."""

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, assert_same, skewed_field

import bispoles
from bispoles import BispolesError
from bispoles.estimators.rings.direct import direct_multipoles
from bispoles.estimators.rings.settings import resolve


def random_case(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(9, 16, 3)
    box = rng.uniform(70, 130, 3) if seed % 3 else np.full(3, 100.0)  # a cube has many ties
    los = int(rng.integers(3))
    nyquist = np.pi * shape / box
    outer = np.delete(nyquist, los).min() * (1 if seed % 2 else rng.uniform(0.7, 1))
    rings = outer * np.delete(box, los).min() / (2 * np.pi)
    inner = np.sort(rng.uniform(0.5, rings, rng.integers(1, 5)))
    top = min(outer, nyquist[los])
    return tuple(shape), {
        "box_size": box,
        "los": "xyz"[los],
        "ring_edges": [*[0] * (seed % 5 > 0), *inner, rings],
        "k1_edges": [*np.sort(rng.uniform(0, 0.7 * top, rng.integers(1, 3))), top],
        "shape_bins": rng.integers(1, 6, 3).tolist(),
        "lmax": int(rng.choice([0, 3, 6, 10])),
        "odd": bool(rng.integers(2)),
        "cell_radii": str(rng.choice(["triangles", "rings"])),
        "precision": "double",
    }


@pytest.mark.parametrize("seed", range(24))
def test_equals_direct_sum(seed):
    shape, settings = random_case(seed)
    field = skewed_field(shape, seed)
    expected = direct_multipoles([field] * 3, resolve(shape, **settings))
    assert_same(bispoles.measure(field, **settings), expected, 1e-6)


@pytest.mark.parametrize("sides", ["abc", "aab", "aba", "baa"])
@pytest.mark.parametrize("seed", [30, 31])
def test_cross_bispectrum_equals_direct_sum(sides, seed):
    shape, settings = random_case(seed)
    settings |= {"odd": True, "lmax": 4}
    named = {name: (i + 1) * skewed_field(shape, i) for i, name in enumerate("abc")}
    fields = [named[side] for side in sides]
    expected = direct_multipoles(fields, resolve(shape, **settings))
    assert_same(bispoles.measure_cross(fields, **settings), expected, 1e-6)


def test_first_field_sits_on_the_longest_side():
    """Three plane waves close one triangle, whose Δ Δ Δ is (V / 2)³."""
    x = np.indices((24, 24, 24)) * 2 * np.pi / 24
    waves = [np.cos(np.tensordot(k, x, 1)) for k in ([4, 0, 3], [-3, 1, -2], [-1, -1, -1])]

    def total(fields):
        table = bispoles.measure_cross(fields, 10, lmax=0, precision="double").to_frame()
        return (table["B"] * table["n_triangles"]).sum()

    assert total(waves) == pytest.approx(2 * 500**3 / 1000)  # the triangle and its negative
    assert abs(total([waves[1], waves[0], waves[2]])) < 1e-6


def test_cross_of_equal_fields_is_the_auto_bispectrum():
    field = skewed_field((16, 16, 16))
    settings = {"box_size": 100, "shape_bins": 2, "lmax": 2, "precision": "double"}
    cross = bispoles.measure_cross([field, field.copy(), field.copy()], **settings)
    for column in ("B", "B_unmixed", "sigma_gaussian"):
        assert_same(cross, bispoles.measure(field, **settings), 1e-6, column)


@pytest.mark.parametrize("seed", range(40, 44))
def test_symmetries(seed):
    shape, settings = random_case(seed)
    settings |= {"odd": True, "lmax": 4}
    field, los = skewed_field(shape, seed), "xyz".index(settings["los"])
    table = bispoles.measure(field, **settings).to_frame()
    parity = table.assign(B=table["B"] * (-1.0) ** table["ell"])
    for changed, expected in [
        (np.roll(field, (3, 1, 4), axis=(0, 1, 2)), table),
        (np.flip(field, los - 1), table),
        (np.flip(field, los), parity),
        (-2.5 * field + 7, table.assign(B=table["B"] * -(2.5**3))),
    ]:
        assert_same(bispoles.measure(changed, **settings), expected, 1e-8)


@pytest.mark.parametrize("factor", [1e-6, 3.0, 1e9])
def test_length_unit_only_rescales(factor):
    field = skewed_field((18, 18, 18))
    edges = np.array([1, 3, 5, 6]) * 2 * np.pi  # modes lie on these edges
    table = bispoles.measure(field, 1, k1_edges=edges, shape_bins=4).to_frame()
    expected = table.assign(k1=table["k1"] / factor, B=table["B"] * factor**6)
    assert_same(
        bispoles.measure(field, factor, k1_edges=edges / factor, shape_bins=4), expected, 1e-5
    )


def test_threads_change_no_bit():
    field = skewed_field((64, 64, 64))
    one, three = (bispoles.measure(field, 100, threads=n, shape_bins=4) for n in (1, 3))
    pd.testing.assert_frame_equal(one.to_frame(), three.to_frame(), check_exact=True)


def test_a_bin_does_not_depend_on_the_others():
    field = skewed_field((48, 48, 48))
    both = bispoles.measure(field, 100, k1_edges=[0.3, 0.7, 1.0], precision="double").to_frame()
    first = bispoles.measure(field, 100, k1_edges=[0.3, 0.7], precision="double")
    assert_same(first, both[both["k1_bin"] == 0].reset_index(drop=True), 1e-8)


def test_one_estimator_measures_many_fields():
    estimator = bispoles.Estimator(12, 100, **SMALL)
    for seed in range(3):
        field = skewed_field((12, 12, 12), seed)
        fresh = bispoles.measure(field, 100, **SMALL).to_frame()
        pd.testing.assert_frame_equal(estimator.measure(field).to_frame(), fresh)
    with pytest.raises(BispolesError, match=r"has shape \(12, 12, 10\)"):
        estimator.measure(field[:, :, :10])


def test_shape_bins_can_differ_by_ell():
    field = skewed_field((24, 24, 24))
    mixed = bispoles.measure(field, 100, shape_bins={0: 5, 4: 3}).to_frame()
    for ell, n in ((2, 5), (4, 3), (6, 3)):
        alone = bispoles.measure(field, 100, shape_bins=n).to_frame()
        assert_same(*(t[t["ell"] == ell].reset_index(drop=True) for t in (mixed, alone)), 1e-9)


def test_a_constant_field_has_no_bispectrum():
    assert (
        bispoles.measure(np.full((12, 12, 12), 3.0), 100, **SMALL).to_frame()["B"].dropna() == 0
    ).all()


def test_power_multipoles_equal_a_sum_over_modes():
    shape, box = (15, 12, 14), np.array([90.0, 100, 110])
    field = skewed_field(shape)
    power = bispoles.measure(field, box, los="x", k1_edges=[0.1, 0.24], precision="double").power
    vectors = np.meshgrid(*map(np.fft.fftfreq, shape, box / shape / (2 * np.pi)), indexing="ij")
    k = np.linalg.norm(vectors, axis=0)
    inside = (k > 0) & (k < 3.5 * 2 * np.pi / 90)  # the whole shell that holds 0.24
    values = (np.abs(np.fft.fftn(field)) ** 2 * box.prod() / field.size**2)[inside]
    mu, shell = vectors[0][inside] / k[inside], np.rint(k[inside] * 90 / (2 * np.pi))
    legendre = {0: 1, 2: (3 * mu**2 - 1) / 2, 4: (35 * mu**4 - 30 * mu**2 + 3) / 8}
    for ell, weight in legendre.items():
        expected = pd.Series((2 * ell + 1) * weight * values).groupby(shell).mean()
        np.testing.assert_allclose(power[f"P_{ell}"], expected, rtol=1e-9)


def test_a_grid_too_large_for_any_budget_is_refused():
    with pytest.raises(BispolesError, match=r"needs at least \d{4}"):
        bispoles.Estimator(8192, 1000, memory_gb=1e6, precision="double")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"box_size": None}, "never guessed"),
        ({"box_size": -1}, "positive length"),
        ({"box_size": [1, 2]}, "or three"),
        ({"k1_edges": [0.1, 0.3]}, "beyond the outer ring; keep k1_edges at or below 0.25132"),
        ({"box_size": [100, 100, 200], "k1_edges": [0.1, 0.2]}, "Nyquist along the line of sight"),
        ({"k1_edges": [0.2, 0.1]}, "increasing"),
        ({"k1_edges": [0.1, np.nan]}, "finite"),
        ({"k1_edges": [0.01, 0.02]}, "longest wave"),
        ({"k1_edges": [0.07, 0.071]}, "No triangle"),
        ({"ring_edges": [0, 3, 7]}, "Nyquist"),
        ({"shape_bins": 0}, "whole number"),
        ({"lmax": 2.5}, "whole number"),
        ({"los": "w"}, "x, y, z"),
        ({"threads": 0}, "at least|from 1"),
        ({"memory_gb": 0.01}, r"needs at least 0\.\d GB"),
        ({"l_max": 2}, "did you mean lmax"),
        ({"velocity_factor": 1.0}, "catalogues only"),
    ],
)
def test_bad_settings_name_the_fix(options, message):
    with pytest.raises(BispolesError, match=message):
        bispoles.measure(skewed_field((12, 12, 12)), **{"box_size": 100} | options)
