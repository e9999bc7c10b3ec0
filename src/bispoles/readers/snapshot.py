"""Gadget HDF5 snapshots, in one file or in parts snap.0.hdf5, snap.1.hdf5, ..."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from bispoles.errors import BispolesError
from bispoles.fields.points import Chunk, Points, from_arrays
from bispoles.io.files import reading
from bispoles.io.hdf5 import Hdf5Array, number, open_hdf5

PART_NAME = re.compile(r"(.*\.)\d+(\.\w+|)", re.S)
HUBBLE_TODAY = {"Mpc/h": 100.0, "kpc/h": 0.1}  # km/s per unit of length


@dataclass(frozen=True)
class Snapshot:
    points: Points  # velocities are peculiar, in the file's unit (km/s by default)
    box_size: tuple[float, ...]
    expansion: float | None  # a H(a) / H0

    def velocity_factor(self, length_unit: str | None, name: str) -> float:
        """1 / (a H): the comoving distance that 1 km/s mimics."""
        if length_unit not in HUBBLE_TODAY or not self.expansion:
            raise BispolesError(
                f"velocity_factor 'header' needs a length_unit of Mpc/h or kpc/h, and Time, Omega0 "
                f"and OmegaLambda in {name}; give the unit, or give (1 + z) / H(z) as a number."
            )
        return 1 / (HUBBLE_TODAY[length_unit] * self.expansion)


def is_snapshot(file: h5py.File) -> bool:
    return "Header" in file and {"BoxSize", "NumPart_ThisFile"} & set(file["Header"].attrs) != set()


def part_paths(file: h5py.File, path: Path) -> list[Path]:
    n_parts = int(number(file["Header"].attrs, "NumFilesPerSnapshot") or 1)
    if n_parts == 1:
        return [path]
    name = PART_NAME.fullmatch(path.name)
    if name is None:
        raise BispolesError(
            f"{path} is one of {n_parts} parts; keep their names as snap.0.hdf5, snap.1.hdf5, ..."
        )
    paths = []
    for i in range(n_parts):
        paths.append(path.with_name(f"{name[1]}{i}{name[2]}"))
        if not paths[-1].exists():
            raise BispolesError(f"{paths[-1]}, one of {n_parts} parts, is missing; copy it there.")
    return paths


def open_snapshot(file: h5py.File, path: Path, dataset: str | None) -> Snapshot:
    header, paths = file["Header"].attrs, part_paths(file, path)
    blocks: dict[str, set[str]] = {}
    counts: dict[str, int] = {}
    for part_path in paths:
        with open_hdf5(part_path) as part, reading(part_path):
            for name in part:
                if re.fullmatch(r"PartType\d", str(name)) and "Coordinates" in part[name]:
                    blocks[name] = blocks.get(name, set(part[name])) & set(part[name])
                    counts[name] = counts.get(name, 0) + len(part[name]["Coordinates"])
    group = _particle_type([name for name in counts if counts[name]], dataset, path)
    kind = int(group[-1])
    totals = np.ravel(header.get("NumPart_Total", []))
    # Gadget-2 and -3 keep the bits above the 32nd apart.
    if kind < len(totals) and (int(totals[kind]) - counts[group]) % 2**32:
        raise BispolesError(
            f"The header of {path} promises {totals[kind]} particles of {group}, but the "
            f"snapshot holds {counts[group]}; copy all its parts again."
        )

    a = number(header, "Time")
    # SWIFT shares the layout, but stores peculiar velocities as they are.
    to_peculiar = 1.0 if "SWIFT" in str(header.get("Code")) else math.sqrt(a or math.nan)
    has_velocities = "Velocities" in blocks[group] and math.isfinite(to_peculiar)
    has_weights = "Masses" in blocks[group]

    def chunks(with_velocities: bool) -> Iterator[Chunk]:
        for part_path in paths:
            with open_hdf5(part_path) as part, reading(part_path):
                if f"{group}/Coordinates" not in part:
                    continue
                points = from_arrays(
                    str(part_path),
                    Hdf5Array(part[group]["Coordinates"], part_path),
                    Hdf5Array(part[group]["Velocities"], part_path) if has_velocities else None,
                    Hdf5Array(part[group]["Masses"], part_path) if has_weights else None,
                )
                for chunk in points.chunks(with_velocities):
                    moving = chunk.velocities
                    yield replace(
                        chunk, velocities=None if moving is None else moving * to_peculiar
                    )

    box = tuple(np.broadcast_to(np.asarray(header["BoxSize"], dtype=float), 3).tolist())
    return Snapshot(Points(chunks, has_velocities, has_weights), box, _expansion(file, a))


def _particle_type(present: list[str], dataset: str | None, path: Path) -> str:
    if not present:
        raise BispolesError(f"{path} is an empty catalogue: it holds no particle coordinates.")
    chosen = dataset.strip("/").partition("/")[0] if dataset else present[0]
    if chosen not in present or (dataset is None and len(present) > 1):
        raise BispolesError(
            f"{path} holds {', '.join(present)}; choose one, as in --dataset {present[-1]}."
        )
    return chosen


def _expansion(file: h5py.File, a: float | None) -> float | None:
    for group in ("Header", "Parameters"):  # Gadget-4 uses the second
        attributes = file[group].attrs if group in file else {}
        if a and 1e-4 < a < 1e4 and (matter := number(attributes, "Omega0")):
            vacuum = number(attributes, "OmegaLambda") or 0.0
            return math.sqrt(max(matter / a + (1 - matter - vacuum) + vacuum * a**2, 0))
    return None
