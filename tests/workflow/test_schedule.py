"""Which jobs a run plans, and how they share a machine."""

import itertools
import re
import shutil

import numpy as np
import pytest
from helpers import jobs_in, planned, run, snakemake, snakemake_command

import bispoles
from bispoles.workflow.schedule import OVER_FILES, threads_that_fill

TABLE = "results/tiny/multipoles.csv"


def resources_in(dry_run):
    """What a job of each rule asks for."""
    found = re.findall(r"rule (\w+):\n(?:  .*\n)*? +resources: (.*)", dry_run.stdout)
    return {rule: dict(item.split("=", 1) for item in text.split(", ")) for rule, text in found}


def test_each_realization_of_the_paper_takes_the_three_rules(project):
    jobs = jobs_in(snakemake(project, "-n", config=None))
    assert [jobs[rule] for rule in OVER_FILES] == [50] * 3
    assert "measure_in_memory" not in jobs


@pytest.mark.slow
def test_a_finished_realization_is_kept_however_it_was_made(project):
    def measure(*config):
        snakemake(project, TABLE, config=["predict=false", *config])
        return bispoles.load(project / "results/tiny/multipoles.h5").realizations["B"]

    def realization_jobs(*config):
        jobs = planned(project, "predict=false", *config)
        return {rule: n for rule, n in jobs.items() if rule not in ("ensemble", "tables")}

    over_files = measure("n_realizations=1")
    assert realization_jobs("n_realizations=21", "in_memory=true") == {"measure_in_memory": 20}
    mixed = measure("n_realizations=2", "in_memory=true")
    np.testing.assert_array_equal(mixed[:1], over_files)
    assert planned(project, "predict=false", "n_realizations=2") == {}
    assert realization_jobs("n_realizations=21") == dict.fromkeys(OVER_FILES, 19)


@pytest.mark.parametrize(
    ("memory_mb", "temp_gb", "at_once", "threads"),
    [(64_000, 10, 8, 4), (64_000, 31, 32, 1), (12_000, 10, 4, 8)],
)
def test_32_cores_are_kept_busy_within_the_memory_and_the_disk(
    project, memory_mb, temp_gb, at_once, threads
):
    limits = ["--cores", 32, "--resources", "busy_cores=32", f"mem_mb={memory_mb}"]
    command = snakemake_command("-n", *limits, "--config", f"temp_gb={temp_gb}", config=None)
    done = run(*command, cwd=project)
    assert f"{at_once} realization(s) at a time, with {threads} thread(s)" in done.stderr
    for rule in OVER_FILES:
        asked = resources_in(done)[rule]
        assert at_once * int(asked["busy_cores"]) == 32
        assert at_once * int(asked["mem_mb"]) <= memory_mb
        assert 944 <= int(asked["temp_mb"]) <= 1000 * temp_gb / at_once


def test_by_default_the_temporary_files_follow_the_memory_and_the_disk(project):
    limits = ["--cores", 32, "--resources", "busy_cores=32", "mem_mb=64000"]
    done = run(*snakemake_command("-n", *limits, config=None), cwd=project)
    has_room = shutil.disk_usage(project).free > 4 * 31e9
    at_once = int(re.search(r"(\d+) realization\(s\) at a time", done.stderr)[1])
    assert at_once == 32 if has_room else 8 <= at_once < 32
    asked = resources_in(done)
    assert int(asked["predict"]["busy_cores"]) == 4
    assert int(asked["time_runtime"]["busy_cores"]) == 1


def test_most_cores_are_busy_however_few_jobs_fit():
    for cores, most_jobs in itertools.product(range(1, 65), repeat=2):
        threads = threads_that_fill(cores, most_jobs)
        assert threads * min(most_jobs, cores // threads) >= 2 * cores / 3


def test_a_job_that_uses_scratch_asks_slurm_for_that_disk(project):
    done = snakemake(project, "-n", "--config", "scratch=$TMPDIR", config=None)
    asked = resources_in(done)
    (flag,) = {asked[rule]["slurm_extra"] for rule in OVER_FILES}
    assert 944 <= int(re.fullmatch(r"--tmp=(\d+)M", flag)[1]) < 1000
    assert "slurm_extra" not in asked["predict"]
