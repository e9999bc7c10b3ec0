"""The options that say how to read a field. The command line and the workflow share them."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from bispoles.errors import BispolesError
from bispoles.fields.windows import WINDOWS

ARRAY_OPTIONS = ("velocities", "weights")  # in Python only
GRID_OPTIONS = ("contrast", "window", "raw_shape", "raw_dtype", "raw_order")
CATALOGUE_OPTIONS = (
    "n_grid", "assignment", "interlace", "columns", "position_scale", "velocity_factor",
)  # fmt: skip


@dataclass(frozen=True)
class ReadOptions:
    """`bispoles.read` describes each."""

    dataset: str | None = None
    length_unit: str | None = None
    contrast: bool = False
    window: str | None = None
    raw_shape: Any = None
    raw_dtype: Any = None
    raw_order: str = "C"
    n_grid: Any = None
    assignment: str = "pcs"
    interlace: bool = True
    columns: Sequence[str] | None = None
    position_scale: float = 1.0
    velocity_factor: float | str | None = None

    def __post_init__(self) -> None:
        for name in ("window", "assignment"):
            value = getattr(self, name)
            if str(value).lower() in WINDOWS:
                object.__setattr__(self, name, value.lower())
            elif value is not None or name == "assignment":
                raise BispolesError(f"{name} is {value!r}; choose one of {', '.join(WINDOWS)}.")
        if not (_finite(self.position_scale) and self.position_scale > 0):
            raise BispolesError(f"position_scale is {self.position_scale}; give a positive number.")
        if not (_finite(self.velocity_factor) or self.velocity_factor in (None, "header")):
            raise BispolesError(
                f"velocity_factor is {self.velocity_factor!r}; give (1 + z) / H(z) as a number, "
                "or 'header' for a Gadget snapshot."
            )

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = {f.name: (getattr(self, f.name), f.default) for f in fields(self)}
        return {
            name: value
            for name, (value, default) in values.items()
            if (value is not None if default is None else value != default)
        }


READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))


def _finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
