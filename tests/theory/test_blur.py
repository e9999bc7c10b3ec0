"""Blur and thermal noise: in fields, in models on bins, in mocks and in fits."""

import caps
import numpy as np
import pytest
import spectra
from helpers import largest, skewed_field, snakemake

import bispoles
from bispoles import BispolesError, Likelihood, theory
from bispoles.core.compute.parallel import Workers
from bispoles.mocks.blurring import Blurring
from bispoles.mocks.grid import MockGrid
from bispoles.paper.fields import field_of
from bispoles.paper.sky import Footprint, sample_survey
from bispoles.theory.blur import Blur
from bispoles.workflow import open_stages, write_geometry

ALONE = Workers(1, progress=False)
BLUR = {"redshift_error": 3.0, "beam": 2.0}
SIDES = 0.2, 0.15, 0.1, 0.5, -0.4, -0.4
TRACER = {"b1": 2, "growth_rate": 0.75}


def gain(k, mu):
    return np.exp(-(k**2) * (9 * mu**2 + 4 * (1 - mu**2)) / 2)


def blurred_by_hand(k1, k2, k3, mu1, mu2, mu3):
    return gain(k1, mu1) * gain(k2, mu2) * gain(k3, mu3)


def rms_delta(values, expected):
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    has_noise = errors > 1e-6 * np.nanmedian(errors)
    return np.sqrt(np.mean(((values.mean(axis=0) - expected) / errors)[has_noise] ** 2))


@pytest.mark.parametrize("los", "xz")
def test_a_field_is_blurred_along_its_own_axis_and_then_gets_its_noise(los):
    def realization(**keys):
        field = field_of({"f_ng": 0.5, "beta1": 1} | keys, theory.PowerLaw(-2))
        return field.realization(24, 60, 1, 0, los, ALONE)

    waves = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(24, 2.5)] * 3, indexing="ij")
    k = np.linalg.norm(waves, axis=0)
    gains = gain(k, waves["xyz".index(los)] / np.maximum(k, 1e-9))
    expected = np.fft.ifftn(np.fft.fftn(realization()) * gains).real
    assert largest(realization(**BLUR) - expected) < 1e-5 * largest(expected)
    noise = bispoles.measure(realization(**BLUR, noise=7) - expected, 60, lmax=0).power
    found = np.average(noise["P_0"], weights=noise["n_modes"])
    assert found == pytest.approx(7, rel=3.5 * np.sqrt(2 / noise["n_modes"].sum()))


@pytest.mark.parametrize(
    "bins", [{"k1_edges": [2, 3], "shape_bins": 3}, {"k_edges": [0.5, 1.3, 2.1, 2.9]}]
)
def test_the_blurred_and_noisy_field_meets_its_prediction(bins, tmp_path):
    keys = {"f_ng": 0.5, "beta1": 1, "redshift_error": 0.5, "beam": 0.3, "noise": 0.02}
    field = field_of(keys, theory.PowerLaw(-2))
    estimator = bispoles.Estimator(32, 18, lmax=2, threads=1, quiet=True, **bins)
    fields = (field.realization(32, 18, 1, number, "z", ALONE) for number in range(60))
    values = np.array([estimator.measure(one).to_frame()["B"] for one in fields])
    write_geometry(tmp_path / "geometry.h5", [32] * 3, [18] * 3, lmax=2, **bins)
    stages = open_stages(tmp_path / "geometry.h5")
    sharp = field_of({"f_ng": 0.5, "beta1": 1}, theory.PowerLaw(-2))
    assert rms_delta(values, field.prediction(stages, None).columns["B_complete"]) < 1.3
    assert rms_delta(values, sharp.prediction(stages, None).columns["B_complete"]) > 10


def test_every_way_to_bin_a_model_takes_the_same_keywords(caplog):
    result = bispoles.measure(skewed_field((16, 16, 16)), 100, k_edges=[0.1, 0.2, 0.3], lmax=2)
    vector = result.vector()
    window = bispoles.Window(result)
    flat = {"power": lambda k, mu: 1 + 0 * k, "bispectrum": lambda *sides: 1}
    expected = vector.model(power=lambda k, mu: gain(k, mu) ** 2, bispectrum=blurred_by_hand)
    of_b = expected[len(vector.rows.power) :]
    function = {"blur": lambda k_par, k_perp: np.exp(-4.5 * k_par**2), "beam": 2}
    for keywords in (BLUR, function):
        np.testing.assert_allclose(vector.model(**flat, **keywords), expected, atol=1e-9)
        np.testing.assert_allclose(vector.model(window, **flat, **keywords), expected, atol=3e-3)
        found = theory.discrete(flat["bispectrum"], result, **keywords)["B"]
        np.testing.assert_allclose(found, of_b, atol=1e-9)
        found = window.bispectrum(flat["bispectrum"], **keywords)
        np.testing.assert_allclose(found, of_b, atol=3e-3)
    found = theory.continuum(flat["bispectrum"], 0.3, 0.7, 0.8, **BLUR)["B"]
    np.testing.assert_allclose(
        found, theory.continuum(blurred_by_hand, 0.3, 0.7, 0.8)["B"], 0, 1e-9
    )

    assert "the blur leaves" not in caplog.text
    window.bispectrum(flat["bispectrum"], beam=12)
    assert "the blur leaves" in caplog.text

    on_nodes = window.on_nodes(flat["bispectrum"])
    for call, words in {
        lambda: window.bispectrum(on_nodes, beam=1): "give that to on_nodes",
        lambda: vector.model(**flat, beam=-1): "0 or more",
        lambda: vector.model(**flat, beams=1): "beam",
        lambda: vector.model(**flat, blur=2): "give a function",
        lambda: vector.model(**flat, blur=lambda k: k): "takes arrays",
        lambda: vector.model(**flat, blur=lambda a, b: 1j * a): "real and finite",
    }.items():
        with pytest.raises(BispolesError, match=words):
            call()


def test_displaced_points_meet_the_model_with_their_shot_noise():
    """Clusters at random have P = u² / n_c and B = u³ / n_c², where u is a cluster's profile."""
    box, n_clusters, n_members, width, error = 100, 300, 3, 2.0, 4.0
    density = n_clusters * n_members / box**3
    estimator = bispoles.Estimator(
        24, box, k_edges=[0.1, 0.22, 0.34], lmax=2, threads=1, quiet=True
    )

    def measure(seed):
        rng = np.random.default_rng(seed)
        centres = rng.uniform(0, box, (rng.poisson(n_clusters), 3))
        points = centres.repeat(rng.poisson(n_members, len(centres)), axis=0)
        points += rng.normal(0, width, points.shape)
        points[:, 2] += rng.normal(0, error, len(points))
        return [estimator.measure(points % box, shot_noise=choice) for choice in (True, False)]

    both = zip(*map(measure, range(120)), strict=True)
    subtracted, raw = (bispoles.stack(each).vector() for each in both)

    def power(k, mu):
        return np.exp(-((k * width) ** 2)) * box**3 / n_clusters

    def bispectrum(*sides):
        return np.sqrt(np.prod([power(k, 0) for k in sides[:3]], axis=0) * box**3 / n_clusters)

    sharp = {"power": power, "bispectrum": lambda *sides: bispectrum(*np.broadcast_arrays(*sides))}
    clustering = subtracted.model(**sharp, redshift_error=error)
    # The rms of about 20 rows scatters by 0.16.
    assert rms_delta(subtracted.realizations, clustering) < 1.5
    assert rms_delta(subtracted.realizations, subtracted.model(**sharp)) > 10

    # The noise of the galaxies' model is Poisson's where its three parameters are 1.
    model = theory.Galaxies(lambda k: 1e-3 * spectra.smooth(k), density)
    values = {"b1": 1, "growth_rate": 0, "redshift_error": error}
    ones = dict.fromkeys(["noise_p", "noise_b", "noise_b0"], 1)
    model._damped = lambda k, mu, values: power(k, mu)
    with_noise, without = (
        raw.model(
            power=model.power(**values, **more), bispectrum=model.bispectrum(**values, **more)
        )
        for more in (ones, {})
    )
    assert rms_delta(raw.realizations, clustering + with_noise - without) < 1.5


def test_a_redshift_error_blurs_all_of_the_galaxies_model_but_its_noise():
    model = theory.Galaxies(spectra.linear, 3e-4, theory.Primordial(2e-9, 0.96, 0.7))
    values = TRACER | {"c1": 5, "alpha2": 10, "q_par": 1.1, "f_nl_local": 100}
    blur = Blur(redshift_error=7)
    found = model.bispectrum(**values, redshift_error=7)(*SIDES)
    assert found == pytest.approx(blur.bispectrum(model.bispectrum(**values))(*np.array(SIDES)))
    found = model.power(**values, redshift_error=7)(0.1, 0.8)
    assert found == pytest.approx(blur(0.1, 0.8) ** 2 * model.power(**values)(0.1, 0.8))


def test_a_fit_takes_a_blur_or_frees_the_redshift_error(caplog):
    model = theory.Galaxies(spectra.linear, 3e-4)
    bins = {"power_edges": np.linspace(0.01, 0.15, 8), "k_edges": [0.02, 0.05, 0.08], "lmax": 2}
    priors = {"amplitude": 1, "q_par": 1, "q_perp": 1}
    blur = {"redshift_error": 15, "beam": 5}
    planned = Likelihood.forecast(model, TRACER, volume=2e10, priors=priors, **bins, **blur)
    sample = planned.samples[0]
    table = planned.to_frame()
    vector = bispoles.DataVector.from_table(
        table.assign(value=table["data"]), bins["power_edges"], bins["k_edges"]
    )
    sharp = {"power": model.power(**TRACER), "bispectrum": model.bispectrum(**TRACER)}
    np.testing.assert_allclose(sample.values, vector.model(**sharp, **blur), rtol=1e-4)
    assert planned.maximise().chi2 < 1e-2

    covariance = np.diag(table["sigma"] ** 2)
    free = priors | {"redshift_error": "free"}
    best = Likelihood(vector, covariance, model, priors=free, beam=5).maximise()
    assert best.errors["redshift_error"] < 1
    assert abs(best.values["redshift_error"] - 15) < 0.1 * best.errors["redshift_error"]
    assert "misses" not in caplog.text
    assert Likelihood(vector, covariance, model, priors=free).maximise().chi2 > 0.1
    with pytest.raises(BispolesError, match="both a value and a prior"):
        Likelihood(vector, covariance, model, priors=free, **blur)


@pytest.fixture(scope="module")
def survey():
    result, randoms = caps.cap(caps.NORTH, n=20_000, n_grid=40, power_edges=[0.01, 0.03, 0.05])
    return result, randoms, bispoles.Window(result, randoms, precision=0.02, progress=False)


def test_a_mock_blurs_a_wave_by_its_angle_to_each_line_of_sight(survey, caplog):
    result, _, window = survey
    grid = MockGrid.of(result, window.regions[0].modes)
    k = 2 * np.pi * np.array([4, -3, 5]) / grid.settings.box_size
    length = np.linalg.norm(k)
    along = sum(component * place for component, place in zip(k, grid.places, strict=True))
    blur = Blur(redshift_error=40, beam=10)
    expected = np.cos(along) * blur(length, along / length / grid.distances)
    assert largest(Blurring(grid, blur)(np.float32(np.cos(along))) - expected) < 0.005
    assert not caplog.text
    Blurring(grid, Blur(redshift_error=300))
    assert "miss its G" in caplog.text


@pytest.mark.parametrize("kind", ["gaussian", pytest.param("gravity", marks=pytest.mark.slow)])
def test_blurred_mocks_meet_the_blurred_model_through_the_window(survey, kind):
    result, randoms, window = survey

    def power(k, mu):
        return (2 + 0.75 * mu**2) ** 2 * spectra.linear(k)

    model = {"power": power} if kind == "gaussian" else TRACER | {"linear_power": spectra.linear}
    blur = {"redshift_error": 25, "beam": 10}
    vector = bispoles.simulate(result, randoms, 24, **model, **blur).vector(k_range=(0, 0))
    # The rms of 6 rows scatters by 0.3.
    assert rms_delta(vector.realizations, vector.model(window, power=power, **blur)) < 2
    assert rms_delta(vector.realizations, vector.model(window, power=power)) > 10
    with pytest.raises(BispolesError, match="blurred already"):
        bispoles.simulate(result, randoms, 2, **blur)


@pytest.mark.parametrize(("axis", "length"), [(0, 30), (1, 10)])
def test_the_galaxies_of_the_sky_are_blurred_along_and_across(axis, length):
    """The patch lies along x, and the field is one wave."""
    k = 2 * np.pi * 4 / 800
    cells = 800 / 64 * (np.arange(64) + 0.5)
    field = 0.5 * np.moveaxis(np.broadcast_to(np.cos(k * cells), (64, 64, 64)), 2, axis)
    patch = Footprint.of([-2, 2, -2, 2, 9700, 10300], 800)

    def amplitude(blur):
        points, randoms = sample_survey(
            field, 800, 0, patch, 200_000, np.random.default_rng(0), blur
        )
        found, mean = (np.exp(1j * k * one["xy"[axis]]).mean() for one in (points, randoms))
        return abs(found - mean)

    ratio = amplitude(Blur(30, 10)) / amplitude(Blur())
    assert ratio == pytest.approx(np.exp(-((k * length) ** 2) / 2), abs=0.04)


@pytest.mark.slow
def test_the_workflow_scans_the_blur_and_draws_its_errors(project):
    small = ["n_realizations=4", "n_grid=24", "lmax=2", "scan={redshift_error: [0, 0.5]}"]
    small += ["derivatives={f_ng: 0.05}"]
    targets = ["results/blur/figures/scan_errors.png", "results/blur/redshift_error=0.5/summary.md"]
    snakemake(
        project, *targets, "--configfile", "config/blur.yaml", "--config", *small, config=None
    )
    assert "redshift error = 0.5, noise = 0.1" in (project / targets[1]).read_text()
    assert (project / targets[0]).stat().st_size > 10_000
