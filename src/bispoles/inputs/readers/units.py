"""Units of length: those that files state, and how they meet the one that the user names."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.inputs.readers.options import ReadOptions

MPC = 3.08567758e24  # cm
_PARSECS = {"pc": 1e-6, "kpc": 1e-3, "Mpc": 1.0, "Gpc": 1e3}
# One number, which neither a second side nor a decimal comma follows.
_BOX = r"\b(?:box[ _]?size|l_?box)\s*[=:]\s*(\d+\.?\d*(?:e[-+]?\d+)?)(?![ ,x]*[\d.]) *([^\s,;]*)"


@dataclass(frozen=True)
class Length:
    mpc: float
    over_h: bool

    @property
    def name(self) -> str | None:
        near = (
            name for name, size in _PARSECS.items() if math.isclose(size, self.mpc, rel_tol=1e-3)
        )
        return next((f"{name}/h" if self.over_h else name for name in near), None)

    def per(self, other: "Length", little_h: float | None) -> float | None:
        """How many of the other unit make this one; None if that needs an unknown h."""
        if self.over_h == other.over_h:
            return self.mpc / other.mpc
        return little_h and self.mpc / other.mpc * little_h ** (other.over_h - self.over_h)


def from_cm(size: float | None, over_h: bool) -> Length | None:
    """Codes differ in the last digits of a parsec, which must not move a box."""
    if not size:
        return None
    rough = Length(size / MPC, over_h)
    return parse_length(rough.name) or rough


def parse_length(text: object) -> Length | None:
    """Mpc, cMpc/h, h^-1 kpc, Mpc / littleh and the like."""
    bare = re.sub(r"[\s^{}*()$]|little|comoving", "", str(text).lower().replace("⁻¹", "-1"))
    match = re.fullmatch(r"(h-1)?c?([kmg]?pc)(/h|h-1)?", bare)
    if not match:
        return None
    size = next(size for name, size in _PARSECS.items() if name.lower() == match[2])
    return Length(size, bool(match[1] or match[3]))


def stated_box(header: str) -> tuple[float, ...] | None:
    """The side of a cubic box that a header gives, as in BOX_SIZE=600 or Lbox: 2 Gpc/h."""
    found = re.findall(_BOX, header, re.I)
    sides = set()
    for side, unit in found:
        length = parse_length(unit)
        # A box in Gpc holds positions in Mpc, but one in kpc holds them in kpc.
        sides.add(float(side) * (max(length.mpc, 1) if length else 1))
    return (sides.pop(),) * 3 if len(sides) == 1 and min(sides) > 0 else None


def astropy_units(description: str) -> dict[str, str]:
    """The columns' units, from the YAML that astropy writes into ECSV, Parquet and HDF5."""
    pairs = re.findall(r"- \{?name: ([^,\n]+)(?:,|\n[# ]*)\s*unit: ([^,\n}]+)", description)
    return {name.strip("'\" "): unit.strip("'\" ") for name, unit in pairs}


@dataclass(frozen=True)
class Epoch:
    """What a snapshot's header knows of its time."""

    expansion: float | None = None  # a H(a) / H0
    little_h: float | None = None
    km_per_s: float = 1.0  # of one unit of peculiar velocity

    def velocity_factor(self, length: Length | None) -> float | None:
        """1 / (a H): the comoving distance that one unit of velocity mimics."""
        per_unit = Length(1, True).per(length, self.little_h) if length else None
        return per_unit and self.expansion and per_unit * self.km_per_s / (100 * self.expansion)


def lcdm_expansion(a: float | None, matter: float | None, vacuum: float | None) -> float | None:
    if not (a and 1e-4 < a < 1e4 and matter and 0 < matter < 10 and abs(vacuum or 0) < 10):
        return None
    vacuum = vacuum or 0.0
    return math.sqrt(max(matter / a + (1 - matter - vacuum) + vacuum * a**2, 0))


def reconcile(
    stated: Length | None, little_h: float | None, options: ReadOptions, name: str
) -> tuple[float, Length | None]:
    """What multiplies a catalogue's positions, and the unit that they then have."""
    scale = options.position_scale
    wanted = parse_length(options.length_unit)
    if stated is None or (options.length_unit and not wanted):
        return scale or 1.0, wanted
    if wanted is None:
        return scale or 1.0, Length(stated.mpc / (scale or 1.0), stated.over_h)
    needed = stated.per(wanted, little_h)
    unit = stated.name or f"{stated.mpc:.4g} Mpc"
    if needed is None:
        if scale is None:
            log.warning(
                "%s states lengths in %s, not %s, and no h to convert them; h is left out, "
                "so give position_scale if it should not be.", name, unit, wanted.name,
            )  # fmt: skip
        return scale or stated.mpc / wanted.mpc, wanted
    if scale is None and needed != 1:
        log.warning("%s states lengths in %s; they are converted to %s.", name, unit, wanted.name)
    elif scale and not math.isclose(scale, needed, rel_tol=1e-3):
        log.warning(
            "%s states lengths in %s, so %s needs a position_scale of %g; using %g as asked.",
            name, unit, wanted.name, needed, scale,
        )  # fmt: skip
    return scale or needed, wanted


def plain_box(box_size: Any, length_unit: str | None) -> tuple[Any, str | None]:
    """A box that carries an astropy unit, as numbers in `length_unit` or else in its own unit."""
    sides = box_size if isinstance(box_size, list | tuple) else [box_size]
    if not sides or not all(hasattr(side, "unit") for side in sides):
        return box_size, length_unit
    length_unit = length_unit or getattr(parse_length(sides[0].unit), "name", None)
    values = []
    for side in sides:
        stated = parse_length(side.unit)
        wanted = parse_length(length_unit)
        if not (factor := stated and wanted and stated.per(wanted, None)):
            raise BispolesError(
                f"box_size is in {side.unit}, which cannot be turned into "
                f"{length_unit or 'Mpc or Mpc/h'}; give plain numbers, and name their length_unit."
            )
        values += (np.ravel(side.value) * factor).tolist()
    return values, length_unit
