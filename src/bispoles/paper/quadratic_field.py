"""The paper's test field: local quadratic non-Gaussianity with linear redshift-space distortion."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bispoles.core.compute.fft import Transforms
from bispoles.core.compute.parallel import Workers
from bispoles.theory.blur import Blur
from bispoles.theory.models import LocalQuadratic
from bispoles.theory.power_models import PowerSpectrum, on_modes

if TYPE_CHECKING:
    from pyfftw import FFTW

    from bispoles.estimators.measurement import Measurement
    from bispoles.paper.templates import Prediction
    from bispoles.response.windows.window import WindowOperator


@dataclass(frozen=True)
class QuadraticField:
    power: PowerSpectrum
    f_ng: float
    beta1: float

    def realization(
        self, n_grid: int, box_size: float, seed: int, number: int, los: str, workers: Workers
    ) -> np.ndarray:
        return simulate(
            n_grid, box_size, self.power, self.f_ng, self.beta1, seed, number, los, workers
        )

    def prediction(
        self, measurement: "Measurement", window: "WindowOperator | None", blur: Blur
    ) -> "Prediction":
        from bispoles.paper.prediction import predict

        model = LocalQuadratic(self.power, self.f_ng, self.beta1)
        return predict(model, measurement, window, blur)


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
    n = n_grid
    transforms = Transforms()
    modes = np.empty((n, n, n // 2 + 1), dtype=np.complex64)
    field = modes.view(np.float32)[:, :, :n]  # each slice will overwrite its own modes

    # Squared integer wave numbers. P is worked out once for each of their sums.
    squares = np.minimum(np.arange(n), n - np.arange(n)) ** 2
    x_squared = squares[:, None]
    z_squared = squares[None, : n // 2 + 1]
    xz_squared = x_squared + z_squared
    k = 2 * np.pi / box_size * np.sqrt(np.arange(3 * squares.max() + 1))
    rms = np.sqrt(on_modes(power, k) * (n / box_size) ** 3)
    amplitudes = (rms / n**3).astype(np.float32)  # n³ undoes the gain of a transform there and back

    def slice_plan() -> "FFTW":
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
        back = transforms.plan(gain.shape, modes.dtype, (0,), backward=True)
        for row in {y, -y % n}:
            np.multiply(transforms.forward(modes[:, row], (0,)), gain, out=back.input_array)
            back.execute()
            modes[:, row] = back.output_array

    def colour(y: int) -> None:
        filter_slices(y, amplitudes.take(xz_squared + squares[y]))

    def square(x: int) -> None:
        gaussian = transforms.backward_real(modes[x], (n, n))
        plan = slice_plan()
        values = np.square(gaussian, out=plan.input_array)
        values *= f_ng
        values += gaussian
        plan.execute()
        modes[x] = plan.output_array

    def distort(y: int) -> None:
        along = {"x": x_squared, "y": squares[y], "z": z_squared}[los]
        total = np.maximum(xz_squared + squares[y], 1)
        gain = (1 / n**3 + beta1 / n**3 * along / total).astype(np.float32)
        if y == 0:
            gain[0, 0] = 0  # dropping the mean subtracts <g²>
        filter_slices(y, gain)

    def finish(x: int) -> None:
        field[x] = transforms.backward_real(modes[x], (n, n))

    every = range(n)
    half = range(n // 2 + 1)
    stages = [(draw, every), (colour, half), (square, every), (distort, half), (finish, every)]
    for stage, slices in stages:
        workers.run(stage, slices, "Simulate")
    return field
