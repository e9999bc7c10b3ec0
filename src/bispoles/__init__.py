"""Every angular multipole of the redshift-space bispectrum, m != 0 included.

The public interface is the names listed here, and those of `bispoles.theory` and
`bispoles.workflow`.
"""

from typing import TYPE_CHECKING

from bispoles.compat import moved
from bispoles.core import lazy
from bispoles.core.errors import BispolesError
from bispoles.core.version import __version__

__all__ = [
    "BispolesError",
    "DataVector",
    "Estimator",
    "Likelihood",
    "Result",
    "Window",
    "__version__",
    "combine",
    "compare",
    "fisher",
    "load",
    "measure",
    "measure_cross",
    "read",
    "simulate",
    "stack",
    "theory",
]
HOMES = {
    "Estimator": "estimators.estimator.Estimator",
    "measure": "estimators.estimator.measure",
    "measure_cross": "estimators.estimator.measure_cross",
    "read": "inputs.reading.read",
    "combine": "likelihood.stored.combine",
    "load": "likelihood.stored.load",
    "stack": "likelihood.stored.stack",
    "simulate": "likelihood.mocks.simulate.simulate",
    "compare": "plots.comparison.compare",
    "fisher": "likelihood.forecast.fisher",
    "DataVector": "likelihood.vector.DataVector",
    "Likelihood": "likelihood.fits.posterior.Likelihood",
    "Result": "results.result.Result",
    "Window": "likelihood.windows.window.Window",
    "theory": "theory",
}

if TYPE_CHECKING:
    from bispoles import theory
    from bispoles.estimators.estimator import Estimator, measure, measure_cross
    from bispoles.inputs.reading import read
    from bispoles.likelihood.fits.posterior import Likelihood
    from bispoles.likelihood.forecast import fisher
    from bispoles.likelihood.mocks.simulate import simulate
    from bispoles.likelihood.stored import combine, load, stack
    from bispoles.likelihood.vector import DataVector
    from bispoles.likelihood.windows.window import Window
    from bispoles.plots.comparison import compare
    from bispoles.results.result import Result
else:
    __getattr__ = lazy.getter(__name__, HOMES)

moved.install()


def __dir__() -> list[str]:
    return __all__
