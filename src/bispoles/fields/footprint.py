"""Compares where a survey's galaxies and its randoms lie, on the sky and in depth."""

from typing import Any

import numpy as np

from bispoles.errors import BispolesError
from bispoles.fields.tracers import DEPTH_STEP, LEAST_DEPTH, N_DEPTHS, Census, Tracers
from bispoles.io.messages import log

SUSPECT, WRONG = 0.04, 0.2  # shares of one catalogue that lie where the other has nothing
UNLIKE = 0.2  # the largest gap between the two cumulative distributions in depth
WELL_FILLED = 20  # points a pixel, so that chance leaves none empty
MOST_PIXELS, N_DEPTH_BINS = 2500, 40  # kept in a result, for its figure


def _halved(counts: np.ndarray) -> np.ndarray:
    return counts.reshape(counts.shape[0] // 2, 2, -1, 2).sum(axis=(1, 3))


def _filled_maps(data: Census, randoms: Census, enough: float) -> list[np.ndarray]:
    maps = [data.sky, randoms.sky]
    while maps[0].shape[1] > 4 and np.median(maps[0][maps[0] > 0]) < enough:
        maps = list(map(_halved, maps))
    return maps


def compare(data: Tracers, randoms: Tracers) -> None:
    own, other = data.census, randoms.census
    if other.count < own.count:
        raise BispolesError(
            f"{randoms.name} has {other.count} randoms for {own.count} galaxies, and fewer randoms "
            "than galaxies would swamp them with noise; give more, or swap the two files."
        )
    depths = [np.abs(census.depths) for census in (own, other)]
    spans = [(np.cumsum(d) > 0) & (np.cumsum(d[::-1])[::-1] > 0) for d in depths]
    kinds = [
        ("sky", _filled_maps(own, other, WELL_FILLED), None, "use the randoms of this footprint"),
        ("depth", depths, spans, "use the randoms of this sample, or cut both with --z-range"),
    ]
    for kind, counts, covered, remedy in kinds:
        for i, (inside, outside) in enumerate([(data, randoms), (randoms, data)]):
            empty = ~covered[1 - i] if covered else counts[1 - i] == 0
            share, chance = counts[i][empty].sum() / counts[i].sum(), 10 / own.count
            message = (
                f"The galaxies and the randoms differ in {kind}: {share:.0%} of "
                f"{inside.name} lies where {outside.name} has no point; {remedy}."
            )
            if share > WRONG + chance:
                raise BispolesError(message)
            if share > SUSPECT + chance:
                log.warning("%s", message)
    cumulative = [np.cumsum(d) / d.sum() for d in depths]
    if (gap := np.abs(cumulative[0] - cumulative[1]).max()) > UNLIKE + 2 / own.count**0.5:
        log.warning(
            "The galaxies and the randoms differ in depth: their n(z) by up to %.0f%%.", 100 * gap
        )


def summary(data: Census, randoms: Census) -> dict[str, Any]:
    """Coarse counts of both, as plain lists, with the sky cut open where it is empty."""
    maps = _filled_maps(data, randoms, 5)
    while True:
        n, filled = len(maps[0]), sum(maps) > 0
        ra, dec = np.flatnonzero(np.any(filled, axis=1)), np.flatnonzero(np.any(filled, axis=0))
        gaps = np.diff(ra, prepend=ra[-1] - n)
        first = ra[gaps.argmax()] - n * (gaps.argmax() > 0)
        ra, dec = first + np.arange(n - gaps.max() + 1), np.arange(dec[0], dec[-1] + 1)
        if len(ra) * len(dec) <= MOST_PIXELS:
            break
        maps = list(map(_halved, maps))
    edges = np.exp(LEAST_DEPTH + DEPTH_STEP * np.arange(N_DEPTHS + 1))
    held = np.flatnonzero(np.abs(data.depths) + np.abs(randoms.depths))
    coarse = np.linspace(edges[held[0]], edges[held[-1] + 1], N_DEPTH_BINS + 1)
    return {
        "ra_edges": (np.append(ra, ra[-1] + 1) * 360 / n).tolist(),
        "dec_edges": np.degrees(
            np.arcsin(2 * np.append(dec, dec[-1] + 1) / maps[0].shape[1] - 1)
        ).tolist(),
        "sky": [counts[np.ix_(ra, dec)].astype(int).tolist() for counts in maps],
        "depth_edges": coarse.tolist(),
        "depth": [
            np.diff(np.interp(coarse, edges[1:], np.cumsum(c.depths))).tolist()
            for c in (data, randoms)
        ],
    }
