"""How kernels are compiled: free of the GIL, and cached wherever a cache can be written.

Each NumPy function that a kernel calls is compiled with it, so the kernels of a first
measurement are handed their arrays.
"""

import atexit
import importlib
import shutil
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
from numba.core import event

from bispoles.core import lazy

if TYPE_CHECKING:
    from numba.core.event import Event
# Numba would load scipy.linalg before the first kernel runs, only to speed up np.convolve.
with lazy.hidden("scipy.linalg.cython_blas"), suppress(ImportError):
    importlib.import_module("numba.np.arraymath")

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def kernel(function: Kernel, **options: Any) -> Kernel:
    compile_it = numba.njit(nogil=True, cache=True, error_model="numpy", **options)
    try:
        return cast(Kernel, compile_it(function))
    except RuntimeError:  # neither the install nor the home folder is writable
        folder = tempfile.mkdtemp(prefix="bispoles-kernels-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        setattr(numba.config, "CACHE_DIR", folder)  # noqa: B010
        return cast(Kernel, compile_it(function))


def vectorised(function: Kernel) -> Kernel:
    """A kernel whose sums may be taken in any order, as vector code needs."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inlined(function: Kernel) -> Kernel:
    """A part of one kernel. As a kernel of its own it would be compiled twice."""
    return cast(Kernel, numba.njit(inline="always")(function))


class _FirstCompilation(event.Listener):
    tell: Callable[[], None] | None = None

    def on_start(self, started: "Event") -> None:
        if self.tell and started.data["dispatcher"].py_func.__module__.startswith("bispoles."):
            tell = self.tell
            self.tell = None
            tell()

    def on_end(self, _: "Event") -> None:
        pass


def if_compiling(tell: Callable[[], None] | None) -> AbstractContextManager[object]:
    """Within this block, call `tell` once if a kernel is not in the cache."""
    listener = _FirstCompilation()
    listener.tell = tell
    return event.install_listener("numba:compile", listener)
