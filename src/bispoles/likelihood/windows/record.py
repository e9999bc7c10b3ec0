"""What a window holds. Making, joining, storing and using one all work on this record."""

from dataclasses import dataclass, field, replace

import numpy as np

from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import resolve_binning
from bispoles.likelihood.windows.matrices import Matrix
from bispoles.likelihood.windows.survey_modes import SurveyModes
from bispoles.results.table import ResultData, ResultTable


@dataclass(frozen=True)
class Region:
    """What the Gaussian covariance needs of one region of a survey."""

    result: ResultData
    modes: SurveyModes | None  # None for a box
    norm2: float
    norm3: float
    power_modes: SurveyModes | None = None  # where P was measured with other weights than B

    def modes_of(self, statistic: str) -> SurveyModes | None:
        return self.power_modes if statistic == "P" and self.power_modes else self.modes


@dataclass(frozen=True)
class WindowData:
    """The matrices, with the result whose rows they give and the options that made them."""

    result: ResultData  # only its outline
    matrices: dict[str, Matrix]  # "B" and "P"; "series" takes B's model as tripolar multipoles
    regions: list[Region]
    precision: float
    seed: int
    shard: tuple[int, int] = (0, 1)
    # In units of a row's monopole: the miss in the "check", and the noise of the "randoms".
    shared_errors: dict[str, float] = field(default_factory=dict)

    @property
    def is_shard(self) -> bool:
        return self.shard[1] > 1


def settings_of(result: ResultData) -> Settings:
    """With the shells that its P was measured in, whatever today's default is."""
    edges = tuple(result.power_edges().tolist())
    return replace(resolve_binning(**result.settings), power_edges=edges)


def outline(result: ResultData) -> ResultData:
    """A result's rows and settings without its realizations. B is NaN where no model is given."""
    table = result.tables["B"]
    rows = table.rows.loc[:, :"B"].copy()
    degree = rows["ell"] if "ell" in rows else rows["L"]
    rows.loc[degree % 2 == 1, "B"] = np.nan
    about = {key: value for key, value in result.about.items() if key != "footprint"}
    about["inputs"] = about["inputs"][:1]
    power = ResultTable(result.power.copy(), result.tables["P"].labels)
    return ResultData(ResultTable(rows, table.labels), result.settings, about, power)
