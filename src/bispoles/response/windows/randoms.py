"""A measured survey's own randoms, opened again for its window or its mocks."""

from dataclasses import replace
from typing import Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.inputs.readers.options import READ_OPTIONS, ReadOptions
from bispoles.inputs.surveys.opening import reopen_randoms
from bispoles.inputs.surveys.tracers import Tracers
from bispoles.response.windows import random_grids
from bispoles.response.windows.core_and_tail import MeasuredModes, measure_modes
from bispoles.response.windows.random_grids import RandomGrids
from bispoles.response.windows.record import settings_of
from bispoles.results import likeness
from bispoles.results.record import PointTotals
from bispoles.results.table import ResultData


class Randoms:
    """They are read as the result read them. Options that are given again must agree."""

    def __init__(self, result: ResultData, source: Any, options: dict[str, Any]) -> None:
        region = result.record.regions[0]
        assert region.survey is not None
        self.survey = region.survey
        self.settings = settings_of(result)
        self.fkp_in_alpha = bool(region.options.get("fkp_in_alpha"))
        self.has_two_weights = self.survey.for_power is not None
        stored = {name: value for name, value in region.options.items() if name in READ_OPTIONS}
        chosen = ReadOptions(**stored | options | {"randoms": source})
        _refuse(
            likeness.first_difference(
                likeness.options_that_count(stored | options),
                likeness.options_that_count(stored),
                likeness.NUMERICAL,
            )
        )
        tracers = reopen_randoms(chosen, self.survey.columns)
        self.tracers: dict[str, Tracers] = {"B": tracers, "P": tracers}
        if self.has_two_weights:
            self.tracers["P"] = reopen_randoms(
                chosen.changed(density_power=None), self.survey.columns
            )
        totals = PointTotals(**tracers.census.totals())
        is_estimated = "n̄" in (self.survey.columns["FKP"] or "")
        if is_estimated or self.survey.normalisation != "density column":
            # FKP weights may then come from an estimate of n̄, which has noise of its own.
            totals = replace(totals, weight_with_fkp=None)
        _refuse(likeness.in_points(totals, self.survey.randoms, "randoms"))

    def total_weight(self, statistic: str) -> float:
        """The integral of W, with the weights of this statistic."""
        survey = self.survey.of(statistic)
        measured = survey.randoms.weight_with_fkp
        return survey.mean_alpha * (measured or self.tracers[statistic].census.weight_with_fkp)

    def measure(
        self, statistic: str, allowed_bytes: float, workers: Workers, precision: float = 0
    ) -> tuple[RandomGrids, MeasuredModes]:
        """Their grids and their modes, with the weights of this statistic."""
        settings = self.settings
        grids = random_grids.assign(
            self.tracers[statistic],
            settings,
            reach=random_grids.choose_reach(settings, allowed_bytes, precision),
            corner=np.array(self.survey.box_corner),
            fkp_in_alpha=self.fkp_in_alpha,
            workers=workers,
        )
        return grids, measure_modes(grids, self.total_weight(statistic), workers)


def _refuse(difference: likeness.Difference | None) -> None:
    if difference:
        raise BispolesError(
            f"These randoms and the result's differ in {difference}; give the result's own "
            "randoms, with the options that measured it."
        )
