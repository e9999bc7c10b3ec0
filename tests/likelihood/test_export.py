"""Exports, read back as the codes that they are for would read them."""

import h5py
import numpy as np
import pytest
from caps import NORTH, SOUTH, cap, rough_window
from helpers import largest, skewed_field
from scipy.special import eval_legendre

import bispoles
from bispoles import BispolesError
from bispoles.covariance import surveys

FINE = np.linspace(0, 0.02, 11).tolist()
TRIPOLAR = {
    "lmax": None,
    "binning": "tripolar",
    "k_edges": [0, 0.005, 0.012, 0.02],
    "power_edges": FINE,
}


def power(k, mu):
    return 1e4 / (1 + (k / 0.03) ** 2) + 0 * mu


def bispectrum(k1, k2, k3, mu1, mu2, mu3):
    """Low degrees of the angle between two sides describe it well."""
    return np.exp(-100 * (k1**2 + k2**2 + k3**2)) + 0 * mu1


@pytest.fixture(scope="module")
def caps(tmp_path_factory):
    """Each in a box of its own: the result, the window, and the folder of their exports."""
    found = []
    for limits, box in ((NORTH, 1600), (SOUTH, 1100)):
        result, randoms = cap(limits, box, **TRIPOLAR)
        window = rough_window(result, randoms)
        folder = tmp_path_factory.mktemp("cap")
        result.export(folder / "data.h5", "none")
        window.export(folder / "window.h5")
        found.append((result, window, folder))
    return found


def test_caps_in_other_boxes_have_the_same_rows_and_columns(caps):
    for name, pole in (("window_power.h5", "0"), ("window.h5", "0_0_0")):
        with h5py.File(caps[0][2] / name) as north, h5py.File(caps[1][2] / name) as south:
            for side in ("theory", "observable"):
                np.testing.assert_array_equal(
                    *(f[f"{side}/{pole}/k_edges"] for f in (north, south))
                )
            assert {"zeff", "boxsize", "boxcenter", "meshsize", "los", "wsum_data0"} <= set(
                south[f"observable/{pole}"].attrs
            )
            assert south[f"observable/{pole}"].attrs["wsum_data0"] == 4000


@pytest.mark.parametrize("joined", [1, 2])
def test_the_window_of_p_takes_a_theory_in_even_bins_also_when_they_are_joined(caps, joined):
    _, window, folder = caps[1]
    with h5py.File(folder / "window_power.h5") as file:
        edges = file["theory/0/k_edges"][()]
        has_modes = file["observable/0/nmodes"][()] > 0
        matrix = file["value"][: len(has_modes), : len(edges)][has_modes]
    np.testing.assert_allclose(edges[:, 0], 0.001 * np.arange(len(edges)))
    k = edges.mean(axis=1).reshape(-1, joined).mean(axis=1)
    found = matrix.reshape(len(matrix), -1, joined).sum(axis=2) @ power(k, 0)
    np.testing.assert_allclose(found, window.power(power)["P_0"], rtol=3e-3)


def test_the_window_of_b_takes_tripolar_multipoles_in_desis_order(caps):
    result, window, folder = caps[0]
    with h5py.File(folder / "window.h5") as file, h5py.File(folder / "data.h5") as data:
        k1, k2 = file["theory/0_0_0/k"][()].T[..., None]
        cosine, weights = np.polynomial.legendre.leggauss(40)
        values = bispectrum(k1, k2, np.sqrt(k1**2 + k2**2 + 2 * k1 * k2 * cosine), cosine, 0, 0)
        # With no line of sight, the pole (ell, ell, 0) is the coefficient of L_ell(cosine).
        series = [(ell + 0.5) * values @ (weights * eval_legendre(ell, cosine)) for ell in range(3)]
        found = file["value"][:6, : 3 * len(k1)] @ np.concatenate(series)
        shells = data["0_0_0/k_edges"][:, :, 0]
        measured = data["0_0_0/value"][()]
    assert shells.tolist() == sorted(shells.tolist()) and (shells[:, 0] <= shells[:, 1]).all()
    table = result.to_frame().assign(model=window.bispectrum(bispectrum))
    table = table[table["L"] == 0].sort_values(["k2_bin", "k1_bin"])
    np.testing.assert_array_equal(measured, table["B"])
    assert largest(found - table["model"]) < 0.02 * table["model"].max()


def test_the_exported_errors_are_those_of_points_and_leave_no_stale_file(tmp_path, monkeypatch):
    monkeypatch.setattr(surveys, "N_MOCKS_FOR_FEW_ROWS", 100)
    result, randoms = cap(NORTH, n=3000, k_edges=[0.003, 0.008, 0.03, 0.035])
    window = rough_window(result, randoms)
    matrix = np.loadtxt(result.export(tmp_path / "out.txt", window=window, power=True)[-1])
    np.testing.assert_allclose(matrix, result.covariance(power=True, window=window, distinct=True))
    as_field = np.loadtxt(result.export(tmp_path / "out.txt", window=window, distinct=False)[-1])
    assert (np.diag(as_field) / np.diag(matrix)[6:]).max() > 2
    result.export(tmp_path / "out.txt", "none")
    assert [path.name for path in tmp_path.iterdir()] == ["out.txt"]


def test_the_layout_of_class_pt(tmp_path):
    edges = 0.05 * np.arange(1, 8)
    result = bispoles.measure(skewed_field((16, 16, 16)), 130, k_edges=edges, power_edges=edges)
    table, of_power, covariance = map(
        np.loadtxt, result.export(tmp_path / "out.txt", layout="class-pt")
    )
    centres = edges[:-1] + 0.025
    np.testing.assert_allclose(
        of_power, np.column_stack([centres, result.power[["P_0", "P_2", "P_4"]]])
    )
    rows = result.to_frame().query("m == 0 and k1_bin <= k2_bin + k3_bin + 1")
    assert len(rows) < len(result.to_frame().query("m == 0"))
    np.testing.assert_allclose(table[:, :3], centres[rows.query("ell == 0").filter(like="_bin")])
    np.testing.assert_allclose(table[:, 3:].T.ravel(), rows["B"])
    np.testing.assert_allclose(np.diag(covariance)[24:], rows["sigma_gaussian"] ** 2)
    q0 = np.array([1, -1 / 2, 3 / 8])
    assert covariance[18, 18] == pytest.approx(q0 @ covariance[:18:6, :18:6] @ q0)
    uneven = bispoles.measure(skewed_field((16, 16, 16)), 130, k_edges=[0.05, 0.1, 0.3])
    with pytest.raises(BispolesError, match="equal width"):
        uneven.export(tmp_path / "out.txt", layout="class-pt")


def test_the_power_of_boxes_of_two_sizes_has_its_own_edges(tmp_path):
    results = [
        bispoles.measure(skewed_field((16, 16, 16)), side, k_edges=[0.1, 0.3])
        for side in (150, 100)
    ]
    with h5py.File(bispoles.combine(results).export(tmp_path / "out.h5", "none")[1]) as file:
        edges = file["0/k_edges"][()]
    np.testing.assert_allclose(edges[:, 1], 2 * np.pi / 100 * (np.arange(len(edges)) + 1.5))
