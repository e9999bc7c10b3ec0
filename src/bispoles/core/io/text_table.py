"""A table of numbers in text: where it starts, what its columns are called, and its rows."""

import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import reading
from bispoles.core.io.messages import log
from bispoles.core.io.text import (
    ERROR_CELL,
    NUMBER,
    TIDY,
    count_numbers,
    find_delimiter,
    is_row,
    open_text,
    split_fields,
)

MAX_PREAMBLE = 10_000  # lines before the first row of numbers
MAX_LINE = 1_000_000  # characters
CHUNK_CHARACTERS = 2_000_000
LONG_TEXT = 500_000
FEW_LINES = 64  # a block that the fast reader refuses is halved down to this
_SWAP_MARKS = str.maketrans(",.", ".,")


class TextTable:
    """A table's layout, found from its first row of at least `min_columns` numbers."""

    def __init__(self, path: Path, min_columns: int) -> None:
        self.path = path
        self.preamble: list[str] = []
        self.delimiter: str | None = None
        self.first_row: list[str] = []
        self._marks: dict[str, int] = {}  # the first line with each decimal mark
        with reading(path), open_text(path) as file:
            lines = itertools.islice(iter(lambda: file.readline(MAX_LINE), ""), MAX_PREAMBLE)
            for line, following in itertools.pairwise(itertools.chain(lines, [""])):
                if len(line) == MAX_LINE:
                    raise BispolesError(
                        f"{path} has a line of over a million letters; write one row a line."
                    )
                delimiter = find_delimiter(line, next(filter(str.strip, self.preamble[::-1]), ""))
                fields = split_fields(line, delimiter)
                if self._starts(fields, split_fields(following, delimiter), delimiter, min_columns):
                    self.delimiter = delimiter
                    self.first_row = fields
                    break
                self.preamble.append(line.translate(TIDY).strip("\r\n"))

    def _starts(
        self, fields: list[str], following: list[str], delimiter: str | None, min_columns: int
    ) -> bool:
        counting = [str(i) for i in range(len(fields))]
        if len(fields) >= min_columns and fields in (counting, ["", *counting[:-1]]):
            # pandas heads unnamed columns 0, 1, 2, and writes their values with a decimal point.
            if fields[0] == "" or re.search(r"\d[.,]\d", " ".join(following)):
                return False
            log.warning(
                "The first row of %s could be column numbers, but is read as data.", self.path
            )
        if is_row(fields, delimiter is not None, min_columns):
            return True
        # Labels may outnumber the numbers. Unlike a title, such a row is as wide as a neighbour.
        before = split_fields(self.preamble[-1].lstrip("#% "), delimiter) if self.preamble else []
        neighbours = [following] if count_numbers(following) else []
        return count_numbers(fields) >= min_columns and len(fields) in map(
            len, [before, *neighbours]
        )

    def headers(self) -> Iterator[tuple[list[str], str]]:
        """The names and text of each line that could head the columns, the nearest first."""
        for whole in self.preamble[::-1]:
            line = re.sub(r'^(\s*"?)(#+|%+|//)', r"\1", whole).replace("#", "")
            if self.delimiter in (None, "\t"):  # units may stand apart: "x [Mpc]  y [Mpc]"
                line = re.sub(r" *(\[[^]]*\]|\([^)]*\))\S*", "", line)
            for delimiter in dict.fromkeys([self.delimiter, None, ","]):
                names = split_fields(line, delimiter)
                if len(names) >= len(self.first_row):
                    yield names, whole
                    break

    def chunks(self, columns: Sequence[int], n_columns: int) -> Iterator[np.ndarray]:
        """These columns of every row, as arrays [row, column] of bounded size."""
        with reading(self.path), open_text(self.path) as file:
            for _ in self.preamble:
                file.readline(MAX_LINE)
            number = len(self.preamble) + 1
            while self.first_row and (
                text := file.read(CHUNK_CHARACTERS) + file.readline(MAX_LINE)
            ):
                self._refuse_total(text)
                pieces = list(self._parse(text, number, columns, n_columns))
                yield pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
                number += int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))

    def _refuse_total(self, text: str) -> None:
        last = text[-2000:].rstrip().rpartition("\n")[2]
        if re.match(
            r'\s*"?(grand total|totals?|sum|mean|average)\b', last, re.I
        ) and not NUMBER.fullmatch(self.first_row[0]):
            raise BispolesError(f"{self.path} ends in a summary, {last[:60]!r}; remove that row.")

    def _parse(
        self, text: str, number: int, columns: Sequence[int], n_columns: int
    ) -> Iterator[np.ndarray]:
        if (table := self._parse_plain(text, number, columns, n_columns)) is not None:
            yield table
        elif len(lines := text.split("\n")) <= FEW_LINES:
            yield self._parse_slowly(lines, number, columns, n_columns)
        else:
            half = len(lines) // 2
            yield from self._parse("\n".join(lines[:half]), number, columns, n_columns)
            yield from self._parse("\n".join(lines[half:]), number + half, columns, n_columns)

    def _parse_plain(
        self, text: str, number: int, columns: Sequence[int], n_columns: int
    ) -> np.ndarray | None:
        """A compiled parser's reading of rows that are all alike; None if these are not."""
        odd_comment = ("%" in text or "/" in text) and re.search(r'^["\t ]*(%|//)', text, re.M)
        # An open quote would swallow the rows after it.
        open_quote = '"' in text and any(line.count('"') % 2 for line in text.split("\n"))
        mark = "," if "," in self._marks else "."
        if (
            odd_comment
            or open_quote
            or mark == self.delimiter
            or ("#" in text and ERROR_CELL.search(text))
        ):
            return None
        if "d" in "".join(self.first_row[i] for i in columns if i < len(self.first_row)).lower():
            text = text.replace("D", "e").replace("d", "e")
        # Spreadsheets end rows with empty fields.
        while self.delimiter and text[: text.find("\n")].endswith(self.delimiter):
            text = (text + "\n").replace(self.delimiter + "\n", "\n")
        filled = max(len(self.first_row), max(columns) + 1)
        widths = [n_columns, filled] if self.delimiter else [filled]
        parsers = (
            [_by_arrow, _by_numpy] if len(text) > LONG_TEXT and "#" not in text else [_by_numpy]
        )
        for parse, width in itertools.product(parsers, dict.fromkeys(widths)):
            with suppress(ValueError):
                table = parse(text, self.delimiter, mark, columns, width)
                if mark not in self._marks and np.any(table != np.floor(table)):
                    self._marks[mark] = number
                return table
        return None

    def _parse_slowly(
        self, lines: list[str], first_number: int, columns: Sequence[int], n_columns: int
    ) -> np.ndarray:
        rows = []
        last_needed = max(columns)
        for number, line in enumerate(lines, first_number):
            fields = split_fields(line, self.delimiter)
            if not fields or line.translate(TIDY).strip("\r\n") in self.preamble:
                continue  # joined files repeat their header
            if not last_needed < len(fields) <= n_columns or (
                len(fields) != len(self.first_row) and self.delimiter is None
            ):
                raise BispolesError(
                    f"Line {number} of {self.path} has {len(fields)} column(s), not {n_columns}: "
                    f"{line.strip()[:60]!r}. The file may be truncated; mend or remove that line."
                )
            rows.append([self._value(fields[column], number) for column in columns])
        return np.array(rows, dtype=float).reshape(-1, len(columns))

    def _value(self, field: str, number: int) -> float:
        if not NUMBER.fullmatch(field):
            raise BispolesError(
                f"Line {number} of {self.path} has {field[:40]!r} where a number belongs; write "
                "a plain number, without units or thousands separators, or start the line with #."
            )
        for mark in ".,":
            if mark in field:
                self._marks.setdefault(mark, number)
        # Among decimal points a comma groups thousands, and the other way round.
        grouped = self.delimiter == "," and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", field)
        if len(self._marks) > 1 or grouped:
            raise BispolesError(
                f"Line {number} of {self.path} has {field!r}, whose decimal mark is ambiguous in "
                "this file; write all numbers with a decimal point and no thousands separator."
            )
        return float(field.replace(",", ".").lower().replace("d", "e"))


def _by_arrow(
    text: str, delimiter: str | None, mark: str, columns: Sequence[int], width: int
) -> np.ndarray:
    """The fastest, where one character parts the columns. Short files are spared its import."""
    import pyarrow
    from pyarrow import csv

    names = [str(i) for i in range(width)]
    wanted = [names[i] for i in columns]
    table = csv.read_csv(
        pyarrow.py_buffer(text.encode()),
        csv.ReadOptions(use_threads=False, column_names=names),
        csv.ParseOptions(delimiter=delimiter or " "),
        csv.ConvertOptions(
            include_columns=wanted,
            column_types=dict.fromkeys(wanted, pyarrow.float64()),
            null_values=[],
            decimal_point=mark,
        ),
    )
    return np.array([column.to_numpy() for column in table.columns]).T


def _by_numpy(
    text: str, delimiter: str | None, mark: str, columns: Sequence[int], width: int
) -> np.ndarray:
    # Every column is given a type, so that a row of another width is noticed.
    types = [(str(i), "f8" if i in columns else "U1") for i in range(width)]
    lines = (text.translate(_SWAP_MARKS) if mark == "," else text).split("\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about blocks of comments alone
        rows = np.loadtxt(lines, types, delimiter=delimiter, quotechar='"', ndmin=1)
    return np.column_stack([rows[str(i)] for i in columns])
