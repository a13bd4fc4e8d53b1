"""Reading the tables that users give us, as CSV or xlsx, the way people really save them.

This is the one place that deals with encodings, separators, title lines and blank rows.
"""

import codecs
import csv
import io
import math
import os
import re
import unicodedata
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from policystore.errors import InputError
from policystore.files import Location
from policystore.numerals import is_number, narrowed

LARGEST_FILE = 100_000_000
HEADER_WITHIN = 30  # rows in which the header is looked for

_SEPARATORS = (",", ";", "\t", "|")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}([,.])\d{3}")
_DECIMAL = re.compile(r"[+−-]?\d*([,.])\d+")
_UNDECODED = re.compile("[\udc80-\udcff]")

_Cells = tuple[int, list[str]]


@dataclass(frozen=True)
class Row:
    """One row's trimmed text by column name. An optional column that the file lacks is absent."""

    source: str
    line: int
    cells: dict[str, str]
    decimal_mark: str | None = "."  # of the file as a whole, where that can be told

    def error(self, problem: str) -> InputError:
        """An error that names the file and the row."""
        return InputError(f"{self.source}, row {self.line}: {problem}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Make an `InputError` raised in the block name this row."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None

    def numbers(self, columns: Iterable[str]) -> tuple[float, ...]:
        """The cells as numbers, whole ones as `int`."""
        return tuple(narrowed(self.number(column)) for column in columns)

    def number(self, column: str) -> float:
        """The cell as a finite number."""
        try:
            return read_number(self.cells[column], column, self.decimal_mark)
        except InputError as error:
            raise self.error(str(error)) from None


def read_number(given: str, what: str, decimal_mark: str | None = ".") -> float:
    """With a point or a comma. `1,234` needs the rest of its file to say what it means."""
    text = given.replace("−", "-")
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != decimal_mark:
        raise InputError(
            f"{what} is {text!r}, where {grouped[1]!r} may mark decimals or thousands; "
            f"write {text}0 or {text.replace(grouped[1], '')}"
        )
    text = text.replace(",", ".")
    if not is_number(text) or not math.isfinite(float(text)):
        raise InputError(f"{what} must be a finite number, not {given!r}")
    return float(text)


def read_rows(
    path: Location,
    columns: Mapping[str, Sequence[str]],
    *,
    optional: Collection[str] = (),
    positional: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
    limit: int = 1_000_000,
) -> list[Row]:
    """The rows of a file under its header.

    `columns` maps each wanted column to other names that it may have; case, spaces and
    punctuation in names do not count. With `positional`, a file of bare numbers needs no header.
    """
    source = os.fspath(path)
    data = read_file(source)
    workbook = data.startswith(b"PK\x03\x04")
    if workbook:
        readings = _sheets(source, data, sheet)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel file; save it as xlsx or CSV")
    else:
        readings = _separated(source, decode(source, data, encoding))

    found = []
    for label, rows in readings:
        if layout := _find_columns(source, rows, columns, optional, positional):
            found.append((label, rows, layout))
    if not found:
        needed = ", ".join(name for name in columns if name not in optional)
        raise InputError(f"{source} has no header row with the columns {needed}; add one")
    if len(found) > 1 and workbook:
        names = ", ".join(repr(label) for label, _, _ in found)
        raise InputError(f"{source} has these columns on several sheets ({names}); keep one")
    label, rows, (header, places, first) = found[0]

    table: list[Row] = []
    for line, cells in chain([first] if first else [], rows):
        if cells == header:
            continue  # files that were joined end to end repeat their header
        padded = cells + [""] * (len(header) - len(cells))
        row = Row(source, line, {name: padded[place] for name, place in places.items()})
        if len(cells) > len(header):
            raise row.error("it has more cells than the header; quote any that hold a separator")
        if any(map(_UNDECODED.search, row.cells.values())):
            raise row.error("it has text that is not UTF-8; save the file as UTF-8 or as xlsx")
        table.append(row)
        if len(table) > limit:
            raise InputError(f"{source} has more than {limit:,} rows; split it")
    mark = "." if workbook else _decimal_mark(table, separator=label)
    return table if mark == "." else [replace(row, decimal_mark=mark) for row in table]


def _decimal_mark(table: list[Row], separator: str) -> str | None:
    """The mark in those numbers that can be read only one way, as 0,5 and 12.25 can."""
    cells = {cell for row in table for cell in row.cells.values()}
    marks = {
        found[1]
        for cell in cells
        if (found := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    }
    if not marks:
        return None if separator == ";" else "."
    return marks.pop() if len(marks) == 1 else None


def read_file(source: str, largest: int = LARGEST_FILE) -> bytes:
    """The bytes of a user's file of at most `largest` bytes."""
    try:
        with Path(source).expanduser().open("rb") as file:
            data = file.read(largest + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {source}: {reason}; check the path") from None
    if len(data) > largest:
        raise InputError(f"{source} is larger than {largest // 10**6} MB; split it")
    return data


def decode(source: str, data: bytes, encoding: str | None = None) -> str:
    """Text in the encoding given, or the one that the file marks, or else UTF-8.

    A code page cannot be told from the bytes. Bytes that are not UTF-8 become lone surrogates,
    so that they matter only if they stand in something that is used.
    """
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except (LookupError, UnicodeError):
        raise InputError(f"{source} is not text in {encoding}; save it as UTF-8") from None
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def _tidy(cells: Sequence[str]) -> list[str]:
    tidy = [unicodedata.normalize("NFC", cell).strip().strip("\u200b") for cell in cells]
    while tidy and not tidy[-1]:
        tidy.pop()
    return tidy


def _separated(source: str, text: str) -> list[tuple[str, Iterator[_Cells]]]:
    def rows(separator: str) -> Iterator[_Cells]:
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
        try:
            for cells in reader:
                if any("\n" in cell for cell in cells) and text.count('"') % 2:
                    raise InputError(f'{source} has a quote (") that is never closed; close it')
                if tidy := _tidy(cells):
                    yield reader.line_num, tidy
        except csv.Error as error:
            raise InputError(f"{source}, row {reader.line_num}: {error}; save it as CSV") from None

    return [(separator, rows(separator)) for separator in _SEPARATORS]


def _sheets(source: str, data: bytes, sheet: str | None) -> list[tuple[str, Iterator[_Cells]]]:
    import openpyxl

    def unreadable(error: Exception) -> InputError:
        return InputError(f"{source} is not a readable xlsx file ({error}); save it again")

    def rows(title: str) -> Iterator[_Cells]:
        pair = book[title], formulas[title]
        for each in pair:
            each.reset_dimensions()  # the size that a file declares is often wrong
        try:
            for line, (cells, typed) in enumerate(zip(*pair, strict=True), start=1):
                if tidy := _tidy(list(map(_cell_text, cells, typed))):
                    yield line, tidy
        except Exception as error:  # openpyxl lets its parsers' errors through
            raise unreadable(error) from None

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 5 * LARGEST_FILE:
            raise ValueError(f"it unpacks to more than {5 * LARGEST_FILE // 10**6} MB")
        book, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            for values in (True, False)
        )
    except Exception as error:
        raise unreadable(error) from None
    if sheet is not None and sheet not in book.sheetnames:
        raise InputError(f"{source} has no sheet {sheet!r}; it has {', '.join(book.sheetnames)}")
    return [
        (each.title, rows(each.title)) for each in book.worksheets if sheet in (None, each.title)
    ]


def _cell_text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None and cell.data_type == "n" and typed.data_type == "f":
        return str(typed.value)  # a formula that was never worked out must not pass for a blank
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if value != int(value):
        return repr(value)
    # A spreadsheet shows the identifier 007 by keeping 7 with the format 000.
    padding = cell.number_format if re.fullmatch("0+", cell.number_format or "") else ""
    return str(int(value)).zfill(len(padding))


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _find_columns(
    source: str,
    rows: Iterator[_Cells],
    columns: Mapping[str, Sequence[str]],
    optional: Collection[str],
    positional: bool,
) -> tuple[list[str], dict[str, int], _Cells | None] | None:
    """Advance past the header; give it, the columns' places, and a data row if one was taken."""
    required = [name for name in columns if name not in optional]
    for number, (line, cells) in zip(range(HEADER_WITHIN), rows, strict=False):
        numeric = all(is_number(cell.replace(",", ".")) for cell in cells)
        if positional and number == 0 and numeric and len(cells) == len(required):
            return required, {name: place for place, name in enumerate(required)}, (line, cells)
        names = [_plain(cell) for cell in cells]
        matches = {
            name: [place for place, each in enumerate(names) if each == _plain(name)]
            or [place for place, each in enumerate(names) if each in map(_plain, others)]
            for name, others in columns.items()
        }
        if all(matches[name] for name in required):
            for name, places in matches.items():
                if len(places) > 1:
                    raise InputError(
                        f"{source}, row {line}: {' and '.join(repr(cells[at]) for at in places)} "
                        f"could each be the {name} column; rename all but one"
                    )
            return cells, {name: places[0] for name, places in matches.items() if places}, None
    return None
