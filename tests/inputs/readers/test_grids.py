"""Grids in every format and number type, and the files that must be refused."""

import h5py
import numpy as np
import pytest
from helpers import SMALL, assert_same, skewed_field
from samples import FIELD, GOOD_FILES, cbin, hdf5, npy, npz

import bispoles
from bispoles import BispolesError


def measure(source, **options):
    return bispoles.measure(source, **{"box_size": 100} | SMALL | options)


@pytest.mark.parametrize("kind", GOOD_FILES)
def test_formats_are_known_by_content(tmp_path, kind):
    content, options = GOOD_FILES[kind]
    path = tmp_path / "misleading ü.txt"
    path.write_bytes(content)
    assert_same(measure(path, **options), measure(FIELD), 1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">i2", "u4", "i8", "f2", ">f4", "g"])
@pytest.mark.parametrize("order", "CF")
def test_number_types_and_memory_orders(dtype, order):
    found = measure(FIELD.astype(dtype, order=order), los="y", precision="double")
    assert_same(found, measure(FIELD, los="y", precision="double"), 1e-10)


@pytest.mark.parametrize(
    "shifted", [FIELD + 1e14, FIELD.astype("f4") + 1e7, FIELD.astype(int) + 2**62]
)
def test_a_large_offset_changes_nothing(shifted):
    assert_same(measure(shifted), measure(FIELD), 1e-5)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_extreme_amplitudes_do_not_overflow_single_precision(scale):
    table = measure(FIELD).to_frame()
    assert_same(measure(FIELD * scale), table.assign(B=table["B"] * scale**3), 1e-5)


V4 = "BrightnessTemp/OutputFields/", "BrightnessTemp/InputParameters/simulation_options"


@pytest.mark.parametrize(
    ("fields", "group", "attributes"),
    [
        (*V4, {"BOX_LEN": 96.0}),
        (*V4, {"BOX_LEN": "none", "LOWRES_CELL_SIZE_MPC": 8.0}),
        ("BrightnessTemp/", "user_params", {"BOX_LEN": 96}),
    ],
)
def test_21cmfast_boxes_bring_their_size(tmp_path, fields, group, attributes):
    field = skewed_field((12, 12, 18))
    with h5py.File(tmp_path / "box.h5", "w") as file:
        file[fields + "brightness_temp"], file[fields + "tau_21"] = field, field**2
        file.create_group(group).attrs.update(attributes, HII_DIM=12, NON_CUBIC_FACTOR=1.5)
    result = measure(tmp_path / "box.h5", box_size=None)
    assert (result.settings["box_size"], result.about["length_unit"]) == ([96, 96, 144], "Mpc")
    assert_same(result, measure(field, box_size=[96, 96, 144]), 1e-6)


def with_holes(order):
    field = FIELD.copy(order)
    field[1, 2, 3], field[5, 6, 7] = np.nan, -np.inf
    return npy(field)


BAD_FILES = {
    "holes": (with_holes("C"), r"2 NaN or infinite value\(s\), first at \(1, 2, 3\), \(5, 6, 7\)"),
    "Fortran holes": (with_holes("F"), r"first at \(1, 2, 3\)"),
    "2D": (npy(FIELD[0]), "2D array"),
    "thin": (npy(FIELD[:1]), "side of the grid"),
    "complex": (npy(FIELD + 0j), "complex"),
    "strings": (npy(FIELD.astype(str)), "not numbers"),
    "pickle": (npy(FIELD.astype(object), allow_pickle=True), "never loaded"),
    "pickle in npz": (npz(a=FIELD.astype(object)), "not numbers"),
    "short npy": (npy(FIELD)[:-9], "truncated"),
    "short npz": (npz(a=FIELD)[:-30], "truncated"),
    "short hdf5": (hdf5(a=FIELD)[:-30], "truncated"),
    "boastful cbin": (cbin(shape=(4096, 4096, 4096)), "header promises"),
    "two in npz": (npz(a=FIELD, b=FIELD), "2 candidate datasets: a .*, b "),
    "two in hdf5": (hdf5(a=FIELD, b=FIELD), "--dataset a"),
    "none in hdf5": (hdf5(a=FIELD[0]), "no 3D grid"),
    "unmarked raw": (FIELD.astype("f4").tobytes(), "--raw-shape"),
    "empty": (b"", "is empty"),
}


@pytest.mark.parametrize("kind", BAD_FILES)
def test_bad_files_name_cause_and_remedy(tmp_path, kind):
    content, message = BAD_FILES[kind]
    (tmp_path / "field").write_bytes(content)
    with pytest.raises(BispolesError, match=message):
        measure(tmp_path / "field")


def test_a_contrast_is_not_divided_by_its_mean():
    with pytest.raises(BispolesError, match="contrast already"):
        measure(FIELD - FIELD.mean(), contrast=True)


def test_a_masked_array_is_not_silently_unmasked():
    with pytest.raises(BispolesError, match="masked"):
        measure(np.ma.masked_greater(FIELD, 70))
