"""The settings that only shells have: their edges, the highest m, and an observer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import check_edges, round_down, whole_number
from bispoles.core.settings.common import EDGE_TOLERANCE, Settings, check_settings, list_multipoles

DEFAULT_LMAX = 4
DEFAULT_SHELLS = 20
MAX_SHELLS = 100


@dataclass(frozen=True)
class ShellSettings(Settings):
    """Shells, with every default filled in. Build one with `resolve_shells`."""

    k_edges: tuple[float, ...]
    mmax: int

    @property
    def k_thresholds(self) -> np.ndarray:
        return self.thresholds(self.k_edges)

    @property
    def edges(self) -> tuple[float, ...]:
        return self.k_edges

    @property
    def multipoles(self) -> list[tuple[int, int]]:
        return [(ell, m) for ell, m in list_multipoles(self.lmax, self.odd) if m <= self.mmax]

    def to_dict(self) -> dict[str, Any]:
        return {"binning": "shells"} | super().to_dict()


def resolve_shells(
    shape: ArrayLike,
    box_size: ArrayLike,
    k_edges: ArrayLike | None = None,
    lmax: int = DEFAULT_LMAX,
    mmax: int | None = None,
    odd: bool = False,
    **others: Any,
) -> ShellSettings:
    common = check_settings(shape, box_size, lmax, odd, **others)
    mmax = common.lmax if mmax is None else min(whole_number("mmax", mmax, 0), common.lmax)
    edges = shell_edges(k_edges, common, default_top=2 * min(common.nyquist) / 3)
    return ShellSettings(**vars(common), k_edges=edges, mmax=mmax)


def no_triplets(settings: ShellSettings) -> BispolesError:
    if settings.cuts:
        return settings.cuts.keep_nothing()
    return BispolesError(
        f"No triangle fits into the shells from {settings.k_edges[0]:g} to "
        f"{settings.k_edges[-1]:g} on this grid, whose modes are {settings.kappa:.3g} apart; "
        "widen k_edges."
    )


def shell_edges(
    k_edges: ArrayLike | None, settings: Settings, default_top: float
) -> tuple[float, ...]:
    nyquist = min(settings.nyquist)
    step = 2 * math.pi / min(settings.box_size)
    if k_edges is None:
        top = default_top
        low = min(step, top) / 2
        n = min(DEFAULT_SHELLS, max(int((top - low) / step), 1))  # no shell thinner than a mode
        return tuple(np.linspace(low, top, n + 1).tolist())
    edges = check_edges("k_edges", k_edges)
    if (n := len(edges) - 1) > MAX_SHELLS:
        raise BispolesError(
            f"k_edges makes {n} shells, and so about {n**3 // 12} bins, which is too many; give "
            f"at most {MAX_SHELLS} shells."
        )
    if edges[-1] > nyquist * (1 + EDGE_TOLERANCE):
        raise BispolesError(
            f"The k edge {edges[-1]:g} is beyond the Nyquist frequency; keep k_edges at or below "
            f"{round_down(nyquist)}, or use a finer grid."
        )
    return edges
