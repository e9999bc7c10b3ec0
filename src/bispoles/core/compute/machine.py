"""The cores and memory that this process may really use."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

GB = 1e9
CACHE_LINE = 64  # bytes
LANES = 16  # this many values make whole vectors on any CPU
PAIRS = 4  # products in a tile of sums, which then fills the registers
STACKED_POINTS = 8192  # small planes are transformed in stacks of this size, to spare Python calls
PLANES_PER_TASK = 4, 20  # the fewest and the most; more are quicker, but take memory
_CGROUP = Path("/sys/fs/cgroup")
_CPU_INFO = Path("/proc/cpuinfo")
_MEMBERSHIP = Path("/proc/self/cgroup")


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [float(allowed or 1)]
    for group in _groups():
        words = _words(group, "cpu.max") or _words(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(words) == 2 and words[0].isdigit():  # no limit is "max", or -1 in version 1
            quotas.append(int(words[0]) / int(words[1]))
    return max(1, round(min(quotas)))


def has_avx512() -> bool:
    with suppress(OSError):  # not Linux
        return "avx512f" in _CPU_INFO.read_text()
    return False


def memory() -> int:
    """Bytes free for new work, within the limits of a container or a cluster job."""
    free = [psutil.virtual_memory().available]
    process = psutil.Process()
    if hasattr(process, "rlimit"):  # what `ulimit -v` allows
        allowed = process.rlimit(psutil.RLIMIT_AS)[0]
        if allowed != psutil.RLIM_INFINITY:
            free.append(max(allowed - process.memory_info().vms, 0))
    for group in _groups():
        for limit_file, usage_file, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.high", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            limit, *usage = _words(group, limit_file, usage_file) or [""]
            if limit.isdigit() and _words(group, limit_file):
                stat = _words(group, "memory.stat")
                sizes = dict(zip(stat[::2], stat[1::2], strict=False))
                # Cached files count as used, but give way.
                cached = sum(int(sizes.get(f"{prefix}{s}_file", 0)) for s in ("active", "inactive"))
                free.append(max(int(limit) - max(sum(map(int, usage)) - cached, 0), 0))
    return min(free)


def _groups() -> list[Path]:
    """The folders of the process's control groups, and of their parents."""
    try:
        entries = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:  # not Linux
        return []
    return [
        _CGROUP / controller / folder
        for _, controllers, group in entries
        for controller in dict.fromkeys([controllers, *controllers.split(",")])
        for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents)
    ]


def _words(group: Path, *names: str) -> list[str]:
    words = []
    for name in names:
        with suppress(OSError):
            words += (group / name).read_text().split()
    return words
