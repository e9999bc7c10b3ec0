"""The test field with gravity, against closed forms and against tree level."""

import numpy as np
import pytest
from helpers import largest, snakemake

import bispoles
from bispoles import BispolesError, theory
from bispoles.core.compute.parallel import Workers
from bispoles.theory import models
from bispoles.theory.gravity import Lattice, Tracer
from bispoles.workflow.gravity import simulate_box

MODEL = {"b1": 2.0, "b2": -0.5, "growth_rate": 0.75, "paired": True}
POWER = theory.PowerLaw(-1, 1)


def test_two_crossed_waves_move_as_second_order_theory_says():
    """δ = cos x + cos y has the source cos x cos y."""
    lattice = Lattice([16] * 3, [2 * np.pi] * 3, lambda k: (2 * np.pi / 16) ** 3 + 0 * k)
    x, y, z = np.ix_(*[2 * np.pi / 16 * np.arange(16)] * 3)
    moved = lattice.displacements(np.float32(np.cos(x) + np.cos(y) + 0 * z))
    assert largest(moved.first[0] + np.sin(x)) < 1e-5
    assert largest(moved.second[0] + 3 / 14 * np.sin(x) * np.cos(y)) < 1e-5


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


def test_pairs_meet_tree_level_and_not_a_model_with_a_term_less(monkeypatch):
    estimator = bispoles.Estimator(32, 500, k_edges=[0.03, 0.065, 0.1], lmax=4, threads=1)

    def measured(number):
        field = simulate_box(
            32, 500, POWER, MODEL, seed=1, number=number, los="z", workers=Workers(1)
        )
        return estimator.measure(field)

    result = bispoles.stack(map(measured, range(160)))
    pairs = result.realizations["B"].reshape(80, 2, -1).mean(axis=1)
    known = pairs.std(axis=0) > 1e-4 * np.nanmedian(pairs.std(axis=0))
    covariance = np.cov(pairs[:, known].T)

    def binned(b_tidal):
        model = theory.SecondOrder(POWER, 2, -0.5, b_tidal, 0.75)
        return theory.discrete(model, result)["B"].to_numpy()[known]

    expected = binned(-2 / 7)
    no_tide = binned(0)
    kernels = models.second_order_kernels
    monkeypatch.setattr(
        models, "second_order_kernels", lambda *k: [kernels(*k)[i] for i in (0, 0, 2)]
    )
    f2_for_g2 = binned(-2 / 7)

    # The amplitude of the whole, and the share of each wrong term, from one linear fit.
    design = np.column_stack([expected, no_tide - expected, f2_for_g2 - expected])
    weights = design.T / np.diag(covariance)
    each = np.linalg.solve(weights @ design, weights @ pairs[:, known].T)
    errors = each.std(axis=1) / np.sqrt(80)
    assert largest((each.mean(axis=1) - [1, 0, 0]) / errors) < 3
    assert largest(errors) < 0.25


def test_the_workflow_counts_a_pair_as_one_realization(project):
    small = ["n_realizations=2", "n_grid=32", "box_size=500", "lmax=2", "shape_bins=2"]
    small.append("ring_edges=0 1 2 3 4 5 6 7 8")
    target = "results/gravity/multipoles.h5"
    snakemake(
        project, target, "--configfile", "config/gravity.yaml", "--config", *small, config=None
    )
    result = bispoles.load(project / target)
    assert len(result.realizations["B"]) == 2
    monopoles = result.to_frame().query("ell == 0")
    # Without its partner, a field's noise would be a hundred times its bispectrum.
    assert largest(monopoles["B"] / monopoles["B_complete"] - 1) < 0.4
