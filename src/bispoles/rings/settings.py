"""What to measure: the checked settings that fix every bin of a result."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bispoles.errors import BispolesError

EDGE_TOLERANCE = 1e-9  # a value this far below an edge is on it
TIE_TOLERANCE = 1e-9  # relative: sides this close are equally long
COLLINEAR = 1e-10  # 1 - mu^2 below which a triangle has no azimuth

PAPER_SHAPE_BINS = (12, 12, 8, 6)
DEFAULT_K1_BINS = 10
MIN_GRID, MAX_GRID = 4, 8192
MAX_ELL = 64
MAX_SHAPE_BINS = 200
MAX_K1_BINS = 1000
MIN_FIT_REALIZATIONS = 10


@dataclass(frozen=True)
class Settings:
    """Grid, rings and bins, with every default filled in. Build one with `resolve`."""

    shape: tuple[int, ...]
    box_size: tuple[float, ...]
    k1_edges: tuple[float, ...]
    shape_bins: tuple[int, ...]  # entry i serves ell = 2i and 2i + 1
    lmax: int
    odd: bool
    ring_edges: tuple[float, ...]
    cell_radii: str
    los: str
    precision: str

    @property
    def axes(self) -> tuple[int, ...]:
        """The field's two transverse axes, then its line of sight."""
        return _axes(self.los)

    @property
    def volume(self) -> float:
        return math.prod(self.box_size)

    @property
    def kappa(self) -> float:
        """The unit of ring radii: 2 pi over the shorter transverse side."""
        return 2 * math.pi / min(self.box_size[axis] for axis in self.axes[:2])

    @property
    def steps(self) -> tuple[float, ...]:
        """Mode spacing along `axes`, in units of kappa."""
        return tuple(2 * math.pi / self.box_size[axis] / self.kappa for axis in self.axes)

    @property
    def k1_thresholds(self) -> np.ndarray:
        """The k1 edges in units of kappa, lowered by the edge tolerance."""
        # Clipped, so that extreme length units neither widen it nor sink it below round-off.
        tolerance = min(max(EDGE_TOLERANCE / self.kappa, 1e-11), 1e-6)
        return np.array(self.k1_edges) / self.kappa - tolerance

    @property
    def multipoles(self) -> list[tuple[int, int]]:
        """Every (ell, m), in the order of the result's rows."""
        return list_multipoles(self.lmax, self.odd)

    @property
    def real_type(self) -> np.dtype:
        return np.dtype(np.float32 if self.precision == "single" else np.float64)

    @property
    def complex_type(self) -> np.dtype:
        return np.result_type(self.real_type, np.complex64)

    def n_shape_bins(self, ell: int) -> int:
        return self.shape_bins[ell // 2]

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `resolve` takes back."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}


def resolve(
    shape: Any,
    box_size: Any,
    k1_edges: Any = None,
    shape_bins: Any = None,
    lmax: int = 6,
    odd: bool = False,
    ring_edges: Any = None,
    cell_radii: str = "triangles",
    los: str = "z",
    precision: str = "single",
) -> Settings:
    """Check a user's settings and fill in the defaults."""
    grid = check_shape(shape)
    box = check_box(box_size)
    lmax = whole_number("lmax", lmax, 0, MAX_ELL)
    one_of("cell_radii", cell_radii, ("triangles", "rings"))
    one_of("precision", precision, ("single", "double"))
    axes = _axes(los)

    kappa = 2 * math.pi / min(box[axis] for axis in axes[:2])
    nyquist = [math.pi * grid[axis] / box[axis] for axis in axes]
    rings = _ring_edges(ring_edges, min(nyquist[:2]) / kappa)
    k1 = _k1_edges(k1_edges, 2 * math.pi / max(box), rings[-1] * kappa, nyquist[2])
    bins = _shape_bins(shape_bins, lmax)
    return Settings(grid, box, k1, bins, lmax, bool(odd), rings, cell_radii, los, precision)


def list_multipoles(lmax: int, odd: bool) -> list[tuple[int, int]]:
    return [(ell, m) for ell in range(0, lmax + 1, 1 if odd else 2) for m in range(ell + 1)]


def no_triangles(settings: Settings) -> BispolesError:
    return BispolesError(
        f"No triangle has k1 between {settings.k1_edges[0]:g} and {settings.k1_edges[-1]:g} on "
        f"this grid, whose modes are {settings.kappa:.3g} apart; widen k1_edges."
    )


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise BispolesError(f"{name} is {value!r}; choose one of {', '.join(choices)}.")


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if isinstance(value, bool) or not is_number or not low <= value <= high or value % 1:
        limits = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise BispolesError(f"{name} is {value!r}; give a whole number {limits}.")
    return int(value)


def check_shape(shape: Any) -> tuple[int, ...]:
    sides = [shape] if np.ndim(shape) == 0 else list(shape)
    sides = sides * 3 if len(sides) == 1 else sides
    if len(sides) != 3:
        raise BispolesError(f"The grid has shape {tuple(sides)}; give a 3D grid.")
    return tuple(whole_number("A side of the grid", n, MIN_GRID, MAX_GRID) for n in sides)


def check_box(box_size: Any) -> tuple[float, ...]:
    if box_size is None:
        raise BispolesError(
            "The box size is unknown and is never guessed; give box_size (--box-size L)."
        )
    sides = _numbers("box_size", box_size)
    if len(sides) not in (1, 3) or not all(1e-30 < side < 1e30 for side in sides):
        raise BispolesError(
            f"box_size is {list(sides)}; give one positive length, or three: Lx Ly Lz."
        )
    if max(sides) > 1e4 * min(sides):
        raise BispolesError(f"box_size is {list(sides)}; give all three sides in one unit.")
    return sides * 3 if len(sides) == 1 else sides


def paper_ring_edges(outer: float) -> tuple[float, ...]:
    """Widths start at 1 and double after every ten rings; the last ring is cut at `outer`."""
    edges = [0.0]
    while edges[-1] < outer - EDGE_TOLERANCE:
        edges.append(edges[-1] + 2 ** ((len(edges) - 1) // 10))
    return (*edges[:-1], outer)


def _axes(los: str) -> tuple[int, ...]:
    one_of("los", los, ("x", "y", "z"))
    axis = "xyz".index(los)
    return (*(other for other in range(3) if other != axis), axis)


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.array([math.nan])
    if array.ndim != 1 or not np.isfinite(array).all():
        raise BispolesError(f"{name} is {values!r}; give finite numbers.")
    return tuple(array.tolist())


def _edges(name: str, values: Any) -> tuple[float, ...]:
    edges = _numbers(name, values)
    if len(edges) < 2 or edges[0] < 0 or any(b <= a for a, b in itertools.pairwise(edges)):
        raise BispolesError(
            f"{name} is {list(edges)}; give at least two increasing values, none negative."
        )
    return edges


def _round_down(limit: float) -> str:
    """A limit as a message may quote it: typed back in, it is still allowed."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 4)
    return f"{math.floor(limit / unit + 1e-9) * unit:.5g}"


def _ring_edges(ring_edges: Any, nyquist: float) -> tuple[float, ...]:
    if ring_edges is None:
        return paper_ring_edges(2 * nyquist / 3)
    edges = _edges("ring_edges", ring_edges)
    if edges[-1] > nyquist + EDGE_TOLERANCE:
        raise BispolesError(
            f"The ring edge {edges[-1]:g} is beyond the transverse Nyquist frequency; keep "
            f"ring_edges at or below {_round_down(nyquist)} (units of 2π / min(Lx, Ly))."
        )
    return edges


def _k1_edges(k1_edges: Any, lowest: float, outer: float, nyquist: float) -> tuple[float, ...]:
    limit = min(outer, nyquist)
    if k1_edges is None:
        if limit <= lowest:
            raise BispolesError("No triangle fits inside the outer ring; widen ring_edges.")
        return tuple(np.geomspace(lowest, limit, DEFAULT_K1_BINS + 1).tolist())
    edges = _edges("k1_edges", k1_edges)
    whole_number("The number of k1 bins", len(edges) - 1, 1, MAX_K1_BINS)
    if edges[-1] > limit * (1 + EDGE_TOLERANCE):
        cause = "the outer ring" if outer <= nyquist else "Nyquist along the line of sight"
        raise BispolesError(
            f"The k1 edge {edges[-1]:g} is beyond {cause}; keep k1_edges at or below "
            f"{_round_down(limit)}, or use a finer grid."
        )
    if edges[-1] <= lowest:
        raise BispolesError(
            f"The k1 bins end at {edges[-1]:g}, below the box's longest wave, and hold no "
            f"triangle; choose k1_edges between {lowest:.5g} and {_round_down(limit)}."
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
