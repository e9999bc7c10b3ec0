"""From a grid to the modes of a set of wave vectors.

Δ(k) = (V / number of grid cells) x forward FFT. The field is read one slice at a time, and
only the wave numbers that the set reaches are kept.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bispoles.core.compute.fft import Transforms
from bispoles.core.compute.parallel import Workers
from bispoles.core.settings.options import WINDOWS
from bispoles.inputs.fields.waves import WaveVectors

WINDOW_ORDER = {name: order for order, name in enumerate(WINDOWS, 1)}


@dataclass(frozen=True)
class Modes:
    """Δ[plane, mode] = scale x values. Values stay near 1, so float32 cannot overflow."""

    values: np.ndarray
    scale: float
    local: dict[int, np.ndarray] = field(default_factory=dict)  # [harmonic, plane, mode] by degree
    # Where the modes come from a sharp grid: the mean of Δ* times L_ell(k . n) Δ over the images of
    # each mode of an octant, for ell = 0, and with an observer for 2 and 4.
    power: dict[int, np.ndarray] = field(default_factory=dict)

    def only(self, waves: WaveVectors) -> "Modes":
        """The leading planes and columns, which are those of these wave vectors."""
        values = self.values[: waves.n_planes, : len(waves.ux)]
        return replace(self, values=np.ascontiguousarray(values))


def grid_modes(
    read_slice: Callable[[int], np.ndarray], reverse: bool, waves: WaveVectors, workers: Workers
) -> np.ndarray:
    """[plane, mode]: the forward FFT of a grid, over the square root of its size.

    read_slice(i) gives float64 slice i of the stored array, which is the field's transpose
    if `reverse`.
    """
    settings = waves.settings
    stored_axes = np.argsort(settings.axes)  # 0 and 1 are transverse, and 2 is the line of sight
    shape = settings.shape
    if reverse:
        stored_axes = stored_axes[::-1]
        shape = shape[::-1]
    reach = np.array(waves.reach)[stored_axes]
    second = np.concatenate([np.arange(reach[1] + 1), np.arange(-reach[1], 0)])
    pruned = np.empty((shape[0], len(second), reach[2] + 1), dtype=settings.complex_type)
    transforms = Transforms()
    norm = 1 / math.sqrt(math.prod(shape))

    def transform_slice(i: int) -> None:
        along_last = transforms.forward(read_slice(i), (1,))[:, : reach[2] + 1]
        pruned[i] = transforms.forward(along_last, (0,))[second] * norm

    def transform_across(j: int) -> None:
        pruned[:, j] = transforms.forward(pruned[:, j].astype(complex), (0,))

    modes = np.empty((waves.n_planes, len(waves.ux)), dtype=settings.complex_type)

    def gather(plane: int) -> None:
        u = np.array([waves.ux, waves.uy, np.full_like(waves.ux, plane)])[stored_axes]
        sign = np.where(u[2] < 0, -1, 1)  # the other half of a real field's modes is conjugate
        modes[plane] = pruned[tuple(u * sign)]
        modes[plane].imag *= sign

    workers.run(transform_slice, range(shape[0]), "Transform")
    workers.run(transform_across, range(len(second)), "Transform")
    workers.run(gather, range(waves.n_planes), "Transform")
    modes[0, 0] = 0  # k = 0 takes no part
    return modes


def scale_by_axis(
    modes: np.ndarray, waves: WaveVectors, factor: Callable[[np.ndarray], np.ndarray]
) -> None:
    """Multiply by the product over the three axes of factor(wave number / grid size)."""
    nx, ny, nz = (waves.settings.shape[axis] for axis in waves.settings.axes)
    modes *= factor(waves.ux / nx) * factor(waves.uy / ny)
    modes *= factor(np.arange(len(modes)) / nz)[:, None]


def remove_window(modes: np.ndarray, waves: WaveVectors, scheme: str) -> None:
    """Divide by the transform of the shape that points were spread with."""
    scale_by_axis(modes, waves, lambda u: np.sinc(u) ** -WINDOW_ORDER[scheme])


def unit_scale(waves: WaveVectors) -> float:
    """What turns the output of `grid_modes` into Δ."""
    return waves.settings.volume / math.sqrt(math.prod(waves.settings.shape))
