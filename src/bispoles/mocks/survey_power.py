"""A survey's measured P, without the noise that would go into every variance three times."""

import numpy as np
import pandas as pd

BENDING = 1.5  # of ln P in ln k: how much its slope may change over a factor of e
DETECTION = 2.5  # standard deviations: weaker clustering is taken to be none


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
