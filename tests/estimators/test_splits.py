"""Splits of one field with independent noise."""

import itertools

import numpy as np
import pytest
from helpers import assert_same, largest, skewed_field

import bispoles
from bispoles import BispolesError
from bispoles.cli import main

SHAPE = 16, 16, 16
RINGS = {"k1_edges": [0.2, 0.3], "shape_bins": 2, "lmax": 2}
SHELLS = {"k_edges": [0.1, 0.2, 0.3], "lmax": 2}
TRIPOLAR = {"k_edges": [0.1, 0.17, 0.24], "poles": ["000"], "diagonal": True}


def splits_of(n, seed=0):
    return [skewed_field(SHAPE, 100 + seed) + skewed_field(SHAPE, [seed, i]) for i in range(n)]


@pytest.mark.parametrize("bins", [RINGS, SHELLS, TRIPOLAR])
def test_b_is_the_mean_of_the_cross_bispectra(bins):
    splits = splits_of(2)
    estimator = bispoles.Estimator(SHAPE, 100, quiet=True, **bins)
    crossed = [
        estimator.measure_cross([splits[i] for i in order]).to_frame()["B"]
        for order in itertools.product(range(2), repeat=3)
        if len(set(order)) > 1
    ]
    found = estimator.measure_splits(splits).to_frame()["B"]
    assert largest(found - np.mean(crossed, axis=0)) < 1e-4 * largest(found)


def test_p_is_the_mean_of_the_cross_spectra(tmp_path):
    splits = splits_of(3)
    splits[1] = np.asfortranarray(splits[1])
    edges = [0.1, 0.2, 0.3]
    result = bispoles.measure_splits(splits, 100, power_edges=edges, **SHELLS)
    modes = np.fft.fftn(splits, axes=(1, 2, 3)) * 100**1.5 / 16**3
    cross = np.mean([(a * b.conj()).real for a, b in itertools.combinations(modes, 2)], axis=0)
    k = np.linalg.norm(np.meshgrid(*[2 * np.pi * np.fft.fftfreq(16, 100 / 16)] * 3), axis=0)
    shells = [(k >= low) & (k < high) for low, high in itertools.pairwise(edges)]
    np.testing.assert_allclose(result.power["P_0"], [cross[one].mean() for one in shells], 1e-5)
    total = [np.mean(np.abs(modes.mean(axis=0)[one]) ** 2) for one in shells]
    np.testing.assert_allclose(result.power["P_0"] + result.power["P_shot"], total, 1e-5)

    paths = [str(tmp_path / f"{i}.npy") for i in range(3)]
    for path, split in zip(paths, splits, strict=True):
        np.save(path, split)
    bins = ["--box-size", "100", "--k-edges", "0.1", "0.2", "0.3", "--lmax", "2"]
    main(["measure", *paths, "--splits", *bins, "-o", str(tmp_path / "out.h5")])
    assert_same(bispoles.load(tmp_path / "out.h5"), result, 1e-5)


@pytest.mark.parametrize(
    ("bins", "noise"),
    [(RINGS, 4), *(pytest.param(SHELLS, noise, marks=pytest.mark.slow) for noise in (1, 4))],
)
def test_the_gaussian_errors_meet_the_scatter(bins, noise):
    """With strong noise, a plain field's variances would be 3/4 of these for B, and 1/2 for P."""
    estimator = bispoles.Estimator(SHAPE, 100, threads=1, quiet=True, **bins)
    rng = np.random.default_rng(0)
    fields = rng.normal(size=(150, 3, *SHAPE))
    results = [estimator.measure_splits(sky + noise * np.array(rest)) for sky, *rest in fields]
    vector = bispoles.stack(results).vector()
    variances = vector.covariance("gaussian").diagonal()
    has_noise = variances > 1e-6 * np.median(variances)
    for statistic in "PB":
        rows = (vector.labels["statistic"] == statistic) & has_noise
        ratios = vector.realizations[:, rows].var(axis=0) / variances[rows]
        # A variance is known to √(2 / 150), and at least half of the rows are independent.
        assert ratios.mean() == pytest.approx(1, abs=3 * np.sqrt(4 / 150 / len(ratios)))


def test_bad_splits_are_refused():
    one, other = splits_of(2)
    points = np.random.default_rng(0).uniform(0, 100, (2, 500, 3))
    for splits, options, words in [
        ([one], {}, "two or more"),
        (one, {}, "two or more"),
        ([one, one], {}, "named twice"),
        ([one, one.copy()], {}, "same values"),
        ([one, other[:12]], {}, "one shape"),
        ([one, other], {"cells": "cells.h5"}, "holds one field"),
        (list(points), {"n_grid": 16}, "for grids"),
    ]:
        with pytest.raises(BispolesError, match=words):
            bispoles.measure_splits(splits, 100, **RINGS, **options)
