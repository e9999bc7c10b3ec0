"""The settings that only rings have: their edges, and the bins of k1, μ and t."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import check_edges, one_of, round_down, whole_number
from bispoles.core.settings.common import EDGE_TOLERANCE, MAX_ELL, Settings, check_settings

TIE_TOLERANCE = 1e-9  # relative: sides this close are equally long
COLLINEAR = 1e-10  # 1 - mu^2 below which a triangle has no azimuth

PAPER_SHAPE_BINS = (12, 12, 8, 6)
DEFAULT_K1_BINS = 10
MAX_SHAPE_BINS = 200
MAX_K1_BINS = 1000


@dataclass(frozen=True)
class RingSettings(Settings):
    """Rings and bins, with every default filled in. Build one with `resolve`."""

    k1_edges: tuple[float, ...]
    shape_bins: tuple[int, ...]  # entry i is for ell = 2i and 2i + 1
    ring_edges: tuple[float, ...]
    cell_radii: str

    @property
    def k1_thresholds(self) -> np.ndarray:
        return self.thresholds(self.k1_edges)

    @property
    def edges(self) -> tuple[float, ...]:
        return self.k1_edges

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in super().to_dict().items() if name != "observer"}

    def n_shape_bins(self, ell: int) -> int:
        return self.shape_bins[ell // 2]


def resolve(
    shape: ArrayLike,
    box_size: ArrayLike,
    k1_edges: ArrayLike | None = None,
    shape_bins: Any = None,
    lmax: int = 6,
    odd: bool = False,
    ring_edges: ArrayLike | None = None,
    cell_radii: str = "triangles",
    los: str = "z",
    precision: str = "single",
    **others: Any,
) -> RingSettings:
    """Check a user's settings and fill in the defaults."""
    common = check_settings(shape, box_size, lmax, odd, los, precision, **others)
    one_of("cell_radii", cell_radii, ("triangles", "rings"))
    kappa = common.kappa
    nyquist = common.nyquist
    rings = _ring_edges(ring_edges, min(nyquist[:2]) / kappa)
    k1 = _k1_edges(k1_edges, 2 * math.pi / max(common.box_size), rings[-1] * kappa, nyquist[2])
    bins = _shape_bins(shape_bins, common.lmax)
    return RingSettings(
        **vars(common), k1_edges=k1, shape_bins=bins, ring_edges=rings, cell_radii=cell_radii
    )


def no_triangles(settings: RingSettings) -> BispolesError:
    if settings.cuts:
        return settings.cuts.keep_nothing()
    return BispolesError(
        f"No triangle has k1 between {settings.k1_edges[0]:g} and {settings.k1_edges[-1]:g} on "
        f"this grid, whose modes are {settings.kappa:.3g} apart; widen k1_edges."
    )


def paper_ring_edges(outer: float) -> tuple[float, ...]:
    """Widths start at 1 and double after every ten rings; the last ring is cut at `outer`."""
    edges = [0.0]
    while edges[-1] < outer - EDGE_TOLERANCE:
        edges.append(edges[-1] + 2 ** ((len(edges) - 1) // 10))
    return (*edges[:-1], outer)


def _ring_edges(ring_edges: ArrayLike | None, nyquist: float) -> tuple[float, ...]:
    if ring_edges is None:
        return paper_ring_edges(2 * nyquist / 3)
    edges = check_edges("ring_edges", ring_edges)
    if edges[-1] > nyquist + EDGE_TOLERANCE:
        raise BispolesError(
            f"The ring edge {edges[-1]:g} is beyond the transverse Nyquist frequency; keep "
            f"ring_edges at or below {round_down(nyquist)} (units of 2π / min(Lx, Ly))."
        )
    return edges


def _k1_edges(
    k1_edges: ArrayLike | None, lowest: float, outer: float, nyquist: float
) -> tuple[float, ...]:
    limit = min(outer, nyquist)
    if k1_edges is None:
        if limit <= lowest:
            raise BispolesError("No triangle fits inside the outer ring; widen ring_edges.")
        return tuple(np.geomspace(lowest, limit, DEFAULT_K1_BINS + 1).tolist())
    edges = check_edges("k1_edges", k1_edges)
    whole_number("The number of k1 bins", len(edges) - 1, 1, MAX_K1_BINS)
    if edges[-1] > limit * (1 + EDGE_TOLERANCE):
        cause = "the outer ring" if outer <= nyquist else "Nyquist along the line of sight"
        raise BispolesError(
            f"The k1 edge {edges[-1]:g} is beyond {cause}; keep k1_edges at or below "
            f"{round_down(limit)}, or use a finer grid."
        )
    if edges[-1] <= lowest:
        raise BispolesError(
            f"The k1 bins end at {edges[-1]:g}, below the box's longest wave, and hold no "
            f"triangle; choose k1_edges between {lowest:.5g} and {round_down(limit)}."
        )
    return edges


def _shape_bins(shape_bins: Any, lmax: int) -> tuple[int, ...]:
    if shape_bins is None:
        shape_bins = PAPER_SHAPE_BINS
    if isinstance(shape_bins, Mapping):
        if 0 not in shape_bins or any(ell not in range(0, MAX_ELL + 1, 2) for ell in shape_bins):
            raise BispolesError(f"shape_bins is {shape_bins}; key it by even ℓ, starting at 0.")
        shape_bins = [
            shape_bins[max(key for key in shape_bins if key <= ell)]
            for ell in range(0, lmax + 1, 2)
        ]
    counts = [shape_bins] if np.ndim(shape_bins) == 0 else list(shape_bins)
    counts = [whole_number("shape_bins", n, 1, MAX_SHAPE_BINS) for n in counts or [shape_bins]]
    return tuple(counts[min(i, len(counts) - 1)] for i in range(lmax // 2 + 1))
