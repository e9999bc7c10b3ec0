"""What a file says about itself is believed, and ordinary layouts are read."""

import struct

import h5py
import numpy as np
import pandas as pd
import pyarrow
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_same, skewed_field
from pyarrow import parquet
from scipy.signal import windows

import bispoles
from bispoles import BispolesError

CONE = skewed_field((12, 12, 16))
POINTS = np.random.default_rng(0).uniform(0, 100, (200, 3))
FRAME = pd.DataFrame(POINTS, columns=list("xyz"))
FEW = {"lmax": 2, "shape_bins": 2}


def hdf5(path, tree):
    """An array becomes a dataset, and a dict the attributes of a group."""
    with h5py.File(path, "w") as file:
        for name, item in tree.items():
            if isinstance(item, dict):
                file.require_group(name).attrs.update(item)
            else:
                file[name] = item
    return path


def cone(folder, values, distances, **root):
    tree = {
        "/": root,
        "InputParameters/simulation_options": {"HII_DIM": 12, "BOX_LEN": 24.0},
        "InputParameters/node_redshifts": np.arange(9.0, 5, -1),
        "lightcones/brightness_temp": values,
        "lightcone_distances": 9000.0 + distances,
    }
    return hdf5(folder / "cone.h5", tree)


def test_light_cones(tmp_path):
    padded, buffers = (
        np.pad(CONE, [(0, 0), (0, 0), (3, 5)]),
        {"lowz_buffer_pixels": 3, "highz_buffer_pixels": 5},
    )
    path = cone(tmp_path, padded, 3 * np.arange(24), last_completed_node=3, **buffers)
    assert_same(bispoles.measure(path, **FEW), bispoles.measure(CONE, [24, 24, 48], **FEW), 1e-9)
    (tmp_path / "a").mkdir(), (tmp_path / "b").mkdir()
    with pytest.raises(BispolesError, match="equal distances"):
        bispoles.read(cone(tmp_path / "a", CONE, np.arange(16) ** 1.2))
    with pytest.raises(BispolesError, match="checkpoint"):
        bispoles.read(cone(tmp_path / "b", CONE, np.arange(16), last_completed_node=1))


def test_a_cube_of_c2ray_is_in_fortran_order(tmp_path, caplog):
    path = tmp_path / "8.000n_all.dat"
    path.write_bytes(struct.pack("<3i", *CONE.shape) + CONE.tobytes("F"))
    assert_same(
        bispoles.measure(path, [3, 3, 4], **FEW), bispoles.measure(CONE, [3, 3, 4], **FEW), 1e-5
    )
    assert "--raw-order" in caplog.text


def test_the_spectral_axis_is_the_line_of_sight(tmp_path):
    fits.writeto(tmp_path / "c.fits", CONE.T, fits.Header({"CTYPE3": "Frequency"}))
    found = bispoles.measure(tmp_path / "c.fits", [4, 3, 3], **FEW)
    assert_same(found, bispoles.measure(CONE, [3, 3, 4], **FEW), 1e-5)


def test_tapers_are_scipys():
    line = windows.tukey(32, 0.4, sym=False)[1::2]
    found = bispoles.measure(CONE, [3, 3, 4], taper="tukey:0.4", **FEW)
    twin = bispoles.measure((CONE - CONE.mean()) * line, [3, 3, 4], **FEW).to_frame()
    assert_same(found, twin.assign(B=twin["B"] / np.mean(line**3)), 1e-5)
    with pytest.raises(BispolesError, match="get_window"):
        bispoles.read(CONE, taper="tookey")


def snapshot(folder, kind, tree, **header):
    counts = len(POINTS) * np.eye(7, dtype="u4")[kind]
    header |= {"BoxSize": 100.0, "Time": 0.5, "NumPart_ThisFile": counts, "NumPart_Total": counts}
    return hdf5(
        folder / "snap.hdf5", {"Header": header, f"PartType{kind}/Coordinates": POINTS} | tree
    )


def test_gadget_4_has_its_own_hubble_constant(tmp_path):
    speeds = np.random.default_rng(1).normal(0, 200, POINTS.shape)
    parameters = {"UnitLength_in_cm": 3.08567758e24, "Omega0": 0.3, "OmegaLambda": 0.7}
    parameters |= {"HubbleParam": 1.0, "Hubble": 67.8}
    path = snapshot(
        tmp_path, 1, {"Parameters": parameters, "PartType1/Velocities": speeds / 0.5**0.5}
    )
    found = bispoles.measure(path, n_grid=12, velocity_factor="header", **FEW)
    moved = POINTS + speeds * [0, 0, 1] / (0.5 * 67.8 * np.sqrt(0.3 * 8 + 0.7))
    assert_same(found, bispoles.measure(moved, 100, n_grid=12, **FEW), 1e-5)
    assert found.about["length_unit"] == "Mpc"


def test_the_weights_of_neutrinos_are_refused(tmp_path):
    path = snapshot(tmp_path, 6, {"PartType6/Weights": POINTS[:, 0] - 50}, Code="SWIFT")
    with pytest.raises(BispolesError, match="neutrinos"):
        bispoles.read(path, n_grid=12)


def tabbed(path):
    FRAME.assign(name=[f"NGC {i}" for i in FRAME.index])[["name", *"xyz"]].to_csv(
        path, sep="\t", index=False
    )


def spare_fits(path):
    columns = [
        fits.Column("POS", "3D", dim="(3,1)", array=POINTS[:, None]),
        fits.Column("W", "L", array=[True] * 200),
    ]
    fits.HDUList(
        [fits.PrimaryHDU(), fits.BinTableHDU(), fits.BinTableHDU.from_columns(columns)]
    ).writeto(path)


def one_row(path):
    Table({name: FRAME[name].to_numpy()[None] for name in FRAME}).write(path, format="fits")


def parquet_folder(path):
    path.mkdir()
    for i, part in enumerate((FRAME[:70], FRAME[70:])):
        part.to_parquet(path / f"part.{i}.parquet", index=False)
    (path / "_SUCCESS").touch()


def arrow_types(path):
    columns = {name: pyarrow.array(FRAME[name]).dictionary_encode() for name in FRAME}
    columns["tags"] = pyarrow.array(
        [[("a", 1)]] * 200, pyarrow.map_(pyarrow.string(), pyarrow.int8())
    )
    table = pyarrow.table(columns)
    with pyarrow.ipc.new_file(path, table.schema) as file:
        file.write_table(table)
    parquet.write_table(table, path.with_suffix(".parquet"))


def in_kpc(form, **options):
    table = Table(POINTS * 1000, names=list("xyz"), units=["kpc"] * 3)
    return lambda path: table.write(path, format=form, **options)


def serial_ahf(path):
    rows = np.column_stack([range(200), [0] * 200, 1000 * POINTS])
    np.savetxt(path, rows, header="ID(1) hostHalo(2) Xc(3) Yc(4) Zc(5)", comments="#")


@pytest.mark.parametrize(
    "write",
    [tabbed, spare_fits, one_row, parquet_folder, arrow_types, serial_ahf, in_kpc("ascii.ecsv"),
     in_kpc("parquet"), in_kpc("hdf5", path="data", serialize_meta=True)],
)  # fmt: skip
def test_ordinary_tables(tmp_path, write):
    write(path := tmp_path / "snap.0128.z0.000.AHF_halos")
    found = bispoles.measure(path, 100, n_grid=12, length_unit="Mpc", **FEW)
    assert_same(found, bispoles.measure(POINTS, 100, n_grid=12, **FEW), 1e-5)


def test_halo_finders_state_their_box(tmp_path):
    np.savetxt(
        tmp_path / "out.list", POINTS, header="x y z\nBox size: 100.000000 Mpc/h", comments="#"
    )
    tree = {"Header": {"BoxSize": [100.0] * 3, "Code": "SWIFT"}, "Groups/Centres": POINTS}
    for path in (tmp_path / "out.list", hdf5(tmp_path / "fof.hdf5", tree)):
        assert bispoles.read(path, n_grid=12).box_size == (100, 100, 100)


def test_a_loop_over_arrays_reports_once_and_leaves_no_trace(caplog):
    grid = bispoles.read(CONE)
    assert "cylindrical_power" in bispoles.measure(grid, [3, 3, 4], wedge=0.1, **FEW).about
    for _ in range(3):
        assert "cylindrical_power" not in bispoles.measure(grid, [3, 3, 4], **FEW).about
    assert caplog.text.count("read the field") == 1
