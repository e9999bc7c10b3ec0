"""The generic profile, against mock PBS commands."""

import os

import pytest
from helpers import ROOT, run, snakemake_command

NO_HISTORY = (
    'case "$1" in -x) echo "qstat: PBS is not configured to maintain job history"; exit 1;; esac\n'
)


def mock(folder, **commands):
    (folder := folder / "mocks").mkdir()
    for name, body in commands.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}:{os.environ['PATH']}"}


@pytest.mark.parametrize(
    ("qstat", "state"),
    [
        ("echo job_state = F; echo Exit_status = 0", "success"),
        ("echo job_state = F; echo Exit_status = 271", "failed"),
        ("echo qstat: cannot connect to server", "running"),
        (NO_HISTORY + "echo job_state = R", "running"),
        (NO_HISTORY + "echo qstat: Unknown Job Id 7", "success"),
    ],
)
def test_status(tmp_path, qstat, state):
    script = ROOT / "profiles" / "generic" / "status.sh"
    assert run("sh", script, "7", env=mock(tmp_path, qstat=qstat)).stdout == f"{state}\n"


@pytest.mark.slow
def test_jobs_end_without_history_in_another_folder_and_ask_for_scratch(project, tmp_path):
    qsub = f'echo "$@" >> {tmp_path}/calls; for script; do :; done; sh "$script" >&2; echo 7'
    path = mock(tmp_path, qsub=qsub, qstat=NO_HISTORY + "echo qstat: Unknown Job Id 7")
    places = ["--snakefile", project / "Snakefile", "--directory", tmp_path / "work"]
    profile = ["--profile", project / "profiles" / "generic", "--seconds-between-status-checks", 1]
    profile += ["--default-resources", f"tmpdir={tmp_path}"]  # which replaces the profile's own
    config = ["n_realizations=1", f"scratch={tmp_path}"]
    command = snakemake_command("--until", "accumulate", *places, *profile, config=config)
    run(*command, cwd=tmp_path, env=path | {"CI": "true"}, timeout=400)
    assert (tmp_path / "work/results/tiny/sums/0000.0.h5").exists()
    geometry, realization = (tmp_path / "calls").read_text().splitlines()
    assert ":scratch=" not in geometry
    assert "mb:scratch=2mb " in realization
