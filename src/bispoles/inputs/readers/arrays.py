"""Bare arrays, alone or many to a file: which is the grid, or which are the points."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.inputs.fields.arrays import Sliceable, check_real
from bispoles.inputs.readers import names
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions, as_names
from bispoles.inputs.readers.table import (
    MAX_TABLE_COLUMNS,
    Table,
    Transposed,
    from_columns,
    from_rows,
)

_PLAIN_NAME = r"data|arr0|points|table|cat|catalog(ue)?|galaxies|halos|haloes|particles"


def from_array(array: Sliceable, name: str, options: ReadOptions) -> Sliceable | Table:
    """A 3D array is a grid; a table of points is a catalogue."""
    if len(array.shape) == 3:
        return array
    if (rows := _as_rows(array, options)) is None:
        raise BispolesError(
            f"{name} is a {len(array.shape)}D array of shape {array.shape}; give a 3D grid, or an "
            "(n, 3) array of positions together with n_grid."
        )
    if not rows.dtype.names:
        check_real(rows.dtype, name)
    return from_rows(rows)


def _as_rows(array: Sliceable, options: ReadOptions) -> Sliceable | None:
    """The array with a point in each row, if it can be a catalogue."""
    if array.dtype.names:
        return array if len(array.shape) == 1 else None
    if len(array.shape) != 2:
        return None
    n_named = len(options.columns) if options.columns else 3
    as_points = options.n_grid is not None or options.columns is not None
    if array.shape[1] != n_named and array.shape[0] == n_named < array.shape[1]:
        return Transposed(array)
    return array if 3 <= array.shape[1] <= (MAX_TABLE_COLUMNS if as_points else 3) else None


def _split(name: str) -> tuple[str, str]:
    group, _, base = name.rpartition("/")
    return group, base


def group_columns(arrays: Mapping[str, Sliceable], group: str) -> dict[str, Sliceable]:
    """The arrays of one group that could be columns; (3, n) counts as n vectors."""
    inside = {_split(name)[1]: array for name, array in arrays.items() if _split(name)[0] == group}
    return {
        name: Transposed(array)
        if len(array.shape) == 2 and array.shape[0] == 3 != array.shape[1]
        else array
        for name, array in inside.items()
        if len(array.shape) in (1, 2) and not array.dtype.names
    }


def _group_table(columns: dict[str, Sliceable], source: str, positions: str | None) -> Table:
    """Arrays of another length are something else, unless their names say otherwise."""
    lengths = Counter(array.shape[0] for array in columns.values())
    n = columns[positions].shape[0] if positions else lengths.most_common(1)[0][0]
    widths = from_columns(columns, source).widths
    kept = (k for k, v in columns.items() if v.shape[0] == n or names.role_of(k, widths[k]))
    return from_columns({name: columns[name] for name in kept}, source)


def choose(
    arrays: Mapping[str, Sliceable], form: str, source: str, options: ReadOptions
) -> Content:
    """The named array or group, or else the only grid, or else the only set of points."""
    pool = _pool(arrays, options.dataset)
    grids = {
        name: Content(form, arrays[name], name) for name in pool if len(arrays[name].shape) == 3
    }
    tables = (
        {} if grids and options.n_grid is None else _tables(arrays, pool, form, source, options)
    )
    candidates = tables or grids

    def listing(shown: list[str]) -> str:
        shapes = (f"{n} {arrays[n].shape}" if n in arrays else n for n in shown[:12])
        return ", ".join(repr(words)[1:-1] for words in shapes) or "nothing"

    if len(candidates) > 1:
        # An example among arrays of points could be the wrong one, and would be measured.
        example = "" if tables else f", as in --dataset {shlex.quote(repr(min(candidates))[1:-1])}"
        raise BispolesError(
            f"{source} has {len(candidates)} candidate datasets: {listing(list(candidates))}; name "
            f"the one that holds the {'positions' if tables else 'field'} with --dataset{example}."
        )
    if not candidates:
        raise BispolesError(
            f"{source} has no 3D grid and no positions"
            f"{f' named {options.dataset}' if options.dataset else ''}; it holds "
            f"{listing(list(arrays))}. Name a grid or an (n, 3) array with --dataset, or three "
            "columns with --positions."
        )
    return replace(next(iter(candidates.values())), used=("dataset",))


def _pool(arrays: Mapping[str, Sliceable], dataset: str | None) -> list[str]:
    wanted = (dataset or "").strip("/")
    if dataset and not wanted:
        return [name for name in arrays if "/" not in name]
    if wanted in arrays:
        return [wanted]
    in_group = [name for name in arrays if wanted and _split(name)[0] == wanted]
    below = (
        n for n in arrays if not wanted or _split(n)[1] == wanted or n.startswith(wanted + "/")
    )
    return in_group or list(below)


def _tables(
    arrays: Mapping[str, Sliceable], pool: list[str], form: str, source: str, options: ReadOptions
) -> dict[str, Content]:
    """Sets of points whose names say so; failing those, any arrays that could be one."""
    named: dict[str, Content] = {}
    unnamed: dict[str, Content] = {}
    is_chosen = len(pool) == 1 and options.dataset is not None
    wanted = [_split(name) for name in as_names(options.positions) or ()]
    for group in dict.fromkeys(_split(name)[0] for name in pool):
        columns = group_columns(arrays, group)
        widths = from_columns(columns, source).widths
        offered = {k: w for k, w in widths.items() if f"{group}/{k}".lstrip("/") in pool}
        if wanted:
            found = all(
                g in ("", group) and names.bare(n) in map(names.bare, offered) for g, n in wanted
            )
        else:
            found = names.has_positions(offered) or names.is_sky(offered)
        if found and not is_chosen and not options.columns:
            named[group or "/"] = Content(form, _group_table(columns, source, None), group)
    for name in pool:
        group, base = _split(name)
        if (rows := _as_rows(arrays[name], options)) is None:
            continue
        if rows.dtype.names or rows.shape[1] != 3 or options.columns:
            table = from_rows(rows)
            is_named = names.has_positions(table.widths) or names.is_sky(table.widths)
            (named if is_named else unnamed)[name] = Content(form, table, name)
        elif is_chosen or not names.is_other_vector(base):
            table = _group_table(group_columns(arrays, group), source, base)
            unnamed[name] = Content(form, table, group, roles={names.POSITIONS: (base,)})
    if not named and len(unnamed) == 1:
        _warn_of_name(*next(iter(unnamed.items())), is_chosen, source)
    return named or unnamed


def _warn_of_name(name: str, content: Content, is_chosen: bool, source: str) -> None:
    base = _split(name)[1]
    plain = is_chosen or re.fullmatch(_PLAIN_NAME, names.bare(base))
    if content.roles and (names.is_other_vector(base) or not plain):
        log.warning("%s of %s is read as positions, which its name does not say.", name, source)
