"""Which randoms go with which of a run's mocks. Their names decide, and never their order."""

import os
import re
from collections.abc import Sequence

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log

_WILDCARDS = r"((?:\*\*/|[*?]|\[[^]]+\])+)"
Pairing = dict[str, list[str]]  # each mock's files of randoms
Keys = dict[str, tuple[str, ...]]  # what tells each file from the others


def randoms_of(
    mocks: Sequence[str],
    randoms: list[str],
    patterns: tuple[list[str], list[str]],
    own_randoms: bool | None,
) -> Pairing:
    """`patterns` are the globs of the mocks and of the randoms. `own` is the key own_randoms."""
    if own_randoms is False or len(mocks) == 1:
        return dict.fromkeys(mocks, randoms)
    paired = (
        _by_folder(mocks, randoms)
        or _by_wildcards(mocks, randoms, patterns)
        or _by_words(mocks, randoms)
    )
    if paired is None and own_randoms:
        raise BispolesError(
            f"own_randoms is set, but the {len(randoms)} files of randoms do not pair up with the "
            f"{len(mocks)} mocks; name them alike, as in mock*/data.fits and mock*/ran*.fits."
        )
    if paired and own_randoms is None:
        log.warning(
            "Going by the names, each mock has its own randoms: %s has %s. Set own_randoms to "
            "true to confirm that, or to false to share them all.",
            mocks[0],
            " and ".join(paired[mocks[0]][:3]),
        )
    return paired or dict.fromkeys(mocks, randoms)


def _matched(mocks: Keys, randoms: Keys) -> Pairing:
    """Each mock gets the randoms whose key begins with its own. Mocks that share a key get none."""
    paired: Pairing = {mock: [] for mock in mocks}
    owners = {key: mock for mock, key in mocks.items()}
    if len(owners) < len(mocks):
        return paired
    for path, key in randoms.items():
        beginnings = (key[:length] for length in range(len(key), 0, -1))
        owner = next((owners[start] for start in beginnings if start in owners), None)
        if owner:
            paired[owner].append(path)
    return paired


def _is_complete(paired: Pairing, randoms: list[str]) -> bool:
    """Randoms that no mock claims would be shared ones."""
    return all(paired.values()) and sum(map(len, paired.values())) == len(randoms)


def _by_folder(mocks: Sequence[str], randoms: list[str]) -> Pairing | None:
    """Randoms in other folders belong to mocks that are not in this run."""

    def folders(paths: Sequence[str]) -> Keys:
        return {path: (os.path.dirname(os.path.realpath(path)),) for path in paths}

    paired = _matched(folders(mocks), folders(randoms))
    lacking = [mock for mock in mocks if not paired[mock]]
    if lacking and len(mocks) - len(lacking) > 1:
        raise BispolesError(
            f"{lacking[0]} has no randoms in its folder, unlike other mocks; add them, or set "
            "own_randoms to false to share them all."
        )
    return None if lacking else paired


def _by_wildcards(
    mocks: Sequence[str], randoms: list[str], patterns: tuple[list[str], list[str]]
) -> Pairing | None:
    """The randoms' first wildcards stand for the same text as those of their mock."""
    paired = _matched(
        {path: _wildcard_texts(path, patterns[0]) for path in mocks},
        {path: _wildcard_texts(path, patterns[1]) for path in randoms},
    )
    return paired if _is_complete(paired, randoms) else None


def _wildcard_texts(path: str, patterns: list[str]) -> tuple[str, ...]:
    for pattern in patterns:
        fixed = re.split(_WILDCARDS, os.path.normpath(os.path.expanduser(pattern)))[::2]
        match = re.fullmatch("(.*?)".join(map(re.escape, fixed)), os.path.normpath(path), re.S)
        if match:
            return match.groups()
    return ()


def _by_words(mocks: Sequence[str], randoms: list[str]) -> Pairing | None:
    """What sets a mock's name apart, such as its number, stands at one place in its randoms'."""
    of_mocks = _varying_words(mocks)
    of_randoms = _varying_words(randoms)
    found: list[Pairing] = []
    for start in range(max(map(len, of_randoms.values()))):
        paired = _matched(of_mocks, {path: words[start:] for path, words in of_randoms.items()})
        if _is_complete(paired, randoms) and paired not in found:
            found.append(paired)
    if len(found) > 1:
        one, other = (pairing[mocks[0]] for pairing in found[:2])
        raise BispolesError(
            f"The randoms of {mocks[0]} could be {' and '.join(one[:3])}, or "
            f"{' and '.join(other[:3])}; give the mock's number a wildcard of its own, the first, "
            "as in rand_*_?.fits, or set own_randoms to false to share them all."
        )
    return found[0] if found else None


def _varying_words(paths: Sequence[str]) -> Keys:
    """Each path's words and numbers, without those that all paths begin or end with."""
    split = [re.findall(r"\d+|[^\W\d_]+", os.path.normpath(path)) for path in paths]
    split = [[word.lstrip("0") or "0" for word in words] for words in split]
    for end in (0, -1):
        while all(split) and len({words[end] for words in split}) == 1:
            for words in split:
                words.pop(end)
    return {path: tuple(words) for path, words in zip(paths, split, strict=True)}
