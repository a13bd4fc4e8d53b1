"""A row of a user's table, and the numbers in its cells."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

from policystore.errors import InputError
from policystore.numerals import is_number, narrowed

_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}([,.])\d{3}")
# Thousands that cannot be decimals: marked twice, or by a space, or with other decimals after them.
_THOUSANDS = re.compile(
    r"[+−-]?[1-9]\d{0,2}(?P<group>[,.'’ \xa0\u202f])\d{3}((?P=group)\d{3})*"  # noqa: RUF001
    r"((?!(?P=group))(?P<mark>[,.])\d+)?"
)
_DECIMAL = re.compile(r"[+−-]?\d*([,.])\d+")


@dataclass(frozen=True)
class DataRow:
    """One row's trimmed text by column name. An optional column that the file lacks is absent."""

    source: str
    line: int
    cells: dict[str, str]
    decimal_mark: str | None = "."  # of the file as a whole, where that can be told
    grouped: bool = False  # whether the file is known to mark thousands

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
            return read_number(self.cells[column], column, self.decimal_mark, self.grouped)
        except InputError as error:
            raise self.error(str(error)) from None


def read_number(
    given: str, what: str, decimal_mark: str | None = ".", grouped: bool = False
) -> float:
    """With a point or a comma. `1,234` needs the rest of its file to say what it means."""
    digits = given.replace("−", "-")
    if (once := _GROUPED.fullmatch(digits)) and once[1] != decimal_mark:
        if not (grouped and decimal_mark):
            raise InputError(
                f"{what} is {digits!r}, where {once[1]!r} may mark decimals or thousands; "
                f"write {digits}0 or {digits.replace(once[1], '')}"
            )
        digits = digits.replace(once[1], "")
    elif thousands := _plainly_grouped(digits):
        digits = digits.replace(thousands["group"], "")
    digits = digits.replace(",", ".")
    if not is_number(digits) or not math.isfinite(float(digits)):
        raise InputError(f"{what} must be a finite number, not {given!r}")
    return float(digits)


def _plainly_grouped(cell: str) -> re.Match[str] | None:
    return None if _GROUPED.fullmatch(cell) else _THOUSANDS.fullmatch(cell)


def groups_thousands(cells: Iterable[str]) -> bool:
    return any(found and found["group"] in ",." for found in map(_plainly_grouped, cells))


def decimal_mark(cells: Collection[str], separator: str) -> str | None:
    """The mark in those numbers that can be read only one way, as 0,5 and 12.25 can."""
    marks = {
        found[1]
        for cell in cells
        if (found := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    }
    for found in filter(None, map(_plainly_grouped, cells)):
        if mark := found["mark"] or {",": ".", ".": ","}.get(found["group"]):
            marks.add(mark)
    if not marks:
        return None if separator == ";" else "."
    return marks.pop() if len(marks) == 1 else None


def listed(values: Iterable[str], most: int = 12) -> str:
    """Some of a file's own words, for a message."""
    shown = [f"{value!r:.42}" for value in islice(dict.fromkeys(values), most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown)
