"""A table of a trial's patients, to analyse or to import: which columns and rows to take."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from policystore.errors import InputError, warn
from policystore.files import Conditions, DataFrame, Location, order, visits
from policystore.files.cells import plain
from policystore.files.coding import is_missing, patient_key
from policystore.files.outcome_codes import tells_measure, values_in
from policystore.files.rows import DataRow, listed
from policystore.files.table_reader import (
    DataTable,
    TooManyRowsError,
    WantedColumns,
    clue,
    read_table,
    source_name,
)

MOST_ROWS = 1_000_000
"""In a table from which `event` or `where` chooses."""


_OTHER_NAMES = {
    "patient": (
        *("patient_id", "id", "record_id", "subject", "subject_id", "subjid", "usubjid"),
        *("participant", "participant_id"),
    ),
    "arm": ("treatment", "group", "allocation", "trt"),
    "outcome": ("result", "response"),
}
_RARER_NAMES = {
    "patient": ("study_id", "pid", "patid", "patient_number", "patient_no", "subject_number"),
    "arm": (
        *("treatment_arm", "treatment_group", "study_arm", "study_group", "allocated_arm"),
        *("randomisation_group", "randomization_group", "rx", "trtp", "trt01p"),
    ),
    "outcome": ("primary_outcome",),
}
_CLUES = order.tells_order, visits.tells_visit, tells_measure


@dataclass(frozen=True)
class PatientRows:
    """The chosen rows, whose cells are under our names for the columns."""

    table: DataTable
    rows: list[DataRow]
    columns: dict[str, str]  # the heading of each column in use
    chosen: str  # which rows these are, in words
    doubts: list[str]
    order_key: str | None  # of the column that the user named for the order
    order_clues: list[str]  # the keys of other columns that sound like an order
    left_out: int  # by `where`, of the patients who have an arm


@dataclass(frozen=True)
class PatientFile:
    """`named` has each column that is needed, with the user's own name for it if they gave one."""

    given: Location | DataFrame
    named: Mapping[str, str | None]
    sheet: str | None = None
    encoding: str | None = None
    order: str | None = None
    event: str | None = None
    where: Conditions = None

    def read(self, optional: Sequence[str], most: int, western: bool = False) -> PatientRows:
        """With `western`, a text that is not Unicode is tried in Excel's usual code page."""
        where = _conditions(self.where)
        chooses = bool(where) or self.event is not None
        read = partial(self._table, optional, where, MOST_ROWS if chooses else most)
        table = _unicode_or_western(read) if western and not self.encoding else read(self.encoding)
        columns = {key: name for key, name in table.headings.items() if key != clue(name)}
        clues = [key for key, name in table.headings.items() if name not in columns.values()]
        conditions = {self._key(table, name, "--where"): values for name, values in where.items()}
        order_key = None
        if self.order is not None and (self.order != "rows" or "rows" in table.header):
            order_key = self._key(table, self.order, "--order")
        order_clues = [key for key in clues if order.tells_order(table.headings[key])]
        of_visits = [key for key in clues if visits.tells_visit(table.headings[key])]
        is_wanted, doubts = visits.conditions(table, conditions), list(table.doubts)
        chosen = [f"{name} is {' or '.join(values)}" for name, values in where.items()]
        if self.event is None:
            rows = list(filter(is_wanted, table.rows))
            doubts += _of_one_visit(table, rows, [k for k in of_visits if k not in conditions])
        else:
            key, cells = visits.find_visit(table, of_visits, str(self.event))
            fixed = [each for each in ("arm", "sequence", order_key) if each in table.headings]
            rows = list(
                visits.at_visit(
                    table,
                    lambda row: row.cells[key] in cells,
                    is_wanted,
                    list(filter(None, fixed)),
                    order_clues,
                    conditions,
                )
            )
            chosen.insert(0, f"{table.headings[key]} is {' or '.join(sorted(cells))}")
        if len(rows) > most:
            raise InputError(f"{table.source} has {len(rows):,} patients; give at most {most:,}")
        words = f"{len(rows):,} of {len(table.rows):,}, where {' and '.join(chosen)}"
        words = words if chooses else f"all {len(rows):,}"
        left_out = len(_allocated(table.rows) - _allocated(rows)) if where else 0
        rows = _by_label(table, rows)
        return PatientRows(
            table=table,
            rows=rows,
            columns=columns,
            chosen=words,
            doubts=doubts,
            order_key=order_key,
            order_clues=order_clues,
            left_out=left_out,
        )

    def _table(
        self, optional: Sequence[str], where: Mapping[str, object], limit: int, encoding: str | None
    ) -> DataTable:
        heads = {key: name or key for key, name in self.named.items()}
        taken = {plain(head) for head in heads.values()}
        *others, last = heads
        if len(taken) < len(heads):
            raise InputError(
                f"the {', the '.join(others)} and the {last} need a column each; name another"
            )
        optional = [name for name in optional if plain(name) not in taken]
        usual = [key for key in heads if not self.named[key]]
        asked = {plain(name) for name in (*where, self.order) if name}
        options = ", ".join(f"--{key}-column" for key in others)
        wanted = WantedColumns(
            columns={head: _OTHER_NAMES[key] if key in usual else () for key, head in heads.items()}
            | dict.fromkeys(optional, ()),
            optional=optional,
            rarer={key: _RARER_NAMES[key] for key in usual},
            clues=lambda name: plain(name) in asked or any(tells(name) for tells in _CLUES),
            relied_on=lambda name: (
                plain(name) in asked or (self.event is not None and visits.tells_visit(name))
            ),
            remedy=f"add one, or give yours with {options} and --{last}-column",
        )
        try:
            table = read_table(self.given, wanted, encoding, self.sheet, limit)
        except TooManyRowsError:
            remedy = "split it" if limit == MOST_ROWS else "choose some with --event or --where"
            raise TooManyRowsError(source_name(self.given), limit, remedy) from None
        return table.renamed({head: key for key, head in heads.items()})

    def _key(self, table: DataTable, name: str, option: str) -> str:
        keys = [clue(heading) for heading in table.header if plain(heading) == plain(name)]
        if len(keys) != 1 or keys[0] not in table.headings:
            raise InputError(
                f"{table.source} has {'several columns' if keys[1:] else 'no column'} "
                f"{name!r:.40}; give {option} one of {listed(table.header)}"
            )
        return keys[0]


def _conditions(given: Conditions) -> dict[str, list[str]]:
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


def _allocated(rows: Sequence[DataRow]) -> set[str]:
    given = (row for row in rows if not is_missing(row.cells.get("arm", "")))
    return {patient_key(row.cells["patient"]) for row in given}


def _of_one_visit(table: DataTable, rows: Sequence[DataRow], keys: Sequence[str]) -> list[str]:
    """Refuse a row for each visit, and doubt outcomes that come from different ones.

    That only one visit has outcomes settles nothing: the one that counts may be still to come.
    """
    doubts = []
    for key in (key for key in keys if visits.names_visits(rows, key)):
        labels = table.labels.get(key, {})
        names = listed(labels.get(row.cells[key], row.cells[key]) for row in rows)
        if any(len({row.cells[key] for row in own}) > 1 for own in visits.by_patient(rows)):
            raise InputError(
                f"{table.source} has a row for each visit; say with --event whose outcome "
                f"counts: {names}"
            )
        with_outcome = {row.cells[key] for row in rows if not is_missing(row.cells["outcome"])}
        if len(with_outcome) > 1 and plain(table.headings[key]) != "event":
            doubts.append(
                f"the outcomes come from different visits ({names}); say with --event which one "
                f"counts, or list those that do with --where {table.headings[key]}=VALUE"
            )
    return doubts


def _by_label(table: DataTable, rows: list[DataRow]) -> list[DataRow]:
    """Stata and SPSS keep an identifier or an arm as a number, whose label is the real one."""
    labels = {key: found for key in ("patient", "arm") if (found := table.labels.get(key))}
    if not labels:
        return rows
    return [
        replace(
            row,
            cells=row.cells
            | {key: each.get(row.cells[key], row.cells[key]) for key, each in labels.items()},
        )
        for row in rows
    ]


def _unicode_or_western(read: Callable[[str | None], DataTable]) -> DataTable:
    """Excel's code page is safe to try here: a misread identifier is no patient of the trial."""
    try:
        return read(None)
    except TooManyRowsError:
        raise
    except InputError as error:
        try:
            table = read("cp1252")
        except InputError:
            raise error from None
    warn("the file is not UTF-8, so it was read as cp1252; if it is not, give its encoding")
    return table
