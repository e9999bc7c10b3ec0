"""A model's terms as they would be measured, as polynomials that the quick path evaluates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.likelihood.expansion import Expansion
from bispoles.response.response import Response
from bispoles.theory.polynomial import Coefficient, Product, symbol, terms_of
from bispoles.theory.protocol import ModelWithTerms, Values

POINTS_AT_ONCE = 48  # that a slow model is asked to prepare


@dataclass(frozen=True)
class TermTables:
    """Those of B; and of P, unless that is worked out at every step."""

    expansion: Expansion
    products: dict[str, list[Product]]  # of parameters, which multiply each statistic's terms
    coefficients: dict[str, np.ndarray]  # [monomial, term, row]; and of ln "reported"

    @classmethod
    def measure(
        cls,
        model: ModelWithTerms,
        expansion: Expansion,
        fixed: Mapping[str, float],
        response: Response,
        workers: Workers,
    ) -> "TermTables":
        """The parameters that are neither `fixed` nor in the model's steps become symbols."""
        centre = expansion.centre
        numbers = {name: centre[name] for name in model.steps(centre)} | dict(fixed)
        symbols = {name: symbol(name) for name in centre}
        points = [numbers | expansion.values_at(point) for point in expansion.points]
        rows = response.rows
        measuring: dict[str, Callable[[Values], Mapping[Product, np.ndarray]]] = {}
        if model.is_slow and len(rows.power):
            k, mu, matrix = response.power_on_points()
            measuring["P"] = lambda values: _power_terms(model, values, k, mu, matrix)
        if len(rows.bispectrum):
            measuring["B"] = lambda values: _bispectrum_terms(model, values, response)

        measured: dict[str, list[Mapping[Product, np.ndarray]]] = {name: [] for name in measuring}
        reported = []
        with workers.counter("Terms", len(points)) as bar:
            for number, point in enumerate(points):
                if number % POINTS_AT_ONCE == 0:
                    some = points[number : number + POINTS_AT_ONCE]
                    model.prepare([centre | one for one in some], workers)
                slow = model.slow_values(centre | point)
                reported.append([slow[name] for name in model.reported])
                for statistic, measure in measuring.items():
                    try:
                        measured[statistic].append(measure(symbols | point | slow))
                    except TypeError as error:
                        raise BispolesError(
                            f"The model's {statistic} is no polynomial in one of its values "
                            f"({error}); name that value in its `steps`."
                        ) from error
                bar.update()

        products = {statistic: list(terms[0]) for statistic, terms in measured.items()}
        tables = {
            statistic: np.array([[at[one] for one in products[statistic]] for at in terms])
            for statistic, terms in measured.items()
        }
        tables["reported"] = np.log(reported)
        coefficients = {name: expansion.coefficients(table) for name, table in tables.items()}
        return cls(expansion, products, coefficients)

    def reported(self, values: Mapping[str, float]) -> list[float]:
        """The model's reported values, in their order."""
        point = self.expansion.point_of({**self.expansion.centre, **values})
        return np.exp(self.expansion.monomials(point) @ self.coefficients["reported"]).tolist()


def stacked(terms: Sequence[Coefficient], shape: tuple[int, ...]) -> np.ndarray:
    """[term, ...]. A term may be a single number."""
    found = np.empty((len(terms), *shape))
    for number, term in enumerate(terms):
        found[number] = term
    return found


def _power_terms(
    model: ModelWithTerms, values: Values, k: np.ndarray, mu: np.ndarray, matrix: np.ndarray
) -> dict[Product, np.ndarray]:
    terms = terms_of(model.power_terms(k, mu, values))
    return dict(zip(terms, stacked(list(terms.values()), k.shape) @ matrix.T, strict=True))


def _bispectrum_terms(
    model: ModelWithTerms, values: Values, response: Response
) -> dict[Product, np.ndarray]:
    def terms_at(*sides: np.ndarray) -> Mapping[Product, Coefficient]:
        return terms_of(model.bispectrum_terms(sides[:3], sides[3:], values))

    products = list(terms_at(*np.ones((6, 1))))

    def in_order(*sides: np.ndarray) -> np.ndarray:
        found = terms_at(*sides)
        return stacked([found[product] for product in products], np.broadcast(*sides).shape)

    return dict(zip(products, response.bispectrum_terms(in_order), strict=True))
