"""Fields and mocks with f_NL, against closed forms and against tree level."""

import json

import caps
import f_nl_fields
import long_waves
import numpy as np
import pandas as pd
import pytest
import spectra
from helpers import largest, snakemake

import bispoles
from bispoles import BispolesError, theory
from bispoles.cli import main
from bispoles.likelihood.long_waves import beyond_the_box
from bispoles.theory.lagrangian import Lattice, Tracer
from bispoles.theory.primordial import QUADRATIC_TERMS

PRIMORDIAL = theory.Primordial(2.1e-9, 0.96, 0.7)
TRACER = {"b1": 2, "b2": -0.5, "growth_rate": 0.75}
POTENTIAL = ["--a-s", "2.1e-9", "--n-s", "0.96", "--little-h", "0.7"]


@pytest.mark.parametrize("name", QUADRATIC_TERMS)
def test_the_modes_of_a_triangle_make_each_other_as_the_model_says(name):
    """Two waves make their sum. Over the three pairs of a triangle, that adds up to tree level."""
    waves = np.array([[2, 0, 1], [-1, 1, 2], [-1, -1, -3]])
    box = 500
    k = 2 * np.pi / box * np.linalg.norm(waves, axis=1)
    mu = waves[:, 2] / np.linalg.norm(waves, axis=1)

    def power(k):
        return 1e-2 / k

    primordial = theory.Primordial(1e-14, 0.96, 0.7)
    tracer = Tracer.of(TRACER | {name: 5000}, primordial)
    lattice = Lattice([16] * 3, [box] * 3, power, non_gaussianity=tracer.non_gaussianity)
    phases = 2 * np.pi / 16 * np.indices((16, 16, 16)).transpose(1, 2, 3, 0) @ waves.T
    amplitudes = np.sqrt(power(k) * (16 / box) ** 3) / 2  # of each mode
    first = np.empty(3)
    second = np.empty(3)
    for side in range(3):
        others = [side - 1, side - 2]
        moved = lattice.displacements(np.float32(np.cos(phases[..., others]).sum(axis=3)))
        ((points, weights),) = lattice.points(moved, tracer, 2)
        modes = (weights @ np.exp(-2j * np.pi / box * points @ waves.T)).real / len(points)
        first[side - 1] = modes[side - 1] / amplitudes[side - 1]
        second[side] = modes[side] / amplitudes[others].prod()
    found = np.sum(second / (first * power(k))) * np.prod(first * power(k))
    expected = tracer.tree_level(power)(*k, *mu)
    assert found == pytest.approx(expected, rel=3e-3)
    assert first**2 * power(k) == pytest.approx(tracer.kaiser(power)(k, mu), rel=1e-3)
    assert abs(Tracer.of(TRACER).tree_level(power)(*k, *mu) / expected - 1) > 0.1


def test_a_long_wave_of_the_potential_changes_the_density_by_b_phi_alone():
    """Also where δ is strong, so that a curved weight would feel the change of its variance."""
    means = []
    for f_nl in (100, -100):
        tracer = Tracer.of(TRACER | {"f_nl_local": f_nl}, PRIMORDIAL)
        lattice = Lattice([48] * 3, [500] * 3, spectra.linear, None, tracer.non_gaussianity)
        noise = np.random.default_rng(0).standard_normal(lattice.shape, np.float32)
        wave = np.cos(2 * np.pi / 48 * np.arange(48))[:, None, None]
        moved = lattice.displacements(noise + np.float32(0.1 * wave))
        weights = np.concatenate([weights for _, weights in lattice.points(moved, tracer, 2)])
        fields = np.reshape([weights - moved.contrast, moved.potential], (2, *lattice.shape))
        means.append((fields * wave).mean(axis=(1, 2, 3)))
    (high, potential), (low, _) = means
    assert lattice.variance > 0.4
    assert (high - low) / (200 * potential) == pytest.approx(2 * 1.686, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", QUADRATIC_TERMS)
def test_the_change_of_every_multipole_meets_its_prediction(name):
    estimator = f_nl_fields.estimator_of(32, 650, np.linspace(0.01, 0.07, 5), lmax=2)
    result, changes = f_nl_fields.measured_change(name, estimator, 32, 650, 60)
    assert f_nl_fields.rms_delta(changes, f_nl_fields.predicted_change(name, result)) < 1.3
    for wrong in f_nl_fields.wrong_changes(name, result).values():
        assert f_nl_fields.rms_delta(changes, wrong) > 1.3


@pytest.mark.parametrize(
    ("keys", "primordial", "words"),
    [
        ({"f_nl_local": 1}, None, "give a_s, n_s and little_h"),
        ({"f_nl_orthogonal": 1}, PRIMORDIAL, "take f_nl_orthogonal_cmb"),
        ({"b_phi": 1}, PRIMORDIAL, "set f_nl_local too"),
        ({"f_nl_local": "much"}, PRIMORDIAL, "give a number"),
    ],
)
def test_bad_values_are_refused(keys, primordial, words):
    with pytest.raises(BispolesError, match=words):
        Tracer.of(TRACER | keys, primordial)


def test_a_field_far_from_gaussian_warns(caplog):
    for f_nl in (100, 5000):
        assert not caplog.text
        tracer = Tracer.of(TRACER | {"f_nl_local": f_nl}, PRIMORDIAL)
        Lattice([16] * 3, [1000] * 3, spectra.linear, None, tracer.non_gaussianity)
    assert "lower f_NL" in caplog.text


def test_the_nodes_of_a_window_hold_for_the_steepest_terms():
    result = bispoles.measure(np.zeros((24, 24, 24)), 4000, k_edges=[0.001, 0.005, 0.01], lmax=2)
    model = Tracer.of(TRACER | {"f_nl_local": 100}, PRIMORDIAL).tree_level(spectra.linear)
    exact = theory.discrete(model, result)["B"].to_numpy().reshape(4, -1)
    found = bispoles.Window(result).bispectrum(model).reshape(4, -1)
    assert largest((found - exact) / exact[0]) < 0.005


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    edges = [0, 0.006, 0.012, 0.02, 0.03]
    result, randoms = caps.cap(caps.NORTH, n=20_000, power_edges=edges)
    window = bispoles.Window(result, randoms, precision=0.01, progress=False)
    result.save(folder / "survey.h5")
    window.save(folder / "window.h5")
    randoms.to_parquet(folder / "randoms.parquet")
    spectra.write_table(folder / "linear.txt")
    return result, randoms, window, folder


def test_the_window_of_the_steepest_term_of_p_meets_a_direct_sum(survey):
    result, randoms, window, _ = survey
    direct = long_waves.windowed_monopole(result, randoms, PRIMORDIAL, padding=1)
    np.testing.assert_allclose(window.power(PRIMORDIAL)["P_0"], direct, rtol=0.03)


def test_a_fit_warns_of_the_waves_that_the_window_lacks(survey, caplog):
    result, randoms, window, _ = survey
    in_box, in_all = (
        long_waves.windowed_monopole(result, randoms, PRIMORDIAL, padding, 24) for padding in (1, 4)
    )
    assert beyond_the_box(window, PRIMORDIAL)[0] == pytest.approx((in_all - in_box)[0], rel=0.35)

    model = theory.Galaxies(spectra.linear, 3e-4, PRIMORDIAL)
    vector = result.vector(k_range=(0, 0))
    priors = TRACER | {"amplitude": 1, "q_par": 1, "q_perp": 1, "b_tidal": 0, "f_nl_local": "free"}
    for f_nl in (0, 300):
        assert "longer than the box" not in caplog.text
        data = vector.model(window, power=model.power(**TRACER, f_nl_local=f_nl))
        bispoles.Likelihood(vector, 1e7 * np.eye(len(data)), model, window, priors, data).maximise()
        assert "mocks that have the radial constraint" in caplog.text
    assert "longer than the box" in caplog.text


def test_a_fit_warns_of_a_radial_correction_that_moves_f_nl(survey, caplog):
    result, randoms, window, _ = survey
    model = theory.Galaxies(spectra.linear, 3e-4, PRIMORDIAL)
    mocks = bispoles.simulate(result, randoms, 4, radial_constraint=True, progress=False)
    vector = result.vector(k_range=(0, 0))
    priors = TRACER | {"amplitude": 1, "q_par": 1, "q_perp": 1, "b_tidal": 0, "f_nl_local": "free"}
    plain = vector.model(window, power=model.power(**TRACER))
    data = vector.model(window, power=model.power(**TRACER), radial=mocks)
    slope = vector.model(window, power=model.power(**TRACER, f_nl_local=1)) - plain
    shift = abs(slope @ (data - plain)) / np.linalg.norm(slope)
    for in_sigma in (0.4, 2):
        assert "radial constraint" not in caplog.text
        covariance = (shift / in_sigma) ** 2 * np.eye(len(data))
        bispoles.Likelihood(
            vector, covariance, model, window, priors, data, radial=mocks
        ).maximise()
    assert "moves f_nl_local by about 2.0 σ" in caplog.text


@pytest.mark.slow
def test_the_commands_simulate_and_fit_f_nl(survey, monkeypatch, capsys):
    monkeypatch.chdir(survey[3])
    table = ["--power-table", "linear.txt", *POTENTIAL]
    # With the radial constraint, the noise of its correction would add to that of the mean.
    tracer = ["--b1", "2", "--growth-rate", "0.75", "--f-nl-local", "300"]
    mocks = ["simulate", "survey.h5", "--randoms", "randoms.parquet", "-n", "256", "-o", "mocks.h5"]
    main([*mocks, *table, *tracer, "--full-resolution"])
    fixed = ["amplitude=1", "growth_rate=0.75", "q_par=1", "q_perp=1", "b1=2", "b2=0", "b_tidal=0"]
    fit = ["fit", "mocks.h5", "--window", "window.h5", "--covariance", "mocks.h5", "-o", "fit"]
    main([*fit, *table, "--max-steps", "0", "--priors", "f_nl_local=free", *fixed])
    with open("fit/best_fit.json") as file:
        best = json.load(file)
    # Far fewer mocks would tie their covariance to their mean, which pulls the fit low.
    error_of_mean = best["errors"]["f_nl_local"] / 16
    assert 7 * error_of_mean < 300
    assert abs(best["values"]["f_nl_local"] - 300) < 3.5 * error_of_mean
    printed = capsys.readouterr()
    assert "| f_nl_local | 300 |" in printed.out
    assert "mocks that have the radial constraint" in printed.err
    with pytest.raises(SystemExit, match="lacks little_h"):
        main([*fit, *table[:-2], "--priors", "f_nl_local=free"])
    with pytest.raises(SystemExit, match="goes with a power table"):
        main([*fit, *POTENTIAL])


@pytest.mark.slow
def test_the_workflow_scans_f_nl_and_takes_its_derivative(project):
    small = ["n_realizations=12", "n_grid=24", "box_size=360", "lmax=0", "shape_bins=2"]
    small += ["ring_edges=0 1 2 3 4 5 6", "in_memory=true", "paired=false"]
    arguments = ["--configfile", "config/primordial.yaml", "--config", *small]
    scan = "scan={f_nl_equilateral: [0, 10000]}"
    snakemake(project, "results/primordial/scan.csv", *arguments, scan, config=None, check=True)
    table = pd.read_csv(project / "results/primordial/scan.csv", comment="#")
    low, high = (rows[["B", "B_complete"]].sum() for _, rows in table.groupby("f_nl_equilateral"))
    assert np.all(high > low)

    forecast = ["derivatives={f_nl_local: 500}", "fit_covariance=gaussian"]
    snakemake(project, "results/primordial/fisher.csv", *arguments, *forecast, config=None)
    assert pd.read_csv(project / "results/primordial/fisher.csv")["parameter"][0] == "f_nl_local"

    refused = snakemake(project, "-n", *arguments, "a_s=null", config=None, check=False)
    assert "lacks a_s" in refused.stdout + refused.stderr
