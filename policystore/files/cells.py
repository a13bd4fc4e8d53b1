"""What each format hands to `table_reader`: lines of cells, or named columns."""

import math
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

DECLARED_MISSING = " (missing)"
"""Follows a value that the file's own dictionary declares to be missing."""


class Line(NamedTuple):
    """`cells` are trimmed, and end with the last that is not blank."""

    number: int
    cells: list[str]
    width: int = 0  # of a line of text, with its blank cells
    quoted: bool = False  # whether it starts with a quote
    unsure: Sequence[int] = ()  # the places of formulas whose values may be stand-ins


class Sheet(NamedTuple):
    """A sheet of a workbook, or a text split at one separator. Its header is still to be found."""

    name: str
    lines: Callable[[], Iterator[Line]]
    filtered: bool = False  # whether some of its rows are hidden


@dataclass(frozen=True)
class Columns:
    """A table that knows its own header. `read` takes places, and the most rows that are wanted."""

    header: list[str]
    length: int | None  # if it can be told without reading
    read: Callable[[Sequence[int], int], list[list[str]]]
    titles: Mapping[int, str] = field(default_factory=dict)
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # of the values


def trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).strip().strip("\u200b")


def tidy(cells: Sequence[str]) -> list[str]:
    found = list(map(trimmed, cells))
    while found and not found[-1]:
        found.pop()
    return found


def as_text(value: object) -> str:
    """A typed value as a text file would hold it. A whole number has no decimals."""
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() else repr(float(value))
    return "" if value is None else trimmed(str(value))


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))
