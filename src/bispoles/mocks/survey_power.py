"""A survey's own P as a model: without its noise, and with its window undone.

Either would go into every variance of B three times.
"""

import numpy as np
import pandas as pd

from bispoles.core.compute.parallel import Workers
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.estimators.power_spectrum import PowerModes
from bispoles.mocks.grid import MockGrid
from bispoles.response.windows.making import sampled
from bispoles.response.windows.matrices import Matrix
from bispoles.response.windows.on_nodes import multipoles_at
from bispoles.results.smooth_power import SmoothPower
from bispoles.theory.models import PowerModel

BENDING = 1.5  # of ln P in ln k: how much its slope may change over a factor of e
DETECTION = 2.5  # standard deviations: weaker clustering is taken to be none
PRECISION = 0.003  # of P_0, for the change of a box
N_ADJUSTMENTS = 5  # more would bring out wiggles that the window hides
GAINS = 0.5, 4.0  # the least and the most by which a shell's true P exceeds the measured one


def true_power(table: pd.DataFrame, matrix: Matrix) -> PowerModel:
    """A P(k, mu) that this window's matrix turns into this smooth table."""
    if not table["P_0"].any():
        return lambda k, mu: np.zeros(np.broadcast(k, mu).shape)
    wanted_0 = table["P_0"].to_numpy()
    wanted_2 = SmoothPower(table, 1).multipoles(table["k"].to_numpy())[1]
    gain = np.ones(len(table))
    quadrupole = wanted_2
    for _ in range(N_ADJUSTMENTS):
        model = _model_of(table.assign(P_0=gain * wanted_0, P_2=quadrupole))
        seen = windowed(model, table, matrix)
        gain = np.clip(gain * wanted_0 / np.maximum(seen["P_0"].to_numpy(), 1e-100), *GAINS)
        quadrupole = quadrupole + wanted_2 - seen["P_2"].to_numpy()
    return _model_of(table.assign(P_0=gain * wanted_0, P_2=quadrupole))


def windowed(model: PowerModel, table: pd.DataFrame, matrix: Matrix) -> pd.DataFrame:
    """The table with the multipoles that the window's matrix makes of a model."""
    seen = _applied(matrix, model, table["k"].max())
    return table.assign(**{f"P_{ell}": seen[i] for i, ell in enumerate(POWER_DEGREES)})


def change_of_box(
    model: PowerModel, grid: MockGrid, directions: np.ndarray, workers: Workers
) -> np.ndarray:
    """[ℓ / 2, shell]: the mean P over the modes of the survey's box, less that of the mocks' box.

    A shell's modes never lie evenly, and another box has others. In a narrow footprint that moves
    P_4 by up to half its scatter.
    """
    means = []
    for settings in (grid.whole, grid.settings):
        matrix = sampled(PowerModes(settings), directions, None, PRECISION, workers)["P"]
        means.append(_applied(matrix, model, settings.kappa * settings.power_thresholds[-1]))
    return means[0] - means[1]


def _applied(matrix: Matrix, model: PowerModel, highest: float) -> np.ndarray:
    """[ℓ / 2, shell]. The model must reach the `highest` k."""
    values, _ = multipoles_at(model, matrix.points, matrix.multipoles, needed=highest)
    return (matrix.values @ values.ravel()).reshape(len(POWER_DEGREES), -1)


def _model_of(table: pd.DataFrame) -> PowerModel:
    smooth = SmoothPower(table, 1)
    return lambda k, mu: np.maximum(smooth(k, mu), 0)


def smoothed(power: pd.DataFrame, modes_share: float) -> pd.DataFrame:
    """The table of P with a smooth P_0.

    `modes_share` of a shell's modes are independent: the share of the box that the survey fills,
    times the number of realizations.
    """
    shot = float(power["P_shot"].mean())
    total = power["P_0"].to_numpy() + shot
    n_independent = modes_share * power["n_modes"].to_numpy() / 2
    smooth = smooth_positive(power["k"].to_numpy(), total, n_independent)
    signal = np.maximum(smooth - shot, 0)
    if shot > 0:
        excess = np.cumsum(n_independent * (total / shot - 1)) / np.sqrt(np.cumsum(n_independent))
        signal *= max(1 - (DETECTION / max(excess.max(), 1e-3)) ** 4, 0)
    kept = signal / np.where(power["P_0"] > 0, power["P_0"], np.inf)
    ratio = np.minimum(kept, 1)  # the anisotropy goes where the signal goes
    return power.assign(P_0=signal, P_2=ratio * power["P_2"], P_4=ratio * power["P_4"])


def smooth_positive(k: np.ndarray, values: np.ndarray, n_independent: np.ndarray) -> np.ndarray:
    """The most likely smooth curve through means of so many exponentially distributed numbers."""
    if values.max() <= 0:
        return np.zeros(len(k))
    values = np.maximum(values, 1e-6 * values.max())
    steps = np.diff(np.log(k))
    slopes = np.diff(np.eye(len(k)), axis=0) / steps[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((steps[1:] + steps[:-1]) / 2)[:, None] / BENDING
    stiffness = bends.T @ bends
    curve = np.log(values)
    for _ in range(30):  # Fisher scoring, with steps that cannot overshoot
        gradient = n_independent * (values * np.exp(-curve) - 1) - stiffness @ curve
        curve += np.clip(np.linalg.solve(np.diag(n_independent) + stiffness, gradient), -1, 1)
    return np.exp(curve)
