"""Windows against simulated surveys, and against the exact binning of a box."""

from dataclasses import replace

import blocks
import numpy as np
import pandas as pd
import pytest
import striped_survey as striped
from helpers import largest
from scipy import stats

import bispoles
from bispoles import BispolesError, theory
from bispoles.cli import main
from bispoles.core.compute.parallel import Workers
from bispoles.covariance import surveys
from bispoles.estimators.binnings import make_binning
from bispoles.response.windows import core_and_tail, making, random_grids, self_check
from bispoles.response.windows.matrices import LEAST_MONOPOLE

MODEL = theory.LocalQuadratic(theory.PowerLaw(-1), 0.5, 1)
SMALL = {"box_size": 1600, "n_grid": 32, "k_edges": [0.01, 0.02, 0.03], "diagonal": True}


@pytest.fixture(scope="module")
def catalogues():
    return striped.points(striped.N_GALAXIES, 2), striped.points(600_000, 1)


@pytest.mark.parametrize("name", striped.BINNINGS)
def test_the_reference_survey(catalogues, name, monkeypatch):
    """At a fifth of the usual precision. Without the window, every figure misses by 4% or more."""
    galaxies, randoms = catalogues
    result = bispoles.measure(galaxies, randoms=randoms, **striped.BINNINGS[name])
    window, table = bispoles.Window(result, randoms, precision=0.015), striped.table(name)
    misses = striped.misses(table, window.bispectrum(striped.bispectrum))
    assert misses[0] < 0.005 + 1.5 * np.sqrt(np.mean(window.error[table.iloc[:, 0] == 0] ** 2))
    assert largest(misses) < 0.03
    assert striped.misses(table, window.bispectrum(striped.bispectrum, False))[0] > 0.08
    power, expected = window.power(striped.power), striped.table("power")
    found = power.to_numpy().T.ravel()[: len(expected)]
    assert largest(striped.misses(expected.rename(columns={"P": "B"}), found)) < 0.015

    # Shells take the way of mocks, and tripolar multipoles that of large grids.
    monkeypatch.setattr(surveys, "N_MOCKS", 200)  # which fix each σ to 5%
    if name == "tripolar":
        monkeypatch.setattr(surveys, "QUICK_CELLS", 0)
    result.power["P_shot"] *= 1.1 / (1 + result.about["survey"]["alpha"])  # ten randoms a galaxy
    rows = np.arange(0, len(table), 1 if name == "shells" else 4)
    # These galaxies are not clustered, so the true P takes the place of theirs.
    options = {"window": window, "power_model": striped.power, "distinct": False}
    matrix = result.covariance(power=True, rows=rows, **options)
    sigma, n = np.sqrt(np.diag(matrix)), power.size
    ratios = np.append(sigma[: len(expected)] / expected["sigma"], sigma[n:] / table["sigma"][rows])
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)
    assert np.std(ratios) < 0.1
    rows += 0 if name == "shells" else len(striped.table("shells"))
    truth = np.load(striped.DATA / "window_correlation.npy")[np.ix_(rows, rows)]
    correlation = matrix / np.outer(sigma, sigma)
    assert np.sqrt(np.mean((correlation[n:, n:] - truth) ** 2)) < 0.06
    assert np.linalg.eigvalsh(correlation)[0] > 0


def pulls_in_a_block(sides, seed):
    """The window's miss from the exact mean, over the error that it states."""
    rng = np.random.default_rng(seed)
    randoms = pd.DataFrame(rng.random((400_000, 3)) * sides + 1000, columns=list("xyz"))
    randoms["NZ"] = 20_000 / np.prod(sides)
    edges = 2 * np.pi / blocks.BOX * np.array([0.9, 1.9, 3.1])
    options = {"n_grid": 32, "k_edges": edges, "lmax": 0, "fkp_p0": 0}
    result = bispoles.measure(randoms[:20_000], blocks.BOX, randoms=randoms[20_000:], **options)
    window = bispoles.Window(result, randoms[20_000:], precision=0.01, seed=seed)
    expected = blocks.monopoles(sides, edges, result.to_frame())
    unwindowed = window.bispectrum(blocks.bispectrum, convolved=False)
    assert largest(expected / unwindowed - 1) > 0.3
    assert window.error.max() < 0.015
    miss = window.bispectrum(blocks.bispectrum) - expected
    unit = np.maximum(expected, LEAST_MONOPOLE * unwindowed)  # of each bin's error
    return miss / (unit * window.error)


@pytest.mark.parametrize("sides", [(420, 420, 40), (300, 260, 280)])
def test_a_slice_and_a_small_block_meet_the_exact_mean(sides):
    """The block is so small that its integral constraint takes off a third of the lowest bin."""
    pulls = pulls_in_a_block(sides, 0)
    assert stats.chi2.sf(pulls @ pulls, len(pulls)) > 0.01


@pytest.mark.slow
def test_the_error_of_a_slices_window_is_its_true_scatter():
    pulls = np.concatenate([pulls_in_a_block((420, 420, 40), seed) for seed in range(1, 7)])
    assert 0.01 < stats.chi2.sf(pulls @ pulls, len(pulls)) < 0.99


@pytest.mark.parametrize("options", [{"lmax": 4}, {"poles": ["000", "110", "202"]}])
def test_a_box_has_its_binning_matrix(options):
    result = bispoles.measure(
        np.zeros((24, 20, 24)), [100, 90, 110], k_edges=[0.1, 0.2, 0.3], **options
    )
    expected = theory.discrete(MODEL, result)["B"].to_numpy()
    found, known = bispoles.Window(result).bispectrum(MODEL), np.isfinite(expected)
    assert largest((found - expected)[known]) < 2e-3 * largest(expected[known])


def test_the_response_to_a_constant_model_is_the_mean_weight_of_the_triplets():
    options = {"k_edges": [0.1, 0.17, 0.25], "lmax": 4, "observer": [0, 0, -50]}
    triplets = make_binning(24, [100, 90, 110], **options).build(Workers(1)).triangles()
    directions = np.array([[0.6, 0, 0.8], [0.36, -0.48, 0.8]]).T
    for bin, found in enumerate(triplets.mean_weights(directions, Workers(1))):
        sides = triplets.every(bin)
        each = [
            triplets.weights(sides, np.tile(n[:, None], sides.shape[2]), bin) for n in directions.T
        ]
        np.testing.assert_allclose(found, np.mean(each, axis=(0, 2)), atol=1e-6)


def test_a_rough_window_of_a_box_gives_a_constant_model_exactly():
    options = {"k_edges": [0.3, 0.4, 0.5], "lmax": 2, "observer": [0, 0, -50]}
    result = bispoles.measure(np.zeros((32, 32, 32)), [100, 90, 110], **options)
    window = bispoles.Window(result, precision=0.05)
    triplets = make_binning(**result.settings).build(Workers(1)).triangles()
    directions = making._directions(result, None)
    expected = triplets.mean_weights(directions, Workers(1)).T.ravel()
    # The drawn weights alone would scatter by several percent.
    assert largest(window.bispectrum(lambda *sides: 1.0) - expected) < 5e-3


@pytest.mark.parametrize("shells", [(1, 1), (1, 0)])
def test_favouring_a_short_third_side_keeps_the_mean_and_lowers_the_noise(shells):
    binning = make_binning(64, [100, 90, 110], binning="tripolar", k_edges=[0.85, 0.88, 0.91])
    pairs, n = binning.build(Workers(1)).triangles(), 400_000
    bin = pairs.bins.tolist().index(list(shells))
    sides, weights = pairs.draw_weighted(bin, n, np.random.default_rng(0))
    assert (pairs.bin_of(sides) == bin).all()
    assert not sides.sum(axis=0).any()
    every, drawn = (1 / (1 + np.square(own[2]).sum(axis=0)) for own in (pairs.every(bin), sides))
    for found, expected in ((weights, 1), (weights * drawn, every.mean())):
        assert abs(found.mean() - expected) < 4 * found.std() / np.sqrt(n)
    assert np.std(weights * drawn) < 0.7 * every.std()


@pytest.fixture(scope="module")
def small():
    galaxies, randoms = striped.points(5000, 2), striped.points(60_000, 1)
    result = bispoles.measure(galaxies, randoms=randoms, **SMALL)
    return result, randoms, bispoles.Window(result, randoms, precision=0.1, threads=1)


def test_a_window_says_when_its_randoms_are_too_few(small, caplog):
    data = small[2].data
    # A random counts by W² on each of three sides, and chance pairs add noise to every mode.
    squares = small[1]["NZ"] ** 2
    of_points = 3 * squares.std() / squares.mean() / np.sqrt(len(squares))
    density = striped.density()
    filled = density.mean() ** 2 / np.mean(density**2)
    n_modes = filled * 4 / 3 * np.pi * random_grids.ROUGH_REACH**3
    of_pairs = core_and_tail.PAIR_GAIN * random_grids.N_PARTS / len(squares) * np.sqrt(n_modes)
    assert data.shared_errors["randoms"] == pytest.approx(np.hypot(of_points, of_pairs), rel=0.1)
    assert data.shared_errors["randoms"] < small[2].error.min()
    exact = {name: replace(own, error=0 * own.error) for name, own in data.matrices.items()}
    shared = {"randoms": data.shared_errors["randoms"]}
    making.finished(replace(data, matrices=exact, shared_errors=shared, precision=0.003))
    assert "The randoms are too few" in caplog.text


def test_shards_threads_and_files_change_nothing(small, tmp_path):
    result, randoms, window = small
    result.save(tmp_path / "result.h5")
    randoms.to_parquet(tmp_path / "randoms.parquet")
    paths = [str(tmp_path / f"{i}.h5") for i in range(2)]
    for i, path in enumerate(paths):
        flags = ["--randoms", str(tmp_path / "randoms.parquet"), "--precision", "0.1", "-o", path]
        main(["window", str(tmp_path / "result.h5"), *flags, "--shard", str(i), "2"])
    with pytest.raises(BispolesError, match="one shard"):
        bispoles.load(paths[0]).bispectrum(MODEL)
    main(["combine", *paths, "-o", str(tmp_path / "window.h5")])
    joined, expected = bispoles.load(tmp_path / "window.h5"), window.bispectrum(MODEL)
    assert largest(joined.bispectrum(MODEL) - expected) < 1e-3 * largest(expected)
    by_hand = window.matrix() @ window.on_nodes(MODEL)
    assert largest(by_hand - expected) < 1e-5 * largest(expected)
    assert len(window.nodes()) == window.matrix().shape[1]
    assert len(window.plot().axes) > 2


def test_the_first_shard_checks_the_window_for_all(small, monkeypatch, caplog):
    result, randoms, _ = small
    checks = []
    monkeypatch.setattr(self_check, "largest_miss", lambda *_: checks.append(1) or 0.5)
    shards = [bispoles.Window(result, randoms, precision=0.1, shard=(i, 2)) for i in (1, 0)]
    assert bispoles.combine(shards).error.min() > 0.5
    assert len(checks) == 1
    assert "It misses a direct sum" in caplog.text


def test_windows_of_caps_combine_as_their_results(small, monkeypatch):
    monkeypatch.setattr(surveys, "QUICK_CELLS", 0)
    result, randoms, window = small
    turned = [own.assign(x=-own["x"]) for own in (striped.points(9000, 4), randoms)]
    other = bispoles.measure(turned[0], randoms=turned[1], **SMALL)
    second = bispoles.Window(other, turned[1], precision=0.1)
    norms = [own.about["survey"]["I_3"] for own in (result, other)]
    expected = np.average([own.bispectrum(MODEL) for own in (window, second)], 0, norms)
    both = bispoles.combine([window, second])
    assert largest(both.bispectrum(MODEL) - expected) < 1e-4 * largest(expected)
    # With one P and the same draws, the sum of the caps' covariances is exact.
    monkeypatch.setattr(surveys, "converged", lambda draw, statistic: draw(0))
    model = {"power_model": striped.power}
    matrix = bispoles.combine([result, other]).covariance(window=both, **model)
    parts = [own.covariance(window=w, **model) for own, w in ((result, window), (other, second))]
    expected = sum((norm / sum(norms)) ** 2 * part for norm, part in zip(norms, parts, strict=True))
    np.testing.assert_allclose(np.diag(matrix), np.diag(expected), rtol=1e-3)


def test_another_survey_is_refused_by_name(small):
    result, randoms, window = small
    for given, options, message in [
        (randoms[1:], {}, "the number of randoms"),
        (
            randoms.assign(WEIGHT=np.linspace(1, 2, len(randoms))),
            {"random_weights": "WEIGHT"},
            "weights",
        ),
        (randoms, {"fkp_p0": 5000}, "fkp_p0"),
        (None, {}, "give the randoms"),
    ]:
        with pytest.raises(BispolesError, match=message):
            bispoles.Window(result, given, **options)
    other = bispoles.measure(
        striped.points(5000, 2), randoms=randoms, **SMALL | {"k_edges": [0.01, 0.03]}
    )
    with pytest.raises(BispolesError, match="k_edges"):
        other.covariance(window=window)
    with pytest.raises(BispolesError, match="without its window"):
        result.covariance()
    assert isinstance(window.power(striped.power), pd.DataFrame)
