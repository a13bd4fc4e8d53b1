"""Text files: their encodings, their separators, and the row names that R puts before each row."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from policystore.errors import InputError
from policystore.files.cells import Line, Sheet, tidy

LARGEST_FILE = 100_000_000

_PIECE = 100_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_file(source: str, largest: int = LARGEST_FILE) -> bytes:
    """The bytes of a user's file of at most `largest` bytes."""
    try:
        with Path(source).expanduser().open("rb") as file:
            pieces = iter(partial(file.read, _PIECE), b"")
            data = b"".join(islice(pieces, largest // _PIECE + 1))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {source}: {reason}; check the path") from None
    if len(data) > largest:
        raise InputError(f"{source} is larger than {largest / 10**6:g} MB; split it")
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


def separated(source: str, text: str) -> list[Sheet]:
    """The text as each separator would split it."""
    unpaired = text.count('"') % 2 == 1
    return [Sheet(each, partial(_lines, source, text, each, unpaired)) for each in _SEPARATORS]


def _lines(source: str, text: str, separator: str, unpaired: bool) -> Iterator[Line]:
    starts: list[str] = []

    def feed() -> Iterator[str]:
        for line in io.StringIO(text, newline=None):
            starts.append(line[0])
            yield line

    reader = csv.reader(feed(), delimiter=separator, skipinitialspace=separator != " ")
    try:
        for cells in reader:
            if unpaired and any("\n" in cell for cell in cells):
                raise InputError(f'{source} has a quote (") that is never closed; close it')
            if kept := tidy(cells):
                yield Line(reader.line_num, kept, len(cells), starts[0] == '"')
            starts.clear()
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}; save it as CSV") from None


def has_row_names(
    source: str, separator: str, header: Line, lines: Iterable[Line], identifier: int | None
) -> bool:
    """Whether each line starts with a name that has no heading, as R's `write.table` leaves it.

    A separator at the end of each line, or a decimal comma, also makes it a cell too long.
    `identifier` is the place in the header of a column whose cells should all differ.
    """
    names, shifted, quoted, ends_blank = [], set(), header.quoted, True
    for line in lines:
        if line.width != header.width + 1:
            return False
        names.append(line.cells[0])
        shifted.update(line.cells[1 + (identifier or 0) :][:1])
        quoted, ends_blank = quoted and line.quoted, ends_blank and len(line.cells) < line.width
    if not names or len(set(names)) < len(names):
        return False
    if quoted and (not ends_blank or all(map(str.isdecimal, names))):
        return True
    counted = names == [str(number) for number in range(1, len(names) + 1)]
    # A subset keeps its old row numbers. With two columns, one of them blank, it would be empty.
    subset = all(map(str.isdecimal, names)) and identifier is not None and header.width > 2
    if not counted and not (subset and ends_blank):
        return False
    if not ends_blank and separator != ",":
        return True
    if ends_blank and len(shifted) < len(names):
        return False  # the cells after the identifiers could not be identifiers themselves
    raise InputError(
        f"{source}, row {header.number + 1}: it has more cells than the header, as has every row, "
        "so the first may be R's row names; write it with row.names = FALSE, or else give every "
        "column a heading and quote any cell that holds a separator"
    )
