"""The one error that bad input raises."""

import difflib
from collections.abc import Iterable
from typing import Any


class BispolesError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class TooLarge(BispolesError):
    """The work does not fit into the memory."""


def refuse_unknown(names: Iterable[Any], known: Iterable[str], what: str) -> None:
    known = sorted(known)
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name).strip().lower(), known, n=1)
            remedy = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}."
            raise BispolesError(f"{name!r} is not a {what}; {remedy}")
