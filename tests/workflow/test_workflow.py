"""The workflow itself, at a tiny size."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import (
    ROOT,
    SMALL,
    assert_same,
    planned,
    run,
    skewed_field,
    snakemake,
    snakemake_command,
)
from samples import write_snapshot

import bispoles
from bispoles.paper.quadratic_field import simulate
from bispoles.theory.power_models import PowerLaw
from bispoles.workflow.outputs import remove_outdated

TABLE = "results/tiny/multipoles.csv"
TINY = {"box_size": 16 * 0.56, "k1_edges": [2.0, 3.5], "shape_bins": 2, "lmax": 2}


def library_values(count):
    fields = (simulate(16, TINY["box_size"], PowerLaw(), 0.5, 1, 1, i) for i in range(count))
    return np.array([bispoles.measure(field, **TINY).to_frame()["B"] for field in fields])


def test_a_whole_run_and_what_edits_rerun(project):
    ten = ["n_realizations=10", "runtime_grids=[8,12]"]
    snakemake(project, config=ten)
    results = project / "results" / "tiny"
    table, values = pd.read_csv(project / TABLE, comment="#"), library_values(10)
    np.testing.assert_allclose(
        bispoles.load(results / "multipoles.h5").realizations["B"], values, rtol=1e-9
    )
    np.testing.assert_allclose(table["B"], values.mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(table["sigma_mean"], values.std(axis=0, ddof=1) / np.sqrt(10))
    np.testing.assert_allclose(
        table["Delta_linear"], abs(table["B"] - table["B_linear"]) / table["sigma_mean"]
    )
    assert re.search(
        r"\| complete \| all \|.*\| all m \| beta1", (results / "summary.md").read_text(), re.S
    )
    assert "N_g = 16, f_NG = 0.5, β1 = 1." in (results / "summary.md").read_text()
    for stem in (
        "binning",
        "triangles",
        "multipoles_ell0_2",
        "unmixing",
        "covariance",
        "fit",
        "runtime",
    ):
        assert all(
            (results / "figures" / f"{stem}.{kind}").stat().st_size > 5000
            for kind in ("png", "pdf")
        )
    assert not [*results.glob("fields/*"), *results.glob("stores/*")]
    for path in results.rglob("*.h5"):
        with h5py.File(path) as file:
            assert {"format_version", "settings", "seed", "package_version"} <= set(file.attrs)

    assert planned(project, *ten, "temp_gb=0.002", "threads=2", "memory_gb=3", target="all") == {}
    once = dict.fromkeys(("ensemble", "tables"), 1)
    assert planned(project, "n_realizations=11") == once | dict.fromkeys(
        ("simulate", "transform", "accumulate"), 1
    )
    assert planned(project, "n_realizations=3") == once
    assert planned(project, *ten, "delta_sigma=realization") == {"tables": 1}
    every = once | dict.fromkeys(("simulate", "transform", "accumulate"), 10)
    assert planned(project, *ten, "seed=2") == every
    assert planned(project, *ten, "f_ng=0.4") == every | {"predict": 1}
    with open(project / "workflow" / "scripts" / "predict.py", "a") as script:
        script.write("CHANGED = True\n")
    assert planned(project, *ten) == {"predict": 1, "tables": 1}


@pytest.mark.slow
def test_a_killed_run_resumes_within_its_disk_limit(project):
    config = ["n_realizations=4", "predict=false", "temp_gb=0.002"]  # room for one at a time
    command = snakemake_command(TABLE, "--cores", "32", config=config)
    process = subprocess.Popen(
        command, cwd=project, start_new_session=True, stderr=subprocess.DEVNULL
    )
    most, finished = 0, []
    while len(finished) < 2 and process.poll() is None:
        with suppress(FileNotFoundError):
            temporary = project.glob("results/tiny/[fs][it][eo]*s/0*")  # fields and stores
            most = max(most, len({path.name[:4] for path in temporary}))
        finished = sorted(project.glob("results/tiny/sums/0*.h5"))
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    assert (process.wait(), most) == (-signal.SIGKILL, 1)

    # Snakemake may not have seen the end of the later one.
    finished.sort(key=lambda path: path.stat().st_mtime_ns)
    first = finished[0].stat().st_mtime_ns
    snakemake(project, TABLE, config=config)
    assert finished[0].stat().st_mtime_ns == first
    table = pd.read_csv(project / TABLE, comment="#")
    np.testing.assert_allclose(table["B"], library_values(4).mean(axis=0), rtol=1e-9)


@pytest.mark.slow
def test_own_files_with_awkward_names(project):
    (project / "data").mkdir()
    names = ['it\'s "a" $(cube) {x}.npy', "β z=7 [1].npy"]
    fields = [skewed_field((12, 12, 12), seed) for seed in range(3)]
    for name, field in zip(names, fields, strict=False):
        np.save(project / "data" / name, field)
    arguments = ["--configfile", "config/own_files.yaml"]
    config = ["box_size=100", "k1_edges=[0.1,0.2,0.25]", "shape_bins=2", "lmax=2"]

    def check(first, second):
        snakemake(
            project,
            "results/mine/figures/overview.png",
            *arguments,
            "--config",
            *config,
            config=None,
        )
        one, two = (bispoles.measure(field, 100, **SMALL).to_frame() for field in (first, second))
        found = bispoles.load(project / "results/mine/multipoles.h5")
        assert_same(found, one.assign(B=(one["B"] + two["B"]) / 2), 1e-9)

    check(*fields[:2])
    np.save(project / "data" / names[1], fields[2])
    check(fields[0], fields[2])


@pytest.mark.slow
def test_bins_that_nobody_chose_are_drawn_on_request(project):
    np.save(project / "cube.npy", skewed_field((12, 12, 12)))
    config = ["files=cube.npy", "box_size=100", "lmax=0"]

    def drawn(*more):
        output = snakemake(project, "-n", "--config", *config, *more, config=None).stdout
        return set(re.findall(r"figure=triangles_k1bin(\d)", output))

    assert drawn() == {"9"}
    assert drawn("draw_k1_bins=all") == set("0123456789")
    assert drawn("k1_edges=[0.1,0.2,0.25]") == {"0", "1"}

    (figures := project / "figures").mkdir()
    for age, name in enumerate(["figures/old.png", "multipoles.h5", "figures/new.png"]):
        (project / name).touch()
        os.utime(project / name, (age, age))
    remove_outdated(project, {"old", "new"})
    assert [path.name for path in figures.iterdir()] == ["new.png"]


@pytest.mark.slow
def test_one_snapshot_with_a_prediction_and_a_report(project):
    path = write_snapshot(project)
    config = ["files=snap_004.*.hdf5", "position_scale=0.001", "k1_edges=[0.1,0.3]", "predict=true"]
    snakemake(project, config=config)
    expected = bispoles.measure(
        path, n_grid=16, position_scale=1e-3, k1_edges=[0.1, 0.3], shape_bins=2, lmax=2
    )
    found = bispoles.load(project / TABLE)
    assert found.about["n_realizations"] == 1
    for column in ("B", "B_shot", "sigma_gaussian"):
        assert_same(found, expected, 1e-9, column)
    snakemake(project, "--report", "report.html", config=config)
    assert "A cell is three rings" in (project / "report.html").read_text()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("ngrid=32", "did you mean n_grid"),
        ("k1_edges=[2,9]", "at or below 3.7399"),
        ("k1_edges=[0.72,0.73]", "No triangle"),
        ("temp_gb=1e-5", "temp_gb"),
        ("binning=shells", "belongs to --binning shapes"),
        ("files=nothing*.npy", "No file matches"),
        ("f_ng=[0.1,0.2]", "scan"),
    ],
)
def test_a_bad_config_stops_before_any_job(project, edit, message):
    done = snakemake(project, config=[edit], check=False)
    assert done.returncode != 0
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not (project / "results").exists()


def test_the_scripts_run_by_hand(tmp_path):
    def by_hand(script, words):
        run(
            sys.executable,
            ROOT / "workflow" / "scripts" / f"{script}.py",
            *words.split(),
            cwd=tmp_path,
        )

    box = f"--box-size {TINY['box_size']}"
    by_hand("geometry", f"--n-grid 16 {box} --k1-edges 2 3.5 --shape-bins 2 --lmax 2 -o g.h5")
    by_hand("geometry", f"--shape 16 {box} --k1-edges 2 3.5 --shape-bins 2 --lmax 2 -o g.h5")
    by_hand("simulate", f"--n-grid 16 {box} --seed 1 -o field.h5")
    by_hand("transform", "field.h5 --geometry g.h5 -o store.h5")
    by_hand("accumulate", "store.h5 --geometry g.h5 -o sums.h5")
    by_hand("ensemble", "sums.h5 --geometry g.h5 -o ensemble.h5")
    by_hand("predict", "--geometry g.h5 -o prediction.h5")
    by_hand("tables", "--ensemble ensemble.h5 --prediction prediction.h5 -o table.h5")
    by_hand("summarise", "table.h5 -o summary.md")
    np.testing.assert_allclose(
        bispoles.load(tmp_path / "table.h5").realizations["B"], library_values(1)
    )
    assert "| complete | all |" in (tmp_path / "summary.md").read_text()


@pytest.mark.slow
def test_shells_from_simulation_to_figures(project):
    config = [
        "name=tiny",
        "n_grid=16",
        "n_realizations=3",
        "k_edges=[0.5,1.5,2.5,3.5]",
        "lmax=2",
        "shards=2",
    ]
    snakemake(project, "--config", *config, config=None)
    fields = (simulate(16, TINY["box_size"], PowerLaw(), 0.5, 1, 1, i) for i in range(3))
    each = [
        bispoles.measure(f, TINY["box_size"], k_edges=[0.5, 1.5, 2.5, 3.5], lmax=2) for f in fields
    ]
    result = bispoles.load(project / "results/tiny/multipoles.h5")
    np.testing.assert_allclose(
        result.realizations["B"], [r.to_frame()["B"] for r in each], rtol=1e-7
    )
    linear = bispoles.theory.discrete(bispoles.theory.LocalQuadratic(PowerLaw(), 0.5, 1), result)
    np.testing.assert_allclose(result.to_frame()["B_linear"], linear["B"])
    assert "| complete | m ≠ 0 |" in (project / "results/tiny/summary.md").read_text()
    drawn = {path.stem for path in project.glob("results/tiny/figures/*.png")}
    assert drawn == {"overview", "multipoles_ell0_2", "covariance"}
