"""Reading the tables that users give us, the way people really save them.

This is the one place that tells formats apart, and deals with title lines, headers and blank rows.
"""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from itertools import islice
from typing import NamedTuple, TypeVar

from policystore.errors import InputError, warn
from policystore.files import DataFrame, Location, frames, is_frame, sas_spss_stata, text, workbook
from policystore.files.cells import Columns, Line, Sheet, plain
from policystore.files.formats import refuse_unread_format
from policystore.files.rows import DataRow, decimal_mark, groups_thousands, listed
from policystore.numerals import is_number

HEADER_WITHIN = 30  # rows in which the header is looked for

_UNDECODED = re.compile("[\udc80-\udcff]")
_V = TypeVar("_V")
_CLUE = "?"
_COPY = re.compile(r"(.+?)(\.+\d+|[._][xy])")  # as R and pandas rename a second column of a name


@dataclass(frozen=True)
class WantedColumns:
    """The columns to read, each with other names that it may have.

    Case, spaces and punctuation in names do not count. A column's own name is preferred to the
    others, and those to its `rarer` names. Of several that are all `ranked`, the first is taken.
    """

    columns: Mapping[str, Sequence[str]]
    optional: Collection[str] = ()
    rarer: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ranked: Sequence[str] = ()
    identified: bool = True  # whether the first of the columns names each row
    positional: bool = False  # a file of bare numbers needs no header
    meant: str = ""  # a pattern for the plain names of other columns that were meant for us
    clues: Callable[[str], bool] | None = None  # other columns to keep, whatever they hold
    relied_on: Callable[[str], bool] | None = None  # those of them that must be readable
    remedy: str = "add one"

    @property
    def required(self) -> list[str]:
        return [name for name in self.columns if name not in self.optional]


@dataclass(frozen=True)
class DataTable:
    """The rows under a header. A clue's cells have the key `clue(heading)`."""

    source: str
    header: list[str]
    headings: dict[str, str]  # of the columns that were read, by their keys in the rows
    rows: list[DataRow]
    doubts: list[str]
    titles: dict[str, str]  # these two are from the dictionary of a statistical package
    labels: dict[str, Mapping[str, str]]
    filtered: bool = False  # whether a spreadsheet hides some of these rows

    def clue_named(self, name: str, option: str) -> str:
        """The key of the column that a user has named with this option."""
        keys = [clue(heading) for heading in self.header if plain(heading) == plain(name)]
        if len(keys) != 1 or keys[0] not in self.headings:
            raise InputError(
                f"{self.source} has {'several columns' if keys[1:] else 'no column'} "
                f"{name!r:.40}; give {option} one of {listed(self.header)}"
            )
        return keys[0]

    def renamed(self, keys: Mapping[str, str]) -> "DataTable":
        """The same, with some columns under other keys."""

        def moved(by_key: dict[str, _V]) -> dict[str, _V]:
            return {keys.get(key, key): value for key, value in by_key.items()}

        if all(old == new for old, new in keys.items()):
            return self
        rows = [replace(row, cells=moved(row.cells)) for row in self.rows]
        return replace(
            self,
            headings=moved(self.headings),
            rows=rows,
            titles=moved(self.titles),
            labels=moved(self.labels),
        )


def clue(heading: str) -> str:
    return _CLUE + heading


class _Layout(NamedTuple):
    header: list[str]
    places: dict[str, int]
    headless: bool = False


def read_rows(
    given: Location | DataFrame,
    columns: Mapping[str, Sequence[str]],
    *,
    optional: Collection[str] = (),
    positional: bool = False,
    meant: str = "",
    encoding: str | None = None,
    sheet: str | None = None,
    limit: int = 1_000_000,
) -> list[DataRow]:
    """The rows of a table, with a warning for each doubt. See `WantedColumns`."""
    wanted = WantedColumns(columns, optional, positional=positional, meant=meant)
    table = read_table(given, wanted, encoding, sheet, limit)
    warn(*table.doubts)
    return table.rows


def named_columns(given: object, columns: Mapping[str, Sequence[str]]) -> object:
    """A data frame as rows of numbers in the order of `columns`; anything else as it is."""
    if not is_frame(given):
        return given
    return [row.numbers(columns) for row in read_rows(given, columns, positional=True)]


def source_name(given: Location | DataFrame) -> str:
    """What a message calls a file or a data frame."""
    if is_frame(given):
        return "the data frame"
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a table is a file's path or a data frame, not a {type(given).__name__}")
    return os.fspath(given)


class TooManyRowsError(InputError):
    """Raised as soon as that is known, so that a huge file is refused quickly."""

    def __init__(self, source: str, limit: int, remedy: str = "split it") -> None:
        super().__init__(f"{source} has more than {limit:,} rows; {remedy}")


class NoHeaderError(InputError):
    """No row has all the columns that are required."""


def read_table(
    given: Location | DataFrame,
    wanted: WantedColumns,
    encoding: str | None,
    sheet: str | None,
    limit: int,
) -> DataTable:
    """The wanted columns of a file in any of the formats, or of a data frame."""
    source = source_name(given)
    if is_frame(given):
        return _from_columns(source, frames.columns(given), wanted, limit)
    data = text.read_file(source)
    if kind := sas_spss_stata.package_of(data):
        return _from_columns(
            source, sas_spss_stata.columns(source, data, kind, encoding, sheet), wanted, limit
        )
    refuse_unread_format(source, data)
    if data.startswith(b"PK\x03\x04"):
        found = list(_with_headers(source, workbook.sheets(source, data, sheet), wanted))
        if len(found) > 1:
            names = ", ".join(repr(each.name) for each, _, _ in found)
            raise InputError(f"{source} has these columns on several sheets ({names}); keep one")
        table = _from_lines(source, *found[0], wanted, limit)
        return replace(table, filtered=found[0][0].filtered)
    splits = text.separated(source, text.decode(source, data, encoding))
    split, header, layout = next(_with_headers(source, splits, wanted))
    table = _from_lines(source, split, header, layout, wanted, limit)
    cells = {cell for row in table.rows for key, cell in row.cells.items() if key[0] != _CLUE}
    mark, grouped = decimal_mark(cells, split.name), groups_thousands(cells)
    if mark == "." and not grouped:
        return table
    rows = [replace(row, decimal_mark=mark, grouped=grouped) for row in table.rows]
    return replace(table, rows=rows)


def _with_headers(
    source: str, sheets: Sequence[Sheet], wanted: WantedColumns
) -> Iterator[tuple[Sheet, Line, _Layout]]:
    """The sheets that have a header, of which there must be one."""
    found, others = False, []
    for sheet in sheets:
        for number, line in enumerate(islice(sheet.lines(), HEADER_WITHIN)):
            if layout := _layout(source, line, wanted, first=number == 0):
                found = True
                yield sheet, line, layout
                break
            others.append(line.cells)
    if not found:
        raise _no_header(source, others, wanted)


def _no_header(source: str, lines: Sequence[list[str]], wanted: WantedColumns) -> NoHeaderError:
    def present(cells: list[str]) -> list[str]:
        return [name for name in wanted.required if _places(cells, name, wanted)]

    problem = f"{source} has no header row with the columns {', '.join(wanted.required)}"
    if lines and present(nearest := max(lines, key=lambda cells: len(present(cells)))):
        absent = [name for name in wanted.required if name not in present(nearest)]
        problem += f": there is no {' and no '.join(absent)} among {listed(nearest, 30)}"
        problem += "".join(f", and {each}" for each in _ambiguities(nearest, wanted).values())
    return NoHeaderError(f"{problem}; {wanted.remedy}")


def _places(cells: Sequence[str], name: str, wanted: WantedColumns) -> list[int]:
    names = list(map(plain, cells))
    for spellings in ([name], wanted.columns[name], wanted.rarer.get(name, ())):
        known = set(map(plain, spellings))
        if places := [place for place, each in enumerate(names) if each in known]:
            if all(names[place] in wanted.ranked for place in places):
                best = min((names[place] for place in places), key=wanted.ranked.index)
                return [place for place in places if names[place] == best]
            return places
    return []


def _ambiguities(cells: Sequence[str], wanted: WantedColumns) -> dict[str, str]:
    """Words for each wanted column that several of these headings could be."""
    return {
        name: f"{' and '.join(repr(cells[at]) for at in found)} could each be the {name} column"
        for name in wanted.columns
        if len(found := _places(cells, name, wanted)) > 1
    }


def _layout(source: str, line: Line, wanted: WantedColumns, first: bool) -> _Layout | None:
    """The columns' places, if this line is the header, or the first of a file that needs none."""
    cells, required = line.cells, wanted.required
    numbers = first and all(is_number(cell.replace(",", ".")) for cell in cells)
    if wanted.positional and numbers and len(cells) == len(required):
        return _Layout(required, {name: place for place, name in enumerate(required)}, True)
    if not all(_places(cells, name, wanted) for name in required):
        return None
    if ambiguous := _ambiguities(cells, wanted):
        where = f"{source}, row {line.number}" if line.number else source
        options = (
            f"--{name}-column" if name in wanted.rarer else "an option" for name in ambiguous
        )
        raise InputError(
            f"{where}: {', and '.join(ambiguous.values())}; "
            f"rename all but one, or name it with {' and '.join(dict.fromkeys(options))}"
        )
    places = {name: found[0] for name in wanted.columns if (found := _places(cells, name, wanted))}
    clues = (at for at, cell in enumerate(cells) if wanted.clues and wanted.clues(cell))
    return _Layout(cells, places | {clue(cells[at]): at for at in clues})


def _from_columns(source: str, columns: Columns, wanted: WantedColumns, limit: int) -> DataTable:
    if (layout := _layout(source, Line(0, columns.header), wanted, first=True)) is None:
        raise _no_header(source, [columns.header], wanted)
    if (columns.length or 0) > limit:
        raise TooManyRowsError(source, limit)
    distinct = sorted(set(layout.places.values()))
    values = dict(zip(distinct, columns.read(distinct, limit + 1), strict=True))
    if len(values[distinct[0]]) > limit:
        raise TooManyRowsError(source, limit)
    by_row = zip(*(values[at] for at in layout.places.values()), strict=True)
    rows = [
        DataRow(source, number, dict(zip(layout.places, cells, strict=True)))
        for number, cells in enumerate(by_row, start=1)
        if any(cells)
    ]
    titles = {key: columns.titles.get(at, "") for key, at in layout.places.items()}
    labels = {key: columns.labels.get(at, {}) for key, at in layout.places.items()}
    return replace(_table(source, layout, rows, wanted), titles=titles, labels=labels)


def _from_lines(
    source: str, sheet: Sheet, header: Line, layout: _Layout, wanted: WantedColumns, limit: int
) -> DataTable:
    def body() -> Iterator[Line]:
        lines = (line for line in sheet.lines() if line.number + layout.headless > header.number)
        # Files that were joined end to end repeat their header.
        for count, line in enumerate(line for line in lines if line.cells != layout.header):
            if count == limit:
                raise TooManyRowsError(source, limit)
            yield line

    identified = wanted.identified and not wanted.positional
    first = layout.places[wanted.required[0]] if identified else None
    named = header.width > 0 and text.has_row_names(source, sheet.name, header, body(), first)
    used = [
        key
        for key, at in layout.places.items()
        if key in wanted.columns or (wanted.relied_on and wanted.relied_on(layout.header[at]))
    ]
    rows, width = [], len(layout.header)
    formulas: dict[str, list[DataRow]] = {key: [] for key in used}
    for line in body():
        cells = line.cells[named:]
        padded = cells + [""] * (width - len(cells))
        row = DataRow(source, line.number, {key: padded[at] for key, at in layout.places.items()})
        if len(cells) > width:
            raise row.error("it has more cells than the header; quote any that hold a separator")
        if header.width and sheet.name == " " and line.width != header.width + named:
            raise row.error("its spaces do not match the header's; separate the cells with commas")
        for key in used:
            if _UNDECODED.search(cell := row.cells[key]):
                raise row.error("it has text that is not UTF-8; save the file as UTF-8 or as xlsx")
            if cell == workbook.UNCALCULATED:
                raise _uncalculated(row, key)
            if layout.places[key] in line.unsure:
                formulas[key].append(row)
        rows.append(row)
    for key, unsure in formulas.items():
        if unsure and all(row.cells[key] in ("", "0") for row in unsure):
            raise _uncalculated(unsure[0], key)
    table = _table(source, layout, rows, wanted)
    if layout.headless and header.cells == list(map(str, range(width))):
        table.doubts.append(
            f"the first row of {source} is read as numbers, but may be the column numbers that "
            f"pandas writes; head the columns {','.join(layout.header)}"
        )
    return table


def _uncalculated(row: DataRow, key: str) -> InputError:
    return row.error(
        f"{key.removeprefix(_CLUE)} is a formula that was never calculated; open the workbook in a "
        "spreadsheet, recalculate it and save it, or write values in place of the formulas"
    )


def _table(source: str, layout: _Layout, rows: list[DataRow], wanted: WantedColumns) -> DataTable:
    headings = {key: layout.header[at] for key, at in layout.places.items()}
    doubts = [
        f"the column {heading!r:.42} of {source} is ignored, but looks meant to be read; the "
        f"columns in use are {listed(headings[key] for key in headings if key in wanted.columns)}"
        ", so rename or remove it"
        for heading in _overlooked(layout, wanted)
    ]
    return DataTable(
        source=source,
        header=layout.header,
        headings=headings,
        rows=rows,
        doubts=doubts,
        titles={},
        labels={},
    )


def _overlooked(layout: _Layout, wanted: WantedColumns) -> list[str]:
    """Columns that are a second copy of one in use, or are named nearly as an absent one is."""
    read = {plain(layout.header[at]) for key, at in layout.places.items() if key in wanted.columns}
    absent = [name for name in wanted.columns if name not in layout.places]
    return [
        heading
        for at, heading in enumerate(layout.header)
        if at not in layout.places.values()
        and (name := plain(heading))
        and (
            re.fullmatch(wanted.meant, name)
            or any(_misspells(heading, each) for each in absent)
            or ((copy := _COPY.fullmatch(heading)) and plain(copy[1]) in read)
        )
    ][:5]


def _misspells(heading: str, name: str) -> bool:
    """`staus` misspells `status`, while `hiv_status` is another thing."""
    given, meant = plain(heading), plain(name)
    if meant in given and len(given) > len(meant) + 1:
        return False
    return sorted(given) == sorted(meant) or SequenceMatcher(None, given, meant).ratio() >= 0.85


def with_labels(table: DataTable, rows: list[DataRow], keys: Collection[str]) -> list[DataRow]:
    """Stata and SPSS keep a name as a number, whose label is the real one."""
    labels = {key: found for key in keys if (found := table.labels.get(key))}
    if not labels:
        return rows

    def labelled(row: DataRow) -> dict[str, str]:
        return {key: each.get(row.cells[key], row.cells[key]) for key, each in labels.items()}

    return [replace(row, cells=row.cells | labelled(row)) for row in rows]
