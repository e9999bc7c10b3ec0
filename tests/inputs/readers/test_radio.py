"""Radio cubes, against cubes whose true place in space is known."""

import gzip

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, z_at_value
from astropy.io import fits
from astropy.units import Mpc
from helpers import assert_same, largest, skewed_field, snakemake

import bispoles
from bispoles import BispolesError, theory
from bispoles.cli import main

UNIVERSE = FlatLambdaCDM(100, 0.3, Tcmb0=0)
LINE = 1420.405751768e6
BINS = {"k_edges": [0.1, 0.22, 0.34], "lmax": 2}
N = 16


def distance(frequency):
    return UNIVERSE.comoving_distance(LINE / frequency - 1).value


def header_of(redshift=8.0, box=100, n=N, **more):
    """A box of this size at that redshift, with a beam of 10′ by 9′."""
    centre = UNIVERSE.comoving_distance(redshift).value
    far, near = (
        LINE / (1 + z_at_value(UNIVERSE.comoving_distance, (centre + side) * Mpc).value)
        for side in (box / 2, -box / 2)
    )
    header = {"BUNIT": "mK", "BMAJ": 10 / 60, "BMIN": 9 / 60}
    pixel = np.degrees(box / n / centre)
    axes = [("RA---SIN", 30, -pixel), ("DEC--SIN", -27, pixel), ("FREQ", (far + near) / 2, 0)]
    for i, (kind, value, step) in enumerate(axes, 1):
        header |= {f"CTYPE{i}": kind, f"CRVAL{i}": value, f"CRPIX{i}": (n + 1) / 2}
        header[f"CDELT{i}"] = step or (near - far) / n
    return header | more


def frequencies_of(header, n=N):
    return header["CRVAL3"] + header["CDELT3"] * (np.arange(n) + 1 - header["CRPIX3"])


def write(tmp_path, cube, header, *more):
    hdus = fits.HDUList([fits.PrimaryHDU(cube, fits.Header(header)), *more])
    hdus.writeto(tmp_path / "cube.fits", overwrite=True)
    return tmp_path / "cube.fits"


def values_of(field):
    return np.asarray(field.stored[0 : field.shape[0]])


@pytest.fixture
def cube():
    return skewed_field((N, N, N))


def test_a_cube_in_jansky_has_the_multipoles_of_the_plain_one(tmp_path, cube, caplog):
    header = header_of(BUNIT="JY/BEAM", CTYPE4="STOKES")
    # The Rayleigh-Jeans law, in the form that observatories give it.
    per_jansky = 1.222e9 / ((frequencies_of(header) / 1e9) ** 2 * 600 * 540)
    path = write(tmp_path, (cube / per_jansky[:, None, None])[None], header)
    main(["measure", str(path), "--omega-m", "0.3", "--k-edges", "0.1", "0.22", "0.34", "--lmax",
          "2", "-o", str(tmp_path / "out.h5")])  # fmt: skip
    result = bispoles.load(tmp_path / "out.h5")
    assert "WARNING" not in caplog.text
    read = result.about["inputs"][0]["read"]
    assert result.about["length_unit"] == "Mpc/h"
    assert read["length_error"] < 0.02
    np.testing.assert_allclose(result.settings["box_size"], 100, rtol=1e-3)
    plain = bispoles.measure(cube, 100, los="x", **BINS)
    expected = plain.to_frame()["B"]
    assert largest(result.to_frame()["B"] - expected) < 2e-3 * largest(expected)

    beam = np.radians(np.sqrt((10**2 + 9**2) / 2) / 60) / 2.3548 * distance(LINE / 9)
    assert read["beam"] == pytest.approx(beam, rel=1e-3)
    flat = {"power": lambda k, mu: 1 + 0 * k, "bispectrum": lambda *sides: 1}
    expected = plain.vector().model(**flat, beam=beam)
    for window in (None, bispoles.Window(result)):
        np.testing.assert_allclose(result.vector().model(window, **flat), expected, atol=5e-3)
        assert result.vector().model(window, **flat, beam=0)[0] == pytest.approx(1, rel=1e-3)


def test_other_spellings_of_one_cube_give_the_same(tmp_path, cube):
    header = header_of()
    expected = bispoles.measure(write(tmp_path, cube, header), omega_m=0.3, **BINS)
    per_hertz = -299792.458 / LINE
    velocities = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "RESTFRQ": LINE}
    velocities |= {"CRVAL3": (header["CRVAL3"] - LINE) * per_hertz}
    for values, change in [
        (cube / 1000, {"BUNIT": "K"}),
        (
            cube,
            {"CUNIT3": "MHz", "CRVAL3": header["CRVAL3"] / 1e6, "CDELT3": header["CDELT3"] / 1e6},
        ),
        (cube[::-1], {"CDELT3": -header["CDELT3"]}),
        (cube, velocities | {"CDELT3": header["CDELT3"] * per_hertz}),
        (cube, {"RESTFRQ": header["CRVAL3"]}),
        (
            cube,
            {"RESTFRQ": 2 * LINE, "CRVAL3": 2 * header["CRVAL3"], "CDELT3": 2 * header["CDELT3"]},
        ),
        (cube, {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}),
    ]:
        found = bispoles.measure(write(tmp_path, values, header | change), omega_m=0.3, **BINS)
        np.testing.assert_allclose(found.settings["box_size"], expected.settings["box_size"], 1e-6)
        np.testing.assert_allclose(found.power["P_2"], expected.power["P_2"], 1e-3)
    packed = tmp_path / "cube.fits.gz"
    packed.write_bytes(gzip.compress(write(tmp_path, cube, header).read_bytes()))
    assert_same(bispoles.measure(packed, omega_m=0.3, **BINS), expected, 1e-6)
    wedge = bispoles.measure(packed, omega_m=0.3, wedge="horizon", k_edges=[0.05, 0.34], lmax=0)
    assert wedge.settings["wedge"] == pytest.approx(3.5, rel=0.02)


def test_a_deep_cube_is_resampled_to_even_cells(tmp_path):
    """A wave in comoving space is a chirp in the file, and must come out as the wave."""
    n = 48
    header = header_of(redshift=1.0, box=600, n=n)
    distances = distance(frequencies_of(header, n))
    offsets = np.arange(n) - (n - 1) / 2

    def wave(along, cell):
        along, first, second = np.ix_(along, offsets, offsets)
        return np.cos(0.09 * along + np.reshape(cell, (-1, 1, 1)) * (0.07 * first + 0.11 * second))

    angle = np.radians(header["CDELT2"])
    path = write(tmp_path, wave(distances, angle * distances), header)
    field = bispoles.read(path, omega_m=0.3)
    assert "resampled" in field.record["format"]
    cells = np.divide(field.box_size, n)
    expected = wave(distances[0] - cells[0] * np.arange(n), cells[1])
    assert np.sqrt(np.mean((values_of(field) - expected) ** 2)) < 0.02

    result = bispoles.measure(path, omega_m=0.3, chunks=2, k_edges=[0.03, 0.1], lmax=0)
    far, near = result.record.beams
    assert far / near == pytest.approx(
        (distances.mean() + 150) / (distances.mean() - 150), rel=0.01
    )
    of_far, of_near = theory.discrete(lambda *sides: 1, result)["B"]
    assert np.log(of_far) / np.log(of_near) == pytest.approx((far / near) ** 2, rel=0.02)


def test_pixels_far_from_the_equator_have_their_true_width(tmp_path, cube):
    header = header_of(CTYPE1="RA---CAR", CTYPE2="DEC--CAR", CRVAL2=0)
    header["CRPIX2"] -= 60 / header["CDELT2"]
    field = bispoles.read(write(tmp_path, cube, header), omega_m=0.3)
    np.testing.assert_allclose(field.box_size, [100, 100, 50], rtol=1e-3)


def test_a_table_of_beams_converts_each_channel(tmp_path, cube):
    header = header_of(BUNIT="mJy/beam")
    widths = 600 * header["CRVAL3"] / frequencies_of(header)
    columns = [fits.Column(name, "E", "arcsec", array=widths) for name in ("BMAJ", "BMIN")]
    path = write(tmp_path, cube, header, fits.BinTableHDU.from_columns(columns, name="BEAMS"))
    expected = cube * 1.222e6 / (header["CRVAL3"] / 1e9 * 600) ** 2
    np.testing.assert_allclose(values_of(bispoles.read(path, omega_m=0.3)), expected, rtol=1e-3)


def test_empty_channels_are_named_and_filled(tmp_path, cube, caplog):
    flagged = cube.copy()
    flagged[3] = np.nan
    flagged[7:9] = 0
    found = values_of(bispoles.read(write(tmp_path, flagged, header_of()), omega_m=0.3))
    assert "channel(s) 3 (" in caplog.text
    assert "7 to 8 (from" in caplog.text
    assert "lowers P by 19 to 38%" in caplog.text
    cube[[3, 7, 8]] = np.delete(cube, [3, 7, 8], axis=0).mean()
    np.testing.assert_allclose(found, cube)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"CDELT1": -2, "CDELT2": 2}, "too wide for a flat sky"),
        ({"BMIN": 0.05}, "one round beam"),
        ({"BUNIT": "counts"}, "not converted to mK"),
        ({"RESTFRQ": 1.5e8}, "the 21-cm line is taken"),
    ],
)
def test_a_cube_that_a_box_fits_badly_warns(tmp_path, cube, change, words, caplog):
    bispoles.read(write(tmp_path, cube, header_of(**change)), omega_m=0.3)
    assert words in caplog.text


def test_a_cube_that_cannot_be_converted_is_refused(tmp_path, cube):
    holed = np.where(cube > 4, np.nan, cube)
    for values, change, words in [
        (cube, {"BUNIT": "Jy/beam", "BMAJ": 0}, "add BMAJ"),
        (cube, {"BUNIT": "Jy"}, "over which area"),
        (cube, {"CRVAL3": 158.0, "CDELT3": 0.1}, "check its CUNIT"),
        (cube, {"CTYPE1": "RA---XYZ"}, "mend its header"),
        (holed, {}, "NaN pixels in the channel"),
        (cube * np.nan, {}, "Every channel"),
    ]:
        with pytest.raises(BispolesError, match=words):
            bispoles.measure(write(tmp_path, values, header_of(**change)), omega_m=0.3, **BINS)


@pytest.mark.slow
def test_the_workflow_converts_a_cube(project, cube):
    path = write(project, cube, header_of())
    keys = ["name=radio", "files=cube.fits", "omega_m=0.3", "k_edges=0.1 0.22 0.34", "lmax=2"]
    snakemake(project, "results/radio/multipoles.h5", "--config", *keys, config=None)
    found = bispoles.load(project / "results/radio/multipoles.h5")
    assert_same(found, bispoles.measure(path, omega_m=0.3, **BINS), 1e-5)
    assert found.record.beams[0] > 0
