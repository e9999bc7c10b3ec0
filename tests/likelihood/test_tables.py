"""Other codes' measurements: reading them, their bins' continuum, and their covariances."""

import caps
import numpy as np
import pandas as pd
import pytest
import spectra
from helpers import largest

import bispoles
from bispoles import BispolesError, DataVector, Likelihood, theory

EDGES = np.array([0.02, 0.04, 0.06, 0.08])
POWER_EDGES = np.linspace(0.02, 0.1, 9)
BISPECTRUM = theory.SecondOrder(spectra.linear, b1=2, b2=-0.5, growth_rate=0.8)
BINNINGS = {"shells": {"lmax": 4}, "tripolar": {"poles": ["000", "110", "202", "112"]}}


def kaiser(k, mu):
    return (2 + 0.8 * mu**2) ** 2 * spectra.linear(k)


class Scaled(theory.ModelWithTerms):
    parameters = pd.DataFrame({"mean": 1.0, "width": 10.0}, ["a", "b"])
    linear = ("a", "b")

    def power_terms(self, k, mu, values):
        return values["a"] * kaiser(k, mu)

    def bispectrum_terms(self, k, mu, values):
        return values["b"] * BISPECTRUM(*k, *mu)


@pytest.fixture(scope="module", params=BINNINGS)
def box(request):
    """White noise, in a box so large that its bins hold their modes evenly."""
    field = np.random.default_rng(0).standard_normal((96,) * 3, np.float32)
    options = BINNINGS[request.param] | {"k_edges": EDGES, "power_edges": POWER_EDGES}
    return bispoles.measure(field, 1850, quiet=True, **options)


def as_table(vector):
    return vector.labels.assign(value=vector.values)


def read(table):
    return DataVector.from_table(table, POWER_EDGES, EDGES)


def test_the_continuum_is_the_mean_over_the_modes_of_a_large_box(box):
    vector = box.vector()
    window = bispoles.Window(box, precision=0.003)
    discrete = vector.model(window, power=kaiser, bispectrum=BISPECTRUM)
    found = read(as_table(vector)).model(power=kaiser, bispectrum=BISPECTRUM)
    labels = vector.labels.assign(discrete=np.abs(discrete))
    bins = [name for name in labels if name.endswith("_bin")]
    misses = (found - discrete) / labels.groupby(bins, dropna=False)["discrete"].transform("max")
    # The lowest shell of B has 6000 modes, which lie unevenly by about 1%.
    is_b = labels["statistic"] == "B"
    assert np.sqrt(np.mean(misses[is_b] ** 2)) < 0.01
    assert largest(misses[~is_b & (labels["ell"] < 4)]) < 0.01


def test_the_continuum_has_the_closed_form_of_a_flat_bin():
    """The weight is k1 k2 k3, in the corner in which k1 < k2 + k3."""
    table = pd.DataFrame([{"statistic": "B", "ell": 0, "k1_bin": 2, "k2_bin": 0, "k3_bin": 0}])
    found = read(table.assign(value=0)).model(bispectrum=lambda k1, k2, k3, *mu: 1 / (k1 * k2 * k3))
    # In units of the shells' width: the corner's volume, over the integral of k1 k2 k3 in it.
    assert found[0] * 0.02**3 == pytest.approx((1 / 6) / (1195 / 720), rel=1e-6)


def test_the_quick_path_holds_for_the_monopole_alone():
    """Its quadrature must follow the model's degree, and not only that of the rows."""
    table = pd.DataFrame([{"statistic": "B", "ell": 0, "k1_bin": 2, "k2_bin": 1, "k3_bin": 0}])
    vector = read(table.assign(value=0))
    likelihood = Likelihood(vector, [[1.0]], Scaled(), data=vector.model(bispectrum=BISPECTRUM))
    assert likelihood.maximise().values["b"] == pytest.approx(1, rel=1e-5)


def test_a_table_keeps_its_order_and_so_its_owners_covariance(box):
    vector = box.vector()
    order = np.random.default_rng(1).permutation(len(vector))
    table = as_table(vector).iloc[order]
    matrix = vector.covariance()
    shuffled = read(table)
    np.testing.assert_array_equal(shuffled.values, table["value"])
    mask = shuffled.labels["ell"] < 4
    np.testing.assert_array_equal(shuffled.select(mask).values, table["value"][mask.to_numpy()])

    plain = read(as_table(vector))
    expected = Likelihood(plain.select(plain.labels["ell"] < 4), matrix, Scaled()).maximise()
    whole = matrix[np.ix_(order, order)]
    for covariance in (whole, whole[mask][:, mask]):
        likelihood = Likelihood(shuffled.select(mask), covariance, Scaled())
        assert likelihood.maximise().chi2 == pytest.approx(expected.chi2, rel=1e-5)
    model = shuffled.select(mask).model(power=kaiser, bispectrum=BISPECTRUM)
    best = Likelihood(shuffled.select(mask), whole, Scaled(), data=2 * model).maximise()
    np.testing.assert_allclose([best.values["a"], best.values["b"]], 2, rtol=1e-3)

    n_power = len(vector.rows.power)
    by_shell = np.append(np.arange(n_power).reshape(3, -1).T, np.arange(n_power, len(vector)))
    for wrong in (matrix[::-1, ::-1], matrix[np.ix_(by_shell, by_shell)]):
        with pytest.raises(BispolesError, match="in their order"):
            Likelihood(
                read(as_table(vector).assign(sigma=np.sqrt(matrix.diagonal()))), wrong, Scaled()
            )
    with pytest.raises(BispolesError, match="in their order"):
        Likelihood(plain, matrix[np.ix_(by_shell, by_shell)], Scaled())
    with pytest.raises(BispolesError, match="has shape"):
        Likelihood(plain, matrix[1:, 1:], Scaled())
    with pytest.raises(BispolesError, match="as a matrix"):
        Likelihood(plain, "gaussian", Scaled())


@pytest.mark.parametrize(
    ("name", "layout"), [("a.txt", None), ("a.txt", "class-pt"), ("a.h5", None)]
)
def test_every_export_is_read_back_with_its_covariance(box, name, layout, tmp_path):
    if layout and "L" in box.to_frame():
        pytest.skip("CLASS-PT has shells only")
    written = box.export(tmp_path / name, power=True, layout=layout)
    back = DataVector.from_table(tmp_path / name)
    vector = box.vector()
    # Each row is known by its value.
    rows = np.abs(back.values[:, None] / vector.values - 1).argmin(axis=1)
    np.testing.assert_allclose(back.values, vector.values[rows], rtol=1e-8)
    assert len(back) > len(vector.rows.power) + 20
    models = {"power": kaiser, "bispectrum": BISPECTRUM}
    expected = read(as_table(vector)).model(**models)[rows]
    np.testing.assert_allclose(back.model(**models), expected, rtol=1e-4, atol=1e-4 * expected[0])
    (covariance,) = (path for path in written if "covariance" in path.name)
    sigma = Likelihood(back, covariance, Scaled()).to_frame()["sigma"]
    np.testing.assert_allclose(sigma**2, vector.covariance().diagonal()[rows], rtol=1e-6)


@pytest.mark.slow
def test_a_survey_is_read_back_with_its_window(tmp_path, caplog):
    result, randoms = caps.cap(caps.NORTH, lmax=None, poles=["000", "202"], diagonal=True)
    window = bispoles.Window(result, randoms, precision=0.02, progress=False)
    result.export(tmp_path / "data.h5", "none")
    window.export(tmp_path / "window.h5")
    back = DataVector.from_table(tmp_path / "data.h5")
    models = {"power": kaiser, "bispectrum": BISPECTRUM}
    expected = result.vector().model(window, **models)
    np.testing.assert_allclose(back.model(window, **models), expected, rtol=1e-5)

    # The exported window holds only a few tripolar multipoles of a model.
    is_b = back.labels["statistic"] == "B"
    scale = np.where(is_b, expected[is_b].max(), expected[0])
    assert largest((back.model(tmp_path / "window.h5", **models) - expected) / scale) < 0.02
    assert largest((back.model(**models) - expected) / scale) > 0.1
    assert "without its window" in caplog.text
    with pytest.raises(BispolesError, match="lacks rows of B"):
        back.model(tmp_path / "window_power.h5", **models)


def test_tables_are_read_as_people_save_them(tmp_path):
    lines = ["statistic,ell,k_bin,k1_bin,k2_bin,k3_bin,value", "B,0,,0,1,1,2.5e8", "P,2,1,,,,-3.5"]
    text = "\n".join(lines)
    path = tmp_path / "table.csv"
    for content, encoding in [
        (text, "utf-8"),
        (f"Our measurement\n\n{text.upper()}\n", "utf-16"),
        (text.replace(",", ";").replace(".", ","), "utf-8-sig"),
        ("# " + text.replace(",", "\t").replace("\n", "\r\n"), "utf-8"),
    ]:
        path.write_text(content, encoding)
        vector = read(path)
        assert vector.values.tolist() == [2.5e8, -3.5]
        assert vector.labels.loc[0, ["k1_bin", "k2_bin", "k3_bin"]].tolist() == [1, 1, 0]

    # CLASS-PT's own files: no header, and the shortest side first.
    np.savetxt(tmp_path / "b.txt", [[0.03, 0.03, 0.05, 7e8], [0.03, 0.05, 0.07, 4e8]])
    labels = DataVector.from_table(tmp_path / "b.txt").labels
    assert labels[["k1_bin", "k2_bin", "k3_bin"]].to_numpy().tolist() == [[1, 0, 0], [2, 1, 0]]
    np.savetxt(tmp_path / "p.txt", [[0.03, 5e4, 1e3], [0.05, 4e4, 9e2]], header="k P0 error")
    with pytest.raises(BispolesError, match="name them k P0 P2"):
        DataVector.from_table(tmp_path / "p.txt")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k_bin": [0, 8]}, "only the shells 0 to 7"),
        ({"k_bin": [1, 1]}, "repeats an earlier"),
        ({"k_bin": [0, 0.5]}, "no whole number"),
        ({"k": [0.025, 0.025]}, "puts its shell from 0.03 to 0.04"),
        ({"ell": 3}, "not 0, 2 or 4"),
        ({"statistic": "Q"}, "write P or B"),
        ({"value": "1 000"}, "plain number"),
        ({"statistic": "B", "ell": 2, "k1_bin": 0, "k2_bin": 1, "k3_bin": [0, 1]}, "the longest"),
    ],
)
def test_a_table_that_does_not_fit_its_edges_is_refused(change, message):
    table = pd.DataFrame({"statistic": "P", "ell": 0, "k_bin": [0, 1], "value": 1.0})
    with pytest.raises(BispolesError, match=message):
        read(table.assign(**change))


@pytest.mark.parametrize("box", ["shells"], indirect=True)
def test_a_forecast_has_the_gaussian_errors_of_a_box(box):
    """The box sums its own modes, whose power is 1 in each cell, and so is the cell's volume."""

    class White(Scaled):
        def power_terms(self, k, mu, values):
            return values["a"] * (1850 / 96) ** 3 / 4

    options = {"volume": 1850**3, "power_edges": POWER_EDGES, "k_edges": EDGES}
    forecast = Likelihood.forecast(
        White(), {"a": 3, "b": 2}, density=4 * (96 / 1850) ** 3, **options
    )
    table = forecast.to_frame()
    vector = box.vector()
    assert len(table) == len(vector)
    matrix = vector.covariance()
    ratios = table["sigma"] / np.sqrt(matrix.diagonal())
    # That box's power in its lowest shells is known to 3%, and its flat bins have few triangles.
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert np.sqrt(np.mean((ratios - 1) ** 2)) < 0.04
    best = forecast.maximise()
    assert [best.values["a"], best.values["b"]] == pytest.approx([3, 2], rel=1e-5)  # float32
    slope = np.where(table["statistic"] == "B", table["model"] / 2, 0)
    error = (slope @ vector.inverse_covariance() @ slope) ** -0.5
    assert best.errors["b"] == pytest.approx(error, rel=0.03)
