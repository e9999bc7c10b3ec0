"""The cores and memory that this process may really use."""

import os
from pathlib import Path

import psutil

GB = 1e9
LANES = 16  # this many values make whole vectors on any CPU
_CGROUP = Path("/sys/fs/cgroup")


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [int(quota) / int(period) for quota, period in _limits("cpu.max")]
    return max(1, round(min([allowed or 1, *quotas])))


def memory() -> int:
    """Bytes free for new work, within the limits of a container or a cluster job."""
    limits = _limits("memory.max") + _limits("memory.limit_in_bytes")
    return min([psutil.virtual_memory().available, *(int(words[0]) for words in limits)])


def _limits(name: str) -> list[list[str]]:
    """The numeric settings of this name in the process's control groups and their parents."""
    found = []
    try:
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                if (file := _CGROUP / controller / folder / name).exists():
                    found.append(file.read_text().split())
    except OSError:  # not Linux
        pass
    return [words for words in found if words[0].isdigit()]
