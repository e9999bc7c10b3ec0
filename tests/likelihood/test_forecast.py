"""Fisher forecasts from simulations, against closed forms."""

import copy

import numpy as np
import pytest
from helpers import SMALL, skewed_field

import bispoles


@pytest.fixture(scope="module")
def with_values():
    """Makes a data vector of the monopole that has these realizations."""
    one = bispoles.measure(skewed_field((12, 12, 12)), 100, **SMALL | {"lmax": 0})
    is_known = one.to_frame()["B"].notna().to_numpy()

    def vector(values):
        results = []
        for row in values:
            result = copy.deepcopy(one)
            result.tables["B"].realizations["B"][0, is_known] = row
            results.append(result)
        return bispoles.stack(results).vector((0, 0))

    vector.n_rows = is_known.sum()
    return vector


def sides(with_values, slope, low_noise, high_noise, step=0.1):
    return with_values(low_noise - step * slope), with_values(high_noise + step * slope), step


def test_shared_seeds_give_the_exact_marginal_errors(with_values, caplog):
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(2, with_values.n_rows))
    noise = rng.normal(size=(5, with_values.n_rows))
    covariance = np.diag(rng.uniform(1, 2, with_values.n_rows))
    derivatives = {
        name: sides(with_values, slope, noise, noise)
        for name, slope in zip("ab", slopes, strict=True)
    }
    forecast = bispoles.fisher(with_values(noise), derivatives, covariance)
    matrix = slopes @ np.linalg.solve(covariance, slopes.T)
    np.testing.assert_allclose(forecast.matrix, matrix, rtol=1e-9)
    np.testing.assert_allclose(
        list(forecast.errors.values()), np.diag(np.linalg.inv(matrix)) ** 0.5
    )
    assert "Noise" not in caplog.text
    assert len(forecast.plot().axes) >= 3


def test_the_noise_of_derivatives_is_taken_off_and_warned_of(with_values, caplog):
    rng = np.random.default_rng(1)
    n_rows = with_values.n_rows
    slope = np.ones(n_rows)
    fiducial = with_values(rng.normal(size=(2, n_rows)))
    found = []
    for _ in range(60):
        derivative = sides(with_values, slope, *rng.normal(size=(2, 4, n_rows)), step=0.25)
        found.append(bispoles.fisher(fiducial, {"a": derivative}, np.eye(n_rows)).matrix.iloc[0, 0])
    # The noise would add 2 / (4 · 0.5²) = 2 for each row, to a true 1.
    error = np.std(found) / np.sqrt(len(found))
    assert abs(np.mean(found) - n_rows) < 3 * error < n_rows
    assert "apparent information on a" in caplog.text


def test_what_is_no_derivative_is_refused(with_values):
    noise = np.random.default_rng(2).normal(size=(3, with_values.n_rows))
    low, high, step = sides(with_values, 1, noise, noise)
    for derivative, message in [
        ((low, low, step), "are the same"),
        ((low, high, -step), "half of high - low"),
        ((low, high), "two DataVectors and a step"),
        ((low, high.select(np.arange(len(high)) > 0), step), "differ in their rows"),
    ]:
        with pytest.raises(bispoles.BispolesError, match=message):
            bispoles.fisher(low, {"a": derivative}, np.eye(len(low)))
