"""Polynomials in a model's parameters, whose coefficients are arrays.

A formula that is given `symbol("b1")` in place of a number returns its terms, each with the product
of parameters that multiplies it. So one formula gives both a model's values and its terms.
"""

from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

Product = tuple[str, ...]  # of parameters, in alphabetical order; a name may come several times
Coefficient = float | np.ndarray


class Polynomial:
    __array_ufunc__ = None  # so that NumPy leaves `array * polynomial` to this class

    def __init__(self, terms: Mapping[Product, Coefficient]) -> None:
        self.terms = terms

    def __add__(self, other: "Value") -> "Polynomial":
        total = dict(self.terms)
        for product, term in terms_of(other).items():
            _add(total, product, term)
        return Polynomial(total)

    def __mul__(self, other: "Value") -> "Polynomial":
        total: dict[Product, Coefficient] = {}
        for product, term in self.terms.items():
            for more, factor in terms_of(other).items():
                _add(total, tuple(sorted(product + more)), term * factor)
        return Polynomial(total)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __sub__(self, other: "Value") -> "Polynomial":
        return self + -other

    def __rsub__(self, other: "Value") -> "Polynomial":
        return -self + other

    def __truediv__(self, divisor: Coefficient) -> "Polynomial":
        return self * (1 / divisor)

    def __pow__(self, exponent: int) -> "Polynomial":
        if exponent < 0 or exponent != int(exponent):
            raise TypeError(f"a parameter has the power {exponent}")
        result = Polynomial({(): 1.0})
        for _ in range(int(exponent)):
            result = result * self
        return result

    def __eq__(self, other: object = None) -> NoReturn:
        raise TypeError("a parameter's value is tested")

    __bool__ = __eq__


Value = Coefficient | Polynomial


def symbol(name: str) -> Polynomial:
    return Polynomial({(name,): 1.0})


def terms_of(value: Value) -> Mapping[Product, Coefficient]:
    """The terms of a polynomial. A number or an array is one term, which nothing multiplies."""
    return value.terms if isinstance(value, Polynomial) else {(): value}


def _add(total: dict[Product, Coefficient], product: Product, term: Coefficient) -> None:
    total[product] = total[product] + term if product in total else term


def by_product(values: Sequence[Value]) -> dict[Product, np.ndarray]:
    """Each product's coefficient in each of these polynomials, whose coefficients are numbers."""
    found: dict[Product, np.ndarray] = {}
    for number, value in enumerate(values):
        for product, term in terms_of(value).items():
            if product not in found:
                found[product] = np.zeros(len(values))
            found[product][number] = term
    return found


def from_terms(terms: Mapping[Product, Coefficient]) -> Value:
    """The inverse of `terms_of`."""
    return terms[()] if list(terms) == [()] else Polynomial(terms)
