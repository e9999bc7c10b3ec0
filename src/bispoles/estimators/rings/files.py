"""The files that the ring estimator's rules hand to each other."""

import json
import math
import mmap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bispoles.core.compute.fft import empty_aligned
from bispoles.core.io import hdf5
from bispoles.core.io.files import reading
from bispoles.estimators.rings.cell_sums import Part
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.moments import BinSums
from bispoles.estimators.rings.settings import RingSettings, resolve


def fill_geometry(file: h5py.File, geometry: Geometry, sums: BinSums) -> None:
    file.attrs["base_grid"] = geometry.layout.lattice.base
    file["counts"] = geometry.counts
    file["squared_radii"] = geometry.squared_radii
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


def add_slab(
    file: h5py.File, level: int, shape: tuple[int, ...], settings: RingSettings
) -> h5py.Dataset:
    """An empty slab, after the store's others."""
    slabs = file["slabs"] if "slabs" in file else file.create_group("slabs", track_order=True)
    slab = slabs.create_dataset(str(len(slabs)), shape, settings.real_type)
    slab.attrs["level"] = level
    return slab


def read_store(path: Path, allowance: float) -> Iterator[list[Part]]:
    """The store in passes of at most `allowance` bytes. Blocks of x are independent."""
    with hdf5.opened(path, "store") as file, reading(path):
        parts: list[Part] = []
        room = allowance
        for slab in file["slabs"].values():
            block_bytes = math.prod(slab.shape[1:]) * slab.dtype.itemsize
            done = 0
            while done < len(slab):
                if parts and room < block_bytes:
                    yield parts
                    parts = []
                    room = allowance
                count = min(len(slab) - done, max(1, int(room // block_bytes)))
                parts.append((int(slab.attrs["level"]), _blocks(path, slab, done, count)))
                done += count
                room = room - count * block_bytes
        yield parts


def _blocks(path: Path, slab: h5py.Dataset, first: int, count: int) -> np.ndarray:
    """Mapped, which spares a copy; or read, where the store or its file system forbids that."""
    shape = (count, *slab.shape[1:])
    start = slab.id.get_offset()
    if start is not None and start % hdf5.ALIGNMENT == 0:
        start += first * math.prod(shape[1:]) * slab.dtype.itemsize
        with suppress(OSError):
            mapped: Any = np.memmap(path, slab.dtype, "c", start, shape)
            mapped.base.madvise(mmap.MADV_WILLNEED)  # one long read, where it is not cached
            return np.asarray(mapped)
    slab.read_direct(blocks := empty_aligned(shape, slab.dtype), np.s_[first : first + count])
    return blocks
