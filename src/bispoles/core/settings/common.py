"""The box, the line of sight and the multipoles: the settings that every estimator has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import (
    check_box,
    check_edges,
    check_shape,
    finite_numbers,
    one_of,
    round_down,
    whole_number,
)
from bispoles.core.settings.cuts import ModeCuts, is_kept

EDGE_TOLERANCE = 1e-9  # a value this far below an edge is on it
MAX_ELL = 64
POWER_DEGREES = (0, 2, 4)  # the multipoles of P that are measured
COVARIANCE_KINDS = ("gaussian", "sample", "banded", "analytic")
MIN_FIT_REALIZATIONS = 10


@dataclass(frozen=True)
class Settings:
    """Each estimator adds its bins to these."""

    shape: tuple[int, ...]
    box_size: tuple[float, ...]
    lmax: int
    odd: bool
    los: str
    precision: str
    cuts: ModeCuts = field(default=ModeCuts(), kw_only=True)
    observer: tuple[float, ...] | None = field(default=None, kw_only=True)
    power_edges: tuple[float, ...] | None = field(default=None, kw_only=True)

    @property
    def axes(self) -> tuple[int, ...]:
        """The field's two transverse axes, then its line of sight."""
        axis = "xyz".index(self.los)
        return (*(other for other in range(3) if other != axis), axis)

    @property
    def volume(self) -> float:
        return math.prod(self.box_size)

    @property
    def kappa(self) -> float:
        """The unit of wave numbers: 2 pi over the shorter transverse side."""
        return 2 * math.pi / min(self.box_size[axis] for axis in self.axes[:2])

    @property
    def spacings(self) -> tuple[float, ...]:
        """Mode spacing along `axes`, in units of kappa."""
        return tuple(2 * math.pi / self.box_size[axis] / self.kappa for axis in self.axes)

    steps = spacings  # its name in release 0.1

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

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `Estimator` takes back."""
        plain = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}
        del plain["cuts"]
        if self.power_edges is None:
            del plain["power_edges"]
        return plain | self.cuts.given()

    def keeps(self, k_perp: Any, k_par: Any) -> np.ndarray:
        """Whether the cuts keep these modes, given in units of kappa."""
        return is_kept(self.cuts.bounds(self.kappa), k_perp, np.abs(k_par))

    def thresholds(self, edges: Sequence[float]) -> np.ndarray:
        """Edges in k, in units of kappa and lowered by the edge tolerance."""
        # Clipped, so that extreme length units neither widen it nor sink it below round-off.
        tolerance = min(max(EDGE_TOLERANCE / self.kappa, 1e-11), 1e-6)
        return np.array(edges) / self.kappa - tolerance

    @property
    def edges(self) -> tuple[float, ...]:
        """The edges of the bins of k1."""
        raise NotImplementedError

    @property
    def longest_side(self) -> float:
        """The longest side that a triangle in the bins can have."""
        return self.edges[-1]

    @property
    def k_max(self) -> float:
        """The threshold of the last edge."""
        return self.thresholds(self.edges)[-1]

    @property
    def power_thresholds(self) -> np.ndarray:
        """The limits of P's shells, by default centred on multiples of the widest spacing."""
        if self.power_edges is not None:
            return self.thresholds(self.power_edges)
        return default_power_edges(max(self.spacings), self.k_max)

    def reach(self, radius: float) -> list[int]:
        """The highest wave numbers along `axes` within this radius, without Nyquist's."""
        pairs = zip(self.axes, self.spacings, strict=True)
        return [min((self.shape[axis] - 1) // 2, int(max(radius, 0) / d)) for axis, d in pairs]

    @property
    def nyquist(self) -> tuple[float, ...]:
        """Along `axes`, in the box's own units."""
        return tuple(math.pi * self.shape[axis] / self.box_size[axis] for axis in self.axes)


def default_power_edges(width: float, top: float) -> np.ndarray:
    """Whole shells, centred on the multiples of `width`, up to the one that holds `top`."""
    n_shells = math.ceil(max(top, 0) / width + 0.5 - 1e-6)
    return np.array([0, *width * (np.arange(n_shells) + 0.5)])


def check_settings(
    shape: ArrayLike,
    box_size: ArrayLike,
    lmax: int,
    odd: bool,
    los: str = "z",
    precision: str = "single",
    observer: ArrayLike | None = None,
    power_edges: ArrayLike | None = None,
    **cuts: float | None,
) -> Settings:
    grid = check_shape(shape)
    box = check_box(box_size)
    lmax = whole_number("lmax", lmax, 0, MAX_ELL)
    one_of("precision", precision, ("single", "double"))
    one_of("los", los, ("x", "y", "z"))
    settings = Settings(grid, box, lmax, bool(odd), los, precision, cuts=ModeCuts(**cuts))
    if observer is not None:
        observer = finite_numbers("observer", observer)
        if len(observer) != 3 or max(map(abs, observer)) > 1e100:
            raise BispolesError(f"observer is {list(observer)}; give X Y Z, in the box's unit.")
        if settings.cuts:
            raise BispolesError("Mode cuts need a fixed line of sight; drop them, or the observer.")
        if los != "z":
            raise BispolesError("An observer sets the line of sight; leave out los.")
    if power_edges is not None:
        power_edges = check_edges("power_edges", power_edges)
        nyquist = min(settings.nyquist)
        lowest = 2 * math.pi / max(box)
        if not lowest < power_edges[-1] <= nyquist * (1 + EDGE_TOLERANCE):
            raise BispolesError(
                f"power_edges ends at {power_edges[-1]:g}; end it between the box's longest wave, "
                f"{lowest:.5g}, and the Nyquist frequency, {round_down(nyquist)}."
            )
    return replace(settings, observer=observer, power_edges=power_edges)


def list_multipoles(lmax: int, odd: bool) -> list[tuple[int, int]]:
    return [(ell, m) for ell in range(0, lmax + 1, 1 if odd else 2) for m in range(ell + 1)]
