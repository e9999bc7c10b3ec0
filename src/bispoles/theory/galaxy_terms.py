"""The bispectrum of `Galaxies` as a sum of terms, each times a product of parameters.

The terms themselves depend only on the two q and on the damping of the wiggles. So a likelihood can
pass each through the window beforehand.
"""

from typing import Any

import numpy as np

from bispoles.theory.galaxies import CYCLES, Galaxies, held_square, true_side
from bispoles.theory.models import second_order_kernels

# Each term, by the parameters whose product multiplies it. A name may come several times.
Polynomial = dict[tuple[str, ...], Any]
F = "growth_rate"
POWER = ("amplitude", "amplitude")


def bispectrum_terms(
    model: Galaxies,
    *sides_and_cosines: np.ndarray,
    q: tuple[float, float],
    damping: tuple[float, float],
) -> Polynomial:
    """Without the change of volume. `damping` is amplitude², and that times f (2 + f)."""
    observed = zip(sides_and_cosines[:3], sides_and_cosines[3:], strict=True)
    k, mu = zip(*(true_side(*side, *q) for side in observed), strict=True)
    mu2 = [own**2 for own in mu]
    power = [model._damped(k[i], mu[i], *damping) for i in range(3)]
    total: Polynomial = {("noise_b0",): np.full(np.broadcast(*k, *mu).shape, 1 / model.density**2)}
    for a, b, c in CYCLES:
        density, velocity, tide = second_order_kernels(k[a], k[b], k[c])
        flow_a = -mu[c] * k[c] / 2 * mu[a] / k[a]
        flow_b = -mu[c] * k[c] / 2 * mu[b] / k[b]
        z2: Polynomial = {
            ("b1",): density,
            ("b2",): 0.5,
            ("b_tidal",): tide,
            (F,): mu2[c] * velocity,
            ("b1", F): flow_a + flow_b,
            (F, F): flow_a * mu2[b] + flow_b * mu2[a],
        }
        fingers_a = held_square(k[a], mu[a])
        fingers_b = held_square(k[b], mu[b])
        linear_sides: Polynomial = {
            ("b1", "b1"): 1,
            ("b1", F): mu2[a] + mu2[b],
            (F, F): mu2[a] * mu2[b],
            ("b1", "c1"): -fingers_a - fingers_b,
            (F, "c1"): -fingers_a * mu2[b] - fingers_b * mu2[a],
        }
        _add(total, _times(z2, _times(linear_sides, {POWER * 2: 2 * power[a] * power[b]})))

        noise: Polynomial = {("b1", "noise_b"): 1, (F, "noise_bf"): mu2[c]}
        z1: Polynomial = {("b1",): 1, (F,): mu2[c]}
        _add(total, _times(noise, _times(z1, {POWER: power[c] / model.density})))
    return total


def _times(one: Polynomial, other: Polynomial) -> Polynomial:
    product: Polynomial = {}
    for names, term in one.items():
        _add(
            product, {tuple(sorted(names + more)): term * factor for more, factor in other.items()}
        )
    return product


def _add(total: Polynomial, more: Polynomial) -> None:
    for names, term in more.items():
        total[names] = total[names] + term if names in total else term
