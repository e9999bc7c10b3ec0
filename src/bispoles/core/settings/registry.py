"""The binnings by name. Each is imported only when a measurement asks for it."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from bispoles.core.errors import BispolesError

DEFAULT_BINNING = "shapes"

BY_BINNING = {
    "shapes": "bispoles.estimators.rings.binning.RingBinning",
    "shells": "bispoles.estimators.shells.binning.ShellBinning",
    "tripolar": "bispoles.estimators.tripolar.binning.TripolarBinning",
}


def name_in(settings: Mapping[str, Any]) -> str:
    """The binning of stored settings. Those of the paper's estimator do not name it."""
    return settings.get("binning") or DEFAULT_BINNING


def entry(table: Mapping[str, str], name: Any) -> Any:
    """The module or class that a table gives for a binning."""
    if not isinstance(name, str) or name not in table:
        raise BispolesError(f"binning is {name!r}; choose one of {', '.join(table)}.")
    return pkgutil.resolve_name(table[name])


def binning_class(name: Any) -> Any:
    return entry(BY_BINNING, name)
