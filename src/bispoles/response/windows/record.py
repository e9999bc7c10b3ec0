"""What a window holds. Making, joining, storing and using one all work on this record."""

from dataclasses import dataclass, field, replace

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import one_of
from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import resolve_binning
from bispoles.response.windows.matrices import Matrix
from bispoles.response.windows.survey_modes import SurveyModes
from bispoles.results.table import ResultData, ResultTable


@dataclass(frozen=True)
class WindowRegion:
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
    regions: list[WindowRegion]
    precision: float
    seed: int
    shard: tuple[int, int] = (0, 1)
    # In units of a row's monopole: the miss in the "check", and the noise of the "randoms".
    shared_errors: dict[str, float] = field(default_factory=dict)

    @property
    def is_shard(self) -> bool:
        return self.shard[1] > 1

    def whole(self) -> "WindowData":
        """The same record, unless it is only a shard."""
        if self.is_shard:
            raise BispolesError(
                "This is one shard of a window; join them all with `bispoles combine`."
            )
        return self

    def matrix(self, statistic: str) -> Matrix:
        one_of("statistic", statistic, ("B", "P"))
        return self.whole().matrices[statistic]


def settings_of(result: ResultData) -> Settings:
    """The result's settings, with the shells that its P was measured in, not today's default."""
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
