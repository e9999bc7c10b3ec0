"""What copies of the workflow import, and which code their reruns follow."""

import ast
import re
import shutil
import sys
import tarfile

import pandas as pd
import pytest
from helpers import DATA, ROOT, run

import bispoles
from bispoles import workflow
from bispoles.core.settings.options import MODEL
from bispoles.workflow import load_config
from bispoles.workflow.fingerprint import used_files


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


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    ("script", "followed", "ignored"),
    [
        (
            "accumulate",
            ["rings/cell_sums", "compute/simd"],
            ["plots/maps", "theory/loop", "shells/slab", "results/export"],
        ),
        ("rings", ["readers/snapshot", "fields/assignment", "rings/store"], ["plots/style"]),
        ("simulate", ["theory/simulation"], ["readers/snapshot", "rings/tiles"]),
        ("figure", ["plots/maps"], ["theory/simulation", "shells/slab"]),
    ],
)
def test_reruns_follow_the_code(tmp_path, released, script, followed, ignored):
    with tarfile.open(DATA / "workflow_0.1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    script = "transform" if script == "rings" and not released else script
    path = (tmp_path if released else ROOT) / "workflow" / "scripts" / f"{script}.py"
    used = {f"{file.parent.name}/{file.stem}" for file in used_files(path)}
    assert used >= set(followed)
    assert not used & (set(ignored) - ({"results/export"} if released else set()))


def test_a_digest_notices_real_changes_of_the_chosen_binning_only(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "import sys, pathlib; from bispoles.workflow.fingerprint import code_digest as d\n"
        "print(*(d(pathlib.Path(sys.argv[1]), binning=b) for b in ('shapes', 'shells')))"
    )

    def after(path, old, new):
        file = tmp_path / "src" / "bispoles" / path
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new, 1))
        script, env = ROOT / "workflow/scripts/accumulate.py", {"PYTHONPATH": str(tmp_path / "src")}
        return run(sys.executable, "-c", code, script, env=env).stdout.split()

    rings, shells = after("rings/tiles.py", "", "")
    assert after("rings/tiles.py", "Packs cells", "Puts cells") == [rings, shells]
    same, changed = after("shells/multipole_sums.py", "FEW_MODES = 8000", "FEW_MODES = 80")
    assert (same, changed != shells) == (rings, True)
    assert after("rings/tiles.py", "SEARCH = 24", "SEARCH = 2")[0] != rings


def test_a_stated_binning_beats_an_implied_one(tmp_path):
    (tmp_path / "mine.yaml").write_text("binning: shapes")
    files = [ROOT / "config/config.yaml", tmp_path / "mine.yaml"]
    schema = ROOT / "workflow/schemas/config.schema.yaml"
    config = load_config(files, {"k_edges": [1, 2]}, schema)
    assert config["binning"] == "shapes"
    with pytest.raises(bispoles.BispolesError, match="k_edges belongs to"):
        workflow.Run(config, ROOT / "workflow/scripts", 1, False)
    assert load_config(files[:1], {"k_edges": [1, 2]}, schema)["k1_edges"] is None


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
