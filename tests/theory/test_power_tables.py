"""A table's header is understood or refused, and an ordinary one passes in silence."""

from functools import cache

import caps
import numpy as np
import pytest
import spectra

import bispoles
from bispoles import BispolesError, theory
from bispoles.cli import commands, make_parser

K = np.geomspace(1e-4, 10, 50)
CLASS = (
    "Matter power spectrum P(k) at redshift z={z}\nfor k=1e-05 to 10 h/Mpc,\n"
    "number of wavenumbers equal to 50\n   1:k (h/Mpc)              2:P (Mpc/h)^3"
)
WITHOUT_H = [
    "k [Mpc^-1]  P(k) [Mpc^3]",
    "k [Mpc^{-1}] P",
    "k (Mpc⁻¹)  P (Mpc³)",
    "k [Mpc-1] P",
    "k [/Mpc] P",
    "k [1/Mpc] P",
    "k [Mpc**-1] P",
    "k_per_Mpc Pk_lin_Mpc3",
    "k_Mpc P_Mpc",
    "k_invMpc P",
    "k P[Mpc3]",
    r"$k\,[\mathrm{Mpc}^{-1}]$, $P(k)\,[{\rm Mpc}^3]$",
    "k in inverse megaparsecs, P in cubic megaparsecs",
    "k [1/Mpc] P [Mpc^3] h = 0.67",
    "k in 1/Mpc h=0.67",
    "sigma8 in spheres of 8 Mpc/h\nk [1/Mpc] P",
    "for k = 0.0001 to 10 1/Mpc",
]
WITH_H = [
    CLASS.format(z=0.5),
    "k/h P",
    "kh pk",
    "k/h [1/Mpc] P",
    "k [h/Mpc] P [(Mpc/h)^3]",
    "k [h Mpc^-1] P [h^-3 Mpc^3]",
    "k [hMpc⁻¹] P [Mpc³/h³]",
    "k_h_per_Mpc P_Mpc3_per_h3",
    "k_hMpc P_hMpc",
    "k [h / cMpc] P",
    r"$k\,[h\,\mathrm{Mpc}^{-1}]$, $P\,[h^{-3}\mathrm{Mpc}^3]$",
    "H0 = 67.4 km/s/Mpc, k_pivot = 0.05 /Mpc, r_d = 147.1 Mpc\nk [h/Mpc] P",
    "H0 in km s^-1 Mpc^-1; k_pivot [1/Mpc] = 0.05; box = 2 Gpc/h\nk [h/Mpc] P",
    "Linear P(k) from the transfer function of Eisenstein & Hu\nk [h/Mpc] P_lin",
    "non linear = none\nk [h/Mpc] P",
    "Linear theory, no halofit\nk [h/Mpc] Plin",
]


@pytest.fixture
def read(tmp_path):
    def reading(header, unit="h/Mpc"):
        path = tmp_path / "pk.txt"
        np.savetxt(path, np.c_[K, spectra.linear(K)], header=header, encoding="utf-8")
        return theory.read_power_table(path, unit, "Mpc/h", 0.5)

    return reading


@pytest.mark.parametrize("header", WITHOUT_H)
def test_a_table_in_mpc_is_not_read_as_one_with_h(read, header, caplog):
    with pytest.raises(BispolesError, match="gives k in 1/Mpc"):
        read(header)
    assert read(header, "1/Mpc")(2 * K[9]) == pytest.approx(spectra.linear(K[9]) / 8)
    assert not caplog.text


@pytest.mark.parametrize("header", WITH_H)
def test_a_table_with_h_is_not_read_as_one_in_mpc(read, header, caplog):
    with pytest.raises(BispolesError, match="gives k in h/Mpc"):
        read(header, "1/Mpc")
    assert read(header)(K[9]) == pytest.approx(spectra.linear(K[9]))
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("k [h/kpc] P", "others than Mpc"),
        ("k [h/Mpc] P [Gpc^3/h^3]", "others than Mpc"),
        ("k [h/Mpc] P [10^3 (Mpc/h)^3]", "others than Mpc"),
        ("k [h/Mpc] P [Mpc^3]", "mixed units"),
        ("k [h/Mpc]  T(k)", "holds k and t,"),
        ("k/h delta_cdm", "not k and P"),
        ("k kP(k)", "not k and P"),
        ("k log10(P)", "not k and P"),
        ("r xi", "not k and P"),
        ("ell C_ell", "not k and P"),
        ("CAMB transfer function at z = 0", "a transfer or correlation function"),
        ("k Δ²(k)", "dimensionless"),
        ("k  k^3 P(k) / 2 pi^2", "dimensionless"),
    ],
)
def test_another_unit_or_quantity_is_refused(read, header, message):
    with pytest.raises(BispolesError, match=message):
        read(header)


@pytest.mark.parametrize("header", ["non-linear (halofit)\nk P", "k P_nl", "HMcode-2020", "k P_gg"])
def test_a_spectrum_that_is_not_linear_warns(read, header, caplog):
    read(header)
    assert "take it for the linear spectrum" in caplog.text


@pytest.mark.parametrize(
    ("header", "is_other"),
    [
        (CLASS.format(z=1), True),
        ("Redshift: 0", True),
        ("scale factor a = 0.5", True),
        ("k P(k,z=2)", True),
        (CLASS.format(z=0.35), False),
        ("sigma8(z=0) = 0.81, z_eff = 0.34", False),
    ],
)
def test_a_table_of_another_redshift_warns(read, header, is_other, caplog):
    """The survey lies at z = 0.34."""
    result, randoms = survey_with_redshifts()
    linear_power = read(header)
    bispoles.simulate(result, randoms, 1, linear_power=linear_power, b1=1, growth_rate=0.7)
    assert ("is for the redshift" in caplog.text) == is_other


@cache
def survey_with_redshifts():
    def sky(n, seed):
        ra, dec, z = np.random.default_rng(seed).uniform([150, 0, 0.3], [210, 35, 0.4], (n, 3)).T
        return {"RA": ra, "DEC": dec, "Z": z}

    randoms = sky(10_000, 1)
    return bispoles.measure(sky(1000, 2), randoms=randoms, omega_m=0.31, **caps.OPTIONS), randoms


def test_a_fit_compares_the_redshifts_too(read, caplog):
    result, randoms = survey_with_redshifts()
    vector = result.vector(k_range=(0, 0))
    model = theory.Galaxies(read(CLASS.format(z=1)), 3e-4)
    bispoles.Likelihood(vector, np.eye(len(vector)), model, caps.rough_window(result, randoms))
    assert "is for the redshift 1, and the sample lies at 0.34" in caplog.text


@pytest.mark.parametrize("command", ["fit a.h5 --covariance gaussian", "simulate a.h5 -n 1"])
def test_the_commands_convert_a_table_in_mpc(read, command):
    path = str(read("k [1/Mpc] P", "1/Mpc").path)

    def table(flags):
        parsed = make_parser().parse_args([*f"{command} -o b {flags} --power-table".split(), path])
        return commands._linear_power(path, parsed)

    converted = table("--power-table-unit 1/Mpc --little-h 0.5")
    assert converted(2 * K[9]) == pytest.approx(spectra.linear(K[9]) / 8)
    for flags, message in [
        ("--little-h 0.5", "add --power-table-unit"),
        ("--power-table-unit 1/Mpc", "give little_h"),
        ("--power-table-unit 1/Mpc --little-h 67", "little_h is 67"),
    ]:
        with pytest.raises(BispolesError, match=message):
            table(flags)
