"""FFTW transforms whose bits depend on the data alone.

Plans are estimated, never timed, and each runs on one thread in buffers of its own.
"""

import math
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.compute.machine import CACHE_LINE

if TYPE_CHECKING:
    from pyfftw import FFTW
FLAGS = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
# From this side and this highest wave number on, FFTs transform a plane faster than matrices do.
LEAST_SIDE = 320
LEAST_REACH = 80
SMALL_PRIMES = 2 * 3 * 5 * 7 * 11 * 13  # FFTW is slow on lengths with other factors


class Transforms(threading.local):
    """Unnormalised transforms, planned once per thread and shape.

    Each returns the plan's own buffer, which the next call of that shape overwrites.
    """

    def __init__(self) -> None:
        self._plans: dict[tuple[object, ...], FFTW] = {}

    def plan(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype,
        axes: tuple[int, ...],
        backward: bool = False,
    ) -> "FFTW":
        """A plan between position space, of this shape and type, and Fourier space."""
        key = (shape, dtype, axes, backward)
        if key not in self._plans:
            half = (*shape[:-1], shape[-1] // 2 + 1) if dtype.kind == "f" else shape
            buffers = [
                empty_aligned(shape, dtype),
                empty_aligned(half, np.result_type(dtype, np.complex64)),
            ]
            self._plans[key] = _plan(
                *(buffers[::-1] if backward else buffers),
                axes=axes,
                direction="FFTW_BACKWARD" if backward else "FFTW_FORWARD",
            )
        return self._plans[key]

    def plans_by_axis(self, shape: tuple[int, int, int], dtype: np.dtype) -> tuple["FFTW", "FFTW"]:
        """Two plans that, run in turn, transform the complex grids [i, x, y] in the first's input.

        FFTW's estimated 2D plans are up to twice as slow.
        """
        key = (shape, dtype)
        if key not in self._plans:
            grids, halfway = (empty_aligned(shape, dtype) for _ in range(2))
            self._plans[key] = (
                _plan(grids, halfway, axes=(2,)),
                _plan(halfway, grids, axes=(1,)),
            )
        return self._plans[key]

    def forward(self, values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        return _execute(self.plan(values.shape, values.dtype, axes), values)

    def backward(self, modes: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        return _execute(self.plan(modes.shape, modes.dtype, axes, backward=True), modes)

    def backward_real(self, modes: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        return _execute(self.plan(shape, modes.real.dtype, (0, 1), backward=True), modes)


def _plan(*buffers: np.ndarray, **options: Any) -> "FFTW":
    import pyfftw  # it brings much of SciPy, which a job without transforms is spared

    return pyfftw.FFTW(*buffers, flags=FLAGS, **options)


def _execute(plan: "FFTW", values: np.ndarray) -> np.ndarray:
    plan.input_array[...] = values
    plan.execute()
    return plan.output_array


def beats_matrices(shape: Sequence[int], reach: float) -> bool:
    """Whether FFTs are quicker for planes of this shape, wanted up to this wave number."""
    # A product of small primes divides a high power of them all.
    has_small_factors = all(SMALL_PRIMES**20 % int(n) == 0 for n in shape)
    return has_small_factors and min(shape) >= LEAST_SIDE and reach >= LEAST_REACH


def wave_numbers(n: int, length: float) -> np.ndarray:
    """k along one axis, in the order of an FFT."""
    return 2 * np.pi * np.fft.fftfreq(n, length / n)


def empty_aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Storage aligned to cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw.data, -raw.ctypes.data % CACHE_LINE)
