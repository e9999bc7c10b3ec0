"""What every field can do: check itself against a box, and give the modes asked of it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.fields.modes import Modes
from bispoles.fields.waves import WaveVectors
from bispoles.settings.common import Settings

log = logging.getLogger("bispoles")


@dataclass(frozen=True)
class SelfPairs:
    """What a catalogue's points add by meeting themselves. With a = V w / Σw for each point:"""

    modes: Modes  # Σ a² exp(-i k x)
    second: float  # Σ a²
    third: float  # Σ a³


@dataclass(frozen=True)
class Spectrum:
    modes: Modes
    self_pairs: SelfPairs | None = None


@dataclass(eq=False, kw_only=True)
class Field:
    """Something to measure, as `bispoles.read` returns it."""

    name: str
    box_size: tuple[float, ...] | None = None
    length_unit: str | None = None
    seed: int | None = None
    dimensionless: bool = True
    options: dict[str, Any] = field(default_factory=dict)  # how it was read, for the record

    @property
    def shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def fits(self, box_size: Sequence[float]) -> bool:
        """Whether the box that the source states, if any, is this one."""
        return self.box_size is None or np.allclose(self.box_size, box_size, rtol=1e-5, atol=0)

    def check(self, settings: Settings) -> None:
        if self.shape != settings.shape:
            raise BispolesError(
                f"{self.name} has shape {self.shape}, not {settings.shape}; measure only fields "
                "of one shape together."
            )
        if not self.fits(settings.box_size):
            log.warning(
                "%s states a box of %s; using %s.", self.name, self.box_size, settings.box_size
            )

    def input_bytes(self, waves: WaveVectors) -> float:
        """The memory that `spectrum` needs beyond the transform itself."""
        return 0

    def spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        raise NotImplementedError


def provenance(fields: Sequence[Field], settings: Settings) -> dict[str, Any]:
    """What a result records about its fields."""
    # A file's own unit describes its own box size only.
    units = (
        f.length_unit for f in fields if "length_unit" in f.options or f.fits(settings.box_size)
    )
    return {
        "inputs": [{"name": field.name, **field.options} for field in fields],
        "dimensionless": all(field.dimensionless for field in fields),
        "seed": fields[0].seed,
        "length_unit": next(filter(None, units), None),
    }
