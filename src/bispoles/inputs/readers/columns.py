"""Which columns of a table are positions, velocities and weights. Names decide."""

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.inputs.fields.points import POSITION, VELOCITY, WEIGHT, Chunk, Points, doubles
from bispoles.inputs.readers import names
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.names import POSITIONS, VELOCITIES
from bispoles.inputs.readers.options import ReadOptions, as_names
from bispoles.inputs.readers.table import NOT_NUMBERS, Table

SHOWN_NAMES = 16


@dataclass(frozen=True)
class Roles:
    positions: tuple[str, ...]  # one vector, or three columns
    velocities: tuple[str, ...]  # one vector, or a column or "" for each axis
    weights: tuple[str, ...]  # multiplied together


def listing(columns: Sequence[str]) -> str:
    shown = ", ".join(repr(name)[1:-1][:40] for name in columns[:SHOWN_NAMES])
    return f"{shown}, …" if len(columns) > SHOWN_NAMES else shown


def renamed(table: Table, columns: Sequence[str] | None, source: str) -> Table:
    """The table under the names that the user gives, or that three unnamed columns have."""
    stored = [name for name in table.widths if name not in ("", "__index_level_0__")]
    if columns is None:
        if table.named and not names.are_numbered(stored):
            return table
        if len(stored) != 3 or set(table.widths.values()) - {1, NOT_NUMBERS}:
            return replace(table, named=False)
        columns = POSITION
    if len(columns) == len(table.widths):
        stored = list(table.widths)
    if len(columns) != len(stored):
        raise BispolesError(
            f"columns is {list(columns)}; name each of the {len(stored)} columns of {source}, "
            "x, y and z among them. Randoms of another layout take --randoms-columns."
        )
    # A repeated name, such as skip, stays apart from its twins but keeps its meaning.
    new = [f"{name}({i})" if name in columns[:i] else name for i, name in enumerate(columns)]
    old = dict(zip(new, stored, strict=True))
    return Table(
        {name: table.widths[old[name]] for name in new},
        lambda wanted: table.read([old[name] for name in wanted]),
        table.n_rows,
        {name: table.units[old[name]] for name in new if old[name] in table.units},
    )


def find_column(table: Table, name: str, option: str, source: str) -> str:
    """The column that a user means, who may leave out its case, unit or group."""
    last = name.rpartition("/")[2]
    for same in (lambda c: c in (name, last), lambda c: names.bare(c) == names.bare(last)):
        if len(found := list(filter(same, table.widths))) == 1:
            return found[0]
    raise BispolesError(
        f"{option} names {name!r}, but {source} has {listing(list(table.widths))}; choose there."
    )


def check_widths(table: Table, columns: Sequence[str], width: int, source: str) -> None:
    for name in columns:
        if name and table.widths[name] != width:
            holds = "real numbers" if width == 1 else f"{width} real numbers a row"
            raise BispolesError(
                f"Column {name} of {source} holds other things, not plain numbers; name a "
                f"column of {holds}."
            )


def _with_role(table: Table, role: str) -> list[str]:
    width = 3 if role in (POSITIONS, VELOCITIES) else 1
    # A column of labels under such a name is a fault to report, not one to pass over.
    fitting = (name for name, w in table.widths.items() if w in (width, NOT_NUMBERS))
    return [
        name
        for name in fitting
        if names.role_of(name, width) == role and (width == 1 or table.widths[name])
    ]


def _vector(table: Table, option: str, axes: Sequence[str], source: str) -> tuple[str, ...]:
    """The one vector, or the one column for each axis, that the names offer."""
    vectors = _with_role(table, option)
    columns = [_with_role(table, axis) for axis in axes]
    enough = all(columns) if option == POSITIONS else any(columns)
    if len(vectors) + enough > 1 or (enough and max(map(len, columns)) > 1):
        rivals = [*vectors, *(name for found in columns for name in found)]
        raise BispolesError(
            f"{source} has several candidates for the {option}: {listing(rivals)}; name one "
            f"vector or three columns, with --{option}."
        )
    return tuple(found[0] if found else "" for found in columns) if enough else tuple(vectors)


def _no_positions(table: Table, source: str) -> BispolesError:
    columns = list(table.widths)
    n = len(table.widths)
    if names.is_sky(columns):
        return BispolesError(
            f"{source} holds sky coordinates ({listing(columns)}), not positions in a box; to "
            "measure it as a survey, add --randoms and --omega-m."
        )
    if table.named:
        return BispolesError(
            f"{source} has the columns {listing(columns)}, and none are named x, y and z; "
            "name the three that are, in that order, with --positions."
        )
    example = " ".join(["x y z", *["skip"] * min(n - 3, 20)])
    example = {4: "x y z w", 6: "x y z vx vy vz", 7: "x y z vx vy vz w"}.get(n, example)
    return BispolesError(
        f"{source} has {n} columns without names; say what each one is, in the file's own order, "
        f"as in --columns {example} (other names are skipped)."
    )


def chosen(table: Table, value: object, option: str, source: str) -> tuple[str, ...] | None:
    """The columns that an option names, or None if it was not given."""
    wanted = None if value is None else as_names(value)
    if value is not None and wanted is None:
        raise BispolesError(f"{option} is no name; give names of the columns of {source}.")
    return wanted and tuple(find_column(table, name, option, source) for name in wanted)


def choose_positions(
    table: Table, content: Content, options: ReadOptions, source: str
) -> tuple[str, ...]:
    positions = (
        chosen(table, options.positions, POSITIONS, source)
        or content.roles.get(POSITIONS)
        or _vector(table, POSITIONS, POSITION, source)
    )
    if not positions:
        raise _no_positions(table, source)
    if angles := list(filter(names.angle_of, positions)):
        raise BispolesError(
            f"{listing(angles)} of {source} are angles, not x, y or z. A survey takes them in the "
            "order RA, Dec, and redshift or distance, and needs --randoms."
        )
    if len(positions) not in (1, 3):
        raise BispolesError("positions names one vector, or three columns in the order x y z.")
    check_widths(table, positions, 3 if len(positions) == 1 else 1, source)
    return positions


def choose_roles(table: Table, content: Content, options: ReadOptions, source: str) -> Roles:
    positions = choose_positions(table, content, options, source)
    velocities = chosen(table, options.velocities, VELOCITIES, source)
    if velocities is None:
        velocities = content.roles.get(VELOCITIES)
    if velocities is None and options.velocity_factor is not None:
        velocities = _vector(table, VELOCITIES, VELOCITY, source)
    if velocities and len(velocities) == 1 and table.widths[velocities[0]] == 1:
        role = names.role_of(velocities[0])  # under another name, it is along the line of sight
        velocities = tuple(
            velocities[0] if role not in VELOCITY or role == v else "" for v in VELOCITY
        )
    if velocities and len(velocities) not in (1, 3):
        raise BispolesError("velocities names one vector, one column or three columns.")
    if options.velocity_factor is not None:
        check_widths(table, velocities or (), 3 if len(velocities or ()) == 1 else 1, source)
    elif options.velocities is not False and (
        velocities or any(_with_role(table, role) for role in (VELOCITIES, *VELOCITY))
    ):
        log.warning("%s stays in real space: give velocity_factor to use its velocities.", source)

    weights = chosen(table, options.weights, "weights", source)
    if weights is None:
        weights = content.roles.get("weights", tuple(_with_role(table, WEIGHT)))
        if len(weights) > 1 and "weights" not in content.roles:
            raise BispolesError(
                f"{source} has several weights: {listing(weights)}; name those to multiply, as in "
                f"--weights {shlex.quote(weights[0])}, or give --no-weights."
            )
    check_widths(table, weights, 1, source)
    if options.weights is None and "weights" not in content.roles:
        warn_of_weights(unused_weights(table, [*positions, *weights]), source)
    moving = velocities if velocities and options.velocity_factor is not None else ()
    return Roles(positions, moving, weights)


def unused_weights(table: Table, used: Sequence[str]) -> list[str]:
    single = (name for name, width in table.widths.items() if width == 1 and name not in used)
    return list(filter(names.is_weight_like, single))


def warn_of_weights(unused: Sequence[str], source: str) -> None:
    if doubtful := [name for name in unused if not names.is_mass(name)]:
        log.warning(
            "%s of %s may be weights, and are not used; name those to multiply with --weights, or "
            "give --no-weights.", listing(doubtful), source,
        )  # fmt: skip


def named_chunks(table: Table, columns: Sequence[str]) -> Iterator[dict[str, np.ndarray]]:
    wanted = list(dict.fromkeys(filter(None, columns)))
    for values in table.read(wanted):
        if len(values[0]):
            yield {
                name: doubles(column).reshape(len(column), -1)
                if table.widths[name] > 1
                else doubles(column).ravel()
                for name, column in zip(wanted, values, strict=True)
            }


def as_vectors(chunk: dict[str, np.ndarray], columns: Sequence[str]) -> np.ndarray:
    """[row, 3], from one vector or from a column for each axis; 0 where an axis has none."""
    if len(columns) == 1:
        return chunk[columns[0]]
    n = len(next(iter(chunk.values())))
    return np.column_stack([chunk[name] if name else np.zeros(n) for name in columns])


def to_points(table: Table, roles: Roles, scales: dict[str, float]) -> Points:
    def chunks(with_velocities: bool) -> Iterator[Chunk]:
        moving = roles.velocities if with_velocities else ()
        for chunk in named_chunks(table, [*roles.positions, *moving, *roles.weights]):
            with np.errstate(over="ignore", invalid="ignore"):  # bad values are counted later
                chunk |= {name: chunk[name] * scales[name] for name in scales if name in chunk}
                weights = math.prod(chunk[name] for name in roles.weights)
            yield Chunk(
                as_vectors(chunk, roles.positions),
                as_vectors(chunk, moving) if moving else None,
                np.asarray(weights) if roles.weights else None,
            )

    return Points(chunks, bool(roles.velocities), bool(roles.weights), table.n_rows)
