"""The workflow behaves as Snakemake's users expect of any."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SMALL, assert_same, jobs_in, run, skewed_field, snakemake, snakemake_command

import bispoles
from bispoles.workflow.engine import Engine

MINE = "name: mine\nn_grid: 16\nn_realizations: 3\nk1_edges: [2, 3.5]\nruntime_grids: []\n"


def test_a_configfile_line_is_used_or_refused(project):
    (project / "mine.yaml").write_text(MINE)
    snakefile = project / "Snakefile"
    original = snakefile.read_text()
    line = 'configfile: "mine.yaml"\n'
    snakefile.write_text(line + original)
    done = snakemake(project, "-n", config=None)
    assert jobs_in(done)["simulate"] == 3
    assert "results/paper" not in done.stdout

    snakefile.write_text(original + line)
    late = snakemake(project, "-n", config=None, check=False)
    assert late.returncode != 0
    assert "move that line above" in late.stderr


@pytest.mark.slow
def test_as_a_module_it_measures_files_that_the_importers_rule_makes(project, tmp_path):
    (mine := tmp_path / "mine").mkdir()
    field = skewed_field((12, 12, 12))
    np.save(mine / "raw.npy", field)
    config = SMALL | {"name": "mine", "files": ["made/a.npy"], "n_grid": 12, "box_size": 100}
    (mine / "config.json").write_text(json.dumps(config))
    (mine / "Snakefile").write_text(
        'configfile: "config.json"\n'
        f"module other:\n    snakefile: {str(project / 'Snakefile')!r}\n    config: config\n"
        "use rule * from other\n"
        'rule copy:\n    input: "raw.npy"\n    output: "made/a.npy"\n'
        '    shell: "cp {input} {output}"\n'
    )
    target = "results/mine/ensemble.h5"
    snakemake(mine, target, config=None)
    assert_same(bispoles.load(mine / target), bispoles.measure(field, 100, **SMALL), 1e-9)
    assert jobs_in(snakemake(mine, "-n", target, config=None)) == {}
    np.save(mine / "raw.npy", 2 * field)
    assert {"copy", "accumulate"} <= jobs_in(snakemake(mine, "-n", target, config=None)).keys()


def test_the_limits_of_this_machine_hold_with_jobs_too(project):
    target = "results/tiny/settings/geometry.json"
    done = run(*snakemake_command(target, "--cores", 1024, "--jobs", 1024), cwd=project)
    assert "realization(s) at a time" in done.stderr
    assert "busy_cores=1024" not in done.stderr


def test_snakemake_finds_no_fault_in_the_rules(project):
    assert "good condition" in snakemake(project, "--lint").stderr


def test_a_change_within_snakemake_is_named():
    with pytest.raises(bispoles.BispolesError, match=r"has changed a part .* install snakemake=="):
        Engine(SimpleNamespace()).local_cores()
