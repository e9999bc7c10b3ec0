"""Cuts of a catalogue on its columns, such as a least mass."""

import operator
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.inputs.readers.columns import check_widths, find_column
from bispoles.inputs.readers.table import Table

COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}


@dataclass(frozen=True)
class Condition:
    """Such as mass >= 1e13."""

    column: str
    sign: str
    limit: float

    def __str__(self) -> str:
        return f"{self.column} {self.sign} {self.limit:.15g}"

    @property
    def compare(self) -> Callable[[np.ndarray, float], np.ndarray]:
        return COMPARISONS[self.sign]

    @classmethod
    def parse(cls, text: object) -> "Condition":
        number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
        pattern = rf"\s*([^<>=!]+?)\s*({'|'.join(COMPARISONS)})\s*({number})\s*"
        found = re.fullmatch(pattern, text) if isinstance(text, str) else None
        if found is None:
            raise BispolesError(
                f"where has {text!r}; give a column, one of {' '.join(COMPARISONS)}, and a number, "
                'as in "mass >= 1e13". A range is two such conditions.'
            )
        return cls(found[1], found[2], float(found[3]))


def conditions_of(where: object) -> list[Condition]:
    """Read one condition, or a list of them."""
    texts = where if isinstance(where, list | tuple) else [where]
    return [] if where is None else [Condition.parse(text) for text in texts]


def selected(table: Table, conditions: Sequence[Condition], source: str) -> Table:
    """The rows that meet every condition."""
    if not conditions:
        return table
    tested = [find_column(table, condition.column, "where", source) for condition in conditions]
    check_widths(table, tested, 1, source)

    def read(names: Sequence[str]) -> Iterator[list[np.ndarray]]:
        needed = list(dict.fromkeys([*names, *tested]))
        n_kept = 0
        for values in table.read(needed):
            chunk = dict(zip(needed, values, strict=True))
            is_kept = np.ones(len(values[0]), bool)
            for column, condition in zip(tested, conditions, strict=True):
                numbers = np.ravel(chunk[column]).astype(float)
                if np.isnan(numbers).any():
                    raise BispolesError(
                        f"{column} of {source} has NaN, for which {condition} is neither true nor "
                        "false; remove those rows, or give them a value."
                    )
                is_kept &= condition.compare(numbers, condition.limit)
            n_kept += int(is_kept.sum())
            if is_kept.any():
                yield [np.asarray(chunk[name])[is_kept] for name in names]
        if not n_kept:
            raise BispolesError(
                f"No row of {source} has {' and '.join(map(str, conditions))}; check the limits, "
                "which are in the column's own unit."
            )

    return replace(table, read=read, n_rows=None)
