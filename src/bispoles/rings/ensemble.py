"""Results from the moments of one field, or of many realizations."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bispoles.results.assembly import assemble
from bispoles.results.result import Result
from bispoles.rings.multipoles import ESTIMATORS, Multipoles
from bispoles.rings.settings import RingSettings
from bispoles.rings.steps import Profile


class Ensemble:
    """The multipoles of each realization, and the means of what else was measured."""

    def __init__(
        self, multipoles: Multipoles, realizations: Iterable[tuple[np.ndarray, Profile]]
    ) -> None:
        self._multipoles = multipoles
        values: dict[str, list[np.ndarray]] = {name: [] for name in ESTIMATORS}
        shots, powers, ring_total = [], [], np.zeros(1)
        for moments, profile in realizations:
            if profile.shot is not None:
                shots.append(multipoles.estimate(profile.shot))
                moments = moments - profile.shot
            for name in ESTIMATORS:
                values[name].append(multipoles.estimate(moments, name))
            powers.append(profile.power)
            ring_total = ring_total + profile.ring_power
        self._values = {name: np.array(rows) for name, rows in values.items()}
        self._shot = np.sum(shots, axis=0) / len(powers) if shots else None
        self._power = np.mean(powers, axis=0)
        self.ring_power = ring_total / len(powers)

    def result(
        self, settings: RingSettings, noise: np.ndarray, about: dict[str, Any], scatter: bool
    ) -> Result:
        multipoles = self._multipoles
        covariances = {name: multipoles.covariance(noise, name) for name in ESTIMATORS}
        last = {"unmixing": multipoles.unmixing} | (
            {} if self._shot is None else {"B_shot": self._shot}
        )
        return assemble(
            multipoles.rows, self._values, covariances, last, self._power, settings, about, scatter
        )
