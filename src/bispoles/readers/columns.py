"""Which columns of a catalogue are positions, velocities and weights."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bispoles.errors import BispolesError
from bispoles.fields.arrays import Sliceable, check_real
from bispoles.fields.points import CHUNK_POINTS, POSITION, VELOCITY, WEIGHT, Points, from_columns
from bispoles.io.text import TextTable

Roles = list[str | None]
_ALIASES = {
    **{form.format(a): a for a in POSITION for form in ("{}", "pos{}", "{}pos", "position{}")},
    **{form.format(a): f"v{a}" for a in POSITION for form in ("v{}", "vel{}", "velocity{}")},
    **dict.fromkeys(("w", "weight", "weights"), WEIGHT),
}


def roles_of(names: Sequence[str], source: str) -> Roles | None:
    """Each name's role, whatever its case and unit; None unless x, y and z are among them."""
    bare = (re.sub(r"[\[(/].*|[\s_]|^\d+:", "", name.strip().lower()) for name in names)
    roles = [_ALIASES.get(name) for name in bare]
    if not all(axis in roles for axis in POSITION):
        return None
    for role in (*POSITION, *VELOCITY, WEIGHT):
        if roles.count(role) > 1:
            raise BispolesError(f"{source} has two columns for {role}; name them with columns.")
    return roles


def _given_roles(columns: Sequence[str] | None, n_columns: int, source: str) -> Roles:
    if columns is None and n_columns != 3:
        examples = {4: "x y z w", 6: "x y z vx vy vz", 7: "x y z vx vy vz w"}
        example = examples.get(n_columns, " ".join(["x y z", *["skip"] * min(n_columns - 3, 20)]))
        raise BispolesError(
            f"{source} has {n_columns} columns, and none are named x, y and z; say what each one "
            f"is, as in --columns {example} (other names are skipped)."
        )
    names = (
        POSITION if columns is None else columns.split() if isinstance(columns, str) else columns
    )
    roles = roles_of(names, source)
    if roles is None or len(roles) != n_columns:
        raise BispolesError(
            f"columns is {list(names)}; name each of the {n_columns} columns of {source}, "
            "x, y and z among them."
        )
    return roles


def text_points(path: Path, columns: Sequence[str] | None) -> Points:
    table = TextTable(path, min_columns=3)
    if not table.first_row:
        raise BispolesError(
            f"{path} is an empty catalogue: no line holds three numbers; give rows of x y z."
        )
    named = (roles_of(names, str(path)) for names in table.headers()) if columns is None else ()
    # With white space between columns, a longer line of names is a sentence, not a header.
    fitting = (r for r in named if r and (table.delimiter or len(r) == len(table.first_row)))
    roles = next(fitting, None) or _given_roles(columns, len(table.first_row), str(path))
    return from_columns(roles, lambda wanted: table.chunks(wanted, len(roles)))


def table_points(table: Sliceable, columns: Sequence[str] | None, source: str) -> Points:
    """Points from an (n, columns) array, or from an array of records."""
    names = table.dtype.names
    if names is None:
        check_real(table.dtype, source)
    else:
        columns = columns or (names if roles_of(names, source) else None)
    roles = _given_roles(columns, len(names) if names else table.shape[1], source)
    for name, role in zip(names or (), roles, strict=False):
        if role:
            check_real(table.dtype[name], f"Column {name} of {source}")

    def read(wanted: list[int]) -> Iterator[np.ndarray]:
        for start in range(0, table.shape[0], CHUNK_POINTS):
            rows = table[start : start + CHUNK_POINTS]
            yield np.column_stack([rows[names[i]] for i in wanted]) if names else rows[:, wanted]

    return from_columns(roles, read)


def joined_points(arrays: dict[str, Sliceable], source: str) -> Points | None:
    """Points from separate one-dimensional arrays named x, y, z, ...; None if there are none."""
    roles = roles_of([name.rpartition("/")[2] for name in arrays], source)
    if roles is None:
        return None
    listed = list(arrays.values())
    used = [array for array, role in zip(listed, roles, strict=True) if role]
    for array in used:
        check_real(array.dtype, source)
    if len({array.shape for array in used}) > 1:
        raise BispolesError(f"The columns of {source} differ in length; write the file again.")

    def read(wanted: list[int]) -> Iterator[np.ndarray]:
        for start in range(0, used[0].shape[0], CHUNK_POINTS):
            yield np.column_stack([listed[i][start : start + CHUNK_POINTS] for i in wanted])

    return from_columns(roles, read)
