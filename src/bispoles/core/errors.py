"""The one error that bad input raises."""

import difflib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class BispolesError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class TooLarge(BispolesError):
    """The work does not fit into the memory."""


class Impossible(BispolesError):
    """A model has no values at these parameters. Their posterior is 0."""


@contextmanager
def stopping() -> Iterator[None]:
    """Within a Snakefile, bad input ends the run with its one line, and no traceback."""
    try:
        yield
    except BispolesError as error:
        print(f"bispoles: error: {error}", file=sys.stderr)
        sys.exit(1)


def refuse_unknown(names: Iterable[object], known: Iterable[str], what: str) -> None:
    known = sorted(known)
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name).strip().lower(), known, n=1)
            remedy = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}."
            raise BispolesError(f"{name!r} is not a {what}; {remedy}")
