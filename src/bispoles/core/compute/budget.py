"""The threads and the memory that a piece of work may use."""

import math
import numbers
import os
from collections.abc import Callable
from dataclasses import dataclass

import psutil

from bispoles.core.compute import machine
from bispoles.core.compute.machine import GB
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError, TooLarge
from bispoles.core.settings.checks import whole_number

# Every unit time is that of a core with AVX2, such as Zen 3; see docs/methods/performance.md.
START_SECONDS = 2.0  # imports, and loading the compiled kernels
START_WITH_AVX512 = 0.6  # the share of that, and of reading points, that such a newer core takes
INTERPRETER_BYTES = 0.45 * GB  # Python, the libraries, and Numba while it compiles


@dataclass(frozen=True)
class Plan:
    """How a piece of work will run."""

    threads: int
    peak_bytes: float


@dataclass(frozen=True)
class Limits:
    """What the user allows. None leaves it to the machine."""

    threads: int | None = None
    memory_gb: float | None = None
    progress: bool = True
    quiet: bool = False
    here: bool = True  # whether this machine's free memory is a limit too

    def require(self, need: float) -> None:
        if need > (limit := memory_limit(self.memory_gb, self.here)):
            raise too_large(need + INTERPRETER_BYTES, limit)

    def fit(self, peak_bytes: Callable[[int], float]) -> Plan:
        """The most threads whose peak fits into the memory."""
        limit = memory_limit(self.memory_gb, self.here)
        for threads in range(thread_limit(self.threads), 0, -1):
            if (peak := peak_bytes(threads)) <= limit:
                return Plan(threads, peak)
        raise too_large(peak, limit)

    def workers(self, threads: int) -> Workers:
        return Workers(threads, self.progress, self.quiet)


def expected_seconds(one_core: float, threads: int, reading: float, with_avx512: float) -> float:
    """The time of a command on this machine. A core with AVX-512 sums in that share of the time."""
    summing = one_core / min(threads, machine.cores())
    if machine.has_avx512():
        return START_WITH_AVX512 * (START_SECONDS + reading) + with_avx512 * summing
    return START_SECONDS + reading + summing


def thread_limit(threads: int | None) -> int:
    """The number of threads: every core, or as many as OMP_NUM_THREADS allows on a shared node."""
    if threads is not None:
        return whole_number("threads", threads, 1, 4096)
    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if allowed.isdecimal() and int(allowed) > 0:
        return min(int(allowed), machine.cores())
    return machine.cores()


def memory_limit(memory_gb: float | None, here: bool) -> float:
    if memory_gb is not None and not (isinstance(memory_gb, numbers.Real) and memory_gb > 0):
        raise BispolesError(f"memory_gb is {memory_gb!r}; give a positive number of GB.")
    free = 0.95 * machine.memory() + _held() if here else math.inf
    return free if memory_gb is None else min(free, memory_gb * GB)


def require_free(need: float, what: str, remedy: str) -> None:
    """Refuse beforehand an array that the free memory cannot hold."""
    free = machine.memory()
    if need > free:
        raise TooLarge(
            f"{what} needs {need / GB:.3g} GB of memory, and {free / GB:.2g} GB is free; {remedy}."
        )


def too_large(need: float, limit: float) -> TooLarge:
    return TooLarge(
        f"This needs at least {math.ceil(need / GB * 10) / 10:.1f} GB of memory, and "
        f"{limit / GB:.2g} GB is free or allowed. Raise memory_gb, use a larger machine, or lower "
        "the highest k edge, the number of bins or the grid size."
    )


def _held() -> float:
    """The part of INTERPRETER_BYTES that this process has already, and that is no longer free."""
    return min(psutil.Process().memory_info().rss, INTERPRETER_BYTES)
