"""Results from the moments of one field, or of many realizations."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bispoles.results.result import Result
from bispoles.rings.multipoles import ESTIMATORS, Multipoles
from bispoles.rings.ring_power import POWER_COLUMNS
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
        """The table of means; with `scatter`, also their spread, which one field leaves NaN."""
        multipoles, n = self._multipoles, len(self._values["B"])
        table = dict(multipoles.rows)
        covariances = {name: multipoles.covariance(noise, name) for name in ESTIMATORS}
        for name, values in self._values.items():
            suffix = name.removeprefix("B")
            table[name] = values.mean(axis=0)
            if scatter:
                sigma = values.std(axis=0, ddof=1) if n > 1 else np.full(len(multipoles), np.nan)
                table[f"sigma{suffix}"] = sigma
                table[f"sigma_mean{suffix}"] = sigma / np.sqrt(n)
            gaussian = np.sqrt(np.maximum(covariances[name].diagonal(), 0))
            table[f"sigma_gaussian{suffix}"] = np.where(np.isnan(table[name]), np.nan, gaussian)
        table["unmixing"] = multipoles.unmixing
        if self._shot is not None:
            table["B_shot"] = self._shot

        power = pd.DataFrame(np.concatenate(self._power), columns=list(POWER_COLUMNS))
        power["n_modes"] = power["n_modes"].round().astype(int)
        if len(self._power) > 1:
            power.insert(0, "field", np.repeat(range(len(self._power)), self._power.shape[1]))
        about = {"seed": None, "length_unit": None, **about, "n_realizations": n}
        return Result(
            pd.DataFrame(table), settings.to_dict(), about, power, self._values, covariances
        )
