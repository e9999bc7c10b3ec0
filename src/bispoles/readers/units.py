"""Units of length that files state, and the expansion rate that turns velocities into them."""

import math
import re
from dataclasses import dataclass

MPC = 3.08567758e24  # cm
_PARSECS = {"pc": 1e-6, "kpc": 1e-3, "Mpc": 1.0, "Gpc": 1e3}


@dataclass(frozen=True)
class Length:
    mpc: float
    over_h: bool

    @property
    def name(self) -> str | None:
        near = (
            name for name, size in _PARSECS.items() if math.isclose(size, self.mpc, rel_tol=1e-3)
        )
        return next((name + "/h" * self.over_h for name in near), None)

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
