"""Scans and derivatives: which runs they stand for, what those share, and what they give."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SMALL, skewed_field, snakemake
from plans import runs_of

import bispoles
from bispoles.paper.quadratic_field import simulate
from bispoles.theory.power_models import PowerLaw

TINY = {"n_grid": 16, "k1_edges": [2.0, 3.5], "shape_bins": 2, "lmax": 2}


def test_a_stage_lies_in_the_folder_of_the_keys_that_change_it():
    scan = {"f_ng": [0, 0.5], "lmax": [0, 2], "n_realizations": [3, 4]}
    runs = runs_of(ROOT, **TINY, scan=scan)
    point = "paper/f_ng=0.5/lmax=0/n_realizations=4"
    assert len(runs.points) == 8
    assert runs.folder("geometry", point) == "paper/lmax=0"
    assert runs.folder("field", point) == "paper/f_ng=0.5"
    assert runs.folder("sums", point) == runs.folder("prediction", point) == "paper/f_ng=0.5/lmax=0"
    assert runs.folder("ensemble", point) == point


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scan": {"fng": [1]}}, "did you mean f_ng"),
        ({"scan": {"f_ng": 1}}, "give a list"),
        ({"scan": {"f_ng": [1, 1.0]}}, "twice"),
        ({"scan": {"name": ["a", "b"]}}, "outside the scan"),
        ({"scan": {"lmax": [2, 99]}}, "lmax"),
        ({"derivatives": {"f_ng": 0}}, "no positive number"),
        ({"derivatives": {"n_grid": 1}}, "give its low, high and step"),
        ({"derivatives": {"Om": {"low": "a", "high": "b"}}}, "needs low, high and step"),
        ({"derivatives": {"f_ng": 0.1}, "n_realizations": 1}, "several realizations"),
    ],
)
def test_a_bad_scan_or_derivative_is_refused(keys, message):
    with pytest.raises(bispoles.BispolesError, match=message):
        runs_of(ROOT, **TINY | keys)


def test_each_point_is_the_plain_run_of_its_values(project):
    targets = ["results/tiny/scan.csv", "results/tiny/figures/scan.png"]
    config = ["scan={f_ng: [0, 0.25], lmax: [0, 2]}", "n_realizations=1", "predict=false"]
    done = snakemake(project, *targets, config=config)
    assert done.stderr.count("rule simulate:") == done.stderr.count("rule geometry:") == 2
    table = pd.read_csv(project / targets[0])
    assert len(table.groupby(["f_ng", "lmax"])) == 4
    for (f_ng, lmax), rows in table.groupby(["f_ng", "lmax"]):
        field = simulate(16, 16 * 0.56, PowerLaw(), f_ng, 1, 1, 0)
        plain = bispoles.measure(field, 16 * 0.56, k1_edges=[2, 3.5], shape_bins=2, lmax=lmax)
        np.testing.assert_allclose(rows["B"], plain.to_frame()["B"], rtol=1e-9)


@pytest.mark.slow
def test_a_forecast_from_a_suites_files_is_the_librarys(project):
    vectors = {}
    for name, skew, count in (("fid", 1, 3), ("minus", 0.9, 2), ("plus", 1.1, 2)):
        fields = [skew * skewed_field((12, 12, 12), seed) for seed in range(count)]
        for seed, field in enumerate(fields):
            (project / name / str(seed)).mkdir(parents=True)
            np.save(project / name / str(seed) / "cube.npy", field)
        results = [bispoles.measure(field, 100, **SMALL) for field in fields]
        vectors[name] = bispoles.stack(results).vector((0, 0))
    (project / "suite.yaml").write_text(
        "files: fid/*/cube.npy\nbox_size: 100\nk1_edges: [0.1, 0.2, 0.25]\nshape_bins: 2\nlmax: 2\n"
        "fit_covariance: gaussian\n"
        "derivatives: {A s: {low: minus/*/cube.npy, high: plus/*/cube.npy, step: 0.1}}\n"
    )
    target = "results/files/figures/fisher.png"
    snakemake(project, target, "--configfile", "suite.yaml", config=None)
    table = pd.read_csv(project / "results/files/fisher.csv").set_index("multipoles")
    derivative = vectors["minus"], vectors["plus"], 0.1
    fiducial = bispoles.load(project / "results/files/ensemble.h5").vector((0, 0))
    np.testing.assert_allclose(fiducial.realizations, vectors["fid"].realizations, atol=1e-6)
    expected = bispoles.fisher(fiducial, {"A s": derivative}, "gaussian")
    assert list(table.index) == ["monopole", "m = 0", "all m"]
    assert table.loc["all m", "error"] == pytest.approx(expected.errors["A s"])
