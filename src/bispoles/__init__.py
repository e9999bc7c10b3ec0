"""Every angular multipole of the redshift-space bispectrum, m != 0 included.

The names listed here, and those of `bispoles.theory`, are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bispoles.errors import BispolesError
from bispoles.version import __version__

if TYPE_CHECKING:
    from bispoles import theory
    from bispoles.estimator import Estimator, measure, measure_cross
    from bispoles.io.reading import read
    from bispoles.io.results import load
    from bispoles.result import Result

__all__ = [
    "BispolesError",
    "Estimator",
    "Result",
    "__version__",
    "load",
    "measure",
    "measure_cross",
    "read",
    "theory",
]

# Imported on first use, so that `bispoles --help` never waits for Numba.
_HOMES = {
    "Estimator": "estimator",
    "measure": "estimator",
    "measure_cross": "estimator",
    "read": "io.reading",
    "load": "io.results",
    "Result": "result",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("bispoles.theory")
    if name in _HOMES:
        return getattr(importlib.import_module(f"bispoles.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bispoles' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
