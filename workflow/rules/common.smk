import os
import shlex
import sys
from pathlib import Path

from bispoles import BispolesError
from bispoles.workflow import Run, load_config, sign_in, to_flags

ROOT = Path(workflow.basedir)
os.environ.update(BISPOLES_ROOT=str(ROOT))  # for profiles, whatever the working folder is
SCRIPTS = ROOT.joinpath("workflow", "scripts")
# The executor is not known yet, but every cluster needs --jobs.
ON_CLUSTER = workflow.remote_exec or workflow.resource_settings.nodes is not None

try:
    config = load_config(
        [ROOT.joinpath("config", "config.yaml"), *workflow.config_settings.configfiles],
        workflow.config_settings.config,
        ROOT.joinpath("workflow", "schemas", "config.schema.yaml"),
    )
    RUN = Run(
        config,
        SCRIPTS,
        cores=None if ON_CLUSTER else workflow.resource_settings.cores or 1,
        check_files=workflow.is_main_process,
        resources={
            name: workflow.global_resources[name].value
            for name in ("busy_cores", "mem_mb")
            if name in workflow.global_resources
        },
    )
except BispolesError as error:
    print(f"bispoles: error: {error}", file=sys.stderr)
    sys.exit(1)

RESULTS = RUN.folder
TEMPORARY = RUN.temporary
# A file's name holds a digest of the settings, inputs and code that made it, so it cannot go stale.
DIGEST = RUN.digests

if workflow.is_main_process:
    sign_in(RUN.local)

if RUN.local:
    print(f"bispoles: {RUN.plan()}", file=sys.stderr)
    # Whatever --cores says, run no more at once than this machine can hold.
    for name, limit in RUN.machine_limits().items():
        if name not in workflow.global_resources:
            workflow.register_resource(name, limit)


def shell_prefix():
    """Jobs use the Python that runs Snakemake, whether its environment is activated or not."""
    scripts = shlex.quote(str(SCRIPTS))
    programs = shlex.quote(os.path.dirname(sys.executable))
    words = f'BISPOLES_SCRIPTS={scripts} PATH={programs}:"$PATH"'
    return f"set -euo pipefail; export {words}; ".replace("{", "{{").replace("}", "}}")


shell.prefix(shell_prefix())


def verbatim(value):
    """A parameter in which Snakemake must not look for wildcards."""
    return lambda wildcards: value


def gate(wildcards):
    """By now the executor is known, so a local run with --jobs keeps its disk limit too."""
    runs_here = workflow.is_main_process and not workflow.non_local_exec_or_dryrun
    files = RUN.gate(wildcards.realization) if RUN.local or runs_here else []
    return [ancient(path) for path in files]


def big_temp(path):
    return temp(path, group_jobs=bool(config["scratch"]))


def simulated_field(wildcards):
    if RUN.simulates:
        return f"{TEMPORARY}/{wildcards.realization}.field.h5"
    return []


def own_file(wildcards):
    """Users' files are not inputs to Snakemake, which would read braces in their names."""
    return [] if RUN.simulates else RUN.inputs[wildcards.realization]


def figure_files(*stems):
    return [f"{RESULTS}/figures/{stem}.{kind}" for stem in stems for kind in ("png", "pdf")]


def figure_outputs(stem, caption, category):
    png, pdf = figure_files(stem)
    caption = str(ROOT.joinpath("workflow", "report", f"{caption}.rst"))
    return [report(png, caption=caption, category=category, labels={"figure": stem}), pdf]


def log_file(name):
    return f"{RESULTS}/logs/{name}.log"


TIMES_RINGS = RUN.simulates and RUN.has_rings and config["runtime_grids"]

# Shards are separate jobs; otherwise a cluster runs a realization's three rules as one.
REALIZATION_GROUP = "realization" if config["shards"] == 1 and not RUN.local else None


wildcard_constraints:
    realization="[0-9a-f]+",
    shard="[0-9]+",
