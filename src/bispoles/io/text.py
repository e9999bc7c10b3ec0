"""Tables of numbers in text, as codes write them and as spreadsheets save them."""

import codecs
import csv
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from bispoles.errors import BispolesError
from bispoles.io.files import first_bytes, reading

COMMENTS = ("#", "%", "//")
MAX_PREAMBLE = 10_000  # lines before the first row of numbers
MAX_LINE = 1_000_000  # characters
CHUNK_CHARACTERS = 8_000_000

_SPACES = dict.fromkeys(map(ord, "\u00a0\u2009\u202f\u3000"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_TIDY = _SPACES | _INVISIBLE | _FULL_WIDTH | {0x2212: "-"}
# A spreadsheet's failed cell starts like a comment, but stands for a missing number.
_ERROR_CELL = re.compile(r"#(DIV/0!|N/A\b|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.I | re.A)


def encoding_of(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, or None if they are not text."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding in ("utf-8-sig", "utf-16-le", "utf-16-be"):
        text = start[: len(start) // 2 * 2].decode(encoding, errors="replace")
        mostly_ascii = 2 * sum(map(str.isascii, text)) >= len(text)
        if mostly_ascii and not re.search(r"[\x00-\x08\x0e-\x19]", text):
            return encoding
    return None


def open_text(path: Path) -> TextIO:
    encoding = encoding_of(first_bytes(path))
    if encoding is None:
        raise BispolesError(f"{path} is not a text file; save it as plain text or CSV.")
    # Digits are the same in every code page, so other bytes can only be in titles and comments.
    return open(path, encoding=encoding, errors="replace")


def _fields(line: str, delimiter: str | None) -> list[str]:
    """A line's fields, without its comment and its empty fields at the end."""
    line = line.translate(_TIDY).strip("\r\n ")
    failed = "#" in line and _ERROR_CELL.search(line)
    if line.lstrip('"\t ').startswith(COMMENTS) and not (failed and _ERROR_CELL.match(line)):
        return []
    if '"' in line:
        try:
            line = line if delimiter else line.replace("\t", " ")
            fields = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            fields = [line]
    else:
        fields = (line if failed else line.partition("#")[0]).split(delimiter)
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _delimiter(line: str) -> str | None:
    """None stands for white space."""
    line = _ERROR_CELL.sub("0", line).partition("#")[0].translate(_TIDY)
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    words = _fields(line, None)
    if len(words) > 1 and all(map(_NUMBER.fullmatch, words)) and not words[0].endswith(","):
        return "\t" if "\t" in line and len(_fields(line, "\t")) == len(words) else None
    return "," if "," in line else "\t" if "\t" in line.strip() else None


def _is_row(fields: list[str], delimited: bool, min_columns: int) -> bool:
    """Damaged rows count too, so that they are refused rather than skipped as titles."""
    words = list(filter(None, fields))
    numeric = [bool(_NUMBER.fullmatch(word) or _ERROR_CELL.match(word)) for word in words]
    decimals = sum(bool(re.search(r"\d([.,]|e[-+])\d", word, re.I)) for word in words)
    if not words or not (delimited or len(words) > 1):
        return False
    if all(numeric) or (sum(numeric) >= min_columns and 2 * sum(numeric) >= len(words)):
        return True
    return len(words) >= min_columns and 2 * decimals >= len(words) and any(numeric)


class TextTable:
    """A table's layout, found from its first row of at least `min_columns` numbers."""

    def __init__(self, path: Path, min_columns: int) -> None:
        self.path = path
        self.preamble: list[str] = []
        self.delimiter: str | None = None
        self.first_row: list[str] = []
        with reading(path), open_text(path) as file:
            for line in itertools.islice(iter(lambda: file.readline(MAX_LINE), ""), MAX_PREAMBLE):
                delimiter = _delimiter(line)
                fields = _fields(line, delimiter)
                if _is_row(fields, delimiter is not None, min_columns):
                    self.delimiter, self.first_row = delimiter, fields
                    break
                self.preamble.append(line.translate(_TIDY).strip("\r\n"))
        self._marks: dict[str, int] = {}  # the first line with each decimal mark

    def headers(self) -> Iterator[list[str]]:
        """Lines before the data that could name its columns, the nearest first."""
        for line in self.preamble[::-1]:
            line = re.sub(r'^(\s*"?)(#+|%+|//)', r"\1", line).replace("#", "")
            if self.delimiter in (None, "\t"):  # units may stand apart: "x [Mpc]  y [Mpc]"
                line = re.sub(r" *(\[[^]]*\]|\([^)]*\))\S*", "", line)
            for delimiter in dict.fromkeys([self.delimiter, None, ","]):
                names = _fields(line, delimiter)
                if len(names) >= len(self.first_row):
                    yield names
                    break

    def chunks(self, columns: Sequence[int], n_columns: int) -> Iterator[np.ndarray]:
        """These columns of every row, as arrays [row, column] of bounded size."""
        with reading(self.path), open_text(self.path) as file:
            for _ in self.preamble:
                file.readline(MAX_LINE)
            number = len(self.preamble) + 1
            while self.first_row and (lines := file.readlines(CHUNK_CHARACTERS)):
                table = self._parse_plain(lines, number)
                if table is None:
                    yield self._parse_slowly(lines, number, columns, n_columns)
                else:
                    yield table[:, columns]
                number += len(lines)

    def _parse_plain(self, lines: list[str], number: int) -> np.ndarray | None:
        """NumPy's fast reader, for rows that are nothing but numbers."""
        if _ERROR_CELL.search("".join(lines)):
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about chunks of comments alone
                table = np.loadtxt(lines, delimiter=self.delimiter, ndmin=2)
        except ValueError:
            return None
        if table.shape[1] != len(self.first_row) or "," in self._marks:
            return None
        if np.any(table != np.floor(table)):
            self._marks.setdefault(".", number)
        return table

    def _parse_slowly(
        self, lines: list[str], first_number: int, columns: Sequence[int], n_columns: int
    ) -> np.ndarray:
        rows, last_needed = [], max(columns)
        for number, line in enumerate(lines, first_number):
            fields = _fields(line, self.delimiter)
            if not fields or line.translate(_TIDY).strip("\r\n") in self.preamble:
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
        if not _NUMBER.fullmatch(field):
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
