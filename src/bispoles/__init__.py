"""Every angular multipole of the redshift-space bispectrum, m != 0 included.

The public interface is the names listed here, and those of `bispoles.theory` and
`bispoles.workflow`.
"""

from typing import TYPE_CHECKING

from bispoles import lazy, moved
from bispoles.errors import BispolesError
from bispoles.version import __version__

__all__ = [
    "BispolesError",
    "Estimator",
    "Result",
    "Window",
    "__version__",
    "combine",
    "load",
    "measure",
    "measure_cross",
    "read",
    "theory",
]
HOMES = {
    "Estimator": "estimator.Estimator",
    "measure": "estimator.measure",
    "measure_cross": "estimator.measure_cross",
    "read": "readers.reading.read",
    "combine": "stored.combine",
    "load": "stored.load",
    "Result": "results.result.Result",
    "Window": "windows.window.Window",
    "theory": "theory",
}

if TYPE_CHECKING:
    from bispoles import theory
    from bispoles.estimator import Estimator, measure, measure_cross
    from bispoles.readers.reading import read
    from bispoles.results.result import Result
    from bispoles.stored import combine, load
    from bispoles.windows.window import Window
else:
    __getattr__ = lazy.getter(__name__, HOMES)

moved.install()


def __dir__() -> list[str]:
    return __all__
