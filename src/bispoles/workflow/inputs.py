"""The user's files that a run measures in place of simulations."""

import glob
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bispoles.errors import BispolesError
from bispoles.fields.field import Field
from bispoles.fields.points import Points
from bispoles.io import hdf5
from bispoles.io.files import first_bytes, reading
from bispoles.readers import gadget
from bispoles.readers.formats import open_file
from bispoles.readers.options import READ_OPTIONS, ReadOptions
from bispoles.readers.reading import read
from bispoles.workflow.fingerprint import digest


@dataclass(frozen=True)
class Input:
    path: str
    key: str  # changes when the file does


def find_inputs(patterns: list[str]) -> list[Input]:
    """The files that names and globs stand for. The parts of a snapshot count once."""
    found: dict[str, Input] = {}
    for pattern in map(os.path.expanduser, patterns):
        matches = (
            [pattern] if os.path.isfile(pattern) else sorted(glob.glob(pattern, recursive=True))
        )
        if not (matches := list(filter(os.path.isfile, matches))):
            raise BispolesError(f"No file matches {pattern!r} in {os.getcwd()}; correct `files`.")
        for match in matches:
            parts = _parts(Path(match))
            states = [(str(part), part.stat().st_size, part.stat().st_mtime_ns) for part in parts]
            path = os.path.join(os.curdir, parts[0])  # a name may start with a minus
            found.setdefault(os.path.realpath(path), Input(path, digest(states)))
    return list(found.values())


def _parts(path: Path) -> list[Path]:
    if gadget.PART_NAME.fullmatch(path.name) and hdf5.is_hdf5(first_bytes(path)):
        with hdf5.open_hdf5(path) as file, reading(path):
            if gadget.is_snapshot(file):
                return gadget.part_paths(file, path)
    return [path]


def read_options(config: dict[str, Any], first: Input) -> dict[str, Any]:
    """The config's reading options. n_grid is dropped for grids, which have their own."""
    options = ReadOptions(
        **{name: config[name] for name in READ_OPTIONS if config[name] is not None}
    )
    given = options.given()
    if not isinstance(open_file(Path(first.path), options).data, Points):
        given.pop("n_grid", None)
    return given


def check_alike(inputs: list[Input], options: dict[str, Any], first: Field) -> None:
    for item in inputs[1:]:
        field = read(item.path, **options)
        if (field.shape, field.box_size) != (first.shape, first.box_size):
            raise BispolesError(
                f"{item.path} has shape {field.shape} and box {field.box_size}, unlike "
                f"{first.name} ({first.shape}, {first.box_size}); measure them in separate runs."
            )
