"""HDF5 without file locks, and the header that every file we write carries."""

import errno
import io
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import check_writable, reading, replacing, write_bytes
from bispoles.core.io.interrupts import never_lost
from bispoles.core.version import __version__

FORMAT_VERSION = 2
NO_SEED = -1
CHECKSUMMED = ("v108", "v108")  # the oldest HDF5 layout that notices damage to its structure
ALIGNMENT = 64  # bytes: a cache line
CHUNK_CACHE = 128 * 2**20  # holds a layer of compressed chunks while its slices are read


def is_hdf5(start: bytes) -> bool:
    return any(start[at : at + 8] == b"\x89HDF\r\n\x1a\n" for at in (0, 512, 1024, 2048))


def open_hdf5(path: str | Path) -> h5py.File:
    with reading(path):
        try:
            return h5py.File(path, "r", locking=False, rdcc_nbytes=CHUNK_CACHE)
        except OSError as error:
            if "locking" not in str(error):
                raise
            return h5py.File(path, "r")  # this process has it open already, with locks


def scalar(attributes: h5py.AttributeManager, name: str) -> float | None:
    """An attribute that is one number."""
    if name not in attributes or attributes.get_id(name).dtype.kind not in "iuf":
        return None
    value = np.ravel(attributes[name])
    return float(value[0]) if value.size == 1 else None


def number(attributes: h5py.AttributeManager, name: str) -> float | None:
    """A positive attribute, or None where it is absent or a placeholder."""
    value = scalar(attributes, name)
    return value if value is not None and 0 < value < np.inf else None


def words(attributes: h5py.AttributeManager, name: str) -> str:
    """An attribute that is text, or else nothing."""
    value = np.ravel(attributes.get(name, ""))[:1].tolist() or [""]
    return value[0].decode(errors="replace") if isinstance(value[0], bytes) else str(value[0])


def attributes_of(file: h5py.File, *groups: str) -> list[h5py.AttributeManager]:
    return [file[group].attrs for group in groups if group in file]


def first_number(sets: list[h5py.AttributeManager], *names: str) -> float | None:
    """The first positive attribute with one of these names, in these sets of attributes."""
    return next(filter(None, (number(attributes, n) for attributes in sets for n in names)), None)


def text(value: str) -> np.bytes_:
    """A string of fixed length: HDF5 can hang on a damaged one of variable length."""
    return np.bytes_(value)


def kind_of(file: h5py.File) -> str | None:
    """Which of our files this is, if it is one."""
    if "format" not in file.attrs or file.attrs.get_id("format").dtype.kind != "S":
        return None
    maker, _, kind = bytes(file.attrs["format"]).decode(errors="replace").partition(" ")
    return kind if maker == "bispoles" else None


def stamp(file: h5py.File, kind: str, settings: dict[str, Any], seed: int | None) -> None:
    file.attrs.update(
        format=text(f"bispoles {kind}"),
        format_version=FORMAT_VERSION,
        package_version=text(__version__),
        settings=text(json.dumps(settings)),
        seed=NO_SEED if seed is None else seed,
    )


def stamped_seed(file: h5py.File) -> int | None:
    return None if file.attrs["seed"] == NO_SEED else int(file.attrs["seed"])


def check_version(version: Any, path: str | Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise BispolesError(
            f"{path} has format version {version}, and this bispoles reads up to "
            f"{FORMAT_VERSION}; upgrade bispoles."
        )


def check_settings(file: h5py.File, settings: dict[str, Any], path: Path) -> None:
    if json.loads(file.attrs["settings"]) != settings:
        raise BispolesError(f"{path} was made with another geometry; make it again with this one.")


@contextmanager
def opened(path: str | Path, kind: str) -> Iterator[h5py.File]:
    """One of our own files, of this kind."""
    with open_hdf5(path) as file, reading(path):
        if kind_of(file) != kind:
            raise BispolesError(f"{path} is not a bispoles {kind} file; name one that is.")
        check_version(file.attrs["format_version"], path)
        yield file


def in_memory(fill: Callable[[h5py.File], None]) -> memoryview:
    """The bytes of the file that `fill` writes.

    HDF5 can crash when a disk fills up under many small datasets. One plain write fails cleanly.
    """
    buffer = io.BytesIO()
    with never_lost(wait=True), h5py.File(buffer, "w", libver=CHECKSUMMED) as file:
        fill(file)
    return buffer.getbuffer()


@contextmanager
def created(
    path: str | Path, kind: str, settings: dict[str, Any], seed: int | None
) -> Iterator[h5py.File]:
    """A new file of ours. It is put together in memory, and written whole when the block ends."""
    check_writable(path)
    buffer = io.BytesIO()
    with never_lost(wait=True), h5py.File(buffer, "w", libver=CHECKSUMMED) as file:
        stamp(file, kind, settings, seed)
        yield file
    write_bytes(path, buffer.getbuffer())


@contextmanager
def created_large(
    path: str | Path, kind: str, settings: dict[str, Any], seed: int | None, scratch: bool = False
) -> Iterator[h5py.File]:
    """The same for a file that is written as the work goes on. It gets its name when complete.

    A `scratch` file is read once and deleted. Its arrays are aligned, so that they can be mapped.
    """
    with replacing(path) as partial, never_lost(wait=False):
        if scratch:
            partial.unlink()  # ext4 hurries a truncated file to the disk, but not a new one
        file = _open_unbuffered(partial, ALIGNMENT if scratch else 1)
        try:
            stamp(file, kind, settings, seed)
            yield file
            file.close()
        except RuntimeError as error:  # h5py's word for a failed flush
            code = re.search(r"errno = (\d+)", str(error))
            raise OSError(int(code[1]) if code else errno.EIO, "") from None
        finally:
            with suppress(OSError, RuntimeError):
                file.close()


def _open_unbuffered(path: Path, alignment: int) -> h5py.File:
    """Values are written at once, where an error can be caught, and not in a destructor."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_V18, h5py.h5f.LIBVER_V18)
    access.set_alignment(1, alignment)
    access.set_file_locking(False, ignore_when_disabled=True)
    access.set_sieve_buf_size(0)
    access.set_cache(0, 0, 0, 0.0)
    return h5py.File(h5py.h5f.create(bytes(path), h5py.h5f.ACC_TRUNC, fapl=access))
