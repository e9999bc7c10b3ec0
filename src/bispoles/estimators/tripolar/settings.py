"""The settings that only tripolar multipoles have: the poles, and which pairs of shells."""

import re
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import check_edges, round_down
from bispoles.core.settings.common import EDGE_TOLERANCE, Settings, check_settings
from bispoles.estimators.shells.settings import shell_edges

DEFAULT_POLES = ((0, 0, 0), (2, 0, 2))
MAX_DEGREE = 9  # one digit, as in 202

Pole = tuple[int, int, int]


@dataclass(frozen=True)
class TripolarSettings(Settings):
    k_edges: tuple[float, ...]
    poles: tuple[Pole, ...]
    diagonal: bool

    @property
    def edges(self) -> tuple[float, ...]:
        return self.k_edges

    @property
    def multipoles(self) -> list[tuple[int, int]]:
        return []

    def to_dict(self) -> dict[str, Any]:
        plain = {k: v for k, v in super().to_dict().items() if k not in ("lmax", "odd")}
        plain["poles"] = ["".join(map(str, pole)) for pole in self.poles]
        return {"binning": "tripolar"} | plain

    @property
    def longest_side(self) -> float:
        """The third side is the sum of the two that are binned."""
        return 2 * self.edges[-1]


def resolve_tripolar(
    shape: ArrayLike,
    box_size: ArrayLike,
    k_edges: ArrayLike | None = None,
    poles: Any = DEFAULT_POLES,
    diagonal: bool = False,
    **common: Any,
) -> TripolarSettings:
    settings = check_settings(shape, box_size, 0, False, **common)
    if settings.cuts:
        raise BispolesError(
            "Tripolar multipoles do not bin the third side, so it cannot be cut; drop the cuts, or "
            "use --binning shells."
        )
    nyquist = min(settings.nyquist)
    top = 0 if k_edges is None else check_edges("k_edges", k_edges)[-1]
    if 2 * top > nyquist * (1 + EDGE_TOLERANCE):
        raise BispolesError(
            f"With the k edge {top:g}, the third side reaches {2 * top:g}, which is beyond the "
            "Nyquist frequency; keep k_edges at or below "
            f"{round_down(nyquist / 2)}, or use a finer grid."
        )
    edges = shell_edges(k_edges, settings, default_top=nyquist / 3)
    return TripolarSettings(
        **vars(settings), k_edges=edges, poles=_poles(poles), diagonal=bool(diagonal)
    )


def _poles(poles: Any) -> tuple[Pole, ...]:
    """Read poles from text such as "000 202", from numbers, or from triples."""
    if isinstance(poles, str):
        poles = poles.replace(",", " ").split()
    elif not hasattr(poles, "__len__"):
        poles = [poles]
    elif len(poles) == 3 and all(re.fullmatch(r"\d", str(item)) for item in poles):
        poles = [poles]  # a single pole
    found = []
    for pole in poles:
        # A config may have read 000 as the number 0.
        is_digits = isinstance(pole, str) or not hasattr(pole, "__len__")
        degrees = list(str(pole).zfill(3) if is_digits else map(str, pole))
        if len(degrees) != 3 or not all(re.fullmatch(r"[0-9]", degree) for degree in degrees):
            raise BispolesError(
                f"The pole {pole!r} is not three degrees from 0 to {MAX_DEGREE}; give ell1, ell2 "
                "and L, as in --poles 000 202."
            )
        ell1, ell2, total = map(int, degrees)
        if (ell1 + ell2 + total) % 2 or not abs(ell1 - ell2) <= total <= ell1 + ell2:
            raise BispolesError(
                f"The pole {ell1}{ell2}{total} does not exist; ell1 + ell2 + L must be even, and L "
                "must lie between |ell1 - ell2| and ell1 + ell2."
            )
        found.append((ell1, ell2, total))
    if not found:
        raise BispolesError("poles is empty; give some, as in --poles 000 202.")
    return tuple(dict.fromkeys(found))
