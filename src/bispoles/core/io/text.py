"""Text as codes write it and as spreadsheets save it: its encoding, and the fields of a line."""

import codecs
import csv
import io
import re
from pathlib import Path
from typing import TextIO

from bispoles.core.errors import BispolesError
from bispoles.core.io.compressed import open_stream
from bispoles.core.io.files import first_bytes

COMMENTS = ("#", "%", "//")

_SPACES = dict.fromkeys(map(ord, "\u00a0\u2009\u202f\u3000"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
TIDY = _SPACES | _INVISIBLE | _FULL_WIDTH | {0x2212: "-"}
# A spreadsheet's failed cell starts like a comment, but stands for a missing number.
ERROR_CELL = re.compile(r"#(DIV/0!|N/A\b|VALUE!|REF!|NAME\?|NUM!|NULL!)")
NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.I | re.A)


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
    first_bytes(path)  # refuses what is no file
    with open_stream(path) as stream:
        encoding = encoding_of(stream.read(4096))
    if encoding is None:
        raise BispolesError(f"{path} is not a text file; save it as plain text or CSV.")
    # Digits are the same in every code page, so other bytes can only be in titles and comments.
    return io.TextIOWrapper(open_stream(path), encoding=encoding, errors="replace")


def split_fields(line: str, delimiter: str | None) -> list[str]:
    """A line's fields, without its comment and its empty fields at the end."""
    line = line.translate(TIDY).strip("\r\n ")
    failed = "#" in line and ERROR_CELL.search(line)
    if line.lstrip('"\t ').startswith(COMMENTS) and not (failed and ERROR_CELL.match(line)):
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


def count_numbers(fields: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(field)) for field in fields)


def find_delimiter(line: str, header: str = "") -> str | None:
    """The one that parts the most numbers, whatever the labels hold. None is white space."""
    for mark in ";|\t,":
        # A label such as NGC 12 ends in a number, which white space would make a column of.
        fields = split_fields(line, mark)
        names = split_fields(header.lstrip("#% "), mark)
        has_label = any(" " in field and re.search("[a-z]", field, re.I) for field in fields)
        fits = len(names) == len(fields) or (len(names) < 2 and not re.search(r" \d*\.\d", line))
        if has_label and fits and count_numbers(fields) >= 3:
            return mark
    choices = [_likely_delimiter(line), *(mark for mark in ";|,\t" if mark in line), None]
    return max(choices, key=lambda mark: count_numbers(split_fields(line, mark)))


def _likely_delimiter(line: str) -> str | None:
    line = ERROR_CELL.sub("0", line).partition("#")[0].translate(TIDY)
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    words = split_fields(line, None)
    if len(words) > 1 and all(map(NUMBER.fullmatch, words)) and not words[0].endswith(","):
        return "\t" if "\t" in line and len(split_fields(line, "\t")) == len(words) else None
    return "," if "," in line else "\t" if "\t" in line.strip() else None


def is_row(fields: list[str], delimited: bool, min_columns: int) -> bool:
    """Damaged rows count too, so that they are refused rather than skipped as titles."""
    words = list(filter(None, fields))
    numeric = [bool(NUMBER.fullmatch(word) or ERROR_CELL.match(word)) for word in words]
    decimals = sum(bool(re.search(r"\d([.,]|e[-+])\d", word, re.I)) for word in words)
    if not words or not (delimited or len(words) > 1):
        return False
    if all(numeric) or (sum(numeric) >= min_columns and 2 * sum(numeric) >= len(words)):
        return True
    return len(words) >= min_columns and 2 * decimals >= len(words) and any(numeric)
