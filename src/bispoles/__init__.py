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
    "measure_splits",
    "read",
    "simulate",
    "stack",
    "theory",
]
HOMES = {
    "Estimator": "public.estimator.Estimator",
    "measure": "public.estimator.measure",
    "measure_cross": "public.estimator.measure_cross",
    "measure_splits": "public.estimator.measure_splits",
    "read": "inputs.reading.read",
    "combine": "public.stored.combine",
    "load": "public.stored.load",
    "stack": "public.stored.stack",
    "simulate": "public.simulate.simulate",
    "compare": "plots.comparison.compare",
    "fisher": "likelihood.forecast.fisher",
    "DataVector": "likelihood.vector.DataVector",
    "Likelihood": "likelihood.posterior.Likelihood",
    "Result": "public.result.Result",
    "Window": "public.window.Window",
    "theory": "theory",
}

if TYPE_CHECKING:
    from bispoles import theory
    from bispoles.inputs.reading import read
    from bispoles.likelihood.forecast import fisher
    from bispoles.likelihood.posterior import Likelihood
    from bispoles.likelihood.vector import DataVector
    from bispoles.plots.comparison import compare
    from bispoles.public.estimator import Estimator, measure, measure_cross, measure_splits
    from bispoles.public.result import Result
    from bispoles.public.simulate import simulate
    from bispoles.public.stored import combine, load, stack
    from bispoles.public.window import Window
else:
    __getattr__ = lazy.getter(__name__, HOMES)

moved.install()


def __dir__() -> list[str]:
    return __all__
