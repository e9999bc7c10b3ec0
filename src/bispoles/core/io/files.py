"""Opening files with clear errors, and writing them whole or not at all."""

import errno
import lzma
import os
import secrets
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bispoles.core.errors import BispolesError

PARTIAL = ".partial"
# What NumPy, the decompressors and h5py raise on damaged files.
_DAMAGE = (
    OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, OverflowError,
    SyntaxError, tokenize.TokenError, zipfile.BadZipFile, zlib.error, lzma.LZMAError,
    struct.error,
)  # fmt: skip


@contextmanager
def reading(path: object) -> Iterator[None]:
    try:
        yield
    except BispolesError:
        raise
    except FileNotFoundError:
        raise BispolesError(f"{path} does not exist; check the path.") from None
    except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise BispolesError(
            f"Cannot read {path}: {error.strerror}; name a readable file."
        ) from None
    except _DAMAGE as error:
        raise damaged(path, error) from None


def damaged(path: object, error: object) -> BispolesError:
    detail = "".join(filter(str.isprintable, str(error).partition("\n")[0][:200]))
    return BispolesError(f"{path} is truncated or damaged ({detail}); copy or write it again.")


def first_bytes(path: Path, n: int = 4096) -> bytes:
    with reading(path):
        if path.exists() and not path.is_file() and not path.is_dir():
            raise BispolesError(f"{path} is a pipe or a device; save its data to a file first.")
        with open(path, "rb") as file:
            return file.read(n)


def _cannot_write(path: str | Path, error: Exception) -> BispolesError:
    code = getattr(error, "errno", None)
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "free some space, or write elsewhere"
    elif code == errno.ENOENT:
        remedy = "create its folder first"
    else:
        remedy = "choose a file in a folder you may write to"
    return BispolesError(f"Cannot write {path}: {os.strerror(code) if code else error}; {remedy}.")


def _new_partial(path: str | Path) -> tuple[Path, Path]:
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise OSError(errno.EISDIR, "")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise OSError(errno.EACCES, "")
        partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}{PARTIAL}")
        partial.touch(exist_ok=False)
    except OSError as error:
        raise _cannot_write(path, error) from None
    return partial, target


def check_writable(path: str | Path) -> None:
    """Refuse now what `replacing` would refuse after the long work."""
    _new_partial(path)[0].unlink()


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A temporary path to write. It takes the place of `path` only if the block succeeds."""
    partial, target = _new_partial(path)
    try:
        yield partial
        partial.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: str | Path, content: bytes | memoryview) -> None:
    """Write a file whole, or not at all."""
    write_files({Path(path): content})


def write_files(files: Mapping[Path, bytes | memoryview]) -> list[Path]:
    """Write them all whole, or none of them."""
    with ExitStack() as stack:
        for path, content in files.items():
            partial = stack.enter_context(replacing(path))
            with open(partial, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())  # network file systems report a full disk only here
    return list(files)


def beside(path: str | os.PathLike[str], part: str) -> Path:
    """The path of a companion file: for out.txt and the part "power", out_power.txt."""
    path = Path(path)
    return path.parent / f"{path.stem}_{part}{path.suffix}"


def refuse_overwrite(output: str | os.PathLike[str], inputs: Iterable[str | Path]) -> None:
    for source in inputs:
        if os.path.exists(output) and os.path.exists(source) and os.path.samefile(output, source):
            raise BispolesError(f"The output {output} is also an input; choose another name.")
