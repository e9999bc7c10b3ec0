"""How kernels are compiled: free of the GIL, and cached wherever a cache can be written."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from typing import TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def kernel(function: Kernel) -> Kernel:
    compile_it = numba.njit(nogil=True, cache=True, error_model="numpy")
    try:
        return cast(Kernel, compile_it(function))
    except RuntimeError:  # neither the install nor the home folder is writable
        folder = tempfile.mkdtemp(prefix="bispoles-kernels-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        setattr(numba.config, "CACHE_DIR", folder)  # noqa: B010
        return cast(Kernel, compile_it(function))
