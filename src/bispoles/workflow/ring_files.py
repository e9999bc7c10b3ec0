"""The files that the workflow's rules hand to each other."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bispoles.errors import BispolesError
from bispoles.io import hdf5
from bispoles.io.files import reading
from bispoles.rings.cell_sums import Part
from bispoles.rings.geometry import Geometry
from bispoles.rings.layout import Layout
from bispoles.rings.moments import BinSums
from bispoles.rings.settings import RingSettings, resolve
from bispoles.rings.steps import Profile
from bispoles.rings.store import empty_blocks


def write_geometry(path: Path, geometry: Geometry, sums: BinSums) -> None:
    with hdf5.created(path, "geometry", geometry.settings.to_dict(), None) as file:
        file.attrs["base_grid"] = geometry.layout.lattice.base
        file["counts"], file["squared_radii"] = geometry.counts, geometry.squared_radii
        for name, values in sums.items():
            file[f"sums/{name}"] = values


def read_geometry(path: Path) -> Geometry:
    with hdf5.opened(path, "geometry") as file:
        nx, ny = file.attrs["base_grid"].tolist()
        layout = Layout(resolve(**json.loads(file.attrs["settings"])), (nx, ny))
        return Geometry(layout, file["counts"][()], file["squared_radii"][()])


def read_weight_sums(path: Path) -> BinSums:
    with hdf5.opened(path, "geometry") as file:
        return {name: values[()] for name, values in file["sums"].items()}


def _write_profile(file: h5py.File, profile: Profile, about: dict[str, Any]) -> None:
    file["about"] = hdf5.text(json.dumps(about))
    for name, values in asdict(profile).items():
        if values is not None:
            file[f"profile/{name}"] = values


def read_profile(path: Path, kind: str, settings: RingSettings) -> tuple[Profile, dict[str, Any]]:
    with hdf5.opened(path, kind) as file:
        hdf5.check_settings(file, settings.to_dict(), path)
        values: dict[str, Any] = {"shot": None} | {
            name: data[()] for name, data in file["profile"].items()
        }
        return Profile(**values), json.loads(file["about"][()])


def write_store(
    path: Path,
    store: Iterable[list[Part]],
    profile: Profile,
    settings: RingSettings,
    about: dict[str, Any],
) -> None:
    with hdf5.created(path, "store", settings.to_dict(), about["seed"]) as file:
        _write_profile(file, profile, about)
        slabs = file.create_group("slabs", track_order=True)
        for parts in store:
            while parts:
                level, blocks = parts.pop(0)
                slabs.create_dataset(str(len(slabs)), data=blocks).attrs["level"] = level
                del blocks  # frees the slab before the next is made


def read_store(path: Path, allowance: float) -> Iterator[list[Part]]:
    """The store in passes of at most `allowance` bytes. Blocks of x are independent."""
    with hdf5.opened(path, "store") as file, reading(path):
        parts: list[Part] = []
        room = allowance
        for slab in file["slabs"].values():
            block_bytes, done = math.prod(slab.shape[1:]) * slab.dtype.itemsize, 0
            while done < len(slab):
                if parts and room < block_bytes:
                    yield parts
                    parts, room = [], allowance
                count = min(len(slab) - done, max(1, int(room // block_bytes)))
                shape = (count, *slab.shape[1:])
                parts.append((int(slab.attrs["level"]), empty_blocks(shape, slab.dtype)))
                slab.read_direct(parts[-1][1], np.s_[done : done + count])
                done, room = done + count, room - count * block_bytes
        yield parts


def write_moments(
    path: Path,
    moments: np.ndarray,
    shard: tuple[int, int],
    profile: Profile,
    settings: RingSettings,
    about: dict[str, Any],
) -> None:
    with hdf5.created(path, "moments", settings.to_dict(), about["seed"]) as file:
        _write_profile(file, profile, about)
        file["moments"], file.attrs["shard"] = moments, shard


def read_realizations(
    paths: Iterable[Path], settings: RingSettings
) -> Iterator[tuple[np.ndarray, Profile, dict[str, Any]]]:
    """Each realization's moments, added up from its shards, which must come in order."""
    expected, total, scale = 0, np.zeros(1), 0.0
    for path in paths:
        profile, about = read_profile(path, "moments", settings)
        with hdf5.opened(path, "moments") as file:
            (shard, n_shards), total = file.attrs["shard"], total + file["moments"][()]
        if shard != expected or (expected and not np.isclose(profile.scale, scale, 1e-5, 0)):
            raise BispolesError(
                f"{path} is not shard {expected} of its realization; list shards in order."
            )
        expected, scale = (expected + 1) % n_shards, profile.scale
        if expected == 0:
            yield total, profile, about
            total = np.zeros(1)
    if expected:
        raise BispolesError(f"Shard {expected} of the last realization is missing; list them all.")
