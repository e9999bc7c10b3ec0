"""A covariance is read in any form, and checked."""

import numpy as np
import pandas as pd
import pytest
from helpers import skewed_field

import bispoles
from bispoles import BispolesError

EDGES = {"k_edges": [0.1, 0.17, 0.24], "power_edges": [0.1, 0.2, 0.3], "quiet": True}


@pytest.fixture(scope="module")
def mocks():
    estimator = bispoles.Estimator(12, 100, lmax=2, threads=1, **EDGES)
    return bispoles.stack(estimator.measure(skewed_field((12,) * 3, seed)) for seed in range(60))


@pytest.fixture(scope="module")
def vector(mocks):
    """A cut: the first shell of P, and m = 0."""
    whole = mocks.vector(power_range=(0, 0.2))
    return whole.select(whole.labels["m"] == 0)


def assert_inverse(vector, given, kind="gaussian"):
    expected = vector.inverse_covariance(kind)
    sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(
        vector.inverse_covariance(given) / sizes, expected / sizes, atol=1e-5
    )


def test_every_form_of_a_matrix_gives_the_same_inverse(mocks, vector, tmp_path):
    matrix = vector.covariance()
    np.save(tmp_path / "cut.npy", matrix)
    np.save(tmp_path / "whole.npy", mocks.covariance(power=True))
    np.savetxt(tmp_path / "plain.txt", matrix)
    pd.DataFrame(matrix).to_csv(tmp_path / "pandas.csv", index=False)
    for given in (matrix.tolist(), pd.DataFrame(matrix), *tmp_path.iterdir()):
        assert_inverse(vector, given)


def test_every_form_of_mocks_gives_the_same_inverse(mocks, vector, tmp_path):
    mocks.save(tmp_path / "mocks.h5")
    for given in (mocks, mocks.vector(), str(tmp_path / "mocks.h5")):
        assert_inverse(vector, given, "sample")


@pytest.mark.parametrize("kind", ["gaussian", "sample"])
@pytest.mark.parametrize(
    ("name", "layout"), [("out.txt", None), ("out.h5", None), ("out.txt", "class-pt")]
)
def test_an_exported_covariance_is_read_back(mocks, vector, tmp_path, kind, name, layout):
    path = mocks.export(tmp_path / name, kind, power=True, layout=layout)[-1]
    assert_inverse(vector, path, kind)
    with pytest.raises(BispolesError, match="An export holds m = 0 only"):
        mocks.vector().inverse_covariance(path)
    scaled = {name: np.divide(EDGES[name], 2) for name in ("k_edges", "power_edges")}
    other = bispoles.measure(skewed_field((12,) * 3), 200, lmax=2, mmax=0, **scaled)
    with pytest.raises(BispolesError, match="differ in k_edges"):
        other.vector().inverse_covariance(path)


def test_what_is_no_covariance_is_refused(vector, tmp_path):
    matrix = vector.covariance()
    np.savetxt(tmp_path / "inverse.txt", matrix, header="inverse covariance")
    (tmp_path / "words.txt").write_text("no numbers")
    (tmp_path / "bytes").write_bytes(bytes(range(200)))
    for given, message in [
        (-matrix, "not symmetric and positive"),
        (np.triu(matrix), "not symmetric and positive"),
        (matrix * np.nan, "not finite"),
        (matrix[1:, 1:], "has shape"),
        (matrix.diagonal(), "give a square matrix"),
        (tmp_path / "inverse.txt", "speaks of an inverse"),
        (tmp_path / "words.txt", "give a square matrix"),
        (tmp_path / "bytes", "holds no covariance"),
    ]:
        with pytest.raises(BispolesError, match=message):
            vector.inverse_covariance(given)


def test_mocks_with_another_power_warn(mocks, caplog):
    for factor, is_other in [(1, False), (1.5, True)]:
        data = bispoles.measure(factor * skewed_field((12,) * 3, 99), 100, lmax=2, **EDGES)
        data.vector(k_range=(0, 0)).inverse_covariance(mocks)
        assert ("times the data's power" in caplog.text) == is_other


def test_a_box_says_that_it_takes_no_power_model(vector):
    with pytest.raises(BispolesError, match="a box takes its own measured P; leave it out"):
        vector.covariance(power_model=lambda k, mu: k)
