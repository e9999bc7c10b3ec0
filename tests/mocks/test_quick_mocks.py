"""What makes mocks quick: a smaller box, noise on a grid, and runs that go on after a stop."""

import logging

import caps
import numpy as np
import pytest
import spectra
from helpers import largest

import bispoles
from bispoles import BispolesError
from bispoles.cli import main
from bispoles.core.compute.parallel import Workers
from bispoles.covariance import surveys
from bispoles.mocks import finished, of_region
from bispoles.mocks.footprint import Footprint
from bispoles.mocks.grid import MockGrid, _shell_variances
from bispoles.mocks.measuring import measure_mocks
from bispoles.mocks.observing import Observer, Sampling
from bispoles.mocks.survey_power import true_power, windowed

GRAVITY = {"linear_power": spectra.linear, "growth_rate": 0.8, "b1": 2.0, "progress": False}
SMALL_PATCH = (170, 190), (0, 20), (800, 1100)
EDGES = [0.02, 0.04, 0.06]


@pytest.fixture(scope="module")
def survey():
    """It fills a hundredth of its box."""
    options = {"n_grid": 48, "k_edges": EDGES, "power_edges": EDGES}
    result, randoms = caps.cap(SMALL_PATCH, 1500, n=8000, **options)
    return result, randoms, caps.rough_window(result, randoms)


def test_the_variance_of_a_shell_is_a_sum_over_pairs_of_its_modes():
    """Against that sum, for a block in two boxes. The shell is far wider than it is thick."""

    def both(shape):
        squares = np.zeros(shape)
        squares[:10, :12, :3] = 1
        waves = np.ix_(*(2 * np.pi * np.fft.fftfreq(n) for n in shape))
        is_in_shell = np.abs(np.sqrt(sum(k**2 for k in waves)) - 2) < 0.2
        pairs = np.fft.ifftn(np.abs(np.fft.fftn(is_in_shell)) ** 2).real
        power = np.abs(np.fft.fftn(squares / squares.sum())) ** 2
        direct = np.sum(pairs * power) / is_in_shell.sum() ** 2
        return np.array([direct, _shell_variances(squares, np.ones(3), [0.4])[0]])

    direct, estimated = both((48, 48, 6)) / both((48, 48, 48))
    assert direct > 1.2
    assert estimated == pytest.approx(direct, rel=0.05)


@pytest.mark.slow
def test_a_smaller_box_keeps_the_rows_the_means_and_the_variances(survey):
    result, randoms, _ = survey
    n = 400
    small, whole = (
        bispoles.simulate(result, randoms, n, power=lambda k, mu: 2e4 + 0 * k, **options)
        for options in ({}, {"full_resolution": True, "seed": 1})
    )
    assert np.prod(small.about["mocks"]["box_size"]) < 1500**3 / 4
    assert "box_size" not in whole.about["mocks"]
    assert small.vector().labels.equals(result.vector().labels)
    one, other = small.vector().realizations, whole.vector().realizations
    assert largest((one.mean(0) - other.mean(0)) / other.std(0)) < 3.5 * np.sqrt(2 / n)
    # Each ratio is known to 1 / √n, and about four of the rows are independent.
    assert np.mean(one.std(0) / other.std(0)) == pytest.approx(1, abs=0.03 + 3 / np.sqrt(4 * n))


def test_a_bin_that_barely_closes_keeps_a_larger_box(survey):
    """Its few triangles lie in a thin layer, which a smaller box would sample coarsely."""
    result, _, window = survey
    flat, _ = caps.cap(SMALL_PATCH, 1500, n=8000, n_grid=48, k_edges=[0.005, 0.021, 0.04, 0.06])
    modes = window.regions[0].modes
    volumes = [MockGrid.of(one, modes, with_power=False).settings.volume for one in (result, flat)]
    assert volumes[1] > 3 * volumes[0]


@pytest.mark.slow
def test_noise_that_follows_the_density_is_taken_off_again(survey):
    """For one fixed contrast. B's shot noise is then three times P / n̄, less the window's loss."""
    result, _, window = survey
    region = window.regions[0]
    grid = MockGrid.of(result, region.modes)
    shot = 0.1 * result.power["P_shot"][0]
    footprint = Footprint.of(region.modes, grid, of_region.shot_noise(region, "B", shot), 1)
    footprints = {"P": footprint, "B": footprint}
    gaussian = of_region.gaussian_mocks(region, grid, lambda k, mu: 3e3 + 0 * k, shot=0, distinct=1)
    contrast = gaussian.draw_contrast(np.random.default_rng(0))
    observer = Observer(grid, footprints, Sampling.of(footprint, [contrast], (0, 0)))

    def fields(number):
        noise = np.random.default_rng([1, number // 2]).standard_normal(contrast.shape, np.float32)
        return [observer.field(contrast, noise * (-1) ** number), observer.field(contrast, None)]

    noisy, exact = measure_mocks(fields, range(600), grid, {}, Workers(2))
    pairs = noisy.realizations["B"].reshape(300, 2, -1).mean(axis=1)
    error = pairs.std(axis=0) / np.sqrt(len(pairs))
    assert largest((pairs.mean(axis=0) - exact.to_frame()["B"]) / error) < 3.5
    assert np.max(noisy.to_frame()["B_shot"] / error) > 2 * 3.5  # so the test can see it
    # The mean over the bins, since one contrast leaves each bin its own scatter.
    shells = noisy.to_frame()[["k1_bin", "k2_bin", "k3_bin"]].to_numpy()
    powers = exact.power["P_0"].to_numpy()[shells].sum(axis=1)
    per_galaxy = footprint.shot / (footprint.unit * footprint.weights.sum())
    assert noisy.to_frame()["B_shot"].mean() == pytest.approx(per_galaxy * powers.mean(), rel=0.15)


def test_the_window_is_undone_down_to_the_lowest_shell():
    edges = np.linspace(0.01, 0.05, 9)
    result, randoms = caps.cap(SMALL_PATCH, power_edges=edges)
    matrix = caps.rough_window(result, randoms).data.matrix("P")

    def rising(k, mu):
        return 600 * k / (0.02**2 + k**2) + 0 * mu

    measured = windowed(rising, result.power.assign(P_shot=0), matrix)
    k = measured["k"].to_numpy()
    assert measured["P_0"][0] < 0.92 * rising(k[0], 0)
    found = true_power(measured, matrix)
    np.testing.assert_allclose(windowed(found, measured, matrix)["P_0"], measured["P_0"], rtol=0.02)
    # This footprint mixes the lowest shell with waves below it, which no shell measures.
    np.testing.assert_allclose(found(k[1:], 3**-0.5), rising(k[1:], 0), rtol=0.05)


@pytest.mark.slow
def test_on_a_large_grid_only_few_rows_are_sampled(survey, monkeypatch, caplog):
    result, _, window = survey
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(surveys, "QUICK_CELLS", 0)
    sampled = result.covariance(window=window)
    assert "rows of B comes from sampled pairings" in caplog.text
    monkeypatch.setattr(surveys, "MOST_SAMPLED_ROWS", 2)
    monkeypatch.setattr(surveys, "MOST_SECONDS", 0)
    with pytest.raises(BispolesError, match=r"Keep up to 2 rows.*bispoles simulate"):
        result.covariance(window=window)
    monkeypatch.setattr(surveys, "MOST_SECONDS", 1e4)
    of_mocks = result.covariance(window=window)
    assert "rows of B comes from 800 Gaussian mocks" in caplog.text
    # 800 mocks fix each σ to 2.5%, and the smaller box adds up to 3%.
    ratios = np.sqrt(np.diag(of_mocks) / np.diag(sampled))
    np.testing.assert_allclose(ratios, 1, atol=3 * 0.025 + 0.03)


def test_an_interrupted_run_goes_on_from_its_finished_mocks(survey, tmp_path, monkeypatch):
    result, randoms, _ = survey
    options = GRAVITY | {"threads": 1, "radial_constraint": True}
    whole = bispoles.simulate(result, randoms, 5, **options)
    add = finished.FinishedMocks.add
    made = []

    def add_until_stopped(self, number, fields):
        made.append(number)
        add(self, number, fields)
        if made == [0, 1, 2]:
            raise KeyboardInterrupt

    monkeypatch.setattr(finished.FinishedMocks, "add", add_until_stopped)
    output = tmp_path / "mocks.h5"
    with pytest.raises(KeyboardInterrupt):
        bispoles.simulate(result, randoms, 5, output=output, **options)
    (unfinished,) = tmp_path.iterdir()
    unfinished.write_bytes(unfinished.read_bytes()[:-9])  # as if it was killed while it wrote

    bispoles.simulate(result, randoms, 1, output=output, **options | {"b1": 1.9})
    assert made[3:] == [0]
    bispoles.simulate(result, randoms, 5, output=output, **options)
    assert made[4:] == [2, 3, 4]
    assert list(tmp_path.iterdir()) == [output]
    for name in ("B", "B_radial"):
        np.testing.assert_array_equal(
            bispoles.load(output).realizations[name], whole.realizations[name]
        )


@pytest.mark.slow
def test_a_dry_run_says_what_it_would_cost_and_writes_nothing(survey, tmp_path, capsys):
    result, randoms, _ = survey
    result.save(tmp_path / "result.h5")
    randoms.to_parquet(tmp_path / "randoms.parquet")
    flags = [str(tmp_path / "result.h5"), "--randoms", str(tmp_path / "randoms.parquet")]
    gravity = ["--power-table", spectra.write_table(tmp_path / "pk.txt"), "--b1", "2"]
    gravity += ["--growth-rate", "0.8", "-n", "100000", "--threads", "1", "--dry-run"]
    before = set(tmp_path.iterdir())
    hours = []
    for more in ([], ["--full-resolution"]):
        main(["simulate", *flags, *gravity, *more, "-o", str(tmp_path / "mocks.h5")])
        time, unit = capsys.readouterr().out.split("about ")[1].split()[:2]
        hours.append(float(time) / {"hours": 1, "minutes": 60}[unit])
    assert hours[1] > 3 * hours[0]
    main(["window", *flags, "--dry-run"])
    assert f"a window of {len(result.to_frame())} rows" in capsys.readouterr().out
    assert set(tmp_path.iterdir()) == before
