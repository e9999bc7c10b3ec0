"""What simulators bring: lattices, reconstructed boxes and snapshots without a unit."""

import numpy as np
import pytest
from caps import NORTH, OPTIONS, points
from formats import gadget_binary
from helpers import skewed_field

import bispoles
from bispoles import BispolesError

BOX = {
    "n_grid": 24,
    "k_edges": [0.03, 0.06, 0.09],
    "power_edges": [0.03, 0.055, 0.07, 0.09],
    "lmax": 0,
}
WAVE = 2 * np.pi * 4 / 400  # in the second shell of P


@pytest.mark.parametrize("view", [{}, {"observer": [0, 0, -900]}])
def test_a_lattice_has_no_shot_noise(caplog, view):
    start = np.indices((32,) * 3).reshape(3, -1).T * 400 / 32
    moved = start + 0.5 * np.sin(WAVE * start)
    bispoles.measure(moved, 400, **BOX, **view)
    assert "--no-shot-noise" in caplog.text
    caplog.clear()
    result = bispoles.measure(moved, 400, shot_noise=False, **BOX, **view)
    assert "warning" not in caplog.text.lower() and "B_shot" not in result.to_frame()
    # Six modes have the amplitude k ψ / 2, and no other has any.
    expected = np.array([0, 6 * (WAVE * 0.5 / 2) ** 2 * 400**3, 0]) / result.power["n_modes"]
    np.testing.assert_allclose(result.power["P_0"], expected, atol=0.01 * expected[1])


def test_a_periodic_box_with_shifted_randoms_has_the_norm_of_its_volume(caplog):
    rng = np.random.default_rng(1)
    galaxies = rng.uniform(0, 400, (20_000, 3))
    randoms = rng.uniform(0, 400, (100_000, 3))
    randoms += 8 * np.sin(WAVE * randoms)
    shifted = galaxies + 2 * np.sin(WAVE * galaxies) + 5  # some now lie outside the box
    result = bispoles.measure(shifted, 400, randoms=randoms, periodic=True, **BOX)
    k = 2 * np.pi / 400 * (np.indices((9, 9, 9)).reshape(3, -1).T - 4)
    k = k[(np.linalg.norm(k, axis=1) >= 0.055) & (np.linalg.norm(k, axis=1) < 0.07)]
    modes = [np.exp(-1j * k @ own.T).mean(axis=1) for own in (shifted, randoms)]
    expected = 400**3 * (np.mean(abs(modes[0] - modes[1]) ** 2) - 1 / 20_000 - 1 / 100_000)
    assert result.power["P_0"][1] == pytest.approx(expected, rel=1e-3)
    assert result.settings["observer"] is None and "sigma_gaussian" in result.to_frame()
    bispoles.Window(result)

    with pytest.raises(BispolesError, match="--periodic"):
        bispoles.measure(shifted, 400, randoms=randoms, los="z", **BOX)
    bispoles.measure(shifted % 400, 400, randoms=randoms % 400, los="z", **BOX)
    assert "--periodic" in caplog.text


def test_a_catalogue_drawn_with_seed_zero_is_sampled_fairly():
    randoms = points(600_000, 20_000, NORTH, 0)
    survey = bispoles.read(points(20_000, 20_000, NORTH, 1), randoms=randoms, n_grid=16)
    sample = survey.randoms.census.sample.positions
    assert len(sample) < len(randoms)
    np.testing.assert_allclose(sample.mean(axis=0), randoms[list("xyz")].mean(), atol=3)


def test_desis_weight_for_b_can_be_kept_out_of_p():
    galaxies, randoms = (points(n, 3000, NORTH, n) for n in (3000, 30_000))
    for table in (galaxies, randoms):
        table["NZ"] *= 1 + 0.1 * np.sin(table["x"] / 100)
    options = OPTIONS | {"randoms": randoms, "fkp_p0": 1e5, "fkp_in_alpha": True}
    plain, weighted, both = (
        bispoles.measure(galaxies, 1600, **options, **more)
        for more in ({}, {"density_power": -3}, {"density_power": -3, "plain_power": True})
    )
    np.testing.assert_allclose(both.power, plain.power, rtol=1e-3)
    np.testing.assert_array_equal(both.to_frame()["B"], weighted.to_frame()["B"])
    assert both.about["survey"]["I_2"] == plain.about["survey"]["I_2"]


@pytest.mark.parametrize("has_density", [True, False])
def test_the_effective_redshift_weights_by_the_square_and_the_cube_of_the_density(has_density):
    from astropy.cosmology import FlatLambdaCDM

    z = np.linspace(0.4, 0.8, 401)
    per_z = FlatLambdaCDM(100, 0.31, Tcmb0=0).differential_comoving_volume(z).value
    density = 1 / per_z  # the points are even in z

    def sky(n):
        ra, sine, own = np.random.default_rng(n).uniform([120, 0, 0.4], [240, 0.8, 0.8], (n, 3)).T
        nz = 3000 / (0.4 * 0.8 * np.radians(120)) * np.interp(own, z, density)
        return {"RA": ra, "DEC": np.degrees(np.arcsin(sine)), "Z": own, "NZ": nz}

    options = {"omega_m": 0.31, "n_grid": 16, "lmax": 0, "density": None if has_density else "none"}
    survey = bispoles.measure(sky(3000), randoms=sky(60_000), **options).about["survey"]
    for name, order in (("zeff", 2), ("zeff_bispectrum", 3)):
        expected = np.average(z, weights=per_z * density**order)
        assert survey[name] == pytest.approx(expected, abs=0.002 if has_density else 0.007)


@pytest.mark.parametrize(
    "options",
    [
        {"k1_edges": [0.1, 0.29]},
        {"k_edges": [0.1, 0.29]},
        {"k_edges": [0.1, 0.29], "observer": [0, 0, -500]},
    ],
)
def test_the_last_default_shell_of_p_is_whole(options):
    field = skewed_field((24, 24, 24))
    last = bispoles.measure(field, 100, lmax=0, **options).power.iloc[-1]
    waves = np.fft.fftfreq(24, 1 / 24)
    k = np.sqrt(waves[:, None, None] ** 2 + waves[:, None] ** 2 + waves**2)
    inside = (k >= 4.5) & (k < 5.5)
    assert last["n_modes"] == inside.sum()
    expected = np.mean(abs(np.fft.fftn(field)[inside]) ** 2) * 100**3 / 24**6
    assert last["P_0"] == pytest.approx(expected, rel=1e-4)


def test_nothing_unmixed_is_said_and_not_drawn(caplog):
    result = bispoles.measure(skewed_field((24, 24, 24)), 100, wedge=1, shape_bins=3)
    assert "B_unmixed is NaN in every row" in caplog.text
    with pytest.raises(BispolesError, match="too few orientations"):
        result.plot(unmixed=True)


def test_a_snapshot_in_kpc_that_is_called_mpc_gets_a_warning(tmp_path, caplog):
    path, _ = gadget_binary(tmp_path)
    options = {"dataset": "PartType4", "n_grid": 8, "length_unit": "Mpc/h"}
    bispoles.read(path, position_scale=1e-3, **options)
    assert "--position-scale 0.001" not in caplog.text
    bispoles.read(path, **options)
    assert "--position-scale 0.001" in caplog.text
