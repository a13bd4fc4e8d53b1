"""Excel workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from policystore.errors import InputError
from policystore.files.cells import Line, Sheet, as_text, tidy
from policystore.files.text import LARGEST_FILE

UNCALCULATED = "\0formula"
"""Stands for a formula with no value, which must not pass for a blank."""

# A program that cannot calculate writes 0 for each formula, and asks Excel to do it on opening.
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_HIDDEN_ROW = re.compile(rb"""<(\w+:)?row [^>]*hidden=["'](1|true)""")
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def sheets(source: str, data: bytes, sheet: str | None) -> list[Sheet]:
    """Every sheet, or the one that is named."""
    import openpyxl

    def unreadable(error: Exception) -> InputError:
        return InputError(f"{source} is not a readable xlsx file ({error}); save it again")

    def lines(title: str) -> Iterator[Line]:
        views = [each[title] for each in books]
        for each in views:
            each.reset_dimensions()  # the size that a file declares is often wrong
        try:
            for number, rows in enumerate(zip(*views, strict=True), start=1):
                cells, typed = rows[0], rows[-1]
                if kept := tidy(list(map(_cell_text, cells, typed))):
                    unsure = [
                        at for at, cell in enumerate(typed) if stale and cell.data_type == "f"
                    ]
                    yield Line(number, kept, unsure=unsure)
        except Exception as error:  # openpyxl lets its parsers' errors through
            raise unreadable(error) from None

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not any("workbook" in name for name in archive.namelist()):
            raise ValueError("it is a zip archive of something else")
        if sum(entry.file_size for entry in archive.infolist()) > 5 * LARGEST_FILE:
            raise ValueError(f"it unpacks to more than {5 * LARGEST_FILE // 10**6} MB")
        stale = _holds(archive, "workbook.xml", _TO_BE_CALCULATED)
        # openpyxl gives a cell's value or its formula, so seeing both takes a second reading.
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            for values in ((True, False) if _holds(archive, "sheet", _FORMULA) else (True,))
        ]
    except Exception as error:
        raise unreadable(error) from None
    book = books[0]
    if sheet is not None and sheet not in book.sheetnames:
        raise InputError(f"{source} has no sheet {sheet!r}; it has {', '.join(book.sheetnames)}")
    return [
        Sheet(each.title, partial(lines, each.title), _hides_rows(archive, each))
        for each in book.worksheets
        if sheet in (None, each.title)
    ]


def _hides_rows(archive: zipfile.ZipFile, sheet: Any) -> bool:
    """openpyxl does not say, of a workbook that it only reads."""
    return _holds(archive, sheet._worksheet_path, _HIDDEN_ROW)


def _holds(archive: zipfile.ZipFile, part: str, pattern: re.Pattern[bytes]) -> bool:
    return any(pattern.search(archive.read(name)) for name in archive.namelist() if part in name)


def _cell_text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None and cell.data_type == "n" and typed.data_type == "f":
        return UNCALCULATED
    text = as_text(value)
    # A spreadsheet shows the identifier 007 by keeping 7 with the format 000.
    if cell.data_type == "n" and text.isdecimal() and re.fullmatch("0+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text
