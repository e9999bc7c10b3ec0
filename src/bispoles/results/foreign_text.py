"""Reads other codes' measurements: a table with a row for each value, and exported layouts."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import beside, first_bytes, reading
from bispoles.core.io.messages import log
from bispoles.core.io.text import NUMBER, open_text, split_fields
from bispoles.core.io.text_table import TextTable
from bispoles.results import lsstypes_reading
from bispoles.results.foreign import SIDES, ForeignResult, ForeignTable, with_edges

GivenPath = str | os.PathLike[str]
GivenTable: TypeAlias = pd.DataFrame | GivenPath | Sequence[GivenPath]
NUMBER_COLUMNS = (
    "ell", "m", "ell1", "ell2", "L", "k_bin", "k1_bin", "k2_bin", "k3_bin", "k", *SIDES, "value",
    "sigma",
)  # fmt: skip
EMPTY_CELLS = ("", "na", "n/a", "null", "none", "-", "--")
SURVEY_NOTE = "It is a survey's, and holds its window."
# The columns of the layouts with one line for each bin. Those that hold no value are not used.
WIDE_COLUMNS = re.compile(r"k[123]?|ell[12]|l|[pb][024]?|pshot|nmodes")
USUAL_COLUMNS = {"P": ["k", "p0", "p2", "p4"], "B": [*SIDES, "b0", "b2", "b4"]}


def read_table(
    source: GivenTable, power_edges: ArrayLike | None, k_edges: ArrayLike | None
) -> ForeignResult:
    """Read what `DataVector.from_table` describes."""
    given = {"power_edges": power_edges, "k_edges": k_edges}
    if isinstance(source, pd.DataFrame):
        return ForeignResult(with_edges(_from_frame(source, "The table"), **given))
    parts = [_read_file(path, given) for path in files_of(source)]
    whole = parts[0]
    for part in parts[1:]:
        if set(part.rows["statistic"]) & set(whole.rows["statistic"]):
            raise BispolesError(
                f"{whole.name} and {part.name} hold the same statistic; give one file of P, and "
                "one of B."
            )
        whole = ForeignTable(
            pd.concat([whole.rows, part.rows], ignore_index=True),
            f"{whole.name} with {part.name}",
            whole.edges | part.edges,
            whole.length_unit or part.length_unit,
            part.redshift if np.isnan(whole.redshift) else whole.redshift,
            whole.is_survey or part.is_survey,
        )
    return ForeignResult(with_edges(whole, **given))


def files_of(source: object) -> list[Path]:
    """The files that were named. An export of B brings that of P along, which comes first."""
    if isinstance(source, str | os.PathLike):
        of_power = beside(source, "power")
        if of_power.is_file() and not (Path(source).is_file() and _has_statistics(Path(source))):
            return [of_power, Path(source)] if Path(source).exists() else [of_power]
        return [Path(source)]
    paths = list(source) if isinstance(source, Sequence) else []
    if not (paths and all(isinstance(path, str | os.PathLike) for path in paths)):
        raise BispolesError("The table is no DataFrame and no path; give one, or a list of paths.")
    return list(map(Path, paths))


def _has_statistics(path: Path) -> bool:
    """Whether it is text with a row for each value."""
    return not hdf5.is_hdf5(first_bytes(path)) and _header_of(_lines(path)) is not None


def _read_file(path: Path, given: dict[str, ArrayLike | None]) -> ForeignTable:
    if hdf5.is_hdf5(first_bytes(path)):
        return lsstypes_reading.read_measurement(path)
    lines = _lines(path)
    header = _header_of(lines)
    if header is None:
        return _read_wide(path, given)
    number, delimiter = header
    names = split_fields(lines[number].lstrip("\ufeff#% "), delimiter)
    cells = []
    for line_number, line in enumerate(lines[number + 1 :], number + 2):
        fields = split_fields(line, delimiter)
        if not fields or fields == names:  # joined files repeat their header
            continue
        # Between spaces, an empty cell would move the others into the wrong columns.
        if len(fields) > len(names) or (delimiter is None and len(fields) < len(names)):
            raise BispolesError(
                f"Line {line_number} of {path} has {len(fields)} cells for {len(names)} columns; "
                "mend it, and part the cells with commas."
            )
        cells.append(fields + [""] * (len(names) - len(fields)))
    frame = pd.DataFrame(cells, columns=names, dtype=object)
    return _from_frame(frame, str(path), has_decimal_commas=delimiter != ",")


def _lines(path: Path) -> list[str]:
    with reading(path), open_text(path) as file:
        return file.read().splitlines()


def _header_of(lines: list[str]) -> tuple[int, str | None] | None:
    """The number of the line that names the column `statistic`, and what parts the columns."""
    for number, line in enumerate(lines):
        for delimiter in (",", ";", "\t", "|", None):
            names = {name.lower() for name in split_fields(line.lstrip("\ufeff#% "), delimiter)}
            if "statistic" in names and names & {"ell", "ell1"}:
                return number, delimiter
    return None


def _from_frame(frame: pd.DataFrame, name: str, has_decimal_commas: bool = False) -> ForeignTable:
    known = {column.lower(): column for column in ("statistic", *NUMBER_COLUMNS)}
    columns = [known.get(re.sub(r"[ -]", "_", str(one).strip().lower())) for one in frame.columns]
    for needed in ("statistic", "value"):
        if needed not in columns:
            raise BispolesError(
                f"{name} has no column {needed}; it needs statistic, ell, value, and k_bin or "
                "k1_bin, k2_bin and k3_bin."
            )
    rows = pd.DataFrame(index=range(len(frame)))
    for place, column in enumerate(columns):
        if column in rows:
            raise BispolesError(f"{name} has two columns {column}; keep one.")
        cells = frame.iloc[:, place].tolist()
        if column == "statistic":
            rows[column] = [str(cell).strip().upper() for cell in cells]
        elif column is not None:
            rows[column] = _numbers(cells, f"{column} of {name}", has_decimal_commas)
    for number in rows.index[~rows["statistic"].isin(["P", "B"])][:1]:
        raise BispolesError(
            f"Row {number + 1} of {name} has the statistic {rows['statistic'][number]!r}; write P "
            "or B, or leave the row out."
        )
    return ForeignTable(rows, name)


def _numbers(cells: list[object], name: str, has_decimal_commas: bool) -> np.ndarray:
    """An empty cell is NaN. A comma is a decimal mark only in a column without points."""
    words = ["" if pd.isna(cell) else str(cell).strip().lower() for cell in cells]
    is_comma_decimal = has_decimal_commas and not any("." in word for word in words)
    values = np.full(len(words), np.nan)
    for number, word in enumerate(words):
        if word in EMPTY_CELLS:
            continue
        if not NUMBER.fullmatch(word) or ("," in word and not is_comma_decimal):
            raise BispolesError(
                f"Row {number + 1} has {word[:40]!r} in the column {name}; write a plain number, "
                "with a decimal point and no thousands separator."
            )
        values[number] = float(word.replace(",", ".").replace("d", "e"))
    return values


def _read_wide(path: Path, given: dict[str, ArrayLike | None]) -> ForeignTable:
    """Our text export, or CLASS-PT's: a line for each bin, and a column for each multipole."""
    text = TextTable(path, min_columns=2)
    n_columns = len(text.first_row)
    if not n_columns:
        raise BispolesError(
            f"{path} holds no table; give one with the columns statistic, ell, value and the "
            "bins, or a file of `bispoles export`."
        )
    values = np.concatenate(list(text.chunks(range(n_columns), n_columns)))
    columns = pd.DataFrame(values, columns=_column_names(text, values))
    statistic = "P" if "k" in columns else "B"
    option = "power_edges" if statistic == "P" else "k_edges"
    notes = "\n".join(text.preamble)
    unit = re.search(r"in 1 / \((Mpc(?:/h)?)\)", notes)
    table = ForeignTable(
        pd.DataFrame(), str(path), {}, unit and unit[1], is_survey=SURVEY_NOTE in notes
    )
    if stated := re.search(r"Edges: (.*)", notes):
        numbers = re.findall(r"\d+(?:\.\d*)?(?:e[-+]?\d+)?", stated[1])
        table.edges[option] = tuple(map(float, numbers))
    with_edges(table, **{option: given[option]})

    sides = [side for side in ("k", *SIDES) if side in columns]
    if "k3" in sides:  # CLASS-PT lists the sides from the shortest, and means the same multipoles
        columns[sides] = np.sort(columns[sides], axis=1)[:, ::-1]
    if option not in table.edges:
        table.edges[option] = _edges_around(columns[sides].to_numpy(), f"{path}", option)
    edges = np.array(table.edges[option])
    for side in sides:
        shells = np.searchsorted(edges, columns[side] * (1 + 1e-8)) - 1
        columns[f"{side}_bin"] = shells.clip(
            0, len(edges) - 2
        )  # one that is outside is refused later
    columns = columns.rename(columns={"l": "L"})
    multipoles = [name for name in columns if re.fullmatch(r"[pb]\d?", name)]
    table.rows = pd.concat(
        columns.assign(statistic=statistic, ell=int(name[1:] or 0), value=columns[name])
        for name in multipoles
    )
    return table


def _column_names(text: TextTable, values: np.ndarray) -> list[str]:
    n_columns = values.shape[1]
    for names, line in text.headers():
        plain = [re.sub(r"[\W_]|\(.*", "", name.lower()) for name in names]
        if len(plain) != n_columns or not {"k", "k1"} & set(plain):
            continue
        has_values = any(re.fullmatch(r"[pb]\d?", name) for name in plain)
        has_sides = any(sides <= set(plain) for sides in ({"k"}, set(SIDES), {"k1", "k2", "l"}))
        is_known = all(map(WIDE_COLUMNS.fullmatch, plain)) and len(set(plain)) == n_columns
        if has_values and has_sides and is_known:
            return plain
        raise BispolesError(
            f"{text.path} has the columns {line.strip()[:80]!r}; name them k P0 P2 P4, or k1 k2 k3 "
            "B0 B2 B4, and leave out any others."
        )
    # No value of a spectrum is as small as a wave number, so the columns tell P from B.
    has_three_sides = n_columns > 3 and values[:, 1:3].max() <= 100 * values[:, 0].max()
    has_three_sides = has_three_sides and values[:, :3].min() > 0
    names = USUAL_COLUMNS["B" if has_three_sides else "P"][:n_columns]
    if n_columns != 4 and not (has_three_sides and n_columns == 6):
        raise BispolesError(
            f"{text.path} has {n_columns} columns without names; head them with a line such as "
            "# k P0 P2, or # k1 k2 k3 B0 B2."
        )
    log.warning("%s does not name its columns, so they are read as %s.", text.path, " ".join(names))
    return names


def _edges_around(k: np.ndarray, name: str, option: str) -> tuple[float, ...]:
    """The edges of equal shells, if these are their centres."""
    centres = np.unique(k.round(9))
    steps = np.diff(centres)
    if not len(steps) or np.ptp(steps) > 1e-4 * steps[0]:
        raise BispolesError(
            f"{name} does not state its shells, and its k are not evenly spaced; give {option}."
        )
    log.info("the k of %s are taken as the centres of shells of %g", name, steps.mean())
    edges = centres[0] + steps.mean() * (np.arange(len(centres) + 1) - 0.5)
    return tuple(np.maximum(edges, 0).tolist())
