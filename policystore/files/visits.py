"""Choosing among rows: by `--where`, and in a file with a row for each visit by `--event`."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from policystore.errors import InputError
from policystore.files import Conditions
from policystore.files.cells import plain
from policystore.files.coding import is_missing, patient_key, value_key
from policystore.files.outcome_codes import values_in
from policystore.files.rows import DataRow, listed
from policystore.files.table_reader import DataTable

_OF_VISITS = re.compile(
    r"(redcap|study)?event(name|id|oid)?|a?visit(name|n|no|num|number)?|timepoint|"
    "(redcap)?repeatinstrument"
)
_REDCAP_ARM = re.compile(r"[ _]\(?arm[ _](\d+)(:.*\)|\))?$", re.IGNORECASE)
_FEW_ROWS = 5
_MINUS = re.compile(r"(?<![^\W_])[-−](?=\d)")  # Day -1 is not Day 1
_DATE = re.compile(r"\d+[-/. ]?(\d\d?[-/. ]|[a-z]{3,}[-/. ]?)\d\d", re.IGNORECASE)


def tells_visit(heading: str) -> bool:
    return _OF_VISITS.fullmatch(plain(heading)) is not None


def names_visits(rows: Sequence[DataRow], key: str) -> bool:
    """Whether a column that sounds so does, and has not just a date or a serial number a row."""
    cells = {row.cells[key] for row in rows} - {""}
    serial = len(cells) == len(rows) == len(by_patient(rows)) > _FEW_ROWS
    return not serial and not all(map(_DATE.match, cells))


def spellings(table: DataTable, key: str, cell: str) -> set[str]:
    """The keys by which a user may name a value: its own, and its label's."""
    return {value_key(cell), value_key(table.labels.get(key, {}).get(cell, cell))}


def read_conditions(given: Conditions) -> dict[str, list[str]]:
    """Each column's values. A row must have one of them, in every column."""
    if isinstance(given, Mapping):
        return {str(name): values_in(values) for name, values in given.items()}
    found, spelt = defaultdict(list), dict[str, str]()
    for each in values_in(given):
        # A heading of REDCap's may hold an equals sign itself, as in `Event (choice=Death)`.
        if not (parts := re.fullmatch(r"((?:\([^()]*\)|[^=])+?)==?(.*)", each[:1000], re.DOTALL)):
            raise InputError(f"--where takes COLUMN=VALUE, as in site=Leeds, not {each!r:.40}")
        found[spelt.setdefault(plain(parts[1]), parts[1].strip())].append(parts[2].strip())
    return found


def conditions(
    table: DataTable, wanted: Mapping[str, Collection[str]]
) -> Callable[[DataRow], bool]:
    """A test that a row has, in each of these columns, one of its values."""
    allowed = {}
    for key, values in wanted.items():
        cells = dict.fromkeys(row.cells[key] for row in table.rows)
        found = {cell: spellings(table, key, cell) for cell in cells}
        for value in values:
            if not any(value_key(value) in each for each in found.values()):
                raise InputError(
                    f"no row of {table.source} has {table.headings[key]} = {value!r:.40}; "
                    f"give --where one of {listed(cells)}"
                )
        keys = set(map(value_key, values))
        allowed[key] = {cell for cell, each in found.items() if each & keys}
    return lambda row: all(row.cells[key] in cells for key, cells in allowed.items())


def find_visit(table: DataTable, keys: Sequence[str], event: str) -> tuple[str, set[str]]:
    """Which of these columns names the visit, and its spellings there.

    REDCap writes one visit as `week_12_arm_1`, `Week 12` or `Week 12 (Arm 1: Drug)`.
    """

    def names(text: str) -> tuple[str, str]:
        text = _MINUS.sub("minus", text)
        return plain(_REDCAP_ARM.sub(r"arm\1", text)), plain(_REDCAP_ARM.sub("", text))

    full, short = names(event)
    seen: list[str] = []
    for key in keys:
        labels = table.labels.get(key, {})
        cells = {row.cells[key]: labels.get(row.cells[key], row.cells[key]) for row in table.rows}
        seen += cells.values()
        exact = {cell for cell in cells if value_key(event) in spellings(table, key, cell)}
        near = {
            cell
            for cell, text in cells.items()
            if full in names(text) or (short, short) == names(text)
        }
        if exact or near:
            return key, exact or near
    if not keys:
        raise InputError(
            f"{table.source} has no column of visits, such as visit or redcap_event_name; "
            "choose the rows with --where COLUMN=VALUE in place of --event"
        )
    raise InputError(f"{table.source} has no visit {event!r:.40}; --event takes {listed(seen)}")


def by_patient(rows: Sequence[DataRow]) -> list[list[DataRow]]:
    found = defaultdict(list)
    for row in rows:
        found[patient_key(row.cells["patient"])].append(row)
    return list(found.values())


def at_visit(
    table: DataTable,
    is_visit: Callable[[DataRow], bool],
    is_wanted: Callable[[DataRow], bool],
    fixed: Collection[str],
    clues: Collection[str],
    conditioned: Collection[str],
) -> Iterator[DataRow]:
    """A row for each patient, with the outcome of that visit or else none.

    The `fixed` columns and the `clues` describe the patient, and so may stand in the row of any
    visit. So may a `conditioned` column that this visit never fills in. Only clues may disagree.
    """
    visits = list(filter(is_visit, table.rows))
    carried = [key for key in conditioned if not any(row.cells[key] for row in visits)]
    for rows in by_patient(table.rows):
        shared = {key: _shared(table, rows, key, strict=False) for key in clues}
        shared |= {key: _shared(table, rows, key, strict=True) for key in (*fixed, *carried)}
        kept = list(filter(is_wanted, (replace(row, cells=row.cells | shared) for row in rows)))
        there = list(filter(is_visit, kept))
        outcomes = {value_key(row.cells["outcome"]): row for row in there}
        known = [row for row in outcomes.values() if not is_missing(row.cells["outcome"])]
        if len(known) > 1:
            raise known[1].error(
                f"{known[1].cells['patient']!r:.40} has another outcome at this visit in row "
                f"{known[0].line}; keep one, or choose among them with --where"
            )
        if kept:
            yield (known or there or [replace(kept[0], cells=kept[0].cells | {"outcome": ""})])[0]


def _shared(table: DataTable, rows: Sequence[DataRow], key: str, strict: bool) -> str:
    """The patient's one value. The rows that give the arm are those of the allocation."""
    filled = [row for row in rows if not is_missing(row.cells[key])]
    filled = [row for row in filled if not is_missing(row.cells.get("arm", ""))] or filled
    differs = (
        row for row in filled if value_key(row.cells[key]) != value_key(filled[0].cells[key])
    )
    if strict and (row := next(differs, None)):
        raise row.error(
            f"{table.headings[key]} is {row.cells[key]!r:.40}, but the same patient has "
            f"{filled[0].cells[key]!r:.40} in row {filled[0].line}; keep one"
        )
    return filled[0].cells[key] if filled else ""
