"""The test field with gravity, against closed forms and against tree level."""

import numpy as np
import pytest
from helpers import largest, snakemake

import bispoles
from bispoles import BispolesError, theory
from bispoles.core.compute.parallel import Workers
from bispoles.inputs.fields.lattice_density import density_contrast
from bispoles.paper.fields import field_of
from bispoles.theory.lagrangian import CUT, Lattice, Tracer
from bispoles.theory.models import z2_kernel


def test_two_crossed_waves_move_as_second_order_theory_says():
    """δ = cos x + cos y has the source cos x cos y."""
    lattice = Lattice([16] * 3, [2 * np.pi] * 3, lambda k: (2 * np.pi / 16) ** 3 + 0 * k)
    x, y, z = np.ix_(*[2 * np.pi / 16 * np.arange(16)] * 3)
    moved = lattice.displacements(np.float32(np.cos(x) + np.cos(y) + 0 * z))
    assert largest(moved.first[0].reshape(16, 16, 16) + np.sin(x)) < 1e-5
    assert largest(moved.second[0].reshape(16, 16, 16) + 3 / 14 * np.sin(x) * np.cos(y)) < 1e-5


def test_the_weights_are_positive_and_have_the_biases():
    tracer, variance = Tracer(2.2, -0.4, 0), 0.3
    nodes, shares = np.polynomial.hermite_e.hermegauss(60)
    weights = tracer.weight_function(variance)(np.sqrt(variance) * nodes)
    assert weights.min() >= 0
    hermite = [nodes**0, nodes / np.sqrt(variance), (nodes**2 - 1) / variance]
    means = hermite @ (weights * shares) / shares.sum()
    np.testing.assert_allclose(means, [1, 1.2, -0.4 - 8 / 21 * 1.2], rtol=1e-9)
    with pytest.raises(BispolesError, match="negative densities"):
        Tracer(4, -3, 0).weight_function(variance)


@pytest.mark.parametrize("observer", [None, [3, 3, -1e6]])
def test_two_waves_make_their_sum_with_the_kernels_of_tree_level(observer):
    """δ = ε cos(k_a q) + ε cos(k_b q) gives the tracers the modes ε Z1 / 2 and ε² Z2 / 2."""
    waves = np.array([[2, 0, 1], [-1, 1, 2], [-1, -1, -3]])
    small = 1e-3
    lattice = Lattice([16] * 3, [2 * np.pi] * 3, lambda k: 1e-6 * (2 * np.pi / 16) ** 3 + 0 * k)
    places = 2 * np.pi / 16 * np.indices((16, 16, 16)).transpose(1, 2, 3, 0)
    moved = lattice.displacements(np.float32(np.cos(places @ waves[:2].T).sum(axis=3)))
    tracer = Tracer(2, -0.5, 0.75)
    ((points, weights),) = lattice.points(moved, tracer, 2, observer)
    modes = weights @ np.exp(-1j * points @ waves.T) / len(points)
    k = np.linalg.norm(waves, axis=1)
    mu = waves[:, 2] / k
    assert 2 * modes[0] / small == pytest.approx(2 + 0.75 * mu[0] ** 2, rel=1e-3)
    z2 = z2_kernel(k, mu, {"b1": 2, "b2": -0.5, "b_tidal": -2 / 7, "growth_rate": 0.75})
    assert 2 * modes[2] / small**2 == pytest.approx(z2, rel=3e-3)


def test_the_gridded_field_is_as_strong_as_the_points_at_second_order():
    """Near half of Nyquist, against a direct sum. The sum of δ and -δ has no first order."""
    lattice = Lattice([24] * 3, [375] * 3, theory.PowerLaw(-1, 1))
    waves = np.indices((7, 7, 7)).reshape(3, -1)
    waves = waves[:, abs(np.linalg.norm(waves, axis=0) - 5.5) <= 0.5]
    noise = np.random.default_rng(0).standard_normal(lattice.shape, np.float32)
    direct = 0
    gridded = 0
    for sign in (1, -1):
        moved = lattice.displacements(sign * noise)
        ((points, weights),) = lattice.points(moved, Tracer(2, -0.5, 0.75), 2)
        direct += weights @ np.exp(-2j * np.pi / 375 * points @ waves) / weights.sum()
        grid = density_contrast([(points, weights)], lattice.shape, lattice.box, CUT, Workers(1))
        gridded += np.fft.fftn(grid)[tuple(waves)] / grid.size
    assert np.linalg.norm(gridded) == pytest.approx(np.linalg.norm(direct), rel=2e-3)


@pytest.mark.slow
def test_the_workflow_counts_a_pair_as_one_realization(project):
    small = ["n_realizations=2", "n_grid=32", "box_size=500", "lmax=2", "shape_bins=2"]
    small.append("ring_edges=0 1 2 3 4 5 6 7 8")
    target = "results/gravity/multipoles.h5"
    snakemake(
        project, target, "--configfile", "config/gravity.yaml", "--config", *small, config=None
    )
    result = bispoles.load(project / target)
    assert len(result.realizations["B"]) == 2
    pairs = pairs_of_fields(result.settings, 60)
    np.testing.assert_allclose(result.realizations["B"], pairs[:2], atol=1e-4 * largest(pairs))

    # The monopoles' amplitude meets tree level, within the scatter of many pairs.
    table = result.to_frame()
    tree_level = table["B_complete"].where(table["ell"] == 0, 0).to_numpy()
    weights = tree_level / pairs.var(axis=0)
    amplitudes = pairs @ weights / (tree_level @ weights)
    error = amplitudes.std() / np.sqrt(len(pairs))
    print(amplitudes.mean(), error)
    assert error < 0.02
    assert abs(amplitudes.mean() - 1) < 3.5 * error


def pairs_of_fields(settings, n_pairs):
    """[pair, row] of B for config/gravity.yaml, from the library alone."""
    estimator = bispoles.Estimator(**settings, threads=1, quiet=True)
    model = {"b1": 2, "b2": -0.5, "growth_rate": 0.75, "paired": True}
    options = {"seed": 1, "los": "z", "workers": Workers(1, False)}
    power = theory.PowerLaw(-1, 1)
    fields = (
        field_of(model, power).realization(32, 500, number=i, **options) for i in range(2 * n_pairs)
    )
    values = np.array([estimator.measure(field).to_frame()["B"] for field in fields])
    return (values[::2] + values[1::2]) / 2
