"""Opens a result's randoms as they were measured, and refuses what is not the result's own."""

from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.inputs.readers.options import READ_OPTIONS, ReadOptions
from bispoles.inputs.surveys.opening import reopen_randoms
from bispoles.inputs.surveys.tracers import Tracers
from bispoles.results.table import ResultData

# The options that change a window. Others, such as the names of columns, show in its weights.
SHAPING = (
    "omega_m",
    "z_range",
    "fkp_p0",
    "density_power",
    "fkp_in_alpha",
    "norm_cell",
    "position_scale",
)
TOTALS = {
    "count": "the number of randoms",
    "weight": "the sum of their weights",
    "weight_with_fkp": "the sum of their weights with FKP",
    "centre": "their mean position",
}


def traits(result: ResultData) -> dict[str, Any]:
    """All that a window depends on, by the name under which a difference is reported."""
    found = {
        name: value for name, value in result.settings.items() if name not in ("shape", "precision")
    }
    found["the regions"] = [own["settings"]["box_size"] for own in result.about.get("regions", [])]
    if "survey" in result.about:
        first = result.about["inputs"][0]
        found |= {name: first.get(name) for name in SHAPING}
        totals = first["read"]["randoms"].get(
            "totals", {"count": first["read"]["randoms"]["n_points"]}
        )
        found |= {TOTALS[name]: value for name, value in totals.items()}
    return found


def refuse_differences(own: dict[str, Any], others: dict[str, Any], what: str) -> None:
    for name in own | others:
        is_unknown = (
            name in TOTALS.values()
            and name != TOTALS["count"]
            and not (name in own and name in others)
        )
        if not is_unknown and not _is_same(own.get(name), others.get(name)):
            raise BispolesError(
                f"{what} in {name}: {others.get(name)} and {own.get(name)}; make the window from "
                "the result's own randoms, with the options that measured it."
            )


def _is_same(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    try:
        a = np.array(one, float)
        b = np.array(other, float)
    except (TypeError, ValueError):
        return one == other
    is_close = a.shape == b.shape and np.allclose(a, b, 0, 1e-6 * np.abs(a).max(initial=0))
    return one == other or bool(is_close)


def open_randoms(result: ResultData, randoms: Any, options: dict[str, Any]) -> Tracers:
    """With the result's reading options. Any that are given again must agree."""
    first = result.about["inputs"][0]
    stored = {name: value for name, value in first.items() if name in READ_OPTIONS}
    chosen = ReadOptions(**stored | options | {"randoms": randoms})
    own = traits(result)
    what = "The window and the result differ"
    refuse_differences(
        {name: own[name] for name in SHAPING},
        {name: getattr(chosen, name) for name in SHAPING},
        what,
    )
    tracers = reopen_randoms(chosen, first["read"])
    totals = {TOTALS[name]: value for name, value in tracers.census.totals().items()}
    refuse_differences({name: own[name] for name in totals if name in own}, totals, what)
    return tracers
