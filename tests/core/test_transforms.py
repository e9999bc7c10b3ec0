"""The matrix transforms against NumPy's FFT, whole, split, and with FFTs of the planes."""

import numpy as np
import pytest
from helpers import largest

from bispoles.core.compute import cosine_sums, triple_products
from bispoles.core.compute.cosine_sums import CLASSES
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.triple_products import DenseSums, ListedSums, mean_products


@pytest.fixture(params=["whole", "split", "ffts"], autouse=True)
def method(request, monkeypatch):
    monkeypatch.setattr(cosine_sums, "SPLIT_FROM", 1000 if request.param == "whole" else 1)
    monkeypatch.setattr(cosine_sums, "beats_matrices", lambda *_: request.param == "ffts")


def sums_of(grid, reach):
    return cosine_sums.forward(grid.__getitem__, grid.shape, reach, grid.dtype, Workers(2, False))


@pytest.mark.parametrize("shape", [(12, 14, 16), (10, 16, 18), (11, 12, 13)])
@pytest.mark.parametrize("reach", [(4, 5, 6), (0, 0, 0), (3, 0, 1)])
def test_cosine_sums_hold_the_fourier_modes(shape, reach):
    grid = np.random.default_rng(0).normal(size=shape)
    ux, uy = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    modes = np.empty((reach[2] + 1, len(ux)), complex)
    cosine_sums.complex_modes(sums_of(grid, reach), ux, uy, modes)
    assert largest(modes - np.fft.fftn(grid)[ux, uy, : reach[2] + 1].T) < 1e-10


@pytest.mark.parametrize("reach", [(2, 3, 2), (3, 2, 4)])
def test_the_mean_product_is_the_sum_over_closed_triplets(reach, monkeypatch):
    rng = np.random.default_rng(0)
    grids = rng.normal(size=(3, 18, 18, 18))
    u = np.abs(np.array(np.meshgrid(*[np.fft.fftfreq(18, 1 / 18)] * 3, indexing="ij"))).astype(int)
    is_inside = (np.array(reach)[:, None, None, None] >= u).all(axis=0)
    is_listed = rng.random((10, 10, 10)) < 0.5
    masks = [is_inside, is_inside & is_listed[*u], True]
    filtered = [
        np.fft.ifftn(mask * np.fft.fftn(grid), norm="forward").real
        for grid, mask in zip(grids, masks, strict=True)
    ]

    second = sums_of(grids[1], reach)
    modes = np.array(np.nonzero(is_listed[tuple(map(slice, second.shape[1:]))]), np.int32)
    fields = [
        DenseSums(sums_of(grids[0], reach), CLASSES),
        ListedSums(second[:, *modes].copy(), CLASSES, second.shape[1:], modes),
        DenseSums(sums_of(grids[2], [2 * own for own in reach]), CLASSES),
    ]
    # Shards may run on unlike machines, and some may be left without a plane.
    monkeypatch.setattr(triple_products, "PLANES_PER_TASK", (1, 20))
    for threads in ([1, 3], [1] * 9):
        shards = [
            mean_products(fields, np.array([[0, 1, 2]]), Workers(own, False), (i, len(threads)))
            for i, own in enumerate(threads)
        ]
        assert sum(shards) == pytest.approx(np.prod(filtered, axis=0).mean(), rel=1e-9)
