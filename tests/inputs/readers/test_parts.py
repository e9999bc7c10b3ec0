"""Catalogues in several files, and what their headers state."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_same, skewed_field

import bispoles
from bispoles import BispolesError
from bispoles.cli import main
from bispoles.workflow.inputs import find_inputs

POINTS = np.random.default_rng(0).uniform(0, 600, (2000, 3))
BINS = {"n_grid": 16, "k_edges": [0.02, 0.05], "lmax": 0}
FLAGS = ["--n-grid", "16", "--k-edges", "0.02", "0.05", "--lmax", "0"]


@pytest.fixture(scope="module")
def whole():
    return bispoles.measure(POINTS, 600, **BINS)


@pytest.mark.parametrize(
    ("header", "side"),
    [
        ("BOX_SIZE=600 , NUM_GRID=64", 600),
        ("Lbox: 0.6 Gpc/h", 600),
        ("boxsize = 6e2 Mpc/h", 600),
        ("BoxSize = 600 600 300", None),
        ("Box size: 600,5", None),
    ],
)
def test_a_box_that_text_states_is_believed(tmp_path, header, side):
    np.savetxt(tmp_path / "ez.txt", POINTS, header=f"{header}\nx(1) y(2) z(3)")
    assert bispoles.read(tmp_path / "ez.txt", n_grid=16).box_size == (side and (side,) * 3)
    if side:
        with pytest.raises(BispolesError, match=r"has a box of \(600"):
            bispoles.measure(tmp_path / "ez.txt", 700, **BINS)


@pytest.mark.parametrize("ending", ["fits", "fits.gz"])
def test_any_part_of_an_ezmock_stands_for_all(tmp_path, whole, ending):
    paths = [tmp_path / f"ez.{number}.{ending}" for number in range(4)]
    for path, points in zip(paths, np.array_split(POINTS, 4), strict=True):
        header = {"NUM_TOT": 2000, "NCHUNK": 4, "BOX_SIZE": 600.0}
        Table(points, names=list("xyz"), meta=header).write(path)
    for source in (paths[2], paths):
        assert_same(bispoles.measure(source, **BINS), whole, 1e-5)
    assert len(find_inputs([str(tmp_path / "ez.*")])) == 1
    paths[1].unlink()
    with pytest.raises(BispolesError, match="one of 4 parts, is missing"):
        bispoles.measure(paths[0], **BINS)
    Table(POINTS[:9], names=list("xyz"), meta=header).write(paths[1])
    with pytest.raises(BispolesError, match="promises 2000 points"):
        bispoles.measure(paths[0], **BINS)


def test_a_list_of_files_is_one_catalogue(tmp_path, whole):
    paths = [str(tmp_path / f"{name}.npy") for name in "abc"]
    for path, points in zip(paths, np.array_split(POINTS, 3), strict=True):
        np.save(path, points)
    assert_same(bispoles.measure(paths, 600, **BINS), whole, 1e-5)
    main(["measure", *paths, "--join", "--box-size", "600", *FLAGS, "-o", str(tmp_path / "a.h5")])
    assert_same(bispoles.load(tmp_path / "a.h5"), whole, 1e-5)
    with pytest.raises(SystemExit, match="add --join"):
        main(["measure", *paths[:2], "--box-size", "600", *FLAGS, "--dry-run"])
    np.savetxt(tmp_path / "weighted.txt", np.c_[POINTS, POINTS[:, 0]], header="x y z w")
    with pytest.raises(BispolesError, match="differ in their columns"):
        bispoles.read([paths[0], tmp_path / "weighted.txt"], n_grid=16)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({}, None),
        ({"BMAJ": 0.01}, "a beam"),
        ({"BUNIT": "JY/BEAM"}, "Jy/beam"),
        ({"CTYPE1": "RA---SIN", "CTYPE3": "FREQ"}, "axes on the sky, a spectral axis"),
    ],
)
def test_a_radio_cube_warns_that_it_is_taken_for_a_box(tmp_path, header, words, caplog):
    fits.writeto(tmp_path / "cube.fits", skewed_field((8, 8, 8)), fits.Header(header))
    bispoles.read(tmp_path / "cube.fits")
    assert words in caplog.text if words else not caplog.text
