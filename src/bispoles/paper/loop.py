"""The f³ term of the local quadratic field, as a ratio to its leading term.

    B^r = 2 f (P1 P2 + P2 P3 + P3 P1) + 8 f³ T,    T = (1/V) Σ_q P(q) P(k1 - q) P(k3 + q)

q runs over the periodic grid, because that is where the field was squared.
"""

import math

import numpy as np
import scipy.fft
from scipy.ndimage import map_coordinates

from bispoles.core.compute.fft import wave_numbers
from bispoles.core.settings.common import Settings
from bispoles.theory.models import power_pairs
from bispoles.theory.power_models import PowerSpectrum, on_modes

NODE_RATIO = 1.15  # between the values of k1 at which T is computed


def loop_sums(
    power: PowerSpectrum, shape: list[int], box: list[float], nodes: np.ndarray
) -> np.ndarray:
    """T[node, x, z], for k1 on plane `node` of the z axis and every k3 with k_y = 0."""
    kx, ky, kz = map(wave_numbers, shape, box)
    total = np.zeros((len(nodes), shape[0], shape[2] // 2 + 1), dtype=complex)
    for y in range(shape[1] // 2 + 1):
        sheet = on_modes(power, np.sqrt(kx[:, None] ** 2 + ky[y] ** 2 + kz**2))
        transform = scipy.fft.rfft2(sheet) * len({y, -y % shape[1]})
        for i, node in enumerate(nodes):
            total[i] += scipy.fft.rfft2(sheet * np.roll(sheet, node, axis=1)).conj() * transform
    return scipy.fft.irfft2(total, (shape[0], shape[2])) / math.prod(box)


class LoopRatio:
    """T / (P1 P2 + P2 P3 + P3 P1), interpolated in shape and in ln k1."""

    def __init__(self, power: PowerSpectrum, settings: Settings) -> None:
        shape = [settings.shape[axis] for axis in settings.axes]
        box = [settings.box_size[axis] for axis in settings.axes]
        self._dx = 2 * np.pi / box[0]
        self._dz = 2 * np.pi / box[2]
        edges = settings.edges
        low = max(1, math.floor(edges[0] / self._dz))
        high = min(max(low + 1, math.ceil(edges[-1] / self._dz)), shape[2] // 2)
        count = 2 + int(math.log(high / low) / math.log(NODE_RATIO))
        self._nodes = np.unique(np.rint(np.geomspace(low, high, count)).astype(int))

        self._tables = []
        for node, loop in zip(self._nodes, loop_sums(power, shape, box, self._nodes), strict=True):
            # k3 = (x, 0, -z) is the shortest side only for z <= node / 2.
            x, z = np.ogrid[: shape[0] // 2 + 1, : node // 2 + 2]
            p2 = on_modes(power, np.hypot(x * self._dx, (node - z) * self._dz))
            p3 = on_modes(power, np.hypot(x * self._dx, z * self._dz))
            table = loop[x, -z] / power_pairs(power(np.array(node * self._dz)), p2, p3)
            table[0, 0] = min(table[1, 0], table[0, 1])  # k3 = 0 is no triangle
            self._tables.append(table)

    def __call__(self, k1: np.ndarray, k2: np.ndarray, k3: np.ndarray) -> np.ndarray:
        along = (k1**2 + k3**2 - k2**2) / (2 * k1**2)
        across = np.sqrt(np.maximum((k3 / k1) ** 2 - along**2, 0))
        position = np.interp(np.log(k1 / self._dz), np.log(self._nodes), range(len(self._nodes)))
        ratio = np.zeros(np.shape(k1))
        for i, (node, table) in enumerate(zip(self._nodes, self._tables, strict=True)):
            near = np.abs(position - i) < 1
            points = [across[near] * node * self._dz / self._dx, along[near] * node]
            weight = 1 - np.abs(position[near] - i)
            ratio[near] += weight * map_coordinates(table, points, order=1, mode="nearest")
        return ratio
