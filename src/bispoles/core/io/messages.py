"""Lines for the user: the same on the command line, in Python and in a job's log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("bispoles")


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A program that has set up its own console log gets each line there, once.
        if not any(type(handler) is logging.StreamHandler for handler in logging.root.handlers):
            level = "warning: " if record.levelno >= logging.WARNING else ""
            print(f"bispoles: {level}{record.getMessage()}", file=sys.stderr)


log.addHandler(_Lines())
log.setLevel(log.level or logging.INFO)


@contextmanager
def recorded_warnings(repeats: bool = True) -> Iterator[list[str]]:
    """A list that gains each warning as it is given. Without `repeats`, each is given once."""
    warnings: list[str] = []

    def record_warning(record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in warnings
        if record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return is_new or repeats

    log.addFilter(record_warning)
    try:
        yield warnings
    finally:
        log.removeFilter(record_warning)


@contextmanager
def silenced() -> Iterator[None]:
    """Hide the messages of work that another step repeats, with its warnings."""
    before = log.disabled
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = before


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.0f} hours"
