"""Covariances against the scatter of simulated boxes, and the test on the sky."""

import h5py
import numpy as np
import pytest
from helpers import largest, snakemake
from scipy.special import eval_legendre

import bispoles
from bispoles import BispolesError
from bispoles.paper.quadratic_field import simulate
from bispoles.paper.sky import Footprint, distort
from bispoles.theory import PowerLaw

N, SIDE, N_FIELDS = 32, 32 * 0.56, 250  # the paper's cells
EDGES = 2 * np.pi / SIDE * np.array([1.5, 3.5, 5.5, 7.5])
BINNINGS = {
    "rings": {"k1_edges": [2.7, 3.6], "lmax": 2, "shape_bins": 3},
    "shells": {"k_edges": EDGES, "lmax": 2},
    "tripolar": {"k_edges": EDGES, "binning": "tripolar", "power_edges": EDGES},
}


def ensemble(options, n_fields):
    estimator = bispoles.Estimator(N, SIDE, threads=1, **options)
    return [
        estimator.measure(simulate(N, SIDE, PowerLaw(-2), 0.5, 1, 1, i)) for i in range(n_fields)
    ]


def joint_values(result):
    return np.concatenate(
        [*result.power[["P_0", "P_2", "P_4"]].T.to_numpy(), result.to_frame()["B"]]
    )


@pytest.mark.parametrize("name", BINNINGS)
def test_shared_modes_explain_the_scatter(name):
    mean = bispoles.stack(ensemble(BINNINGS[name], N_FIELDS))
    sample = mean.covariance("sample", power=True)
    analytic, gaussian = (mean.covariance(kind, power=True) for kind in ("analytic", "gaussian"))
    n, table = 3 * len(mean.power), mean.to_frame()
    monopoles = n + np.flatnonzero(table.get("ell", table.get("L")) == 0)
    shells = np.arange(n // 3)

    def total(matrix, rows, columns):
        sigma = np.sqrt(np.diag(gaussian))
        return np.sum(matrix[np.ix_(rows, columns)] / np.outer(sigma[rows], sigma[columns]))

    # The sum of all monopoles is what shared modes move most.
    assert total(sample, monopoles, monopoles) > 2 * total(gaussian, monopoles, monopoles)
    ratios = [
        total(sample, rows, monopoles) / total(analytic, rows, monopoles)
        for rows in (monopoles, shells)
    ]
    assert 2 / 3 < ratios[0] < 1.5
    assert 0.5 < ratios[1] < 2  # P x B lacks the five-point term; without shared modes it is 0
    assert 0.8 < np.mean(np.diag(sample)[shells] / np.diag(gaussian)[shells]) < 1.4
    known = np.diag(analytic) > 1e-12 * np.nanmedian(np.diag(analytic))
    sigma = np.sqrt(np.diag(analytic)[known])
    assert np.linalg.eigvalsh(analytic[np.ix_(known, known)] / np.outer(sigma, sigma))[0] > -1e-9
    np.testing.assert_array_equal(analytic, analytic.T)


def test_the_joint_sample_covariance_and_its_files(tmp_path):
    results = ensemble(BINNINGS["tripolar"], 40)
    values = np.array([joint_values(own) for own in results])
    result = bispoles.stack(results)
    result.save(tmp_path / "all.h5")
    result, expected = bispoles.load(tmp_path / "all.h5"), np.cov(values, rowvar=False)
    np.testing.assert_allclose(result.covariance("sample", power=True), expected)
    np.testing.assert_allclose(
        np.loadtxt(result.export(tmp_path / "out.txt", power=True)[-1]), expected
    )
    with h5py.File(result.export(tmp_path / "out.h5", power=True)[-1]) as file:
        # Where ell1 = ell2 the export swaps the sides, so that its rows run over k1 <= k2.
        order = np.arange(len(expected))
        order[9:15] = 9 + np.lexsort(result.to_frame()[["k1_bin", "k2_bin"]][:6].to_numpy().T)
        np.testing.assert_allclose(file["value"], expected[np.ix_(order, order)])
        assert list(file["observable/labels_values"]) == [b"spectrum2", b"spectrum3"]

    draws = np.random.default_rng(0).normal(size=(3000, 40, 20))
    inverse = np.mean([np.trace(np.linalg.inv(np.cov(own.T))) / 20 for own in draws])
    assert inverse * result.hartlap_factor(20) == pytest.approx(1, abs=0.01)
    # With as many parameters as values nothing is compressed: m1 = 1 / (1 + A + B (n + 1)).
    assert result.percival_factor(20, 20) == pytest.approx(1 / (1 + (2 + 18 * 21) / (19 * 16)))
    with pytest.raises(BispolesError, match="more than 41 realizations"):
        result.hartlap_factor(39)
    with pytest.raises(BispolesError, match="rows picks nothing"):
        result.covariance("sample", rows=[1000])


def test_a_wave_is_distorted_along_each_line_of_sight():
    centres = np.array([[5.0], [-3], [9]]) + np.arange(16)
    x, y, z = np.ix_(*centres)
    wave = np.cos(2 * np.pi / 16 * (x + 2 * y)) + 0 * z
    mu2 = (x + 2 * y) ** 2 / (5 * (x**2 + y**2 + z**2))
    expected = wave * (1 + 0.7 * mu2) / (np.sinc(1 / 16) * np.sinc(2 / 16))
    assert largest(distort(wave, centres, 0.7) - expected) < 1e-6
    assert Footprint.of([0, 360, -90, 90, 0, 3], 7).volume == pytest.approx(36 * np.pi)
    with pytest.raises(BispolesError, match="raise box_size"):
        Footprint.of([0, 360, -90, 90, 0, 3], 5)


@pytest.mark.slow
def test_the_sky_workflow_reaches_the_window_and_the_covariance(project):
    small = ["n_realizations=2", "n_galaxies=40000", "n_grid=32", "k_edges=0.01,0.02,0.03"]
    targets = ["results/sky/covariance.npy", "results/sky/multipoles.csv"]
    flags = ["--configfile", "config/sky.yaml", "--config", *small, "window_precision=0.05"]
    snakemake(project, *targets, *flags, config=None)
    table, matrix = bispoles.load(project / targets[1]).to_frame(), np.load(project / targets[0])
    monopoles = table.query("ell == 0")
    sigma = np.sqrt(np.diag(matrix))[-len(table) :][monopoles.index]
    assert largest((monopoles["B"] - monopoles["B_complete"]) / sigma) < 4
    # The window acts, by far more than its own error.
    error = bispoles.load(project / "results/sky/window.h5").error[monopoles.index]
    assert largest((monopoles["B_complete"] / monopoles["B_no_window"] - 1) / error) > 3


def test_a_box_of_white_noise_has_the_textbook_covariance_of_its_power():
    """Cov(P_l, P_l') = 2 (2l + 1)(2l' + 1) P² ⟨L_l L_l'⟩ / N, where P includes the shot noise."""
    points = np.random.default_rng(1).uniform(0, 100, (2000, 3))
    edges = [0.6, 0.9]
    result = bispoles.measure(points, 100, n_grid=32, k_edges=[0.1, 0.2], power_edges=edges, lmax=0)
    result.power[["P_0", "P_2", "P_4"]] = [300.0, 0, 0]
    waves = 2 * np.pi / 100 * (np.indices((31, 31, 31)).reshape(3, -1) - 15)
    k = np.linalg.norm(waves, axis=0)
    inside = (k >= edges[0]) & (k < edges[1])
    weights = np.array(
        [(2 * ell + 1) * eval_legendre(ell, waves[2, inside] / k[inside]) for ell in (0, 2, 4)]
    )
    expected = 2 * (300 + 100**3 / 2000) ** 2 * weights @ weights.T / inside.sum() ** 2
    found = result.vector(k_range=(0, 0)).covariance()
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9 * expected.max())


def test_the_tripolar_covariance_of_a_box_of_points_is_their_scatter():
    """Unclustered points have nothing but their shot noise."""
    estimator = bispoles.Estimator(
        16, 100, k_edges=[0.1, 0.17, 0.24], poles=["000", "202"], threads=1
    )
    rng = np.random.default_rng(1)
    mocks = bispoles.stack(estimator.measure(rng.uniform(0, 100, (2000, 3))) for _ in range(200))
    ratios = np.diag(mocks.covariance("sample")) / np.diag(mocks.covariance("gaussian"))
    assert ratios.mean() == pytest.approx(1, abs=0.2)
