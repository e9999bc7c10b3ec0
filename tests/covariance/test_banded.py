"""The banded covariance, on realizations whose true covariance is known."""

import re

import numpy as np
import pytest

import bispoles
from bispoles import BispolesError
from bispoles.covariance.banded import banded


@pytest.fixture(scope="module")
def truth():
    """Labels, and a root of their covariance: neighbours covary, and one mode moves P and B."""
    edges = 0.1 + 0.06 * np.arange(8)
    result = bispoles.measure(np.zeros((32, 32, 32)), 120, k_edges=edges, lmax=2, quiet=True)
    labels = result.vector().labels
    bins = labels.filter(like="_bin").fillna(0).to_numpy(float)
    kind = labels.groupby(["statistic", "ell", "m"]).ngroup().to_numpy()
    steps = np.abs(bins[:, None] - bins)
    mixing = np.prod(np.where(steps < 2, 0.3**steps, 0), axis=2) * (kind[:, None] == kind)
    common = 0.3 * (labels["ell"] == 0).to_numpy()
    sigma = 1 / labels[["k", "k1", "k2"]].prod(axis=1).to_numpy()
    return labels, sigma[:, None] * np.column_stack([mixing, common])


def draw(root, n):
    return np.random.default_rng(0).standard_normal((n, root.shape[1])) @ root.T


def test_fewer_realizations_than_rows_give_a_right_chi2_and_right_errors(truth):
    labels, root = truth
    found = banded(draw(root, 300), labels)
    assert len(labels) > 300
    np.linalg.cholesky(found)
    inverse = np.linalg.inv(found)
    expected = root @ root.T
    assert np.trace(inverse @ expected) / len(labels) == pytest.approx(1, abs=0.05)
    is_b = (labels["statistic"] == "B").to_numpy()
    for ell, m in [(0, 0), (2, 0), (2, 2)]:
        rows = is_b & (labels["ell"] == ell) & (labels["m"] == m)
        template = np.where(rows, 1 / labels["k1"] ** 2, 0)
        weights = inverse @ template
        ratio = np.sqrt(weights @ expected @ weights / (weights @ template))
        assert ratio == pytest.approx(1, abs=0.2)

    monopoles = (labels["ell"] == 0) / np.sqrt(np.diag(expected))
    sums = np.array([monopoles * ~is_b, monopoles * is_b])
    of_sums = [sums @ own @ sums.T for own in (found, expected)]
    correlations = [own[0, 1] / np.sqrt(own[0, 0] * own[1, 1]) for own in of_sums]
    assert correlations[1] > 0.3
    assert correlations[0] == pytest.approx(correlations[1], abs=3 / np.sqrt(300))


def test_too_few_realizations_are_refused_with_the_number_that_serves(truth):
    labels, root = truth
    with pytest.raises(BispolesError, match="there are 20") as refusal:
        banded(draw(root, 20), labels)
    needed = int(re.search(r"needs (\d+)", str(refusal.value))[1])
    np.linalg.cholesky(banded(draw(root, needed), labels))
    with pytest.raises(BispolesError):
        banded(draw(root, needed - 1), labels)


def test_a_common_mode_that_no_band_holds_is_promised_too(truth):
    """It tilts B_2^2 alone, with opposite signs at low and at high k."""
    labels, root = truth
    rows = ((labels["statistic"] == "B") & (labels["m"] == 2)).to_numpy()
    tilt = np.where(
        rows, np.log(labels["k3"] / labels["k3"].median()) / labels["k1"] / labels["k2"], 0
    )
    root = np.column_stack([root, 0.4 * tilt])
    weights = np.linalg.solve(banded(draw(root, 300), labels), tilt)
    assert np.linalg.norm(weights @ root) / np.sqrt(weights @ tilt) == pytest.approx(1, abs=0.15)
