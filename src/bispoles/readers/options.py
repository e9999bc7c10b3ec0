"""The options that say how to read a field. The command line and the workflow share them."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from bispoles.errors import BispolesError
from bispoles.fields.windows import TAPERS, WINDOWS

ARRAY_OPTIONS = ("velocities", "weights")  # names of columns; in Python, also arrays
CONE_OPTIONS = ("slices", "chunks", "taper")
GRID_OPTIONS = ("contrast", "window", *CONE_OPTIONS)
CATALOGUE_OPTIONS = (
    "n_grid", "assignment", "interlace", "columns", "positions", "velocities", "weights",
    "position_scale", "velocity_factor",
)  # fmt: skip
SURVEY_OPTIONS = ("randoms", "omega_m", "z_range", "fkp_p0")
# Where these do not apply, naming them changes nothing, and is no reason to stop.
DEFAULTS = {"raw_order": "C", "assignment": "pcs", "interlace": True, "position_scale": 1.0}


@dataclass(frozen=True)
class ReadOptions:
    """`bispoles.read` describes each. None is an option that was not given."""

    dataset: str | None = None
    length_unit: str | None = None
    contrast: bool | None = None
    window: str | None = None
    raw_shape: Any = None
    raw_dtype: Any = None
    raw_order: str | None = None
    n_grid: Any = None
    assignment: str | None = None
    interlace: bool | None = None
    columns: Sequence[str] | None = None
    position_scale: float | None = None
    velocity_factor: float | str | None = None
    positions: Sequence[str] | None = None
    velocities: Any = None
    weights: Any = None
    randoms: Any = None
    omega_m: float | None = None
    z_range: Any = None
    fkp_p0: float | None = None
    slices: Any = None
    chunks: int | None = None
    taper: str | None = None

    def __post_init__(self) -> None:
        for name in ("window", "assignment"):
            if (value := getattr(self, name)) is not None:
                if str(value).lower() not in WINDOWS:
                    raise BispolesError(f"{name} is {value!r}; choose one of {', '.join(WINDOWS)}.")
                object.__setattr__(self, name, value.lower())
        if self.raw_order not in (None, "C", "F"):
            raise BispolesError(f"raw_order is {self.raw_order!r}; choose one of C, F.")
        scale = self.position_scale
        if scale is not None and not (is_finite(scale) and scale > 0):
            raise BispolesError(f"position_scale is {scale}; give a positive number.")
        if not (is_finite(self.velocity_factor) or self.velocity_factor in (None, "header")):
            raise BispolesError(
                f"velocity_factor is {self.velocity_factor!r}; give (1 + z) / H(z) as a number, "
                "or 'header' for a snapshot."
            )
        self._check_survey()
        self._check_cone()
        if isinstance(self.columns, str):
            object.__setattr__(self, "columns", self.columns.split())
        object.__setattr__(self, "contrast", self.contrast or None)

    def _check_survey(self) -> None:
        if self.omega_m is not None and not (is_finite(self.omega_m) and 0 < self.omega_m <= 1):
            raise BispolesError(
                f"omega_m is {self.omega_m!r}; give Ω_m above 0 and up to 1, such as 0.31."
            )
        if self.fkp_p0 is not None and not (is_finite(self.fkp_p0) and self.fkp_p0 >= 0):
            raise BispolesError(
                f"fkp_p0 is {self.fkp_p0!r}; give a power in (Mpc/h)³, such as 10000."
            )
        if self.z_range is not None:
            ends = list(self.z_range) if isinstance(self.z_range, Iterable) else []
            if len(ends) != 2 or not all(map(is_finite, ends)) or not 0 <= ends[0] < ends[1]:
                raise BispolesError(
                    f"z_range is {self.z_range!r}; give two increasing redshifts, from 0."
                )
            object.__setattr__(self, "z_range", list(map(float, ends)))

    def _check_cone(self) -> None:
        if self.taper is not None and self.taper not in TAPERS:
            raise BispolesError(f"taper is {self.taper!r}; choose one of {', '.join(TAPERS)}.")
        if self.chunks is not None and not (
            isinstance(self.chunks, numbers.Integral) and self.chunks > 0
        ):
            raise BispolesError(f"chunks is {self.chunks!r}; give a whole number of at least 1.")
        if self.slices is not None:
            ends = list(self.slices) if isinstance(self.slices, Iterable) else []
            if (
                len(ends) != 2
                or not all(isinstance(n, numbers.Integral) for n in ends)
                or not 0 <= ends[0] < ends[1]
            ):
                raise BispolesError(
                    f"slices is {self.slices!r}; give the first, from 0, and one past the last."
                )
            object.__setattr__(self, "slices", list(map(int, ends)))

    def given(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))


def is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def as_names(value: Any) -> tuple[str, ...] | None:
    """The columns that an option names; none for False or "none", and None for an array."""
    names = [value] if isinstance(value, str | bool) else value
    if not isinstance(names, list | tuple) or not all(isinstance(n, str | bool) for n in names):
        return None
    return (
        () if [str(n).lower() for n in names] in (["none"], ["false"]) else tuple(map(str, names))
    )
