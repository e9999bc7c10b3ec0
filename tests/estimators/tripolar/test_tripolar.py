"""Tripolar multipoles and the power spectrum, against sums over every pair of modes."""

import itertools

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, largest, skewed_field, snakemake
from scipy.special import eval_legendre

import bispoles
from bispoles import BispolesError, theory, workflow
from bispoles.cli import main
from bispoles.core.compute.budget import Limits
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.tripolar.binning import TripolarBinning, TripolarPlan
from bispoles.paper.quadratic_field import simulate

POLES = ["000", "110", "220", "202", "112"]
LABELS = ["ell1", "ell2", "L", "k1_bin", "k2_bin", "n_pairs"]
EDGES = [0.004, 0.009, 0.014, 0.019, 0.024]
SURVEY = {"randoms": DATA / "survey_randoms.csv", "omega_m": 0.31, "box_size": 2000}


def miss(found, expected, table):
    """In units of each pole's largest value."""
    scale = expected.abs().groupby([table[name] for name in LABELS[:3]]).transform("max")
    return largest((found - expected) / scale)


@pytest.mark.parametrize("at_once", [1, 4, 100])
def test_reference_with_an_observer(monkeypatch, at_once):
    plan = TripolarPlan(2, 0, at_once)
    monkeypatch.setattr(TripolarBinning, "plan", lambda *arguments: plan)
    monkeypatch.setattr(
        "bispoles.estimators.tripolar.binning.SMALLEST_LEVEL", 12 if at_once > 4 else 0
    )
    options = {"k_edges": [0.1, 0.2, 0.3, 0.37], "observer": [-20, 35, -60], "poles": POLES}
    found = bispoles.measure(DATA / "brick.npy", [80, 100, 70], **options).to_frame()
    expected = pd.read_csv(DATA / "tripolar_brick_observer.csv")
    np.testing.assert_array_equal(found[LABELS], expected[LABELS])
    np.testing.assert_allclose(found[["k1", "k2"]], expected[["k1", "k2"]], rtol=1e-8)
    assert miss(found["B"], expected["B"], expected) < 1e-5


def test_harmonics_are_held_together_as_far_as_memory_allows():
    def plan(n_grid, memory_gb):
        options = {"k_edges": 0.005 * np.arange(41), "diagonal": True, "observer": [0, 0, 0]}
        binning = make_binning(n_grid, 7.5 * n_grid, **options)
        return binning.plan(Limits(2, memory_gb, here=False))

    assert plan(192, None).at_once == 6
    free = plan(750, None)
    assert 1 < free.at_once < 6
    budget = 0.95 * free.peak_bytes
    tight = plan(750, budget / 1e9)
    assert tight.at_once < free.at_once
    assert tight.peak_bytes <= budget


def test_reference_survey_and_its_power():
    options = {"n_grid": 128, "k_edges": EDGES, "power_edges": EDGES, "poles": POLES}
    result = bispoles.measure(DATA / "survey_data.csv", **SURVEY, **options)
    found, expected = result.to_frame(), pd.read_csv(DATA / "tripolar_survey.csv")
    assert miss(found["B"] + found["B_shot"], expected["B"], expected) < 1e-3
    assert miss(found["B_shot"], expected["B"] - expected["B_distinct"], expected) < 3e-3
    power = pd.read_csv(DATA / "power_survey.csv").drop(columns="k_bin")
    assert largest((result.power[list(power)] - power) / power.abs().max()) < 1e-3


def closed_form(pole, a, b, n):
    """The weights of some poles, from the unit vectors of two sides and the line of sight."""
    ab, an, bn = np.sum(a * b, -1), a @ n, b @ n
    forms = {
        "000": 1 + 0 * ab,
        "220": 5 * eval_legendre(2, ab),
        "022": 5 * eval_legendre(2, bn) + 0 * ab,
    }
    return (forms | {"101": 3 * an + 0 * ab, "404": 9 * eval_legendre(4, an) + 0 * ab})[pole]


def direct(table, box, edges, product, n):
    """The mean of weight x product(k1, k2) over each row's pairs of modes."""
    k = 2 * np.pi * np.array(list(itertools.product(range(-5, 6), repeat=3))) / box
    length = np.linalg.norm(k, axis=1)
    shell, values = np.searchsorted(edges, length, "right") - 1, []
    for row in table.itertuples():
        a, b = k[shell == row.k1_bin][:, None], k[shell == row.k2_bin][None]
        units = (v / np.linalg.norm(v, axis=-1, keepdims=True) for v in (a, b))
        mean = np.mean(closed_form(f"{row.ell1}{row.ell2}{row.L}", *units, n) * product(a, b))
        values.append(mean.imag if row.L % 2 else mean.real)
    return pd.Series(values)


@pytest.mark.parametrize("sides", ["aaa", "aab", "aba", "baa"])
def test_catalogues_lose_exactly_their_self_pairs(sides):
    rng, box, edges = np.random.default_rng(0), np.array([90.0, 100, 110]), [0.05, 0.1, 0.15]
    points = {name: rng.uniform(0, 1, (30, 3)) * box for name in "ab"}
    weights = {name: rng.uniform(0.5, 2, 30) for name in "ab"}

    def modes(name, k, power=1):
        a = weights[name] / weights[name].sum() * box.prod()
        return (
            np.exp(-1j * k @ points[name].T) @ a**power * ((power > 1) | np.any(abs(k) > 1e-9, -1))
        )

    def distinct(k1, k2):
        k = k1, k2, -k1 - k2
        total = modes(sides[0], k[0]) * modes(sides[1], k[1]) * modes(sides[2], k[2])
        for lone in (i for i in range(3) if sides[i - 1] == sides[i - 2]):
            total = total - modes(sides[lone], k[lone]) * modes(sides[lone - 1], -k[lone], 2)
        return (total + (2 * modes("a", np.zeros(3), 3) if sides == "aaa" else 0)) / box.prod()

    fields = {name: bispoles.read(points[name], weights=weights[name], n_grid=48) for name in "ab"}
    options = {"k_edges": edges, "poles": ["000", "220", "022", "101", "404"], "los": "x"}
    table = bispoles.measure_cross([fields[name] for name in sides], box, **options).to_frame()
    assert miss(table["B"], direct(table, box, edges, distinct, np.eye(3)[0]), table) < 1e-3


def test_a_model_is_averaged_over_the_same_pairs():
    model, edges = (
        theory.SecondOrder(theory.PowerLaw(-1), 2, 1, growth_rate=0.8),
        [0.05, 0.15, 0.24],
    )

    def product(k1, k2):
        k = np.array(np.broadcast_arrays(k1, k2, -k1 - k2))
        length = np.linalg.norm(k, axis=-1)
        safe = np.maximum(length, 1e-9)
        return model(*safe, *k[..., 2] / safe) * (length[2] > 1e-9)

    result = bispoles.measure(
        np.zeros((16, 16, 16)), 100, k_edges=edges, poles=["000", "022", "404"]
    )
    table = theory.discrete(model, result)
    assert miss(table["B"], direct(table, 100, edges, product, np.eye(3)[2]), table) < 1e-9


@pytest.mark.parametrize(
    "options", [{}, {"binning": "shells"}, {"observer": [-1e7, 0, 0]}, {"poles": ["000"]}]
)
def test_the_power_has_its_own_shells(options):
    field, edges = skewed_field((16, 16, 16)), [0.1, 0.3, 0.5]
    result, usual = (bispoles.measure(field, 100, power_edges=e, **options) for e in (edges, None))
    np.testing.assert_array_equal(result.to_frame()["B"], usual.to_frame()["B"])
    k = np.array(np.meshgrid(*[2 * np.pi * np.fft.fftfreq(16, 100 / 16)] * 3, indexing="ij"))
    length, power = np.linalg.norm(k, axis=0), abs(np.fft.fftn(field)) ** 2 * 100**3 / 16**6
    for row, (low, high) in zip(result.power.itertuples(), itertools.pairwise(edges), strict=True):
        own = (length >= low) & (length < high)
        legendre = eval_legendre(2, k[0 if "observer" in options else 2][own] / length[own])
        expected = own.sum(), power[own].mean(), 5 * np.mean(power[own] * legendre)
        np.testing.assert_allclose([row.n_modes, row.P_0, row.P_2], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": ["100"]}, "does not exist"),
        ({"poles": [(2, 0, 4)]}, "does not exist"),
        ({"poles": ["20x"]}, "three degrees"),
        ({"diagonal": True, "k_edges": [0.1, 0.3]}, "third side reaches 0.6"),
        ({"diagonal": True, "lmax": 2}, "belongs to"),
        ({"binning": "tripolar", "wedge": 1}, "cannot be cut"),
        ({"power_edges": [0.1, 0.6]}, "Nyquist"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(BispolesError, match=message):
        bispoles.Estimator(16, 100, **options)


def box_of_points(n, seed, **columns):
    return pd.DataFrame(
        np.random.default_rng(seed).uniform(1000, 1400, (n, 3)), columns=list("xyz")
    ).assign(**columns)


def test_the_conventions_of_desi():
    galaxies = box_of_points(3000, 0, NZ=3000 / 400**3, WEIGHT_FKP=0.5)
    randoms = box_of_points(300_000, 1, NZ=3000 / 400**3, WEIGHT_FKP=0.25)
    options = {"fkp_in_alpha": True, "norm_cell": 10, "density_power": -1 / 3}
    survey = bispoles.measure(galaxies, randoms=randoms, n_grid=16, diagonal=True, **options).about[
        "survey"
    ]
    assert survey["alpha"] == pytest.approx(0.02)
    # Cloud-in-cell halves the density on each face, whose cube then counts 1/8 in place of 1/2.
    assert survey["I_3"] == pytest.approx(
        3000 * 0.5**3 * 3000 / 400**3 * (39.25 / 40) ** 3, rel=0.01
    )


def test_crossed_surveys_have_the_norm_of_their_overlap():
    tables = [box_of_points(n, n, NZ=n / 400**3) for n in (2000, 3000)]
    randoms = [box_of_points(60_000, i, NZ=table["NZ"][0]) for i, table in enumerate(tables)]
    for table in (tables[1], randoms[1]):
        table["x"] += 100
    a, b = (bispoles.read(g, randoms=r, n_grid=32) for g, r in zip(tables, randoms, strict=True))
    result = bispoles.measure_cross([a, a, b], poles=["000"], k_edges=[0.01, 0.03])
    norm, box = result.about["survey"]["I_3"], np.array(result.settings["box_size"])
    assert norm == pytest.approx(0.75 * 2000**2 * 3000 / 400**6, rel=0.03)

    def modes(i, k):
        unique, inverse = np.unique(k.reshape(-1, 3).round(12), axis=0, return_inverse=True)
        means = [
            np.exp(-1j * unique @ t[list("xyz")].to_numpy().T).mean(axis=1)
            for t in (tables[i], randoms[i])
        ]
        return (len(tables[i]) * (means[0] - means[1]))[inverse.ravel()].reshape(k.shape[:-1])

    table = result.to_frame()
    raw = direct(
        table,
        box,
        [0.01, 0.03],
        lambda p, q: modes(0, p) * modes(0, q) * modes(1, -p - q),
        np.eye(3)[2],
    )
    np.testing.assert_allclose(table["B"] + table["B_shot"], raw / norm, rtol=5e-3)


def test_export_and_a_dry_run_that_does_not_fit(tmp_path, capsys):
    words = f"measure {DATA}/survey_data.csv --randoms {DATA}/survey_randoms.csv"
    words += " --omega-m 0.31 --diagonal"
    main(f"{words} --n-grid 4096 --dry-run".split())
    assert "too large" in (printed := capsys.readouterr().out) and "time      about" in printed
    main(f"{words} --n-grid 32 -o {tmp_path}/r.h5".split())
    main(f"export {tmp_path}/r.h5 -o {tmp_path}/out.h5".split())
    result = bispoles.load(tmp_path / "r.h5")
    rows = result.to_frame().query("L == 2")
    with h5py.File(tmp_path / "out.h5") as file, h5py.File(tmp_path / "out_power.h5") as power:
        pole = file["2_0_2"]
        np.testing.assert_array_equal(pole["value"], rows["B"])
        np.testing.assert_allclose(
            pole["num_shotnoise"][()] / result.about["survey"]["I_3"], rows["B_shot"]
        )
        for own in (pole, power["4"]):
            assert np.all(
                (own["k_edges"][..., 0] < own["k"][()]) & (own["k"][()] < own["k_edges"][..., 1])
            )


@pytest.mark.slow
def test_the_workflow_in_shards(project):
    config = "name=tiny n_grid=16 n_realizations=3 k_edges=[0.5,1.5,2.5] poles=[000,202] shards=2"
    snakemake(project, "--config", *config.split(), config=None)
    fields = (simulate(16, 8.96, theory.PowerLaw(), 0.5, 1, 1, i) for i in range(3))
    each = [bispoles.measure(f, 8.96, k_edges=[0.5, 1.5, 2.5], binning="tripolar") for f in fields]
    result = bispoles.load(project / "results/tiny/multipoles.h5")
    np.testing.assert_allclose(
        result.realizations["B"], [r.to_frame()["B"] for r in each], rtol=1e-4
    )
    assert "| complete | L = 2 |" in (project / "results/tiny/summary.md").read_text()
    assert {p.stem for p in project.glob("results/tiny/figures/*.png")} == {
        "overview",
        "covariance",
    }


def test_the_steps_over_files_subtract_the_shot_noise_too(tmp_path):
    points = np.random.default_rng(1).uniform(0, 100, (500, 3))
    options = {"k_edges": [0.05, 0.15, 0.24], "poles": ["000", "202"]}
    geometry, store, *shards = (tmp_path / f"{name}.h5" for name in "abcd")
    workflow.write_geometry(geometry, [16] * 3, [100.0] * 3, **options)
    stages = workflow.open_stages(geometry, 1)
    stages.step_one(bispoles.read(points, n_grid=16), store)
    for number, path in enumerate(shards):
        stages.step_two(store, path, (number, 2))
    found = stages.ensemble(shards).to_frame()
    expected = bispoles.measure(points, 100, n_grid=16, **options).to_frame()
    assert expected["B_shot"][0] > (100**3 / 500) ** 2 / 2
    np.testing.assert_allclose(
        found[["B", "B_shot"]], expected[["B", "B_shot"]], atol=1e-4 * expected["B_shot"][0]
    )
