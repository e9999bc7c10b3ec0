"""Which modes take part: those outside the foreground wedge, and within bounds on k."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.settings.options import OPTIONS

CUT_TOLERANCE = 1e-9  # in units of kappa: a mode this near a bound is on it, and is kept
NOTHING_UNMIXED = (
    "B_unmixed is NaN in every row, because the triangles that are left cover too few orientations "
    "to tell the multipoles apart; use B, or lower lmax, or loosen the cuts."
)


@dataclass(frozen=True)
class ModeCuts:
    """A mode is kept if |k_par| >= k_par_min + wedge k_perp, and it is within the other bounds."""

    wedge: float | None = None
    k_par_min: float | None = None
    k_par_max: float | None = None
    k_perp_min: float | None = None
    k_perp_max: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            object.__setattr__(self, name, OPTIONS[name].checked(value))

    def __bool__(self) -> bool:
        return bool(self.given())

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def bounds(self, kappa: float) -> np.ndarray:
        """The slope, then the bounds in the order of the fields, in units of kappa."""
        lows = [(k or 0) / kappa - CUT_TOLERANCE for k in (self.k_par_min, self.k_perp_min)]
        highs = [
            math.inf if k is None else k / kappa + CUT_TOLERANCE
            for k in (self.k_par_max, self.k_perp_max)
        ]
        return np.array([self.wedge or 0, lows[0], highs[0], lows[1], highs[1]])

    def keep_nothing(self) -> BispolesError:
        words = ", ".join(f"{name} {value:g}" for name, value in self.given().items())
        return BispolesError(
            f"The cuts ({words}) keep no triangle in these bins; loosen them, or raise the "
            "highest k edge."
        )


CUT_OPTIONS = tuple(field.name for field in fields(ModeCuts))


def is_kept(bounds: np.ndarray, k_perp: Any, k_par: Any) -> Any:
    """Whether the cuts keep a mode with k_par >= 0, in the units of `ModeCuts.bounds`."""
    outside_wedge = k_par >= bounds[1] + bounds[0] * k_perp
    return outside_wedge & (k_par <= bounds[2]) & (k_perp >= bounds[3]) & (k_perp <= bounds[4])
