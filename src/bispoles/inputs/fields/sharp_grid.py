"""A field in memory, without its assignment window, that an observer may look at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.core.compute import cosine_sums
from bispoles.core.compute.compiled import vectorised
from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import basis_parity, octant_harmonic
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.modes import WINDOW_ORDER, Modes
from bispoles.inputs.fields.waves import UNFADED_SHARE, WaveVectors


@dataclass(frozen=True)
class SharpGrid:
    """Its axes are `settings.axes`, and Δ(k) = scale x Σ values exp(-i k x)."""

    values: np.ndarray
    scale: float
    offsets: Sequence[np.ndarray] = ()  # of the cells from the observer, along each axis

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        scale: float,
        settings: Settings,
        corner: Sequence[float],
        start: Sequence[float] = (0, 0, 0),
    ) -> "SharpGrid":
        """Value [0, 0, 0] lies at `corner`. The observer sees the box from `start` beyond that."""
        offsets = []
        for axis, at in enumerate(settings.observer or ()):
            n = settings.shape[axis]
            side = settings.box_size[axis]
            first = math.ceil(start[axis] / side * n - 1e-6)
            cells = (np.arange(n) - first) % n + first  # those before the first wrap round
            offsets.append(cells * side / n + corner[axis] - at)
        return cls(np.ascontiguousarray(values.transpose(settings.axes)), scale, offsets)

    def sums(
        self, reach: Sequence[int], workers: Workers, ell: int = 0, index: int = 0
    ) -> np.ndarray:
        """The `cosine_sums` of the field times one harmonic of the line of sight."""
        dtype = self.values.dtype
        if ell == 0:
            return cosine_sums.forward(
                self.values.__getitem__, self.values.shape, reach, dtype, workers
            )
        unit = max(np.abs(offset).max() for offset in self.offsets)  # no square may overflow
        x, y, z = ((offset / unit).astype(dtype) for offset in self.offsets)
        recurrence = _recurrence(ell, (index + 1) // 2).astype(dtype)

        def slices(rows: np.ndarray) -> np.ndarray:
            product = np.empty((len(rows), *self.values.shape[1:]), dtype)
            _times_harmonic(self.values, rows, x, y, z, index, recurrence, product)
            return product

        return cosine_sums.forward(slices, self.values.shape, reach, dtype, workers)

    def modes(
        self, waves: WaveVectors, degrees: Sequence[int], workers: Workers, with_power: bool
    ) -> Modes:
        """The modes that are asked for, and on request the power on the octant of wave numbers."""
        reach = waves.reach
        if with_power and waves.holds_power:
            reach = np.maximum(reach, waves.power_reach).tolist()
        plain = self.sums(reach, workers)
        shape = (waves.n_planes, len(waves.ux))

        def gather(sums: np.ndarray, modes: np.ndarray) -> np.ndarray:
            cosine_sums.complex_modes(sums, waves.ux, waves.uy, modes)
            modes[0, 0] = 0  # k = 0 takes no part
            return modes

        dtype = waves.settings.complex_type
        local = {ell: np.empty((2 * ell + 1, *shape), dtype) for ell in degrees}
        power = {0: cosine_sums.times_conjugate(plain, plain, 0)} if with_power else {}
        if power and self.offsets:
            power |= {ell: np.zeros_like(power[0]) for ell in (2, 4)}
        for ell in sorted({*local, *power} - {0}):
            for index in range(2 * ell + 1):
                sums = self.sums(reach, workers, ell, index)
                parity = basis_parity(ell, index)
                if ell in local:
                    gather(sums, local[ell][index])
                if ell in power:
                    product = cosine_sums.times_conjugate(sums, plain, parity)
                    product *= octant_harmonic(ell, index, reach, waves.settings.spacings)
                    power[ell] += -product if parity else product  # two odd axes bring i²
                del sums
        return Modes(gather(plain, np.empty(shape, dtype)), self.scale, local, power)

    def even_harmonics(self, ell: int, workers: Workers) -> dict[int, float]:
        """The weighted means of the line of sight's harmonics that are even in every axis."""
        indices = [i for i in range(2 * ell + 1) if not basis_parity(ell, i)]
        total = self.values.sum(dtype=float)
        return {i: self.sums((0, 0, 0), workers, ell, i)[0].item() / total for i in indices}


def _recurrence(ell: int, m: int) -> np.ndarray:
    """[step, 2]: the first value of `legendre_derivative`, and the factors of each further one."""
    first = math.prod(math.sqrt((2 * k - 1) / (2 * k)) for k in range(1, m + 1))
    n = np.arange(m + 1.0, ell + 1)
    divisor = np.sqrt(n * n - m * m)
    steps = np.column_stack([(2 * n - 1) / divisor, np.sqrt((n - 1) ** 2 - m * m) / divisor])
    return np.vstack([[first * math.sqrt(2 if m else 1), 0], steps])


@vectorised
def _times_harmonic(
    values: np.ndarray,
    rows: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    index: int,
    recurrence: np.ndarray,
    product: np.ndarray,
) -> None:
    """Slices times `basis_harmonic`. Along z, the azimuth does not change."""
    m = (index + 1) // 2
    n = len(z)
    real = values.dtype.type
    cosine = np.empty(n, real)
    sine = np.empty(n, real)
    last = np.empty(n, real)
    for row in range(len(rows)):
        for j in range(len(y)):
            across = real(math.hypot(x[rows[row]], y[j]))
            turn = 1 + 0j
            for _ in range(m):
                turn *= complex(x[rows[row]], y[j]) / (across + 1e-30)
            is_sine = index > 0 and index % 2 == 0
            first = real(recurrence[0, 0] * (turn.imag if is_sine else turn.real))
            source = values[rows[row], j]
            value = product[row, j]
            for i in range(n):
                square = across * across + z[i] * z[i]
                inverse = real(1) / np.sqrt(square + real(1e-30))
                cosine[i] = z[i] * inverse
                sine[i] = across * inverse
                last[i] = 0
                # The observer's own cell has no direction.
                value[i] = first * source[i] if square else 0
            for _ in range(m):
                for i in range(n):
                    value[i] *= sine[i]
            for step in range(1, len(recurrence)):
                up = recurrence[step, 0]
                down = recurrence[step, 1]
                for i in range(n):
                    following = up * cosine[i] * value[i] - down * last[i]
                    last[i] = value[i]
                    value[i] = following


def sharp_bytes(waves: WaveVectors, n_grids: int) -> float:
    """Sharp grids, and the sums and the power that are made from them."""
    settings = waves.settings
    x, y, z = np.maximum(waves.reach, waves.power_reach if waves.holds_power else 0) + 1.0
    values = n_grids * math.prod(settings.shape) + (4 * max(settings.shape) + 24 * x) * y * z
    return values * settings.real_type.itemsize


def padded_grid(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Zeros, with room along z for the grid's own Fourier transform."""
    return np.zeros((*shape[:2], shape[2] // 2 * 2 + 2), dtype)


def sharpened(
    grids: dict[float, np.ndarray], n_z: int, scheme: str, reach: Sequence[int], workers: Workers
) -> np.ndarray:
    """One grid without the window, from padded ones whose points were moved by these cells.

    Well beyond the wave numbers in `reach` its modes fade out. A sharp end would spread each
    point far and wide, to where the line of sight is another. It empties `grids`.
    """
    import scipy.fft

    shifts = list(grids)
    first = grids[next(iter(grids))]
    shape = (*first.shape[:2], n_z)
    dtype = np.result_type(first, np.complex64)
    frequencies = [*map(np.fft.fftfreq, shape[:2]), np.fft.rfftfreq(n_z)]

    def along_axis(axis: int, shift: float) -> np.ndarray:
        u = frequencies[axis]
        moved_back = np.exp(2j * np.pi * shift * u)
        window = np.sinc(u) ** WINDOW_ORDER[scheme]
        return (moved_back / window * _fade(abs(u), reach[axis] / shape[axis])).astype(dtype)

    factors = {shift: [along_axis(axis, shift) for axis in range(3)] for shift in shifts}
    step = max(cosine_sums.CACHED_VALUES // (max(shape[:2]) * n_z), 1)

    def transform_slices(x: int) -> None:
        for grid in grids.values():
            grid.view(dtype)[x : x + step] = scipy.fft.rfft2(grid[x : x + step, :, :n_z])

    def filter_across(y: int) -> None:
        total = 0
        rows = slice(y, y + step)
        for shift, (along_x, along_y, along_z) in factors.items():
            modes = scipy.fft.fft(grids[shift].view(dtype)[:, rows], axis=0)
            modes *= along_y[rows, None] * along_z / len(shifts)
            total = total + modes * along_x[:, None, None]
        first.view(dtype)[:, rows] = scipy.fft.ifft(total, axis=0, overwrite_x=True)

    def transform_back(x: int) -> None:
        values[x : x + step] = scipy.fft.irfft2(first.view(dtype)[x : x + step], shape[1:])

    workers.run(transform_slices, range(0, shape[0], step), "Window")
    workers.run(filter_across, range(0, shape[1], step), "Window")
    grids.clear()
    values = np.empty(shape, first.dtype)
    workers.run(transform_back, range(0, shape[0], step), "Window")
    return values


def _fade(u: np.ndarray, used: float) -> np.ndarray:
    """1 up to a little beyond `used`, then smoothly to 0 at Nyquist."""
    share = np.clip((0.5 - u) / ((1 - UNFADED_SHARE) * (0.5 - used)), 0, 1)
    return share - np.sin(2 * np.pi * share) / (2 * np.pi)
