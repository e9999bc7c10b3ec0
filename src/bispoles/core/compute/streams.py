"""Random numbers for bispoles' own use, which no user's catalogue was drawn with.

A catalogue from `default_rng(0)` and a subsample chosen with `default_rng(0)` would be the same
numbers, so the subsample would be the points of lowest RA.
"""

import numpy as np

_KEY = 0x62697370_6F6C6573_9E3779B9_7F4A7C15  # any number that nobody would type as a seed


def stream(purpose: str, *numbers: int) -> np.random.Generator:
    """The same for the same purpose and numbers, and independent of every other."""
    label = int.from_bytes(purpose.encode(), "little")
    words = [int(number) >> shift & 0xFFFFFFFF for number in numbers for shift in (0, 32)]
    return np.random.default_rng(np.random.SeedSequence([_KEY, label], spawn_key=words))
