"""What copies of the workflow import, and which code their reruns follow."""

import ast
import re
import shutil
import sys
from pathlib import Path

import caps
import pandas as pd
import pytest
import spectra
from helpers import ROOT, run
from plans import runs_of

import bispoles
from bispoles import workflow
from bispoles.core.settings.options import MODEL
from bispoles.workflow import load_config
from bispoles.workflow.fingerprint import code_of
from bispoles.workflow.stage_settings import unused_code

# Runs a script, and prints the functions of bispoles that were called, other than by an import.
TRACED = """
import runpy, sys, traceback
called = set()
def note(frame, event, argument):
    if "src/bispoles" in frame.f_code.co_filename and frame.f_code not in called:
        callers = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
        if not any("importlib._bootstrap" in file for file in callers):
            called.add(frame.f_code)
sys.setprofile(note)
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
sys.setprofile(None)
for code in called:
    print(code.co_filename, code.co_qualname, sep="\\t")
"""


def test_copies_import_declared_names_only():
    declared = {"bispoles": bispoles.__all__, "bispoles.workflow": workflow.__all__}
    texts = [path.read_text() for path in ROOT.glob("workflow/*/*.[ps][ym]*") if path.is_file()]
    lines = re.findall(
        r"^ *((?:from|import) bispoles[^(\n]*(?:\([^)]*\))?)", "\n".join(texts), re.M
    )
    assert len(lines) > 10
    for node in ast.parse("\n".join(lines)).body:
        assert {alias.name for alias in node.names} <= set(declared[node.module])


def test_the_interface_exists_and_is_documented():
    page = (ROOT / "docs" / "reference.md").read_text()
    for name in workflow.__all__:
        assert callable(getattr(workflow, name))
        assert f"### {name}\n" in page


@pytest.mark.parametrize("binning", ["shapes", "shells"])
def test_a_rule_runs_only_code_that_its_digest_covers(tmp_path, binning):
    geometry, field, store, sums, ensemble = (tmp_path / f"{name}.h5" for name in "abcde")
    grid = ["--n-grid", 12, "--box-size", 10]
    jobs = {
        "geometry": [*grid, "--lmax", 0, "--binning", binning, "-o", geometry],
        "simulate": [*grid, "--seed", 1, "-o", field],
        "transform": [field, "--geometry", geometry, "-o", store],
        "accumulate": [store, "--geometry", geometry, "-o", sums],
        "ensemble": [sums, "--geometry", geometry, "-o", ensemble],
    }
    unused = unused_code(runs_of(ROOT, binning=binning, n_grid=12, lmax=0, k1_edges=None)["paper"])
    for name, flags in jobs.items():
        script = ROOT / "workflow" / "scripts" / f"{name}.py"
        covered = code_of((script,), unused)
        printed = run(sys.executable, "-c", TRACED, script, *flags).stdout
        called = set()
        for file, function in re.findall(r"^(.*src/bispoles.*)\t(.*)$", printed, re.M):
            # A class's special methods count with the class, and a nested function with its own.
            outer = re.sub(r"\.(<|__).*", "", function)
            # These only find modules, or print.
            has_no_effect = re.search("__init__|compat|lazy|messages", file)
            if "<" not in outer and not has_no_effect:
                called.add((Path(file), outer))
        assert len(called) > 20
        assert sorted(called - covered) == [], name


def test_a_digest_notices_real_changes_of_code_that_runs_only(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "import sys, pathlib; from bispoles.workflow.fingerprint import code_digest\n"
        "print(code_digest(*map(pathlib.Path, sys.argv[1:])))"
    )

    def after(path, old, new):
        file = tmp_path / "src" / "bispoles" / path
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new, 1))
        names = ("simulate", "transform", "accumulate")
        scripts = [ROOT / f"workflow/scripts/{name}.py" for name in names]
        return run(sys.executable, "-c", code, *scripts, env={"PYTHONPATH": str(tmp_path / "src")})

    first = after("estimators/rings/tiles.py", "", "").stdout
    assert after("estimators/rings/tiles.py", "Packs runs", "Puts runs").stdout == first
    assert after("plots/style.py", "DPI = 140", "DPI = 14").stdout == first
    assert after("theory/galaxies.py", '"b_tidal"', '"tidal"').stdout == first
    assert after("estimators/rings/tiles.py", "n_sums = 0", "n_sums = 1").stdout != first


def test_a_stated_binning_beats_an_implied_one(tmp_path):
    (tmp_path / "mine.yaml").write_text("binning: shapes")
    files = [ROOT / "config/config.yaml", tmp_path / "mine.yaml"]
    schema = ROOT / "workflow/schemas/config.schema.yaml"
    config = load_config(files, {"k_edges": [1, 2]}, schema)
    assert config["binning"] == "shapes"
    with pytest.raises(bispoles.BispolesError, match="k_edges belongs to"):
        runs_of(ROOT, binning="shapes", k_edges=[1, 2])
    assert load_config(files[:1], {"k_edges": [1, 2]}, schema)["k1_edges"] is None


def test_the_base_config_may_choose_shells(project):
    with open(project / "config/config.yaml", "a") as file:
        file.write("\nbinning: shells\n")
    assert not runs_of(project, n_grid=16)["paper"].has_rings


def test_sums_in_memory_equal_those_through_files(tmp_path):
    model = {option.name: option.default for option in MODEL}
    field, geometry, store, *sums = (tmp_path / f"{name}.h5" for name in "abcde")
    workflow.write_geometry(geometry, [16] * 3, [10.0] * 3, lmax=2, shape_bins=2)
    stages = workflow.open_stages(geometry, 1)
    workflow.write_simulation(field, model, 16, 10.0, 7, 3)
    stages.step_one(bispoles.read(field), store)
    stages.step_two(store, sums[0], (0, 1))
    workflow.measure_simulation(sums[1], model, stages, 7, 3)
    pd.testing.assert_frame_equal(*(stages.ensemble([path]).to_frame() for path in sums))


@pytest.fixture
def plan_of_fit(project, monkeypatch):
    """Gives the run of a survey with mocks and a fit, after these edits of its config."""
    monkeypatch.chdir(project)
    caps.points(2000, 2000, caps.NORTH, 1).to_csv("galaxies.csv", index=False)
    caps.points(9000, 2000, caps.NORTH, 2).to_csv("randoms.csv", index=False)
    spectra.write_table("pk.txt")
    usual = {"files": "galaxies.csv", "randoms": "randoms.csv", "n_grid": 32, "box_size": 1600}
    usual |= {"k_edges": [0.01, 0.03], "n_mocks": 50, "b1": 2, "growth_rate": 0.8}
    usual |= {"power_table": "pk.txt", "fit_galaxies": True}

    return lambda **edits: runs_of(project, **usual | edits)


def test_a_fit_is_stale_when_its_data_window_mocks_or_table_change(plan_of_fit):
    def settings(stage, **edits):
        return plan_of_fit(**edits).settings(stage, "files")

    fit = settings("galaxies")
    for edit in ({"lmax": 2}, {"window_precision": 0.1}, {"n_mocks": 60}):
        assert settings("galaxies", **edit) != fit
    mocks = settings("mocks")
    without_mocks = settings("galaxies", n_mocks=None)
    spectra.write_table("pk.txt", 0.9)
    assert settings("mocks") != mocks
    assert settings("galaxies", n_mocks=None) != without_mocks


def test_a_simulation_is_stale_when_its_table_changes(plan_of_fit):
    box = {"files": None, "randoms": None, "n_mocks": None, "fit_galaxies": False}
    box |= {"power_table_unit": "h/Mpc", "length_unit": "Mpc/h"}
    first = {stage: plan_of_fit(**box).settings(stage, "paper") for stage in ("sums", "prediction")}
    spectra.write_table("pk.txt", 0.9)
    for stage, text in first.items():
        assert plan_of_fit(**box).settings(stage, "paper") != text


def test_outputs_that_a_config_does_not_make_go(plan_of_fit, project):
    folder = project / "results/files"
    (folder / "galaxies").mkdir(parents=True)
    for name in ("galaxies/summary.md", "galaxies/notes.txt", "mocks.h5", "window.h5"):
        (folder / name).touch()
    plan_of_fit(fit_galaxies=False).remove_leftovers()
    assert {path.name for path in folder.rglob("*.*")} == {"notes.txt", "mocks.h5"}


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"n_mocks": 5}, "raise n_mocks"),
        ({"fit_covariance": "sample"}, "from 1 mocks"),
        ({"k_range": [0.08, 0.02]}, "the lowest k and then the highest"),
        ({"power_range": [0.1, 0.2]}, "widen it"),
        ({"priors": {"q_par": 0}}, "give a positive value"),
        ({"priors": {"b2": [0, 1, 2]}}, "b2=0:1 for a Gaussian"),
        ({"max_steps": 3}, "max_steps"),
    ],
)
def test_a_fit_that_would_fail_at_the_end_is_refused_at_the_start(plan_of_fit, edit, message):
    with pytest.raises(bispoles.BispolesError, match=message):
        plan_of_fit(**edit)


@pytest.mark.parametrize(
    "priors",
    [{"b1": 2, "b2": [0, 1]}, [{"b1": 2}, "b2=0:1"], {"b1": "2", "b2": {"mean": 0, "width": 1}}],
)
def test_priors_may_be_a_mapping(plan_of_fit, priors):
    assert plan_of_fit(priors=priors)["files"].config["priors"] == ["b1=2", "b2=0:1"]
