"""Every format gives the table of the same data held in memory, or a refusal that helps."""

import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy import units
from astropy.table import Table
from formats import (
    ARROW,
    CATALOGUES,
    FACTOR,
    GRIDS,
    NUMBER,
    PACKING,
    gadget_binary,
    halo_parts,
    swift,
    text,
    tree,
)
from helpers import SMALL, assert_same, run
from samples import FIELD, FRAME, POSITIONS, VELOCITIES, WEIGHTS

import bispoles
from bispoles import BispolesError, theory
from bispoles.cli import main
from bispoles.workflow.inputs import find_inputs


def measure(source, **options):
    return bispoles.measure(source, **{"box_size": 100, "n_grid": 12} | SMALL | options)


@pytest.fixture(scope="module")
def twin():
    return measure(POSITIONS + FACTOR * VELOCITIES * [0, 0, 1], weights=WEIGHTS)


@pytest.mark.parametrize("kind", CATALOGUES)
def test_catalogues(tmp_path, kind, twin, monkeypatch):
    monkeypatch.setattr("bispoles.inputs.fields.points.CHUNK_POINTS", 11)
    path, options = CATALOGUES[kind](tmp_path)
    found = measure(path, **options)
    assert_same(found, twin, 1e-4)
    assert found.about["inputs"][0]["read"]["n_points"] == 60


@pytest.mark.parametrize("kind", GRIDS)
def test_grids(tmp_path, kind):
    path, options = GRIDS[kind](tmp_path)
    assert_same(measure(path, n_grid=None, **options), measure(FIELD, n_grid=None), 1e-5)


class Lazy:
    """As a column of bigfile: a size, a type with a shape, and slices."""

    size, dtype = 60, np.dtype(("f8", 3))

    def __getitem__(self, rows):
        return POSITIONS[rows]


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (FRAME.assign(note=None), {}),
        (FRAME[["z", "x", "y"]], {"weights": FRAME.w, "velocities": FRAME[["vx", "vy", "vz"]]}),
        (FRAME.astype("Float64"), {}),
        (FRAME.to_dict("list"), {}),
        (Table(Table.from_pandas(FRAME), masked=True), {}),
        (pa.Table.from_pandas(FRAME), {}),
        (ARROW, {}),
        (Lazy(), {"weights": WEIGHTS, "velocities": VELOCITIES}),
        (
            POSITIONS * 1e3 * units.kpc,
            {
                "weights": WEIGHTS,
                "velocities": VELOCITIES,
                "box_size": 0.1 * units.Gpc,
                "length_unit": "Mpc",
            },
        ),
    ],
)
def test_tables_in_memory(source, options, twin):
    assert_same(measure(source, **NUMBER | options), twin, 1e-4)


def test_a_box_keeps_its_unit():
    result = measure(FIELD, n_grid=None, box_size=100 * units.Mpc)
    assert (result.about["length_unit"], result.settings["box_size"]) == ("Mpc", [100] * 3)
    with pytest.raises(BispolesError, match="cannot be turned into Mpc/h"):
        measure(FIELD, n_grid=None, box_size=100 * units.Mpc, length_unit="Mpc/h")


def test_the_line_says_what_was_read(tmp_path, capsys):
    path, _ = halo_parts(tmp_path)
    flags = [
        "--n-grid",
        "12",
        "--position-scale",
        "1e-3",
        "--velocity-factor",
        "0.01",
        "--lmax",
        "0",
    ]
    line = (
        "(Gadget HDF5 halo catalogue, 3 parts, Group): 60 points, positions GroupPos, velocities "
        "GroupVel x 0.01, no weights (unused: GroupMass); box 100 Mpc/h\n"
    )
    main(["measure", str(path), *flags, "--dry-run"])
    assert line in capsys.readouterr().out
    main(["measure", *map(str, tmp_path.glob("fof*")), *flags, "-o", str(tmp_path / "out.csv")])
    assert (printed := capsys.readouterr().err).endswith(line) and printed.count("\n") == 1
    main(["measure", str(path), *flags, "--quiet", "-o", str(tmp_path / "out.csv")])
    assert capsys.readouterr() == ("", "")
    bispoles.measure_cross([FIELD, FIELD, FIELD**2], 100, **SMALL)
    assert "this is a cross-bispectrum" in capsys.readouterr().err


def test_weights_can_be_turned_off():
    assert_same(measure(FRAME, weights=False), measure(POSITIONS), 1e-6)


def test_light_cones_and_default_cells_bring_their_box(tmp_path):
    options = {"InputParameters/simulation_options": {"HII_DIM": 12}}
    path = tree(tmp_path / "cone", {"lightcones/brightness_temp": FIELD[:, :12], **options})
    assert bispoles.read(path).box_size == (18, 18, 21)
    with pytest.raises(BispolesError, match="states its box in Mpc, not Mpc/h"):
        bispoles.measure(path, length_unit="Mpc/h")


XYZ = FRAME[["x", "y", "z"]]
HOLES = np.where(FIELD > 100, -999, 4).astype("i2")


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (
            lambda f: text(f, frame=XYZ.set_axis(["RA", "DEC", "Z"], axis=1))[0],
            {},
            "sky coordinates",
        ),
        (
            lambda f: text(f, frame=XYZ.set_axis(["c", "b", "a"], axis=1))[0],
            {},
            "c, b, a.*--positions",
        ),
        (lambda f: text(f, frame=FRAME.assign(weight=1.5))[0], {}, "several weights"),
        (lambda f: text(f, frame=FRAME.assign(pos_x=1.5))[0], {}, "several candidates"),
        (lambda f: text(f, frame=XYZ.assign(vx=1.5))[0], NUMBER, "no velocities along z"),
        (lambda f: text(f)[0], {"weights": "mass"}, "names 'mass', but"),
        (lambda f: text(f)[0], {"dataset": "a"}, "dataset has no use for text"),
        (lambda f: text(f)[0], {"raw_order": "F"}, "raw_order has no use"),
        (lambda f: tree(f / "a", {"b": POSITIONS, "c": POSITIONS}), {}, "2 candidate datasets"),
        (lambda f: tree(f / "a", {"spin": POSITIONS}), {}, "no positions"),
        (lambda f: halo_parts(f)[0], {"columns": "x y z w"}, "drop columns"),
        (lambda f: gadget_binary(f)[0], {}, "PartType0, PartType4; choose one"),
        (
            lambda f: tree(f / "a", {"d": HOLES, "/d": PACKING}),
            {"n_grid": None},
            f"{(HOLES < 0).sum()} NaN",
        ),
        (
            lambda f: Table({"x": np.ma.masked_greater(XYZ.x.values, 90), "y": XYZ.y, "z": XYZ.z}),
            {},
            "Column x has masked",
        ),
        (lambda f: pa.table({"x": [None, *XYZ.x[1:]], "y": XYZ.y, "z": XYZ.z}), {}, "1 NaN"),
        (
            lambda f: (FIELD - FIELD.mean()).astype("f2"),
            {"contrast": True, "n_grid": None},
            "contrast already",
        ),
        (lambda f: (f / "a").write_text("#ASDF 1.0.0") and f / "a", {}, "ASDF.*read_asdf"),
        (lambda f: (f / "attr-v2").write_text("a") and f, {}, "bigfile.File"),
    ],
)
def test_refusals(tmp_path, write, options, message):
    with pytest.raises(BispolesError, match=message):
        measure(write(tmp_path), **options)


@pytest.mark.parametrize(
    ("write", "part"),
    [(swift, "snap.1.hdf5"), (gadget_binary, "snap.1"), (halo_parts, "fof.0.hdf5")],
)
def test_parts_count_once_and_a_lost_one_is_named(tmp_path, write, part):
    path, options = write(tmp_path)
    if "dataset" not in options:
        assert len(find_inputs([f"{tmp_path}/*"])) == 1
    (tmp_path / part).unlink()
    with pytest.raises(BispolesError, match=f"{part}, .* is missing"):
        measure(path, **options)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (POSITIONS / 10, {}, "fill only 0.0"),
        (POSITIONS * 4, {}, "span 4 boxes"),
        (POSITIONS, {"weights": WEIGHTS - WEIGHTS.mean() + 1e-3}, "nearly cancel"),
        (FIELD, {"n_grid": None}, "one box length stretches"),
        (
            FIELD[:, :12, :12] - FIELD.mean() + 3,
            {"n_grid": None, "contrast": True},
            "may be a contrast",
        ),
        (FIELD[:, :12, :12], {"n_grid": None, "assignment": "pcs"}, "catalogues only"),
        (POSITIONS, {"weights": WEIGHTS}, None),
    ],
)
def test_guards_warn_and_go_on(capsys, source, options, message):
    assert len(measure(source, quiet=True, **options).to_frame())
    printed = capsys.readouterr().err
    assert (
        printed.startswith("bispoles: warning: ") and message in printed if message else not printed
    )


def test_a_primordial_spectrum_is_no_matter_spectrum(tmp_path):
    np.savetxt(
        tmp_path / "pk", [[0.1, 2e-9], [1, 2e-9]], header="Dimensionless primordial spectrum"
    )
    with pytest.raises(BispolesError, match="primordial"):
        theory.read_power_table(tmp_path / "pk", "1/Mpc", "Mpc")


@pytest.mark.parametrize("layout", [{}, {"sep": " "}, {"sep": ";", "decimal": ","}])
def test_a_bad_row_among_many_is_found_by_its_line(tmp_path, layout, monkeypatch):
    monkeypatch.setattr("bispoles.core.io.text_table.CHUNK_CHARACTERS", 20_000)
    monkeypatch.setattr("bispoles.core.io.text_table.LONG_TEXT", 5000)
    frame = pd.concat([XYZ] * 20).assign(kind="halo")
    path, _ = text(tmp_path, frame=frame, **layout)
    chunks = bispoles.read(path, n_grid=8).points.chunks(False)
    np.testing.assert_array_equal(np.vstack([c.positions for c in chunks]), frame.iloc[:, :3])
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:999], lines[999][:25], *lines[1000:]]))
    with pytest.raises(BispolesError, match=r"Line 1000 .* 2 column"):
        measure(path)


def test_heavy_libraries_load_only_for_their_format(tmp_path):
    code = "import sys, bispoles; bispoles.read(sys.argv[1], n_grid=8); print(*sys.modules)"
    loaded = run(sys.executable, "-c", code, text(tmp_path)[0]).stdout.split()
    assert not {"astropy", "pyarrow", "pandas", "matplotlib"} & set(loaded)
