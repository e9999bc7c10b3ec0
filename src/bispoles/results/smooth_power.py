"""P(k, μ) at any wave vector, from the measured P_0, P_2 and P_4."""

import numpy as np
import pandas as pd

SMOOTHING = 0.5  # in ln k, of P_2 / P_0 and P_4 / P_0, whose noise would inflate every variance
FEWEST_MODES = 80  # in a shell with fewer, the lattice itself makes a P_4
PRIOR_MODES = 10  # where the signal is worth fewer modes than this, it counts as isotropic
LEAST_SHARE = 0.05  # of the total power, in any direction
TABLE_SIZE = 2048
FARTHEST = 4.0  # the table ends at this many times the last k


class SmoothPower:
    """The power without its shot noise. Beyond both ends it goes on as a power law."""

    def __init__(self, table: pd.DataFrame, kappa: float) -> None:
        k = table["k"].to_numpy() / kappa
        signal = table["P_0"].to_numpy()
        self.shot = float(table["P_shot"].mean())
        total = np.maximum(signal + self.shot, 1e-100)
        self._step = FARTHEST * k[-1] / TABLE_SIZE
        steps = self._step * (np.arange(TABLE_SIZE) + 0.5)
        nodes = np.maximum(steps, k[0] / 1.5)

        monopole = np.exp(np.interp(np.log(nodes), np.log(k), np.log(total)))
        monopole *= np.minimum(nodes / k[0], 1) ** np.clip(_slope(k[:3], total[:3]), -2.5, 0)
        last = (k >= 0.7 * k[-1]) | (np.arange(len(k)) >= len(k) - 2)
        falling = np.clip(_slope(k[last], np.maximum(signal, LEAST_SHARE * total)[last]), -6, 0)
        monopole = (monopole - self.shot) * np.maximum(nodes / k[-1], 1) ** falling
        # Before the turnover, P goes on rising as k to at most the first power.
        rising = np.clip(_slope(k[:3], np.maximum(signal, LEAST_SHARE * total)[:3]), 0, 1)
        monopole *= np.minimum(steps / k[0], 1) ** rising

        near = np.exp(-0.5 * (np.log(np.minimum(nodes, k[-1])[:, None] / k) / SMOOTHING) ** 2)
        counts = table["n_modes"].to_numpy()
        weights = near * counts * (counts >= min(FEWEST_MODES, counts.max())) * (signal / total)
        ratios = [
            weights @ (table[name].to_numpy() / total) / (weights @ (signal / total) + PRIOR_MODES)
            for name in ("P_2", "P_4")
        ]
        self._multipoles = monopole * np.array([np.ones(TABLE_SIZE), *ratios])

    def multipoles(self, k: np.ndarray) -> np.ndarray:
        """P_0, P_2 and P_4 along a new first axis."""
        return self._multipoles.take(np.minimum(k / self._step, TABLE_SIZE - 1).astype(int), axis=1)

    def monopole(self, k: np.ndarray) -> np.ndarray:
        return self.multipoles(k)[0]

    def __call__(self, k: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """k is in units of kappa."""
        p0, p2, p4 = self.multipoles(k)
        legendre_2 = (3 * mu**2 - 1) / 2
        legendre_4 = (35 * mu**4 - 30 * mu**2 + 3) / 8
        power = p0 + p2 * legendre_2 + p4 * legendre_4
        return np.maximum(power, LEAST_SHARE * (p0 + self.shot) - self.shot)

    def of_vectors(self, vectors: np.ndarray, los: np.ndarray) -> np.ndarray:
        """P at wave vectors, seen along lines of sight. Both are [axis, number]."""
        k = np.sqrt(np.einsum("ai,ai->i", vectors, vectors))
        return self(k, np.einsum("ai,ai->i", vectors, los) / np.maximum(k, 1e-30))

    def between(self, one: np.ndarray, other: np.ndarray, los: np.ndarray) -> np.ndarray:
        """P of two modes that a window couples. A geometric mean keeps a covariance positive."""
        first, second = (self.of_vectors(vectors, los) + self.shot for vectors in (one, other))
        return np.sqrt(first * second) - self.shot


def _slope(k: np.ndarray, power: np.ndarray) -> float:
    return np.polyfit(np.log(k), np.log(power), 1)[0] if len(k) > 1 else 0.0
