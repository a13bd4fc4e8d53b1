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


def sheets(source: str, data: bytes, sheet: str | None) -> list[Sheet]:
    """Every sheet, or the one that is named."""
    import openpyxl

    def unreadable(error: Exception) -> InputError:
        return InputError(f"{source} is not a readable xlsx file ({error}); save it again")

    def lines(title: str) -> Iterator[Line]:
        pair = book[title], formulas[title]
        for each in pair:
            each.reset_dimensions()  # the size that a file declares is often wrong
        try:
            for number, (cells, typed) in enumerate(zip(*pair, strict=True), start=1):
                if kept := tidy(list(map(_cell_text, cells, typed))):
                    unsure = [
                        at for at, cell in enumerate(typed) if stale and cell.data_type == "f"
                    ]
                    yield Line(number, kept, unsure=unsure)
        except Exception as error:  # openpyxl lets its parsers' errors through
            raise unreadable(error) from None

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > 5 * LARGEST_FILE:
            raise ValueError(f"it unpacks to more than {5 * LARGEST_FILE // 10**6} MB")
        book, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            for values in (True, False)
        )
        parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        stale = any(_TO_BE_CALCULATED.search(archive.read(name)) for name in parts)
    except Exception as error:
        raise unreadable(error) from None
    if sheet is not None and sheet not in book.sheetnames:
        raise InputError(f"{source} has no sheet {sheet!r}; it has {', '.join(book.sheetnames)}")
    titles = [each.title for each in book.worksheets if sheet in (None, each.title)]
    return [Sheet(title, partial(lines, title)) for title in titles]


def _cell_text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None and cell.data_type == "n" and typed.data_type == "f":
        return UNCALCULATED
    text = as_text(value)
    # A spreadsheet shows the identifier 007 by keeping 7 with the format 000.
    if cell.data_type == "n" and text.isdecimal() and re.fullmatch("0+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text
