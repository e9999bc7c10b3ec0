"""What a measurement does to a model, besides its bins and its window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Unpack

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.results.rows import POWER_COLUMNS, Rows
from bispoles.results.table import ResultData
from bispoles.theory.blur import BlurKeywords

# From values [..., row] to the corrected ones. It may add a constant, and mix the rows linearly.
Correction = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Corrections:
    blur: BlurKeywords = field(default_factory=BlurKeywords)  # of the modes, before the window
    of_rows: Sequence[Correction] = ()  # after the window, in the order in which they act


def corrections_of(
    rows: Rows, *, radial: ResultData | None, **blur: Unpack[BlurKeywords]
) -> Corrections:
    """The corrections that a user's keywords ask for."""
    return Corrections(blur, [] if radial is None else [radial_constraint(rows, radial)])


def radial_constraint(rows: Rows, mocks: ResultData) -> Correction:
    """Add what the radial integral constraint did to the mean of these mocks."""
    of_mocks = rows.of_mocks(mocks)
    if "B_radial" not in mocks.tables["B"].rows:
        raise BispolesError(
            "These mocks do not know the radial constraint; simulate them with "
            "radial_constraint=True."
        )
    power = {name: mocks.power[f"{name}_radial"] for name in POWER_COLUMNS}
    change = of_mocks.ordered(power, mocks.tables["B"].rows["B_radial"])
    return partial(np.add, change)  # unlike a lambda, it can be sent to a sampler's processes
