"""Text tables, power spectra and configs, as people save them."""

import numpy as np
import pytest
from helpers import ROOT

import bispoles
from bispoles import BispolesError, theory
from bispoles.theory.power_table import power_spectrum
from bispoles.workflow.config import load_config

ROWS = [[1.5, -20.25, 300.0], [4.0, 0.05, 6.0]]
PLAIN = "x,y,z\n1.5,-20.25,300\n4,0.05,6\n"


def positions(tmp_path, content):
    path = tmp_path / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.vstack(
        [chunk.positions for chunk in bispoles.read(path, n_grid=8).points.chunks(False)]
    )


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Größen, 2026\n\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\n,,,,\n"),
        PLAIN.replace(",", " , ").replace("-", "\u2212"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        '"z","x","y"\n"300","1.5","-20.25"\n"6","4","0.05"',
        "# 2 points\n 1.5D0 -2.025d+1 3E2 # first\n\n% note\n+4. .05 6\n",
        "redshift 0.5\n\uff11.5 -20.25 300\n4 0.05 6\n",
        "2\n1.5 -20.25 300\n4 0.05 6\n",
        "name,x,y,z,note\nA b,1.5,-20.25,300,\nc,4,0.05,6,odd\n",
    ],
)
def test_spellings_of_one_table(tmp_path, content):
    np.testing.assert_array_equal(positions(tmp_path, content), ROWS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "7,8", "Line 4 .* 2 column"),
        (PLAIN + "7,,9", "Line 4 .* where a number belongs"),
        (PLAIN + "Total,8,9", "Line 4 .*'Total'"),
        ("1.5 abc 3.5\n4 5 6\n", "Line 1 .*'abc'"),
        ("x,y,z\n1,,3\n4,5,6\n", "Line 2"),
        ("x;y;z\n1,5;1.234;3\n", "decimal mark is ambiguous"),
        ('x,y,z\n"1,234",2,3\n', "decimal mark is ambiguous"),
        (PLAIN + "#DIV/0!,8,9", "Line 4 .*#DIV/0!"),
        ("x,y,z\n#N/A,2,3\n4,5,6\n", "Line 2 .*#N/A"),
        ("x,y,z\n", "empty catalogue"),
    ],
)
def test_doubtful_tables_name_the_line(tmp_path, content, message):
    with pytest.raises(BispolesError, match=message):
        positions(tmp_path, content)


@pytest.fixture
def table(tmp_path):
    def write(header=""):
        k = np.geomspace(1e-3, 1, 20)
        np.savetxt(tmp_path / "pk.dat", np.column_stack([k, 5 / k]), header=header)
        return tmp_path / "pk.dat"

    return write


@pytest.mark.parametrize("header", ["", "at z=0\n  1:k (h/Mpc)   2:P (Mpc/h)^3", "  k/h   P"])
def test_class_and_camb_tables(table, header):
    power = theory.read_power_table(table(header), "h/Mpc", "Mpc/h")
    assert power(np.array([0.0123])) == pytest.approx(5 / 0.0123)
    in_mpc = theory.read_power_table(table(header), "h/Mpc", "Mpc", little_h=0.5)
    assert in_mpc(np.array([0.01])) == pytest.approx(5 / 0.02 * 8)


@pytest.mark.parametrize("first", ["1e-05,n/a", "1e-05,", "1e-05,about 3.5"])
def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path, first):
    (tmp_path / "pk.csv").write_text(f"k,P\n{first}\n0.1,2\n0.2,1\n")
    with pytest.raises(BispolesError):
        theory.read_power_table(tmp_path / "pk.csv", "h/Mpc", "Mpc/h")


def test_table_units_are_never_guessed(table):
    with pytest.raises(BispolesError, match="little_h"):
        theory.read_power_table(table(), "h/Mpc", "Mpc")
    with pytest.raises(BispolesError, match=r"header .* gives k in h/Mpc"):
        theory.read_power_table(table("k (h/Mpc) P"), "1/Mpc", "Mpc")
    with pytest.raises(BispolesError, match="units stated"):
        power_spectrum({"power_table": table()}, [8] * 3, [100] * 3)


def test_a_short_table_is_refused_with_the_range_needed(table):
    model = {"power_table": table(), "power_table_unit": "h/Mpc", "length_unit": "Mpc/h"}
    with pytest.raises(BispolesError, match=r"0\.06283 to 3\.482 is needed"):
        power_spectrum(model, [64] * 3, [100] * 3)


def config(tmp_path, text="", encoding="utf-8", **overrides):
    (tmp_path / "mine.yaml").write_text(text, encoding=encoding)
    files = [ROOT / "config" / "config.yaml", tmp_path / "mine.yaml"]
    return load_config(files, overrides, ROOT / "workflow" / "schemas" / "config.schema.yaml")


def test_config_values_are_read_as_meant(tmp_path):
    text = "name: 1.10\nf_ng: 1e-3\nseed: 010\nn_grid: 1.28e2\nodd: Yes\nlos: Y\n"
    found = config(tmp_path, text, "utf-16", k1_edges=["1", "2.5"], shape_bins=4)
    expected = {"name": "1.10", "f_ng": 1e-3, "seed": 10, "n_grid": 128, "odd": True, "los": "y"}
    assert found.items() >= (expected | {"k1_edges": [1, 2.5], "shape_bins": [4]}).items()


def test_a_later_alternative_replaces_an_earlier_one(tmp_path):
    found = config(tmp_path, "k1_range: [1, 2]\nbox_size: 50", k1_edges=[1, 3])
    assert (found["k1_edges"], found["k1_range"]) == ([1, 3], None)
    assert (found["box_size"], found["cell_size"]) == ([50], None)


def test_files_inherit_neither_the_papers_box_nor_its_unit(tmp_path):
    found = config(tmp_path, "files: a b.npy")
    assert found["files"] == ["a b.npy"]
    assert [found[key] for key in ("cell_size", "length_unit", "k1_edges")] == [None] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n_realisations: 3", "did you mean n_realizations"),
        ("f_ng: 0,5", "f_ng is '0,5'.*such as 0.5"),
        ("f_ng: nan", "f_ng is 'nan'"),
        ("n_grid: 12.5", "number of cells"),
        ("name: ../up", "folder name"),
        ("seed: 1\nseed: 2", "seed twice"),
        ("box_size: 1\ncell_size: 1", "remove one"),
        ("f_ng:", "f_ng has no value"),
        ("", "sets nothing"),
        ("a: [", "not valid YAML"),
    ],
)
def test_bad_configs_name_the_fix(tmp_path, text, message):
    with pytest.raises(BispolesError, match=message):
        config(tmp_path, text)
