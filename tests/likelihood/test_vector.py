"""Stacks of realizations, and the data vector."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import largest, skewed_field

import bispoles
from bispoles import BispolesError, theory
from bispoles.cli import main
from bispoles.plots import maps, overlay

EDGES = [0.05, 0.15, 0.25]
OPTIONS = {"k_edges": EDGES, "power_edges": EDGES, "lmax": 2, "quiet": True}
MODEL = theory.LocalQuadratic(theory.PowerLaw(-1), 0.5, 1)


@pytest.fixture(scope="module")
def results():
    estimator = bispoles.Estimator(12, 100, threads=1, **OPTIONS)
    return [estimator.measure(skewed_field((12, 12, 12), seed)) for seed in range(60)]


def by_hand(result):
    power = result.power
    return np.concatenate([power["P_0"], power["P_2"], power["P_4"], result.to_frame()["B"]])


def test_a_stack_has_the_mean_and_the_scatter_of_its_realizations(results):
    mocks = bispoles.stack(results)
    values = np.array([by_hand(result) for result in results])
    table = mocks.to_frame()
    np.testing.assert_allclose(by_hand(mocks), values.mean(axis=0))
    np.testing.assert_allclose(table["sigma"], values[:, 6:].std(axis=0, ddof=1))
    np.testing.assert_allclose(table["sigma_mean"], table["sigma"] / np.sqrt(60))
    variances = [result.to_frame()["sigma_gaussian"] ** 2 for result in results]
    np.testing.assert_allclose(table["sigma_gaussian"] ** 2, np.mean(variances, axis=0))
    np.testing.assert_allclose(mocks.vector().realizations, values)
    np.testing.assert_allclose(mocks.vector().covariance("sample"), np.cov(values.T))


def test_stacks_of_stacks_and_of_files_are_the_same(results, tmp_path):
    expected = bispoles.stack(results[:5]).to_frame()
    paths = [tmp_path / "first.h5", tmp_path / "3.csv", tmp_path / "4.h5"]
    for result, path in zip([bispoles.stack(results[:3]), *results[3:5]], paths, strict=True):
        result.save(path)
    main(["stack", *map(str, paths), "-o", str(tmp_path / "all.h5")])
    found = bispoles.load(tmp_path / "all.h5")
    assert found.about["n_realizations"] == 5
    pd.testing.assert_frame_equal(found.to_frame(), expected, check_like=True, rtol=1e-6)


def test_what_is_no_ensemble_is_refused(results, caplog):
    field = skewed_field((12, 12, 12), 99)
    for items, message in [
        ([], "nothing to stack"),
        ([results[0], results[1], results[0]], "Result 3 repeats"),
        ([results[0], bispoles.measure(field, 101, **OPTIONS)], "box_size"),
        ([results[0], bispoles.measure(field, 100, los="x", **OPTIONS)], "los"),
        ([results[0], field], "Only results"),
    ]:
        with pytest.raises(BispolesError, match=message):
            bispoles.stack(items)
    bispoles.combine(results[:3])
    assert "use `stack`" in caplog.text


def test_ranges_and_masks_cut_values_labels_and_covariances_alike(results):
    mocks = bispoles.stack(results)
    every = mocks.vector()
    labels = every.labels
    assert labels["ell"][:6].tolist() == [0, 0, 2, 2, 4, 4]
    assert labels["k_bin"][:6].tolist() == [0, 1] * 3
    sides = labels[["k1", "k2", "k3"]]
    kept = (labels["k"] > 0.15) | (sides < 0.15).all(axis=1)
    cut = mocks.vector(power_range=(0.15, 1), k_range=(0, 0.15))
    assert 3 < len(cut) == kept.sum() < len(every)
    pd.testing.assert_frame_equal(cut.labels, every.select(kept).labels)
    np.testing.assert_array_equal(cut.values, every.values[kept])
    for kind in ("sample", "gaussian", "analytic"):
        np.testing.assert_allclose(cut.covariance(kind), every.covariance(kind)[kept][:, kept])
    assert set(mocks.vector(power_range=(0, 0)).labels["statistic"]) == {"B"}
    for attempt, message in [
        (lambda: mocks.vector(k_range=(1, 2)), "k_range keeps no row"),
        (lambda: mocks.vector(k_range=(2, 1)), "lowest k"),
        (lambda: every.select([0, 1]), "A mask needs"),
        (lambda: every.select(labels["ell"] == 9), "leaves no row"),
        (lambda: every.model(bispectrum=MODEL), "give their model as power="),
    ]:
        with pytest.raises(BispolesError, match=message):
            attempt()


def test_the_inverse_of_a_sample_covariance_is_unbiased(results):
    """Over its own realizations, the plain χ² has the mean p (n - 1) / n, by algebra."""
    vector = bispoles.stack(results).vector()
    inverse = vector.inverse_covariance("sample")
    sigma = vector.realizations.std(axis=0)
    p = np.linalg.matrix_rank(inverse * np.outer(sigma, sigma), tol=1e-6)
    residuals = vector.realizations - vector.values
    chi2 = np.einsum("ri,ij,rj->r", residuals, inverse, residuals)
    assert chi2.mean() == pytest.approx(p * (60 - p - 2) / 60)
    with pytest.raises(BispolesError, match="realizations"):
        bispoles.stack(results[:10]).vector().inverse_covariance("sample")


def test_a_model_is_the_same_with_a_window_and_without(results):
    def power(k, mu):
        return (1 + mu**2) ** 2 / k

    vector = results[0].vector()
    plain = vector.model(power=power, bispectrum=MODEL)
    through_window = vector.model(bispoles.Window(results[0]), power=power, bispectrum=MODEL)
    for part in (slice(6), slice(6, None)):
        assert largest((plain - through_window)[part]) < 3e-3 * largest(plain[part])
    waves = 2 * np.pi / 100 * (np.indices((11, 11, 11)).reshape(3, -1) - 5)
    k = np.linalg.norm(waves, axis=0)
    inside = (k >= 0.15) & (k < 0.25)
    mu = waves[2, inside] / k[inside]
    assert plain[3] == pytest.approx(np.mean(2.5 * (3 * mu**2 - 1) * power(k[inside], mu)))


@pytest.mark.parametrize(
    "options", [OPTIONS, {"k_edges": [0.05, 0.1, 0.18], "binning": "tripolar"}, {"lmax": 2}]
)
def test_a_model_is_drawn_with_its_deviations(options, tmp_path):
    result = bispoles.measure(skewed_field((12, 12, 12)), 100, **options)
    figure = result.plot(model=MODEL)
    texts = [text.get_text() for text in figure.findobj(lambda item: hasattr(item, "get_text"))]
    assert "model" in texts
    assert any("residual" in text or "Delta" in text for text in texts)
    result.save(tmp_path / "result.h5")
    theory.discrete(MODEL, result)[1:].to_csv(tmp_path / "short.csv")
    with pytest.raises(SystemExit):
        main(["plot", str(tmp_path / "result.h5"), "--model", str(tmp_path / "short.csv")])
    assert not (tmp_path / "result.png").exists()


def test_a_model_or_a_second_result_is_drawn_only_in_the_same_bins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = skewed_field((12, 12, 12))
    result = bispoles.measure(field, 100, k_edges=[0.1, 0.2, 0.3], lmax=2)
    other_bins = bispoles.measure(field, 1000, k_edges=[0.01, 0.02, 0.03], lmax=2)
    result.save("a.h5")
    other_bins.save("result.csv")
    other_bins.to_frame().to_csv("table.csv")
    for name, words in [("result.csv", "k_edges"), ("table.csv", "the mean k1")]:
        with pytest.raises(SystemExit, match=f"differ in {words}"):
            main(["plot", "a.h5", "--model", name])

    bispoles.measure(2 * field, 100, k_edges=[0.1, 0.2, 0.3], lmax=2).save("second.h5")
    second = overlay.read_model(tmp_path / "second.h5")
    backwards = second.to_frame()[::-1]
    for model, column in [(second, "B_other"), (backwards, "B_model")]:
        drawn = overlay.with_model(result, model, None, "B").to_frame()
        np.testing.assert_allclose(drawn[column], 8 * drawn["B"], atol=1e-4 * largest(drawn["B"]))
    assert "second result" in [
        text.get_text() for text in result.plot(model=second).legends[0].texts
    ]


@pytest.mark.parametrize("limits", [(1.1, 9.5), (2.2e3, 4.5e4), (3e-4, 2)])
def test_a_colour_bar_shows_several_numbers(limits):
    _, ax = plt.subplots()
    rows = pd.DataFrame({"mu_bin": [0, 1], "t_bin": [1, 1], "B": limits})
    maps.value_map(ax, rows, "B", 2, "B")
    ax.figure.canvas.draw()
    labels = ax.child_axes[0].get_yticklabels()
    shown = [label for label in labels if limits[0] <= label.get_position()[1] <= limits[1]]
    assert len([label for label in shown if label.get_text()]) >= 2
