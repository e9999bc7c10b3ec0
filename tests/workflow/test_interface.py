"""What copies of the workflow import, and which code their reruns follow."""

import ast
import re
import tarfile

import pytest
from helpers import DATA, ROOT

import bispoles
from bispoles import workflow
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
    page = (ROOT / "docs" / "workflow.md").read_text()
    for name in workflow.__all__:
        assert callable(getattr(workflow, name))
        assert f"`{name}`" in page


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    ("script", "followed", "ignored"),
    [
        ("accumulate", ["rings/cell_sums", "compute/simd"], ["plots/maps", "theory/loop"]),
        ("rings", ["readers/snapshot", "fields/assignment", "rings/store"], ["plots/style"]),
        ("simulate", ["theory/simulation"], ["readers/snapshot", "rings/tiles"]),
        ("figure", ["plots/maps"], ["rings/tiles"]),
    ],
)
def test_reruns_follow_the_code(tmp_path, released, script, followed, ignored):
    with tarfile.open(DATA / "workflow_0.1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    path = (tmp_path if released else ROOT) / "workflow" / "scripts" / f"{script}.py"
    used = {f"{file.parent.name}/{file.stem}" for file in used_files(path)}
    assert used >= set(followed)
    assert not used & set(ignored)
