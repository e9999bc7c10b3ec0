"""Snapshots and catalogues that are spread over numbered files."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.table import Table

PART_NAME = re.compile(r"(.*\.)\d+((?:\.\w+){0,2})", re.S)


def part_paths(path: Path, n_parts: int) -> list[Path]:
    if n_parts <= 1:
        return [path]
    name = re.fullmatch(r"(.*\.)\d+()", path.name, re.S) or PART_NAME.fullmatch(path.name)
    if name is None:
        raise BispolesError(
            f"{path} is one of {n_parts} parts; keep their names as snap.0.hdf5, snap.1.hdf5, ..."
        )
    paths = []
    for i in range(n_parts):
        paths.append(path.with_name(f"{name[1]}{i}{name[2]}"))
        if not paths[-1].exists():
            raise BispolesError(f"{paths[-1]}, one of {n_parts} parts, is missing; copy it there.")
    if path not in paths:
        raise BispolesError(f"{path} is not among the {n_parts} parts that it counts; name part 0.")
    return paths


def as_one_catalogue(files: Sequence[tuple[Path, Content]]) -> Content:
    """The rows of these files, one after another."""
    first_path, first = files[0]
    tables: list[Table] = []
    for path, content in files:
        if not isinstance(content.data, Table):
            raise BispolesError(f"{path} is a grid, and only catalogues can be joined; name one.")
        for name, trait in _traits(content).items():
            if trait != _traits(first)[name]:
                raise BispolesError(
                    f"{first_path} and {path} differ in their {name}; join only the parts of one "
                    "catalogue."
                )
        tables.append(content.data)

    def read(names: Sequence[str]) -> Iterator[Sequence[np.ndarray]]:
        for table in tables:
            yield from table.read(names)

    counts = [table.n_rows for table in tables]
    n_rows = None if None in counts else sum(filter(None, counts))
    paths = dict.fromkeys(part for path, content in files for part in content.parts or [path])
    whole = replace(tables[0], read=read, n_rows=n_rows)
    return replace(first, data=whole, parts=tuple(paths))


def _traits(content: Content) -> dict[str, object]:
    assert isinstance(content.data, Table)
    return {
        "columns": content.data.widths,
        "units": (content.data.units, content.length, content.scales),
        "box": content.box_size,
        "time": content.epoch,
    }


def check_total(path: Path, group: str, stated: float | None, held: int) -> None:
    # Gadget-2 and -3 keep the bits above the 32nd apart.
    if stated is not None and (int(stated) - held) % 2**32:
        raise BispolesError(
            f"The header of {path} promises {int(stated)} points of {group}, but its parts "
            f"hold {held}; copy them all again."
        )


def choose_group(present: list[str], dataset: str | None, path: Path) -> str:
    """The one kind of particle or halo that is there, or that `dataset` names."""
    if not present:
        raise BispolesError(f"{path} is an empty catalogue: it holds no coordinates.")
    chosen = dataset.strip("/").partition("/")[0] if dataset else present[0]
    if chosen not in present or (dataset is None and len(present) > 1):
        raise BispolesError(
            f"{path} holds {', '.join(present)}; choose one, as in --dataset {present[-1]}."
        )
    return chosen
