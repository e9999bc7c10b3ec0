"""HDF5 snapshots and halo catalogues in Gadget's layout: Gadget, AREPO, EAGLE and SWIFT."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import reading
from bispoles.core.io.hdf5_arrays import Hdf5Array
from bispoles.inputs.readers import arrays as bare
from bispoles.inputs.readers.columns import find_column
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.conventions import Conventions
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.parts import check_total, choose_group, part_paths
from bispoles.inputs.readers.table import Table, from_columns, joined

_N_FILES = ("NumFilesPerSnapshot", "NumFiles", "NumberOfFiles")
# A group's name, its positions, and the header's counts of it.
_KINDS = [
    (r"PartType\d", "Coordinates", ()),
    ("Group", "GroupPos", ("Ngroups_Total",)),
    ("Subhalo", "SubhaloPos", ("Nsubhalos_Total", "Nsubgroups_Total")),
    ("Subhalo", "CentreOfPotential", ("Total_Number_of_subgroups",)),
    ("Groups", "Centres", ()),  # SWIFT's friends of friends
    ("FOF", "GroupCentreOfPotential", ("Total_Number_of_groups",)),
]
_VELOCITIES = ("Velocities", "Velocity", "GroupVel", "SubhaloVel")
_MASSES = ("Masses", "Mass", "DynamicalMasses")


def open_snapshot(file: h5py.File, path: Path, options: ReadOptions) -> Content | None:
    """None unless the file has such a header, and points under the usual names."""
    if not isinstance(file.get("Header"), h5py.Group):
        return None
    header = file["Header"].attrs
    n_parts = int(hdf5.first_number([header], *_N_FILES) or 1)
    if not {"BoxSize", "NumPart_ThisFile", *_N_FILES} & set(header):
        return None
    # SWIFT's virtual file stands for all the parts, whatever it counts.
    paths = part_paths(path, 1 if hdf5.number(header, "Virtual") else n_parts)
    holders, kinds = _census(paths)
    if not holders and (set(file) - {"Header", "Parameters", "Config"}) and len(paths) == 1:
        return None
    dataset = _full_name(options.dataset, holders)
    group = choose_group(list(holders), dataset, path)
    usual, totals = kinds[group]
    n_points = sum(holders[group].values())
    check_total(path, group, _stated_total(header, group, totals), n_points)

    filled = list(holders[group])
    with hdf5.open_hdf5(filled[0]) as part, reading(filled[0]):
        stored = _arrays(part, group, filled[0])
        first = from_columns(bare.group_columns(stored, ""), path)
        conventions = Conventions(file)
        positions = (dataset or "").strip("/").partition("/")[2] or usual
        positions = find_column(first, positions, "dataset", str(path))
        velocities = [name for name in _VELOCITIES if name in first.widths][:1]
        scales = conventions.scales(stored, positions, velocities)
        length = conventions.length(stored[positions])
        sources = paths if len(paths) > 1 else stored[positions].sources
    masses = [name for name in _MASSES if name in first.widths][:1]
    if "Weights" in first.widths and options.weights is None:
        raise BispolesError(
            f"{group} of {path} holds neutrinos with δf weights, whose sum is no mean density; "
            "make the contrast Σ m w / Σ m on a grid and measure that, or give --weights Masses."
        )
    return Content(
        conventions.code + (" snapshot" if usual == "Coordinates" else " halo catalogue"),
        joined([partial(_open_part, part, group) for part in filled], first, n_points),
        group,
        tuple(sources),
        used=("dataset",),
        box_size=conventions.box_size,
        length=length,
        roles={
            "positions": (positions,),
            "velocities": tuple(name for name in velocities if name in scales),
            "weights": tuple(masses) if usual == "Coordinates" else (),
        },
        scales=scales,
        epoch=conventions.epoch,
    )


def _census(paths: list[Path]) -> tuple[dict[str, dict[Path, int]], dict[str, tuple]]:
    """How many points of each group each part holds, and what kind each group is."""
    holders: dict[str, dict[Path, int]] = {}
    kinds = {}
    for path in paths:
        with hdf5.open_hdf5(path) as part, reading(path):
            for group in map(str, part):
                for pattern, positions, totals in _KINDS:
                    if re.fullmatch(pattern, group) and len(part.get(f"{group}/{positions}", ())):
                        holders.setdefault(group, {})[path] = len(part[group][positions])
                        kinds[group] = positions, totals
    return holders, kinds


def _full_name(dataset: str | None, groups: dict[str, dict[Path, int]]) -> str | None:
    """An array may be named without its group, as GroupPos is."""
    if dataset is None or dataset.strip("/").partition("/")[0] in groups:
        return dataset
    owners = [group for group in groups if dataset.startswith(group)]
    if not owners and len(groups) == 1 and not re.match(r"/?PartType", dataset):
        owners = list(groups)
    return f"{owners[0]}/{dataset}" if owners else dataset


def _stated_total(
    header: h5py.AttributeManager, group: str, totals: tuple[str, ...]
) -> float | None:
    if totals:
        return hdf5.first_number([header], *totals)
    if not group[-1].isdigit():
        return None
    counts = np.ravel(header.get("NumPart_Total", []))
    return float(counts[int(group[-1])]) if int(group[-1]) < len(counts) else None


def _arrays(file: h5py.File, group: str, path: Path) -> dict[str, Hdf5Array]:
    items = {str(name): item for name, item in file[group].items()}
    return {k: Hdf5Array(item, path) for k, item in items.items() if isinstance(item, h5py.Dataset)}


def _open_part(path: Path, group: str) -> Table:
    with reading(path):
        columns = bare.group_columns(_arrays(hdf5.open_hdf5(path), group, path), "")
    table = from_columns(columns, path)

    def read(names: Sequence[str]) -> Iterator[Sequence[np.ndarray]]:
        if lost := [name for name in names if name not in columns]:
            raise BispolesError(
                f"{path} lacks {group}/{lost[0]}, unlike the other parts; copy it again."
            )
        return table.read(names)

    return replace(table, read=read)
