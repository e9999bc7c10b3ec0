"""Threads whose results come back in order, so that sums do not depend on their number."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[object]:
    """BLAS threads would fight ours, and change the last bits of its sums."""
    return _blas().limit(limits=1)


def _is_watched() -> bool:
    """Whether messages go to a terminal or a notebook, and not to a log."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class _NoBar:
    def update(self, n: int = 1) -> None:
        pass


@dataclass(frozen=True)
class Workers:
    """How many threads to use, and whether long work may draw a bar."""

    threads: int = 1
    progress: bool = True
    quiet: bool = False  # no bar, and no line on what was read

    def counter(self, label: str, total: int | None = None) -> AbstractContextManager[Any]:
        """A progress bar, whose `update` counts finished work."""
        if self.quiet or not self.progress or not _is_watched():
            return nullcontext(_NoBar())
        from tqdm import tqdm  # a job that writes to a log is spared its import

        return tqdm(total=total, desc=label, delay=1, leave=False)

    def map(
        self, work: Callable[[Task], Outcome], tasks: Sequence[Task], label: str
    ) -> Iterator[Outcome]:
        with self.counter(label, len(tasks)) as bar, serial_blas():
            for outcome in map(work, tasks) if self.threads == 1 else self._pooled(work, tasks):
                bar.update()
                yield outcome

    def map_in_processes(
        self, work: Callable[[Task], Outcome], tasks: Sequence[Task], label: str
    ) -> Iterator[Outcome]:
        """As `map`, for work that threads cannot share. With joblib a script needs no guard."""
        import joblib

        n_jobs = self.threads if len(tasks) > 1 else 1
        with (
            self.counter(label, len(tasks)) as bar,
            joblib.parallel_config("loky", inner_max_num_threads=1),
        ):
            parallel = joblib.Parallel(n_jobs, return_as="generator")
            for outcome in parallel(map(joblib.delayed(work), tasks)):
                bar.update()
                yield outcome

    def run(self, work: Callable[[Task], object], tasks: Sequence[Task], label: str) -> None:
        deque(self.map(work, tasks, label), maxlen=0)

    def _pooled(self, work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> Iterator[Outcome]:
        pool = ThreadPoolExecutor(self.threads)
        pending: deque[Future[Outcome]] = deque()
        try:
            for task in tasks:
                pending.append(pool.submit(work, task))
                if len(pending) > 3 * self.threads:  # bounds the results held in memory
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
