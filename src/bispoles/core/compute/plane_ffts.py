"""The cosine sums of planes along y and z, by pruned FFTs.

On a large plane these beat the matrix products of `cosine_sums`. The planes at x and at -x are the
real and the imaginary part of one complex plane, whose modes hold all eight classes. After the
transform along z, only the wanted u_z take the one along y.
"""

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.fft import Transforms

TILE = 8  # complex values in a cache line, which are transposed together


def transform(
    upper: np.ndarray, lower: np.ndarray, transforms: Transforms, sums: np.ndarray
) -> None:
    """Write sums[class, u_y, u_z], from the planes at x and at -x."""
    dtype = np.result_type(upper, np.complex64)
    along_z = transforms.plan(upper.shape, dtype, (1,))
    along_y = transforms.plan((2 * sums.shape[2] - 1, len(upper)), dtype, (1,))
    _join(upper, lower, along_z.input_array)
    along_z.execute()
    _columns_to_lines(along_z.output_array, along_y.input_array)
    along_y.execute()
    _modes_to_classes(along_y.output_array, sums)


@kernel
def _join(upper: np.ndarray, lower: np.ndarray, plane: np.ndarray) -> None:
    for y in range(len(plane)):
        for z in range(plane.shape[1]):
            plane[y, z] = complex(upper[y, z], lower[y, z])


@kernel
def _columns_to_lines(plane: np.ndarray, lines: np.ndarray) -> None:
    """Take the columns of the lowest wave numbers, in an FFT's order."""
    skipped = plane.shape[1] - len(lines)
    for first in range(0, len(plane), TILE):
        for line in range(len(lines)):
            column = uint64(line + skipped if 2 * line > len(lines) else line)
            for y in range(first, min(first + TILE, len(plane))):
                lines[line, uint64(y)] = plane[uint64(y), column]


@kernel
def _modes_to_classes(modes: np.ndarray, sums: np.ndarray) -> None:
    """Turn modes[u_z, u_y] into sums by class. A cosine is half the sum of two opposite waves.

    A sine is i times half their difference.
    """
    for y in range(sums.shape[1]):
        for z in range(sums.shape[2]):
            even_here = modes[z, y] + modes[z, -y]  # in u_y, at this u_z
            odd_here = modes[z, y] - modes[z, -y]
            even_opposite = modes[-z, y] + modes[-z, -y]
            odd_opposite = modes[-z, y] - modes[-z, -y]
            by_class = (
                (even_here + even_opposite) * 0.25,
                (even_here - even_opposite) * 0.25j,
                (odd_here + odd_opposite) * 0.25j,
                (odd_here - odd_opposite) * -0.25,
            )
            for symmetry in range(4):
                sums[symmetry, y, z] = (
                    by_class[symmetry].real + by_class[symmetry].imag
                )  # even in x
                sums[symmetry + 4, y, z] = by_class[symmetry].real - by_class[symmetry].imag
