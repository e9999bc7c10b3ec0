"""Catalogues in text, plain or compressed, and AHF's halo catalogues in parts."""

import glob
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.io.text import COMMENTS, encoding_of
from bispoles.core.io.text_table import TextTable
from bispoles.inputs.readers import names
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions, as_names
from bispoles.inputs.readers.table import Table, numbered
from bispoles.inputs.readers.units import astropy_units, parse_length, stated_box

_AHF_PART = re.compile(r"(.*\.)(\d{4})(\.z[\d.]+\.AHF_halos(\.\w+)?)", re.S)


def open_file(path: Path, start: bytes, options: ReadOptions) -> Content | None:
    if not encoding_of(start):
        return None
    paths = _parts(path)
    tables = [TextTable(part, min_columns=3) for part in paths]
    filled = [table for table in tables if table.first_row]
    if not filled:
        raise BispolesError(
            f"{path} is an empty catalogue: no line holds three numbers; give rows of x y z."
        )
    tables[0].first_row = tables[0].first_row or filled[0].first_row  # it has the only header
    columns, line = _header(tables[0], options)
    keys = [f"{name}({i})" if name in columns[:i] else name for i, name in enumerate(columns)]

    def read(wanted: Sequence[str]) -> Iterator[np.ndarray]:
        for table in filled:
            yield from (rows.T for rows in table.chunks([keys.index(n) for n in wanted], len(keys)))

    is_ahf = columns[:2] == ["ID", "hostHalo"] and "Xc" in columns
    stated = re.search(r"\b(?:pos_?)?x\s*[\[(]([^])]*)", line, re.I)
    preamble = "\n".join(tables[0].preamble)
    units = astropy_units(preamble) if "%ECSV" in preamble else {}
    rockstar = re.search(r"(?m)^#Box size: (\d+\.?\d*) (\S+)", preamble)
    unit = rockstar[2] if rockstar else stated and stated[1]
    return Content(
        "AHF" if is_ahf else "text",
        Table(dict.fromkeys(keys, 1), read, None, units, bool(line)),  # type: ignore[arg-type]
        parts=tuple(paths),
        length=parse_length("kpc/h" if is_ahf else unit),
        box_size=stated_box(preamble),
    )


def _parts(path: Path) -> list[Path]:
    """Run with MPI, AHF writes a file for each process, and states their number nowhere."""
    if not (name := _AHF_PART.fullmatch(path.name)):
        return [path]
    # In a serial run that number is the snapshot's. Of parts, only the first has a header.
    if int(name[2]) and TextTable(path, min_columns=3).preamble:
        return [path]
    siblings = path.parent.glob(f"{glob.escape(name[1])}{'[0-9]' * 4}{glob.escape(name[3])}")
    parts = [s for s in siblings if s == path or not TextTable(s, min_columns=3).preamble]
    last = max(int(part.name[len(name[1]) :][:4]) for part in parts)
    paths = [path.with_name(f"{name[1]}{i:04d}{name[3]}") for i in range(last + 1)]
    if lost := [part for part in paths if not part.exists()]:
        raise BispolesError(f"{lost[0]}, a part of {path}, is missing; copy it there.")
    return paths


def _header(table: TextTable, options: ReadOptions) -> tuple[list[str], str]:
    """The columns' names and their line; or numbers, and no line."""
    n = len(table.first_row)
    if options.columns is not None:  # a delimited row may end in empty fields
        return numbered(max(n, len(options.columns)) if table.delimiter else n), ""
    # With white space between columns, a longer line of names is a sentence, not a header.
    headers = [
        (words, line) for words, line in table.headers() if table.delimiter or len(words) == n
    ]
    wanted = set(map(names.bare, as_names(options.positions) or ()))
    for words, line in headers:
        is_known = names.has_positions(dict.fromkeys(words, 1)) or names.is_sky(words)
        if wanted <= set(map(names.bare, words)) if wanted else is_known:
            return words, line
    for words, line in headers:
        is_comment = line.lstrip('" \t').startswith(COMMENTS)
        is_last = line == next(filter(str.strip, table.preamble[::-1]))
        if len(words) == n and (
            (is_last and not is_comment) or sum(map(names.is_quantity, words)) > n / 2
        ):
            return words, line
    if n == 3:
        for words, line in headers[:1]:
            if len(words) == n:
                log.warning(
                    "%s: %r is taken for a title, and the columns for x y z.", table.path, line
                )
    return numbered(n), ""
