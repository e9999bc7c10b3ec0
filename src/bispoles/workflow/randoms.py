"""Which randoms go with which of a run's mocks."""

import os
import re
from collections.abc import Sequence

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log

_WILDCARDS = r"((?:\*\*/|[*?]|\[[^]]+\])+)"


def randoms_of(
    mocks: Sequence[str],
    randoms: list[str],
    patterns: tuple[list[str], list[str]],
    own: bool | None,
) -> dict[str, list[str]]:
    """Each mock's files of randoms. `patterns` are the globs of the mocks and of the randoms."""
    paired = None if own is False else _pair(mocks, randoms, patterns)
    if paired is None and own and len(randoms) % len(mocks) == 0:
        each = len(randoms) // len(mocks)
        return {mock: randoms[i * each : (i + 1) * each] for i, mock in enumerate(mocks)}
    if paired is None and own:
        raise BispolesError(
            f"own_randoms is set, but the {len(randoms)} files of randoms do not pair up with the "
            f"{len(mocks)} mocks; name them alike, as in mock*/data.fits and mock*/ran*.fits."
        )
    if paired and own is None:
        log.warning(
            "Going by the names, each mock has its own randoms: %s has %s. Set own_randoms to "
            "true to confirm that, or to false to share them all.",
            mocks[0], " and ".join(paired[mocks[0]][:3]),
        )  # fmt: skip
    return paired or dict.fromkeys(mocks, randoms)


def _pair(
    mocks: Sequence[str], randoms: list[str], patterns: tuple[list[str], list[str]]
) -> dict[str, list[str]] | None:
    """By their folder, or else by the text that the wildcards stand for."""
    folders = {path: [os.path.dirname(os.path.realpath(path))] for path in [*mocks, *randoms]}
    texts = {path: _wildcard_texts(path, patterns[0]) for path in mocks}
    texts |= {path: _wildcard_texts(path, patterns[1]) for path in randoms}
    for keys in (folders, texts):
        owners = {tuple(keys[mock]): mock for mock in mocks}
        if not 1 < len(owners) == len(mocks):
            continue
        paired: dict[str, list[str]] = {mock: [] for mock in mocks}
        for path in randoms:
            key = tuple(keys[path][: len(keys[mocks[0]])])
            if key in owners:
                paired[owners[key]].append(path)
        n_paired = sum(map(len, paired.values()))
        # Randoms that no mock claims are shared ones, unless they lie in other mocks' folders.
        if all(paired.values()) and (n_paired == len(randoms) or keys is folders):
            return paired
        if keys is folders and sum(map(bool, paired.values())) > 1:
            lacking = next(mock for mock in mocks if not paired[mock])
            raise BispolesError(
                f"{lacking} has no randoms in its folder, unlike other mocks; add them, or set "
                "own_randoms to false to share them all."
            )
    return None


def _wildcard_texts(path: str, patterns: list[str]) -> list[str]:
    for pattern in patterns:
        fixed = re.split(_WILDCARDS, os.path.normpath(os.path.expanduser(pattern)))[::2]
        if match := re.fullmatch("(.*?)".join(map(re.escape, fixed)), os.path.normpath(path), re.S):
            return list(match.groups())
    return []
