"""Coarse maps of a survey's galaxies and randoms, on the sky and in depth, for its figure."""

from typing import Any

import numpy as np

from bispoles.inputs.surveys.tracers import DEPTH_STEP, LEAST_DEPTH, N_DEPTHS, Census

# The maps are kept in every result, so they must stay small.
MOST_PIXELS = 2500
N_DEPTH_BINS = 40


def _halved(counts: np.ndarray) -> np.ndarray:
    return counts.reshape(counts.shape[0] // 2, 2, -1, 2).sum(axis=(1, 3))


def _filled_maps(data: Census, randoms: Census, enough: float) -> list[np.ndarray]:
    maps = [data.sky, randoms.sky]
    while maps[0].shape[1] > 4 and np.median(maps[0][maps[0] > 0]) < enough:
        maps = list(map(_halved, maps))
    return maps


def summary(data: Census, randoms: Census) -> dict[str, Any]:
    """Coarse counts of both, as plain lists, with the sky cut open where it is empty."""
    maps = _filled_maps(data, randoms, 5)
    while True:
        n = len(maps[0])
        filled = sum(maps) > 0
        ra = np.flatnonzero(np.any(filled, axis=1))
        dec = np.flatnonzero(np.any(filled, axis=0))
        gaps = np.diff(ra, prepend=ra[-1] - n)
        first = ra[gaps.argmax()] - n * (gaps.argmax() > 0)
        ra = first + np.arange(n - gaps.max() + 1)
        dec = np.arange(dec[0], dec[-1] + 1)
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
