"""What was released keeps working: module paths, workflow folders, programs and stored files."""

import importlib
import tarfile

import numpy as np
import pandas as pd
import pytest
import released_program
import released_windows
import spectra
from helpers import DATA, ROOT, snakemake

import bispoles
from bispoles.compat import names_0_1
from bispoles.covariance import surveys
from bispoles.workflow import open_stages


def unpacked(name, folder):
    with tarfile.open(DATA / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_every_module_path_and_name_still_imports(monkeypatch):
    monkeypatch.setattr(bispoles, "simulate", bispoles.simulate)  # puts it back for other tests
    lines = (DATA / "names_0.1.txt").read_text().splitlines()
    assert len(lines) > 70
    for module, *names in map(str.split, lines):
        imported = importlib.import_module(f"bispoles.{module}")
        assert [name for name in names if not hasattr(imported, name)] == []
    # The old module `simulate` has now taken the name of the function, and must serve as both.
    box = bispoles.measure(np.zeros((16, 16, 16)), 100, k_edges=[0.1, 0.2], lmax=0)
    with pytest.raises(bispoles.BispolesError, match="for a box"):
        bispoles.simulate(box, pd.DataFrame(), 2)


def test_the_old_plan_of_tiles_gives_each_cell_its_three_rows():
    plan_tiles = importlib.import_module("bispoles.tiles").plan_tiles
    rings = np.indices((4, 4, 4), np.uint8).reshape(3, -1).T
    planes = np.tile(np.array([2, 1], np.int16), (len(rings), 1))
    tiles, places, _ = plan_tiles(planes, rings, 4, 10 * np.arange(4), np.zeros(3, int))
    for own, place in zip(rings, places, strict=True):
        position = -1 - place if place < 0 else place
        tile = tiles[np.searchsorted(tiles["position"], position, side="right") - 1]
        row, pair = divmod(position - tile["position"], 4)
        rows = tile["left"][pair], tile["right"][pair], tile["first"] + row
        assert sorted(rows, reverse=True) == list(own + np.array([30, 20, 10]))
        assert tile["conjugate"] == (place < 0)


def test_an_old_workflow_folder_gives_the_old_numbers(tmp_path):
    unpacked("workflow_0.1", tmp_path)
    snakemake(tmp_path, "results/tiny/summary.md", "results/tiny/figures/triangles.png")
    found, expected = (
        bispoles.load(path).to_frame()
        for path in (tmp_path / "results/tiny/multipoles.h5", DATA / "workflow_0.1.csv")
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3, atol=1e-6)


def test_no_new_module_has_an_old_name():
    """The finder would answer its import with the old module's heir."""
    package = ROOT / "src" / "bispoles"
    paths = [package.joinpath(*old.split(".")) for old in names_0_1.MODULES]
    assert [p for p in paths if p.with_suffix(".py").exists() or (p / "__init__.py").exists()] == []


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpacked("results_4762deb", tmp_path_factory.mktemp("stored"))


def assert_same_frames(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        if expected[name].dtype.kind == "f":
            size = np.nanmax(np.abs(expected[name].to_numpy()), initial=0)
            np.testing.assert_allclose(
                found[name], expected[name], rtol=0, atol=1e-4 * size, err_msg=name
            )
        else:
            assert list(found[name]) == list(expected[name])


def test_the_program_of_4762deb_gives_what_it_stored(stored, tmp_path):
    for name, result in released_program.results().items():
        old = bispoles.load(stored / f"{name}.h5")
        old.save(tmp_path / "again.h5")
        for other in (
            old,
            bispoles.load(stored / f"{name}.csv"),
            bispoles.load(tmp_path / "again.h5"),
        ):
            assert_same_frames(result.to_frame(), other.to_frame())
            # With an observer, 4762deb left a catalogue's self-pairs in P_4.
            corrected = ["P_4"] if "survey" in result.about else []
            # It also cut the last shell short.
            last = other.power_edges()[-2]
            whole = [
                own.power[own.power["k"] < last].drop(columns=corrected) for own in (result, other)
            ]
            assert_same_frames(*whole)
            assert other.power_edges()[-1] <= result.power_edges()[-1] + 1e-9
            assert other.settings == result.settings
            assert other.tables["B"].labels == result.tables["B"].labels
        assert old.realizations.keys() == result.realizations.keys()
        assert old.tables["B"].gaussian.keys() == result.tables["B"].gaussian.keys()


def test_the_stage_files_of_4762deb_open(stored):
    expected = bispoles.load(stored / "survey.h5").to_frame()
    found = open_stages(stored / "stored_geometry.h5").ensemble([stored / "stored_moments.h5"])
    assert_same_frames(found.to_frame()[list(expected)], expected)
    options = released_program.SURVEY | {"randoms": stored / "stored_randoms.h5"}
    assert_same_frames(
        bispoles.measure(DATA / "survey_data.csv", 2000, **options).to_frame(), expected
    )


RUNS = {
    "shells": "n_grid=16 n_realizations=2 k_edges=[0.5,2,3.5]",
    "survey": "files=survey_data.csv randoms=survey_randoms.csv omega_m=0.31 n_grid=24 "
    "box_size=2000 k_edges=[0.004,0.011,0.018]",
    "cone": "files=cube.npy box_size=100 slices=[2,18] taper=hann wedge=0.3 k1_edges=[0.2,0.4] "
    "shape_bins=2",
}


@pytest.mark.parametrize(
    "name", ["survey", *(pytest.param(own, marks=pytest.mark.slow) for own in ("shells", "cone"))]
)
def test_a_workflow_folder_of_4762deb_gives_its_numbers(stored, tmp_path, name):
    unpacked("workflow_4762deb", tmp_path)
    for file in ("survey_data.csv", "survey_randoms.csv", "cube.npy"):
        (tmp_path / file).symlink_to(DATA / file)
    table = f"results/{name}/multipoles.csv"
    snakemake(
        tmp_path, table, "--config", f"name={name}", "lmax=2", *RUNS[name].split(), config=None
    )
    assert_same_frames(
        *(bispoles.load(p).to_frame() for p in (tmp_path / table, stored / f"run_{name}.csv"))
    )


@pytest.fixture(scope="module")
def stored_windows(tmp_path_factory):
    return unpacked("results_25d4675", tmp_path_factory.mktemp("stored_windows"))


def test_a_window_of_25d4675_gives_the_numbers_that_it_gave(stored_windows, tmp_path, monkeypatch):
    # That release drew pairings of modes, and took the measured P as it was.
    monkeypatch.setattr(surveys, "QUICK_CELLS", 0)
    monkeypatch.setattr(surveys, "smoothed", lambda power, share: power)
    monkeypatch.setattr(surveys, "windowed", lambda model, power, matrix: power)
    monkeypatch.setattr(surveys, "_table_of", lambda model, power: power)
    result = bispoles.load(stored_windows / "both.h5")
    bispoles.load(stored_windows / "both_window.h5").save(tmp_path / "again.h5")
    found = released_windows.numbers(result, bispoles.load(tmp_path / "again.h5"))
    with np.load(stored_windows / "both.npz") as expected:
        np.testing.assert_allclose(found["B"], expected["B"], rtol=1e-5)
        np.testing.assert_allclose(found["P"], expected["P"], rtol=1e-5)
        # The entries of both are sampled, and those of B_202 converge slowly.
        np.testing.assert_allclose(
            np.diag(found["covariance"]), np.diag(expected["covariance"]), rtol=0.2
        )


def test_the_program_of_25d4675_gives_what_it_stored(stored_windows):
    result, window = released_windows.cap("shells")
    for suffix in ("h5", "csv"):
        old = bispoles.load(stored_windows / f"shells.{suffix}")
        assert_same_frames(result.to_frame(), old.to_frame())
        assert_same_frames(result.power, old.power)
        window.check(old)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "memory",
            "--config name=memory n_grid=16 n_realizations=2 k1_edges=[2.0,3.5] shape_bins=2 "
            "lmax=2 in_memory=true",
        ),
        pytest.param(
            "sky",
            "--configfile config/sky.yaml --config n_realizations=2 n_galaxies=20000 n_grid=24 "
            "k_edges=0.01,0.02,0.03 window_precision=0.05",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_workflow_folder_of_25d4675_gives_its_numbers(stored_windows, tmp_path, name, words):
    table = f"results/{name}/multipoles.csv"
    snakemake(unpacked("workflow_25d4675", tmp_path), table, *words.split(), config=None)
    found = bispoles.load(tmp_path / table).to_frame()
    expected = bispoles.load(stored_windows / f"run_{name}.csv").to_frame()
    assert list(found) == list(expected)
    # A window is sampled, so only what was measured must stay the same.
    same = list(expected) if name == "memory" else ["B", "sigma", "B_shot"]
    assert_same_frames(found[same], expected[same])


@pytest.mark.slow
def test_a_folder_of_894ec22_never_keeps_the_fit_of_another_config(tmp_path):
    folder = unpacked("workflow_894ec22", tmp_path)
    spectra.write_table(folder / "pk.txt")
    (folder / "c.yaml").write_text(
        "name: t\nb1: 2\ngrowth_rate: 0.75\nn_grid: 32\nbox_size: 1000\nlength_unit: Mpc/h\n"
        "power_table: pk.txt\npower_table_unit: h/Mpc\nk_edges: [0.01, 0.03, 0.05]\nlmax: 2\n"
        "fit_galaxies: true\npriors: [amplitude=1, q_par=1, q_perp=1, b2=0, b_tidal=-0.29]\n"
    )

    def made(name, *config):
        target = f"results/t/{name}"
        snakemake(folder, target, "--configfile", "c.yaml", "--config", *config, config=None)
        return (folder / target).read_text()

    first, second, third = (made("galaxies/summary.md", f"n_realizations={n}") for n in (1, 2, 1))
    assert first == third != second
    made("multipoles.csv", "n_realizations=1")
    made("multipoles.csv", "n_realizations=1", "fit_galaxies=false")
    assert not (folder / "results/t/galaxies").exists()
