"""The quick workflow through a real one-node SLURM on loopback: `make test-slurm`.

It needs root and Debian's slurm-wlm and munge. The daemons live in private mount, network and
process namespaces, so a machine's own SLURM config and daemons are never touched.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, run, snakemake, snakemake_command

import bispoles

QUICK = ["--configfile", "config/quick.yaml"]
CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
MinJobAge=3600
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=/run/slurm/spool
SlurmctldLogFile={logs}/slurmctld.log
SlurmdLogFile={logs}/slurmd.log
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000 TmpDisk=1000
PartitionName=main Nodes=ALL Default=YES State=UP
"""
START = """
set -e
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, getaddrinfo offers no IPv4
for folder in /etc/slurm /etc/munge /run /var/lib/munge /var/log/munge; do
    mount -t tmpfs -o mode=755 private "$folder"
done
mkdir -p /run/munge /run/slurm/state /run/slurm/spool
cp "$1" /etc/slurm/slurm.conf
mungekey --create
munged --force
slurmctld
slurmd
shift
exec "$@"
"""


def drive(cancelled, command):
    """Inside the namespaces: run the workflow, and cancel one realization while it runs."""
    workflow = subprocess.Popen(command)
    while workflow.poll() is None:
        running = run("squeue", "-h", "-t", "R", "-o", "%i %M %k", check=False).stdout.splitlines()
        # One that has just begun, so that it cannot end before the signal arrives.
        victims = [
            line.split()[0] for line in running if re.search(r" 0:0[01] .*realization", line)
        ]
        is_under_way = any(Path().glob("results/quick/sums/*.h5"))
        if victims and is_under_way and not cancelled.exists():
            run("scancel", victims[-1])
            cancelled.write_text(victims[-1])
        time.sleep(0.5)
    states = run("squeue", "-h", "-t", "all", "-o", "%i %T %k").stdout
    cancelled.with_name("states").write_text(states)
    return workflow.returncode


def run_on_slurm(project, tmp_path, *arguments):
    """Returns the project's folder, which it moves."""
    tools = ("unshare", "ip", "munged", "slurmctld", "slurmd")
    if os.geteuid() or not all(map(shutil.which, tools)):
        pytest.fail(f"This test needs root and {tools}; install slurm-wlm, munge and iproute2.")
    host = socket.gethostname().split(".")[0]
    (tmp_path / "slurm.conf").write_text(CONFIG.format(host=host, logs=tmp_path))
    (scratch := tmp_path / "scratch").mkdir()
    # The SLURM plugin does not quote the working folder.
    project = project.rename(tmp_path / "project")

    command = snakemake_command(
        *("--profile", "profiles/slurm", *arguments),
        *("--slurm-status-command", "squeue", "--slurm-no-account"),
        *("--slurm-init-seconds-before-status-checks", 5, "--seconds-between-status-checks", 5),
        config=None,
    )
    private = ["unshare", "--mount", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
    inside = ["sh", "-c", START, "sh", tmp_path / "slurm.conf", sys.executable, __file__]
    environment = {"NODE_SCRATCH": str(scratch), "SLURM_CONF": "/etc/slurm/slurm.conf"}
    environment["PYTHONPATH"] = str(ROOT / "tests")
    words = [*private, *inside, tmp_path / "cancelled", *command]
    run(*words, cwd=project, env=environment, timeout=1800)
    return project


@pytest.mark.slurm
def test_slurm_gives_the_local_numbers(project, tmp_path):
    config = ["--config", "threads=1", "scratch=$NODE_SCRATCH"]
    project = run_on_slurm(project, tmp_path, *QUICK, *config)
    states = (tmp_path / "states").read_text()
    assert f"{(tmp_path / 'cancelled').read_text()} CANCELLED" in states
    assert states.count("realization") == 20 + 1  # one job each, and the retry
    assert not (project / "results" / "quick" / "stores").exists()
    snakemake(project, "results/local/multipoles.h5", *QUICK, "--config", "name=local", config=None)
    cluster, local = (
        bispoles.load(project / f"results/{n}/multipoles.h5") for n in ("quick", "local")
    )
    pd.testing.assert_frame_equal(cluster.to_frame(), local.to_frame(), check_exact=True)


@pytest.mark.slurm
def test_slurm_runs_a_scan_of_shells_in_shards(project, tmp_path):
    config = ["n_grid=24", "n_realizations=2", "binning=shells", "lmax=2", "threads=1", "shards=2"]
    scan = ["name=shells", "scan={f_ng: [0.25, 0.5]}"]
    project = run_on_slurm(project, tmp_path, "--config", *scan, *config)
    local = "results/local/multipoles.h5"
    snakemake(project, local, "--config", "name=local", *config, config=None)
    found = bispoles.load(project / "results/shells/f_ng=0.5/multipoles.h5")
    expected = bispoles.load(project / local)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), check_exact=True)
    assert (project / "results/shells/figures/scan.png").exists()


if __name__ == "__main__":
    sys.exit(drive(Path(sys.argv[1]), sys.argv[2:]))
