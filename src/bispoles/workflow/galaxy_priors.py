"""Priors as a command line or a config writes them. The Snakefile checks them without the fit."""

import math
from collections.abc import Sequence
from typing import Any

from bispoles.core.errors import BispolesError


def parse_priors(words: Sequence[str] | None, option: str) -> dict[str, Any]:
    """Each word is NAME=VALUE, or for a Gaussian prior NAME=MEAN:WIDTH."""
    found: dict[str, Any] = {}
    for word in words or ():
        name, _, text = (part.strip() for part in word.partition("="))
        try:
            numbers = [float(part) for part in text.split(":")]
        except ValueError:
            numbers = []
        counts = (1, 2) if option == "priors" else (1,)
        if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
            pair = ", or b2=0:1 for a Gaussian's mean and width" if option == "priors" else ""
            raise BispolesError(f"{option} has {word!r}; write growth_rate=0.75 for a value{pair}.")
        if name in found:
            raise BispolesError(f"{option} has {name} twice; keep one of them.")
        found[name] = numbers[0] if len(numbers) == 1 else tuple(numbers)
    return found
