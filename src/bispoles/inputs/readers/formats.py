"""Recognises a file by its content, and hands it to the reader of its format."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from bispoles.core.errors import BispolesError
from bispoles.core.io.compressed import Unpacked, compressor_of, open_stream
from bispoles.core.io.files import first_bytes, reading
from bispoles.inputs.readers import (
    arrow,
    cubes,
    fits,
    fortran,
    gadget_binary,
    hdf5_files,
    memory,
    numpy_files,
    text_files,
)
from bispoles.inputs.readers.content import Content, Reader
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.parts import as_one_catalogue, check_total, part_paths
from bispoles.inputs.readers.table import Table

# Formats with a signature come first. FITS headers would pass for text.
READERS: list[Reader] = [
    hdf5_files,
    numpy_files,
    fits,
    arrow,
    cubes,
    gadget_binary,
    fortran,
    text_files,
]
_MEASURE = "then bispoles.measure({}, box_size, n_grid=256)"
_ABACUS = (
    "ASDF, which Abacus packs in its own way. In Python: from abacusnbody.data.read_abacus import "
    "read_asdf; " + _MEASURE.format("read_asdf(path, load=['pos'])")
)
_ABACUS_HALOS = (
    "a halo catalogue of Abacus. In Python: from abacusnbody.data.compaso_halo_catalog import "
    "CompaSOHaloCatalog; "
    + _MEASURE.format("CompaSOHaloCatalog(path, fields=['x_L2com']).halos['x_L2com']")
)
_BIGFILE = "a bigfile folder. In Python: import bigfile; " + _MEASURE.format(
    "bigfile.File(path)['1/Position']"
)
_OTHERS = {
    b"#ASDF": _ABACUS,
    b"CDF\1": "classic NetCDF; convert it with nccopy -k nc4",
    b"CDF\2": "classic NetCDF; convert it with nccopy -k nc4",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it with unzstd",
    b"FEA1": "Feather version 1; write it again with today's pyarrow",
    b"DTYPE:": _BIGFILE.replace("a bigfile", "part of a bigfile"),
}


def open_file(path: Path, options: ReadOptions) -> Content:
    """The content of a file, with that of its other parts if its header counts some."""
    content = _open_one(path, options)
    if content.n_parts <= 1:
        return content
    paths = part_paths(path, content.n_parts)
    whole = as_one_catalogue([(part, _open_one(part, options)) for part in paths])
    assert isinstance(whole.data, Table)
    check_total(path, "the catalogue", content.n_rows_in_all, whole.data.n_rows or 0)
    return whole


def _open_one(path: Path, options: ReadOptions) -> Content:
    if path.is_dir() and any(next(path.glob(f"{'*/' * n}attr-v2"), None) for n in range(3)):
        raise BispolesError(f"{path} is {_BIGFILE}.")
    if path.is_dir() and (parts := arrow.open_folder(path, options)):
        return parts
    start = first_bytes(path)
    if start.startswith(b"#ASDF") and "halo_info" in str(path):
        raise BispolesError(f"{path} is {_ABACUS_HALOS}.")
    with reading(path):
        if options.raw_shape is not None or options.raw_dtype is not None:
            return cubes.open_raw(path, options)
        if not start:
            raise BispolesError(f"{path} is empty; copy or write it again.")
        for magic, advice in _OTHERS.items():
            if start.startswith(magic):
                raise BispolesError(f"{path} is {advice}.")
        if compressor := compressor_of(start):
            content = _open_compressed(path, options)
            return replace(content, format=f"{content.format}, {compressor}")
        for reader in READERS:
            if found := reader.open_file(path, start, options):
                return found
        cubes.refuse_damaged_cbin(path, start)
    raise BispolesError(
        f"{path} is in no format that bispoles knows, or is truncated. If it is raw binary, give "
        "its shape and type, as in --raw-shape 256 256 256 --raw-dtype '<f4'."
    )


def _open_compressed(path: Path, options: ReadOptions) -> Content:
    """Text is read as a stream. FITS and .npy need to seek, so they are unpacked to disk."""
    with open_stream(path) as stream:
        start = stream.read(4096)
        content = None
        if start.startswith((fits.MAGIC, numpy_files.NPY_MAGIC)):
            stream.seek(0)
            reader: Reader = fits if start.startswith(fits.MAGIC) else numpy_files
            content = reader.open_file(cast(Path, Unpacked(stream, str(path))), start, options)
    if content := content or text_files.open_file(path, start, options):
        return content
    raise BispolesError(f"{path} is compressed, and is not text, FITS or .npy; unpack it first.")


def _open_several(paths: list[Path], options: ReadOptions) -> Content:
    """Files that make one catalogue together."""
    files: list[tuple[Path, Content]] = []
    opened: set[str] = set()  # a part that counts the others brings them along
    for path in paths:
        if os.path.realpath(path) not in opened:
            files.append((path, open_file(path, options)))
            opened |= set(map(os.path.realpath, files[-1][1].parts or [path]))
    return files[0][1] if len(files) == 1 else as_one_catalogue(files)


def open_source(source: Any, options: ReadOptions) -> tuple[str, Content]:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source), open_file(Path(source), options)
    is_list = isinstance(source, list | tuple) and len(source) > 0
    if is_list and all(isinstance(item, str | os.PathLike) for item in source):
        return os.fspath(source[0]), _open_several(list(map(Path, source)), options)
    return memory.NAME, memory.open_object(source, options)
