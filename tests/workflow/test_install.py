"""The package, installed outside the checkout, runs the main job."""

import shutil
import site
import sys
import sysconfig
import venv

import pytest
from helpers import ROOT, TINY_RUN, run

import bispoles

SOURCES = ["src", "workflow", "config", "profiles", "envs"]
FILES = [
    "Snakefile",
    "pyproject.toml",
    "README.md",
    "LICENSE",
    ".gitignore",
    ".snakemake-workflow-catalog.yml",
]
OFFLINE = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
QUICK_COMPILE = {"NUMBA_OPT": "0"}  # a new install has no cached kernels


@pytest.mark.slow
def test_an_installed_copy_runs_the_workflow(tmp_path):
    source = tmp_path / "source"
    for name in SOURCES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in FILES:
        shutil.copy(ROOT / name, source)

    # A new environment borrows this one's libraries, but not its link to the checkout.
    venv.create(environment := tmp_path / "environment")
    packages = sysconfig.get_path("purelib", "venv", {"base": str(environment)})
    with open(f"{packages}/borrowed.pth", "w") as file:
        file.write("\n".join(site.getsitepackages()))
    python = environment / "bin" / "python"

    # From git, pip builds a wheel of the tracked files only.
    if shutil.which("git"):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            run("git", *words, cwd=source)
    origin = f"git+{source.as_uri()}" if shutil.which("git") else source
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", tmp_path, origin)
    run(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", *tmp_path.glob("*.whl"))
    shutil.rmtree(source)

    location = run(python, "-c", "import bispoles; print(bispoles.__file__)", cwd=tmp_path).stdout
    assert location.startswith(packages)
    run(environment / "bin" / "bispoles", "init", project := tmp_path / "project")
    figure = "results/tiny/figures/multipoles_ell0_2.png"
    run(
        python,
        "-m",
        "snakemake",
        figure,
        "--cores",
        2,
        "--config",
        *TINY_RUN,
        cwd=project,
        env=QUICK_COMPILE,
    )
    assert (
        bispoles.load(project / "results/tiny/multipoles.h5").to_frame()["B_complete"].notna().all()
    )
    assert (project / figure).exists()
