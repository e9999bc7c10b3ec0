"""The `bispoles` command, result files and their figures."""

import os
import re
import resource
import shlex
import signal
import subprocess
import sys

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, ROOT, SMALL, assert_same, run, skewed_field

import bispoles
from bispoles.cli import main
from bispoles.public.estimator import COMPILING

BRICK = [
    DATA / "brick.npy",
    "--box-size",
    80,
    100,
    70,
    "--k1-edges",
    0.1,
    0.3,
    0.48,
    "--shape-bins",
    3,
]


def command(*arguments, **options):
    return run(sys.executable, "-m", "bispoles", *arguments, **options)


@pytest.fixture(scope="module")
def result():
    return bispoles.measure(
        skewed_field((12, 12, 12)), 100, odd=True, length_unit=r"$\bad{$", **SMALL
    )


def test_measure_prints_one_line_in_a_log_and_writes_the_table(tmp_path):
    done = command("measure", *BRICK, "-o", tmp_path / "out.csv")
    line = f"bispoles: read {BRICK[0]} (npy): a grid of 21 x 24 x 19; box 80 x 100 x 70 (no unit)\n"
    assert done.stdout + done.stderr.replace(f"bispoles: {COMPILING}\n", "") == line
    assert_same(
        pd.read_csv(tmp_path / "out.csv", comment="#"), pd.read_csv(DATA / "brick.csv"), 1e-4
    )


def test_a_new_install_says_that_it_compiles(tmp_path):
    words = [sys.executable, "-m", "bispoles", "measure", *BRICK, "-o", tmp_path / "out.csv"]
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(map(str, words), stderr=subprocess.PIPE, text=True, env=empty) as process:
        lines = process.stderr.readline() + process.stderr.readline()
        process.kill()
    assert "compiling the kernels for this CPU; this happens once" in lines


def test_long_work_shows_a_bar_on_a_terminal():
    import fcntl
    import struct
    import termios

    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    code = "import time, bispoles.core.compute.parallel as p\n"
    code += "p.Workers().run(time.sleep, [0.7] * 2, 'Step II')"
    subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True)
    os.set_blocking(screen, False)
    assert b"Step II" in os.read(screen, 4096)


def test_help_loads_no_numerical_library():
    done = run(sys.executable, "-X", "importtime", "-m", "bispoles", "measure", "--help")
    assert "--box-size" in done.stdout
    assert "numpy" not in done.stderr


def test_dry_run_writes_nothing(tmp_path, capsys):
    main(list(map(str, ["measure", *BRICK, "--dry-run", "-o", tmp_path / "out.h5"])))
    assert re.search(r"cells .*memory .*GB.*time .* s", capsys.readouterr().out, re.S)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["h5", "csv"])
def test_results_load_back_and_plot(tmp_path, result, suffix):
    result.save(path := tmp_path / f"result.{suffix}")
    loaded = bispoles.load(path)
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.power, result.power)
    assert (loaded.settings, loaded.about) == (result.settings, result.about)
    main(["plot", str(path), *(["--ell", "0", "1", "--unmixed"] if suffix == "csv" else [])])
    assert plt.imread(tmp_path / "result.png").std() > 0.05


def test_hdf5_carries_its_header_and_covariance(tmp_path, result):
    result.save(path := tmp_path / "result.h5")
    with h5py.File(path, "a") as file:
        assert {"format_version", "settings", "seed", "package_version"} <= set(file.attrs)
        np.testing.assert_array_equal(bispoles.load(path).covariance(), result.covariance())
        file.attrs["format_version"] = 99
    with pytest.raises(bispoles.BispolesError, match="upgrade"):
        bispoles.load(path)


@pytest.mark.parametrize("name", ["format1.h5", "format1.csv"])
def test_files_of_format_1_still_open(name):
    loaded = bispoles.load(DATA / name)
    assert_same(loaded, bispoles.Estimator(**loaded.settings).measure(DATA / "brick.npy"), 1e-4)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("missing/out.h5", "create its folder"),
        ("out.txt", ".h5 or .csv"),
        ("folder.h5", "directory"),
    ],
)
def test_an_unwritable_output_is_refused_first(tmp_path, output, message):
    (tmp_path / "folder.h5").mkdir()
    with pytest.raises(SystemExit, match=message):
        main(["measure", "no such field", "--box-size", "1", "-o", str(tmp_path / output)])


def test_the_input_is_never_overwritten(tmp_path):
    (path := tmp_path / "points.csv").write_text("1,2,3\n")
    with pytest.raises(SystemExit, match="also an input"):
        main(["measure", str(path), "--box-size", "9", "--n-grid", "8", "-o", str(path)])


def test_a_full_disk_spares_the_earlier_output(tmp_path):
    command("measure", *BRICK, "-o", path := tmp_path / "out.h5")
    earlier = path.read_bytes()

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    done = command("measure", *BRICK, "-q", "-o", path, check=False, preexec_fn=limit)
    assert done.returncode == 1
    assert re.fullmatch(r"bispoles: error: Cannot write .*free some space.*\n", done.stderr)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (earlier, [path])


def test_an_interrupt_spares_the_earlier_output(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").write_text("earlier")
    # A shell starts its background jobs with SIGINT ignored, so call Python's handler itself.
    monkeypatch.setattr(os, "fsync", lambda _: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(SystemExit, match="130"):
        main(list(map(str, ["measure", *BRICK, "-o", path])))
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


def test_init_never_overwrites_an_edit(tmp_path):
    main(["init", str(tmp_path)])
    (tmp_path / "config" / "config.yaml").write_text("name: mine")
    with pytest.raises(SystemExit, match="exists and differs"):
        main(["init", str(tmp_path)])
    assert (tmp_path / "config" / "config.yaml").read_text() == "name: mine"


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    """Its Python and its shell commands, in their order. The workflow is only planned here."""
    page = (ROOT / "docs" / "tutorial.md").read_text()
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", page, re.S):
        if language == "python":
            exec(block, names)
            continue
        for program, *words in map(shlex.split, block.replace("\\\n", "").splitlines()):
            if program == "bispoles":
                main(words)
            else:
                run(sys.executable, "-m", program, "--dry-run", *words)
    for figure in ("multipoles", "against_tree_level", "footprint", "evolution"):
        assert plt.imread(f"{figure}.png").std() > 0.05
    errors = np.array(list(names["forecast"].errors.values()))
    assert (errors > 0.01).all() and (errors < 0.3).all()
