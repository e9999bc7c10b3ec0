"""A fit's options and files, which the Snakefile must know without loading the fit."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import whole_number

POWER_RANGE = 0, 0.2  # in h/Mpc: where the model is known to hold
K_RANGE = 0, 0.08
FEWEST_STEPS = 10
OF_MOCKS = "mocks.csv"
OF_CHAIN = ("chain.txt", "chain.paramnames", "chain.ranges", "corner.png")
FIT_FILES = ("summary.md", "best_fit.json", "model.csv", "residuals.png", *OF_CHAIN, OF_MOCKS)


def check_chain(max_steps: int | None, seed: int) -> None:
    """Refuse now what the chain would refuse after the best fit."""
    whole_number("seed", seed, 0, 2**63 - 1)
    if max_steps:
        whole_number("Unless it is 0, max_steps", max_steps, FEWEST_STEPS)


def as_words(priors: Any) -> Any:
    """A mapping such as {b1: 2, b2: [0, 1]} as the words b1=2 and b2=0:1. Words stay."""
    if not isinstance(priors, Mapping | list | tuple):
        return priors
    if not isinstance(priors, Mapping):
        parts = (as_words(item) if isinstance(item, Mapping) else [item] for item in priors)
        return list(itertools.chain(*parts))
    words = []
    for name, prior in priors.items():
        if isinstance(prior, Mapping) and prior.keys() == {"mean", "width"}:
            prior = prior["mean"], prior["width"]
        numbers = prior if isinstance(prior, list | tuple) else [prior]
        words.append(f"{name}={':'.join(map(str, numbers))}")
    return words


def parse_priors(words: Sequence[str] | None, option: str) -> dict[str, Any]:
    """Each word is NAME=VALUE, for a Gaussian prior NAME=MEAN:WIDTH, or NAME=free."""
    found: dict[str, Any] = {}
    for word in as_words(words) or ():
        name, _, text = (part.strip() for part in word.partition("="))
        if name in found:
            raise BispolesError(f"{option} has {name} twice; keep one of them.")
        if option == "priors" and text == "free":
            found[name] = text
            continue
        try:
            numbers = [float(part) for part in text.split(":")]
        except ValueError:
            numbers = []
        counts = (1, 2) if option == "priors" else (1,)
        if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
            pair = ", or b2=0:1 for a Gaussian's mean and width" if option == "priors" else ""
            raise BispolesError(f"{option} has {word!r}; write growth_rate=0.75 for a value{pair}.")
        found[name] = numbers[0] if len(numbers) == 1 else tuple(numbers)
    return found
