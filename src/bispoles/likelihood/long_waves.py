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


def warn_of_long_waves(sample: Sample, values: Mapping[str, float]) -> None:
    """`values` are those of the best fit."""
    response = sample.response
    model = sample.with_terms
    if model is None or response.window is None or not response.rows.result.record.survey:
        return
    own = sample.own_values(values)
    for name in set(model.of_long_waves) & own.keys() - sample.fixed.keys():
        if not response.corrections:
            log.warning(
                "%s rests on the lowest k. Randoms that take their redshifts from the galaxies "
                "lower it, by 0.1 σ in a survey like BOSS and by 0.8 σ in a near one. If yours do, "
                "fit with mocks that have the radial constraint.",
                name,
            )
        rows = response.rows
        if not len(rows.power):
            continue
        of_fit, without = (
            beyond_the_box(response.window, model.power(**own | {name: value}))[rows.power]
            for value in (own[name], 0)
        )
        missing = np.append(of_fit - without, np.zeros(len(rows.bispectrum)))[rows.order]
        size = np.linalg.norm(sample.noise.whitening @ missing)
        if size > NOTICEABLE:
            log.warning(
                "With this %s, waves that are longer than the box add up to %.1g σ to P, and the "
                "window lacks them; measure in a larger box, or leave out the lowest shell.",
                name,
                size,
            )


def beyond_the_box(window: WindowOperator, power: PowerModel) -> np.ndarray:
    """An estimate of what waves longer than the box add to every P_0, then P_2 and P_4."""
    k = window.nodes("P")["k"].to_numpy()
    of_longest = window.on_nodes(power, "P") * (k < LONGEST * k.min())
    return BEYOND_THE_BOX * window.power(of_longest).to_numpy().T.ravel()
