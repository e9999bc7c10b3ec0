"""gzip, bzip2 and xz: as a stream, or unpacked to a temporary file for formats that seek."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from bispoles.core.errors import BispolesError

PIECE = 2**22
SPARE_DISK = 2**28
_OPENERS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b\x08": ("gzip", gzip.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
    **{b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}


def _opener(start: bytes) -> tuple[str | None, Callable[..., Any]]:
    return next((v for magic, v in _OPENERS.items() if start.startswith(magic)), (None, open))


def compressor_of(start: bytes) -> str | None:
    return _opener(start)[0]


def open_stream(path: Path) -> IO[bytes]:
    """A file's bytes, unpacked on the way if it is compressed."""
    with open(path, "rb") as file:
        start = file.read(8)
    return _opener(start)[1](path, "rb")


class Unpacked(os.PathLike[str]):
    """A temporary copy of a stream. Messages show its source's name, and it goes when dropped."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._name = name
        handle, self._path = tempfile.mkstemp(prefix="bispoles-")
        remove = weakref.finalize(self, Path(self._path).unlink, missing_ok=True)
        try:
            with open(handle, "wb") as file:
                while piece := stream.read(PIECE):
                    if shutil.disk_usage(self._path).free < SPARE_DISK:
                        raise BispolesError(
                            f"{name} does not fit into {tempfile.gettempdir()} once unpacked; "
                            "set TMPDIR to a larger folder, or unpack it yourself."
                        )
                    file.write(piece)
        except BaseException:
            remove()
            raise

    def __fspath__(self) -> str:
        return self._path

    def __str__(self) -> str:
        return self._name


FilePath = Path | Unpacked
