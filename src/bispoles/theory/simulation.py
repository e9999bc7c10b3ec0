"""The paper's test field: local quadratic non-Gaussianity with linear redshift-space distortion."""

from typing import Any

import numpy as np

from bispoles.compute.fft import Transforms, wave_numbers
from bispoles.compute.parallel import Workers
from bispoles.theory.power_models import PowerSpectrum, on_modes


def simulate(
    n_grid: int,
    box_size: float,
    power: PowerSpectrum,
    f_ng: float,
    beta1: float,
    seed: int,
    realization: int,
    los: str = "z",
    workers: Workers | None = None,
) -> np.ndarray:
    """δ = g + f (g² - <g²>), times 1 + β1 μ² in Fourier space (Eqs. 14 and 16), in float32.

    Each slice has its own random stream, so the field depends on the seed and the
    realization's number alone.
    """
    workers = workers or Workers()
    n, transforms = n_grid, Transforms()
    k = wave_numbers(n, box_size)
    kx, kz = k[: n // 2 + 1, None], k[None, : n // 2 + 1]
    mirror = np.minimum(np.arange(n), n - np.arange(n))  # gains are even in k_x
    modes = np.empty((n, n, n // 2 + 1), dtype=np.complex64)

    def slice_plan() -> Any:
        """Slices are made in the plan's own buffer, because fresh memory is slow."""
        return transforms.plan((n, n), np.dtype(np.float32), (0, 1))

    def draw(x: int) -> None:
        stream = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(realization, x)))
        plan = slice_plan()
        stream.standard_normal(dtype=np.float32, out=plan.input_array)
        plan.execute()
        modes[x] = plan.output_array

    def filter_slices(y: int, gain: np.ndarray) -> None:
        """Finish the transform of the slices at ±k_y, multiply, and start the way back."""
        gain = (gain / n**3).astype(np.float32)[mirror]
        for row in {y, -y % n}:
            spectrum = transforms.forward(modes[:, row], (0,))
            spectrum *= gain
            modes[:, row] = transforms.backward(spectrum, (0,))

    def colour(y: int) -> None:
        variance = on_modes(power, np.sqrt(kx**2 + k[y] ** 2 + kz**2)) * (n / box_size) ** 3
        filter_slices(y, np.sqrt(variance))

    def square(x: int) -> None:
        gaussian, plan = transforms.backward_real(modes[x], (n, n)), slice_plan()
        values = np.square(gaussian, out=plan.input_array)
        values *= f_ng
        values += gaussian
        plan.execute()
        modes[x] = plan.output_array

    def distort(y: int) -> None:
        squared = kx**2 + k[y] ** 2 + kz**2
        along = {"x": kx, "y": k[y], "z": kz}[los] ** 2
        # Dropping the mean subtracts <g²>.
        gain = (1 + beta1 * along / np.where(squared > 0, squared, 1)) * (squared > 0)
        filter_slices(y, gain)

    field = modes.view(np.float32)[:, :, :n]  # each slice overwrites its own modes

    def finish(x: int) -> None:
        field[x] = transforms.backward_real(modes[x], (n, n))

    every, half = range(n), range(n // 2 + 1)
    stages = [(draw, every), (colour, half), (square, every), (distort, half), (finish, every)]
    for stage, slices in stages:
        workers.run(stage, slices, "Simulate")
    return field
