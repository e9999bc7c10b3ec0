"""Warnings for a parameter that rests on a survey's longest waves, as local f_NL does."""

from collections.abc import Mapping

import numpy as np

from bispoles.core.io.messages import log
from bispoles.likelihood.samples import Sample
from bispoles.response.windows.window import WindowOperator
from bispoles.theory.models import PowerModel

# A window sums over the modes of its box. For P ∝ k⁻³ the integral over all waves is larger, by
# about this share of what the box's longest waves give. For a flatter P it is less.
BEYOND_THE_BOX = 0.5
LONGEST = 1.2  # times the box's lowest k: below the next modes, which are √2 times that
NOTICEABLE = 0.2  # the root of the χ² of what is missing
LARGE_CORRECTION = 0.5  # in σ of the parameter


def warn_of_long_waves(sample: Sample, values: Mapping[str, float]) -> None:
    """`values` are those of the best fit."""
    response = sample.response
    window = response.window
    model = sample.with_terms
    if model is None or window is None or not response.rows.result.record.survey:
        return
    sample_values = sample.own_values(values)
    for name in set(model.of_long_waves) & sample_values.keys() - sample.fixed.keys():
        if not response.corrections:
            log.warning(
                "%s rests on the lowest k. Randoms that take their redshifts from the galaxies "
                "lower it, by 0.1 σ in a survey like BOSS and by 0.8 σ in a near one. If yours do, "
                "fit with mocks that have the radial constraint.",
                name,
            )
        if not len(response.rows.power):
            continue
        of_fit = model.power(**sample_values)
        without = model.power(**sample_values | {name: 0})
        missing = beyond_the_box(window, of_fit) - beyond_the_box(window, without)
        _warn_of_the_box(sample, name, missing)
        if response.corrections:
            one_higher = model.power(**sample_values | {name: sample_values[name] + 1})
            slope = window.power(one_higher) - window.power(of_fit)
            _warn_of_the_correction(sample, name, slope.to_numpy().T.ravel())


def _warn_of_the_box(sample: Sample, name: str, missing: np.ndarray) -> None:
    """`missing` is the part of the parameter's P that the window lacks."""
    size = np.linalg.norm(_whitened(sample, missing))
    if size > NOTICEABLE:
        log.warning(
            "With this %s, waves that are longer than the box add up to %.1g σ to P, and the "
            "window lacks them; measure in a larger box, or leave out the lowest shell.",
            name,
            size,
        )


def _warn_of_the_correction(sample: Sample, name: str, slope: np.ndarray) -> None:
    """The radial constraint's correction is a fixed mean, though the true one grows with P.

    `slope` is the change of P with the parameter. The correction's part along it moves the fit.
    """
    direction = _whitened(sample, slope)
    length = np.linalg.norm(direction)
    correction = sample.noise.whitening @ sample.response.offset
    overlap = abs(direction @ correction)
    if overlap > LARGE_CORRECTION * length:
        log.warning(
            "The radial constraint moves %s by about %.1f σ. Its correction is a mean of mocks, so "
            "it has their noise and holds for their value only; use many, with the fitted value.",
            name,
            overlap / length,
        )


def _whitened(sample: Sample, power: np.ndarray) -> np.ndarray:
    """A change of every P_0, then P_2 and P_4, in units of the fit's noise."""
    rows = sample.response.rows
    change = np.append(power[rows.power], np.zeros(len(rows.bispectrum)))
    return sample.noise.whitening @ change[rows.order]


def beyond_the_box(window: WindowOperator, power: PowerModel) -> np.ndarray:
    """An estimate of what waves longer than the box add to every P_0, then P_2 and P_4."""
    k = window.nodes("P")["k"].to_numpy()
    of_longest = window.on_nodes(power, "P") * (k < LONGEST * k.min())
    return BEYOND_THE_BOX * window.power(of_longest).to_numpy().T.ravel()
