"""Boxes of haloes: cuts on a column, and the mean of three lines of sight."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, assert_same, run, skewed_field, snakemake

import bispoles

OPTIONS = SMALL | {"n_grid": 12}
MOVED = OPTIONS | {"velocity_factor": 0.01}


@pytest.fixture
def haloes():
    rng = np.random.default_rng(0)
    positions = dict(zip("xyz", 100 * rng.uniform(size=(3, 3000)) ** 1.3, strict=True))
    velocities = dict(zip(("vx", "vy", "vz"), rng.normal(0, 300, (3, 3000)), strict=True))
    return pd.DataFrame(positions | velocities | {"mass": 10 ** rng.uniform(12, 14, 3000)})


def test_a_cut_keeps_the_rows_that_meet_every_condition(haloes):
    found = bispoles.measure(haloes, 100, where=["mass >= 3e12", "mass<5e13"], **OPTIONS)
    expected = bispoles.measure(haloes.query("3e12 <= mass < 5e13"), 100, **OPTIONS)
    assert_same(found, expected, 1e-9)
    assert_same(found, expected, 1e-9, "B_shot")


@pytest.mark.parametrize(
    ("where", "message"),
    [("mass = 3", "one of <="), ("mas > 3", "mass"), ("mass > 1e15", "column's own unit")],
)
def test_a_bad_cut_is_refused(haloes, where, message):
    with pytest.raises(bispoles.BispolesError, match=message):
        bispoles.measure(haloes, 100, where=where, **OPTIONS)


def test_a_grid_has_no_columns_to_cut():
    with pytest.raises(bispoles.BispolesError, match="where"):
        bispoles.measure(skewed_field((12, 12, 12)), 100, where="mass > 1", **SMALL)


def test_three_axes_give_the_mean_of_three_measurements(haloes):
    each = [bispoles.measure(haloes, 100, los=axis, **MOVED) for axis in "xyz"]
    found = bispoles.measure(haloes, 100, los=["x", "y", "z"], **MOVED)
    mean = sum(result.to_frame()["B"] for result in each) / 3
    assert_same(found, each[0].to_frame().assign(B=mean), 1e-5)
    quadrupole = sum(result.power["P_2"] for result in each) / 3
    np.testing.assert_allclose(found.power["P_2"], quadrupole, rtol=1e-4)
    with pytest.raises(bispoles.BispolesError, match="line of sight is fixed"):
        bispoles.measure(skewed_field((12, 12, 12)), 100, los="xyz", **SMALL)


@pytest.mark.slow
def test_the_command_and_the_workflow_take_both(haloes, project):
    haloes.to_csv(project / "haloes.csv", index=False)
    expected = bispoles.measure(haloes, 100, los="xyz", where="mass > 1e13", **MOVED)
    flags = "--box-size 100 --n-grid 12 --k1-edges 0.1 0.2 0.25 --shape-bins 2 --lmax 2"
    flags += " --velocity-factor 0.01 --los x y z --where mass>1e13 -o out.h5"
    run(sys.executable, "-m", "bispoles", "measure", "haloes.csv", *flags.split(), cwd=project)
    assert_same(bispoles.load(project / "out.h5"), expected, 1e-6)

    config = MOVED | {"files": "haloes.csv", "box_size": 100}
    config |= {"los": ["x", "y", "z"], "where": "mass > 1e13"}
    (project / "mine.json").write_text(json.dumps(config))
    snakemake(project, "results/files/summary.md", "--configfile", "mine.json", config=None)
    found = bispoles.load(project / "results/files/multipoles.h5")
    assert found.about["n_realizations"] == 1
    assert_same(found, expected, 1e-6)
