"""The pieces that sample a window, each against a sum that is known."""

import numpy as np
import pytest
import striped_survey as striped
from helpers import largest

import bispoles
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.shells import triangles as shell_triangles
from bispoles.response.windows import making, matrices, self_check
from bispoles.response.windows.node_sums import NodeSums
from bispoles.response.windows.on_nodes import multipoles_at
from bispoles.response.windows.tallies import TYPICAL_BETA

ALONE = Workers(1, progress=False)


@pytest.mark.parametrize("shells", [(2, 2, 2), (2, 2, 0), (2, 0, 0)])
def test_drawn_triplets_are_all_equally_likely(shells, monkeypatch):
    monkeypatch.setattr(shell_triangles, "FEW_TRIPLETS", 0)
    binning = make_binning(24, [100, 90, 110], k_edges=[0.05, 0.12, 0.16, 0.22], lmax=0)
    triplets = binning.build(ALONE).triangles()
    bin = triplets.bins.tolist().index(list(shells))
    every = triplets.every(bin).reshape(9, -1)
    drawn = triplets.draw(bin, 20 * every.shape[1], np.random.default_rng(0)).reshape(9, -1)
    found, counts = np.unique(drawn, axis=1, return_counts=True)
    np.testing.assert_array_equal(found, np.unique(every, axis=1))
    assert np.var(counts) / 20 == pytest.approx(1, abs=4 * np.sqrt(2 / len(counts)))


@pytest.mark.parametrize(("n_rows", "n_multipoles", "n_views"), [(9, 16, 1), (3, 5, 4), (2, 25, 3)])
def test_sums_on_nodes_give_a_quadratic_model_exactly(n_rows, n_multipoles, n_views):
    def model(i, j, shape):
        return (1 + i - 0.3 * i**2) * (2 - j**2) * (0.5 + shape**2)

    n_shapes = np.array([3, 3, 4, 6])
    nodes = [
        (i, j, shape)
        for i in range(5)
        for j, count in enumerate(n_shapes)
        for shape in np.linspace(0, 1, count)
    ]
    start = np.flatnonzero(np.array(nodes)[:, 2] == 0).reshape(5, 4)
    rng = np.random.default_rng(0)
    places = rng.uniform([0, 0, -0.1], [4, 3, 1], (1000, 3)).T.copy()
    weights = rng.normal(size=(n_rows, 1000 * n_views))
    multipoles = rng.normal(size=(n_multipoles, 1000 * n_views))

    sums = NodeSums(start, n_shapes, len(nodes), n_rows * n_multipoles)
    sums.add(places, weights, multipoles)
    used, values = sums.take()
    at_triangles = np.where(places[2] >= 0, model(*places), 0).repeat(n_views)
    expected = (weights * at_triangles) @ multipoles.T
    found = model(*np.array(nodes)[used].T) @ values
    assert largest(found - expected.ravel()) < 1e-5 * largest(expected)
    assert len(sums.take()[0]) == 0


@pytest.mark.slow
def test_the_sampling_error_is_the_scatter_between_seeds(monkeypatch):
    calls = []

    def recorded(*arguments, **options):
        calls.append((arguments, options))
        return matrices.sample_matrices(*arguments, **options)

    monkeypatch.setattr(making, "sample_matrices", recorded)
    randoms = striped.points(60_000, 1).drop(columns="NZ")
    options = {"n_grid": 32, "k_edges": [0.01, 0.02, 0.03], "lmax": 2, "quiet": True}
    result = bispoles.measure(
        striped.points(5000, 2).drop(columns="NZ"), 1600, randoms=randoms, **options
    )
    bispoles.Window(result, randoms, precision=0.1, shard=(1, 2), progress=False)

    (triangles, nodes), options = calls[0]
    turnover = triangles.shells.thresholds[1] * triangles.shells.settings.kappa

    def typical(k1, k2, k3, mu1, mu2, mu3):
        """The model by which errors are judged."""
        p1, p2, p3 = (1 / (k**2 + turnover**2) for k in (k1, k2, k3))
        distortion = np.prod([1 + TYPICAL_BETA * mu**2 for mu in (mu1, mu2, mu3)], axis=0)
        return (p1 * p2 + p2 * p3 + p3 * p1) * distortion

    seeds = [
        matrices.sample_matrices(triangles, nodes, **options | {"seed": seed, "shard": (0, 1)})[0]
        for seed in range(30)
    ]
    model, _ = multipoles_at(typical, seeds[0].points, seeds[0].multipoles, needed=0.06)
    values = np.array([own.values @ model.ravel() for own in seeds]).reshape(len(seeds), 4, -1)
    scatter = values.std(axis=0, ddof=1) / values.mean(axis=0)[0]
    claimed = np.sqrt(np.mean([own.error**2 for own in seeds]))
    assert np.sqrt(np.mean(scatter**2)) == pytest.approx(claimed, rel=0.2)


def batches(first_look, later):
    """A mean whose first eight batches lie around one value, and the others around another."""
    drawn = []

    def batch(number):
        drawn.append(number)
        return (first_look if number < 8 else later) + 0.008 * (-1) ** number

    return self_check.Mean(batch, ALONE), drawn


def test_the_check_looks_closer_only_at_a_miss_and_draws_no_batch_twice():
    def miss(found):
        return self_check.miss_beyond_noise(found, self_check.Mean(lambda _: 1.0, ALONE), 0.01)

    right, drawn = batches(1, 1)
    assert miss(right) == 0
    assert len(drawn) == 8

    unlucky, drawn = batches(1.02, 1)
    assert miss(unlucky) < 0.005
    assert drawn == list(range(len(drawn)))

    wrong, _ = batches(1.02, 1.02)
    assert miss(wrong) == pytest.approx(0.02, rel=0.01)
