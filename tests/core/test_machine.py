"""The limits of control groups, versions 1 and 2."""

import pytest

from bispoles.core.compute import machine
from bispoles.core.compute.budget import thread_limit

GROUPS = {
    "0::/job/step": {
        "job/memory.max": "9000",
        "job/memory.current": "5000",
        "job/memory.stat": "anon 4000\ninactive_file 700\nactive_file 300",
        "job/step/memory.max": "max",
        "job/step/memory.current": "100",
        "job/cpu.max": "300000 100000",
    },
    "4:memory:/job\n3:cpu,cpuacct:/job": {
        "memory/job/memory.limit_in_bytes": "9000",
        "memory/job/memory.usage_in_bytes": "5000",
        "memory/job/memory.stat": "total_inactive_file 1000",
        "cpu,cpuacct/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/job/cpu.cfs_quota_us": "150000",
        "cpu,cpuacct/job/cpu.cfs_period_us": "50000",
    },
}


@pytest.mark.parametrize("membership", GROUPS)
def test_what_is_used_is_not_free(tmp_path, monkeypatch, membership):
    for name, content in (GROUPS[membership] | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64))
    assert (machine.memory(), machine.cores()) == (5000, 3)


@pytest.mark.parametrize(("value", "threads"), [("1", 1), ("3,2", 3), ("64", 8), ("many", 8)])
def test_the_default_threads_follow_openmps_limit(monkeypatch, value, threads):
    monkeypatch.setattr(machine, "cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert thread_limit(None) == threads
    assert thread_limit(5) == 5
