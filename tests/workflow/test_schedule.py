"""Which jobs a run plans, and how they share a machine."""

import itertools
import re

import numpy as np
import pytest
from helpers import ROOT, jobs_in, planned, snakemake

import bispoles
from bispoles.workflow import Run, load_config
from bispoles.workflow.schedule import OVER_FILES, threads_that_fill

TABLE = "results/tiny/multipoles.csv"


def paper_run(cores=None, resources=None, **keys):
    schema = ROOT / "workflow/schemas/config.schema.yaml"
    config = load_config([ROOT / "config/config.yaml"], keys, schema)
    return Run(config, ROOT / "workflow/scripts", cores, False, resources)


@pytest.mark.parametrize("count", [19, 20, 21])
def test_each_realization_of_the_paper_takes_the_three_rules(project, count):
    jobs = jobs_in(snakemake(project, "-n", "--config", f"n_realizations={count}", config=None))
    assert {rule: n for rule, n in jobs.items() if n > 1} == dict.fromkeys(OVER_FILES, count)
    assert "measure_in_memory" not in jobs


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
    [(64_000, 10, 8, 4), (64_000, 31, 32, 1), (32_000, 31, 16, 2), (12_000, 10, 4, 8)],
)
def test_32_cores_are_kept_busy_within_the_memory_and_the_disk(
    memory_mb, temp_gb, at_once, threads
):
    run = paper_run(32, {"busy_cores": 32, "mem_mb": memory_mb}, temp_gb=temp_gb)
    assert f"{at_once} realization(s) at a time, with {threads} thread(s)" in run.plan()
    for rule in OVER_FILES:
        asked = run.resources(rule)
        assert at_once * asked["busy_cores"] == 32
        assert at_once * asked["mem_mb"](None, attempt=1) <= memory_mb
    not_waiting = [name for name in run.realizations if not run.gate(name)]
    assert at_once <= len(not_waiting) <= temp_gb / 0.944


def test_most_cores_are_busy_however_few_jobs_fit():
    for cores, most_jobs in itertools.product(range(1, 65), repeat=2):
        threads = threads_that_fill(cores, most_jobs)
        assert threads * min(most_jobs, cores // threads) >= 2 * cores / 3


def test_a_job_that_uses_scratch_asks_slurm_for_that_disk():
    run = paper_run(scratch="$TMPDIR")
    (flag,) = {run.resources(rule)["slurm_extra"] for rule in OVER_FILES}
    assert 944 <= int(re.fullmatch(r"--tmp=(\d+)M", flag)[1]) < 1000
    assert "slurm_extra" not in run.resources("predict")
    assert "slurm_extra" not in paper_run().resources("transform")


def test_snakemake_finds_no_fault_in_the_rules_but_that_they_share_one_environment(project):
    report = snakemake(project, "--lint", check=False).stderr
    found = set(re.findall(r"^ +\* (.*):$", report, re.M))
    assert found == {"Specify a conda environment or container for each rule."}
