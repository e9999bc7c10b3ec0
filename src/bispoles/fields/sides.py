"""Which field lies on which side of the triangle."""

import os
from collections.abc import Sequence
from typing import TypeVar

from bispoles.errors import BispolesError
from bispoles.fields.field import Field

Source = TypeVar("Source")


def three_sides(fields: Sequence[Source]) -> Sequence[Source]:
    if isinstance(fields, str | os.PathLike) or len(fields) != 3:
        raise BispolesError(
            "A cross-bispectrum takes one field for each of the sides k1 >= k2 >= k3; for two "
            "fields, name one of them twice, as in A A B. To average files, use the workflow."
        )
    return list(fields)


def distinct_fields(opened: Sequence[Field]) -> tuple[list[Field], list[int]]:
    distinct = list(dict.fromkeys(opened))
    return distinct, [distinct.index(field) for field in opened]


def cross_line(distinct: Sequence[Field], sides: Sequence[int]) -> str:
    placed = (f"{distinct[field].name} on k{side}" for side, field in enumerate(sides, 1))
    return f"this is a cross-bispectrum, of {', '.join(placed)}"


def chunks_of(distinct: Sequence[Field]) -> list[tuple[Field, ...]]:
    pieces = [field.pieces() for field in distinct]
    if len({(len(own), own[0].options.get("taper")) for own in pieces}) > 1:
        raise BispolesError(
            "The fields differ in their chunks or taper; give all the same, as grids."
        )
    return list(zip(*pieces, strict=True))
