"""Multipoles of a model bispectrum, in the continuum and on a measurement's own bins.

A model is any function B(k1, k2, k3, mu1, mu2, mu3) of arrays: the sides k1 >= k2 >= k3 and
their cosines with the line of sight. Odd multipoles are taken from its imaginary part.
"""

from typing import TYPE_CHECKING

from bispoles.core import lazy

__all__ = [
    "Cosmology",
    "Galaxies",
    "LocalQuadratic",
    "ModelWithTerms",
    "PowerLaw",
    "Primordial",
    "SecondOrder",
    "continuum",
    "discrete",
    "read_power_table",
]
HOMES = {
    "Cosmology": "theory.cosmology.Cosmology",
    "Galaxies": "theory.galaxies.Galaxies",
    "LocalQuadratic": "theory.models.LocalQuadratic",
    "ModelWithTerms": "theory.protocol.ModelWithTerms",
    "PowerLaw": "theory.power_models.PowerLaw",
    "Primordial": "theory.primordial.Primordial",
    "SecondOrder": "theory.models.SecondOrder",
    "continuum": "theory.quadrature.continuum",
    "discrete": "response.binned.discrete.discrete",
    "read_power_table": "theory.power_table.read_power_table",
}

if TYPE_CHECKING:
    from bispoles.response.binned.discrete import discrete
    from bispoles.theory.cosmology import Cosmology
    from bispoles.theory.galaxies import Galaxies
    from bispoles.theory.models import LocalQuadratic, SecondOrder
    from bispoles.theory.power_models import PowerLaw
    from bispoles.theory.power_table import read_power_table
    from bispoles.theory.primordial import Primordial
    from bispoles.theory.protocol import ModelWithTerms
    from bispoles.theory.quadrature import continuum
else:
    __getattr__ = lazy.getter(__name__, HOMES)


def __dir__() -> list[str]:
    return __all__
