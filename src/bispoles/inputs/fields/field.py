"""What every field can do, and which field lies on which side of the triangle."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.common import Settings
from bispoles.inputs.fields.modes import Modes
from bispoles.inputs.fields.waves import WaveVectors

Source = TypeVar("Source")

if TYPE_CHECKING:  # it brings Numba, which a Snakefile is spared
    from bispoles.inputs.fields.sharp_grid import SharpGrid

_last_report: list[str] = []


@dataclass(frozen=True)
class SelfPairs:
    """What a catalogue's points add by meeting themselves. With a = V w / Σw for each point:"""

    modes: Modes  # Σ a² exp(-i k x)
    second: float  # Σ a²
    third: float  # Σ a³
    grid: "SharpGrid | None" = None  # of a², if it was asked for
    harmonics: dict[int, dict[int, float]] = field(default_factory=dict)  # of the line of sight

    @classmethod
    def of_grid(
        cls, squares: "SharpGrid", second: float, third: float, waves: WaveVectors, workers: Workers
    ) -> "SelfPairs":
        """Make them from the grid of the squared weights a²."""
        return cls(
            modes=squares.modes(waves, waves.pair_degrees, workers, with_power=False),
            second=second,
            third=third,
            grid=squares if waves.keeps_grid else None,
            harmonics={
                ell: squares.even_harmonics(ell, workers) for ell in (2, 4) if squares.offsets
            },
        )


@dataclass(frozen=True)
class Spectrum:
    """What a field hands to an estimator."""

    modes: Modes
    self_pairs: SelfPairs | None = None
    norms: tuple[float, float] | None = None  # I_2 and I_3, where they are not the box's volume
    noise_gain: float | None = 1.0  # of the Gaussian variance, by a taper; None if it is unknown
    grid: "SharpGrid | None" = None  # if it was asked for
    fill: float = 1.0  # the share of the box that the field fills

    @classmethod
    def of_grid(cls, grid: "SharpGrid", waves: WaveVectors, workers: Workers) -> "Spectrum":
        modes = grid.modes(waves, waves.degrees, workers, with_power=True)
        return cls(modes, grid=grid if waves.keeps_grid else None)

    def only(self, waves: WaveVectors) -> "Spectrum":
        """The same spectrum without the modes that `waves.with_power` added."""
        pairs = self.self_pairs and replace(
            self.self_pairs, modes=self.self_pairs.modes.only(waves)
        )
        return replace(self, modes=self.modes.only(waves), self_pairs=pairs)

    def norm(self, order: int, settings: Settings) -> float:
        """What a product of two or of three modes is divided by."""
        return self.norms[order - 2] if self.norms else settings.volume

    def noise_unit(self, settings: Settings) -> float:
        """Turns |values|² into the power that a side brings to the Gaussian variance."""
        return self.modes.scale**2 / self.norm(2, settings) * (self.noise_gain or 1) ** (1 / 3)


@dataclass(eq=False, kw_only=True)
class Field:
    """Something to measure, as `bispoles.read` returns it."""

    name: str
    box_size: tuple[float, ...] | None = None
    length_unit: str | None = None
    seed: int | None = None
    dimensionless: bool = True
    los: str | None = None  # the axis that the file says is the line of sight
    options: dict[str, Any] = field(default_factory=dict)  # how it was read, for the record
    record: dict[str, Any] = field(default_factory=lambda: {"format": "array"})  # what was read
    parts: tuple[Path, ...] = ()
    about: dict[str, Any] = field(default_factory=dict)  # more entries of a result's `about`

    @property
    def shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def fits(self, box_size: Sequence[float]) -> bool:
        """Whether the box that the source states, if any, is this one."""
        return self.box_size is None or np.allclose(self.box_size, box_size, rtol=1e-5, atol=0)

    def check(self, settings: Settings) -> None:
        """Refuse settings that this field cannot be measured with."""
        if self.shape != settings.shape:
            raise BispolesError(
                f"{self.name} has shape {self.shape}, not {settings.shape}; measure only fields "
                "of one shape together."
            )
        if not self.fits(settings.box_size):
            log.warning(
                "%s states a box of %s; using %s.", self.name, self.box_size, settings.box_size
            )
        if self.los not in (None, settings.los) and settings.observer is None:
            other_axis = f"{self.name} has its line of sight along {self.los}, not {settings.los}"
            made_with = self.record.get("simulation", {})
            if made_with.get("growth_rate" if made_with.get("b1") is not None else "beta1"):
                raise BispolesError(f"{other_axis}; give the same los in both places.")
            if not made_with:
                log.warning(
                    "%s; using %s. Leave out los to follow the file.", other_axis, settings.los
                )

    def input_bytes(self, waves: WaveVectors) -> float:
        """The memory that `spectrum` needs beyond the transform itself."""
        return 0

    def spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        """The modes of these wave vectors. One line then says what was read."""
        spectrum = self.make_spectrum(waves, workers)
        if not workers.quiet:
            _report(self.describe(waves.settings), in_memory=self.name.startswith("The "))
        return spectrum

    def make_spectrum(self, waves: WaveVectors, workers: Workers) -> Spectrum:
        raise NotImplementedError

    def for_power(self) -> "Field":
        """The field whose P is measured. It differs where P has other weights than B."""
        return self

    def turned(self, axis: str, settings: Settings) -> "Field":
        """The same field, turned so that this axis lies along z and is its line of sight."""
        raise BispolesError(
            f"{self.name} is no box of points, so its line of sight is fixed; give one los."
        )

    def pieces(self) -> Sequence["Field"]:
        """What is measured in turn: the field itself, or the chunks of a light cone."""
        return [self]

    def point_sets(self) -> dict[str, Iterable[np.ndarray]]:
        """Its catalogues by name, as chunks of positions."""
        return {}

    def part_of(self, box_size: Any) -> Any:
        """The box of what is measured, from the box of the whole source."""
        return box_size

    def own_box(self) -> tuple[float, ...] | None:
        """The box to use if the user gives none."""
        return self.box_size

    def reading_seconds(self) -> float:
        """How long its points take to read and assign, for a dry run."""
        return 0

    def check_one_length(self) -> None:
        """Called where one length was given for all three sides of the box."""

    def contents(self) -> str:
        """The size of the field, and where its values come from."""
        raise NotImplementedError

    def unit_in(self, settings: Settings) -> str | None:
        """The unit of length, if known. A file's own describes its own box size only."""
        is_valid = "length_unit" in self.options or self.fits(settings.box_size)
        return self.length_unit if is_valid else None

    def describe(self, settings: Settings) -> str:
        """The line that tells the user what was read."""
        record = self.record
        box = settings.box_size
        source = [record["format"]]
        if record.get("parts", 1) > 1:
            source.append(f"{record['parts']} parts")
        if "dataset" in record:
            source.append(record["dataset"])
        sides = " x ".join(f"{side:g}" for side in (box if len(set(box)) > 1 else box[:1]))
        unit = self.unit_in(settings) or "(no unit)"
        name = re.sub(r"^The (?=field$|table of \w+$)", "the ", self.name)  # of what is in memory
        line = f"{name} ({', '.join(source)}): {self.contents()}; box {sides} {unit}"
        return "".join(letter if letter.isprintable() else "?" for letter in line)


def _report(line: str, in_memory: bool) -> None:
    """A loop over arrays or tables of one kind says so only once."""
    kind = re.sub(r"[\d.]+", "", line)
    if not (in_memory and kind in _last_report):
        log.info("read %s", line)
    _last_report[:] = [kind]


def provenance(fields: Sequence[Field], settings: Settings) -> dict[str, Any]:
    """What a result records about its fields."""
    units = (field.unit_in(settings) for field in fields)
    return fields[0].about | {
        "inputs": [{"name": field.name, **field.options, "read": field.record} for field in fields],
        "dimensionless": all(field.dimensionless for field in fields),
        "seed": fields[0].seed,
        "length_unit": next(filter(None, units), None),
    }


def shared_points(
    spectra: Sequence[Spectrum], sides: Sequence[int]
) -> tuple[SelfPairs | None, list[int]]:
    """The self-pairs of a catalogue that is on two or three sides, and each pair's lone side."""
    lone_sides = [side for side in range(3) if sides[side - 1] == sides[side - 2]]
    if not lone_sides:
        return None, lone_sides
    repeated = sides[lone_sides[0] - 1]
    return spectra[repeated].self_pairs, lone_sides


def three_sides(fields: Sequence[Source]) -> Sequence[Source]:
    """The fields of k1, k2 and k3 as a list. Any other number of them is refused."""
    if isinstance(fields, str | os.PathLike) or len(fields) != 3:
        raise BispolesError(
            "A cross-bispectrum takes one field for each of the sides k1 >= k2 >= k3; for two "
            "fields, name one of them twice, as in A A B. For the parts of one catalogue, add "
            "--join, and for splits of one field, --splits. To average files, use the workflow. "
            "For a survey's caps, measure each alone, and join them with `bispoles combine`."
        )
    return list(fields)


def distinct_fields(opened: Sequence[Field]) -> tuple[list[Field], list[int]]:
    """Each field once, and the number of the one on each side."""
    distinct = list(dict.fromkeys(opened))
    return distinct, [distinct.index(field) for field in opened]


def cross_line(distinct: Sequence[Field], sides: Sequence[int]) -> str:
    """The line that tells the user which field lies on which side."""
    placed = (f"{distinct[field].name} on k{side}" for side, field in enumerate(sides, 1))
    return f"this is a cross-bispectrum, of {', '.join(placed)}"


def chunks_of(distinct: Sequence[Field]) -> list[tuple[Field, ...]]:
    """The fields' pieces that are measured together, one chunk after another."""
    pieces = [field.pieces() for field in distinct]
    if len({(len(chunks), str(chunks[0].options.get("taper"))) for chunks in pieces}) > 1:
        raise BispolesError(
            "The fields differ in their chunks or taper; give all the same, as grids."
        )
    return list(zip(*pieces, strict=True))
