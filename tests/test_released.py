"""What bispoles 0.1 released keeps working: its module paths and its workflow folders."""

import importlib
import tarfile

import pandas as pd
from helpers import DATA, snakemake

import bispoles


def test_every_module_path_and_name_still_imports():
    lines = (DATA / "names_0.1.txt").read_text().splitlines()
    assert len(lines) > 70
    for module, *names in map(str.split, lines):
        imported = importlib.import_module(f"bispoles.{module}")
        assert [name for name in names if not hasattr(imported, name)] == []


def test_an_old_workflow_folder_gives_the_old_numbers(tmp_path):
    with tarfile.open(DATA / "workflow_0.1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    snakemake(tmp_path, "results/tiny/summary.md", "results/tiny/figures/triangles.png")
    found, expected = (
        bispoles.load(path).to_frame()
        for path in (tmp_path / "results/tiny/multipoles.h5", DATA / "workflow_0.1.csv")
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3, atol=1e-6)
