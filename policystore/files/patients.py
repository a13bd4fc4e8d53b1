"""Files with a row for each patient: a whole trial to analyse, or outcomes to import."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from policystore.errors import InputError, warn
from policystore.files import Location, coding
from policystore.files.reading import Row, read_rows

MOST_IMPORTED = 100_000

_OTHER_NAMES = {
    "patient": (
        *("patient_id", "id", "record_id", "subject", "subject_id", "subjid", "usubjid"),
        *("participant", "participant_id"),
    ),
    "arm": ("treatment", "group", "allocation", "trt"),
    "outcome": ("result", "response"),
}


@dataclass(frozen=True)
class PatientFile:
    """`named` has each column that is needed, with the user's own name for it if they gave one."""

    path: Location
    named: Mapping[str, str | None]
    sheet: str | None = None
    encoding: str | None = None

    def trial_rows(self, most: int) -> list[Row]:
        """The rows in order of allocation."""
        rows = self._rows(("sequence", "known_at", "recorded_at", "status"), 10**6, self.encoding)
        if not 0 < len(rows) <= most:
            raise InputError(
                f"{os.fspath(self.path)} has {len(rows):,} patients; give a trial of 1 to {most:,}"
            )
        return _in_sequence(rows) if "sequence" in rows[0].cells else rows

    def outcome_rows(self) -> list[Row]:
        read = partial(self._rows, (), MOST_IMPORTED)
        return read(self.encoding) if self.encoding else _unicode_or_western(read)

    def _rows(self, optional: Sequence[str], limit: int, encoding: str | None) -> list[Row]:
        """With the cells under our names for the columns, whatever the file calls them."""
        heads = {key: name or key for key, name in self.named.items()}
        taken = {head.casefold() for head in heads.values()}
        if len(taken) < len(heads):
            *others, last = (f"the {key}" for key in heads)
            raise InputError(f"{', '.join(others)} and {last} need a column each; name another")
        optional = [name for name in optional if name not in taken]
        columns = {
            head: () if self.named[key] else _OTHER_NAMES[key] for key, head in heads.items()
        }
        columns |= dict.fromkeys(optional, ())
        ours = {head: key for key, head in heads.items()}
        rows = read_rows(
            self.path, columns, optional=optional, sheet=self.sheet, encoding=encoding, limit=limit
        )
        return [
            replace(row, cells={ours.get(head, head): text for head, text in row.cells.items()})
            for row in rows
        ]


def _in_sequence(rows: list[Row]) -> list[Row]:
    rows = sorted(rows, key=lambda row: row.number("sequence"))
    for expected, row in enumerate(rows, start=1):
        if row.number("sequence") != expected:
            raise row.error(
                f"sequence is {row.cells['sequence']} where {expected} should come; number every "
                "allocated patient once, from 1, and leave a missing outcome blank"
            )
    return rows


def _unicode_or_western(read: Callable[[str | None], list[Row]]) -> list[Row]:
    """Excel's code page is safe to try here: a misread identifier is no patient of the trial."""
    try:
        return read(None)
    except InputError as error:
        try:
            rows = read("cp1252")
        except InputError:
            raise error from None
    warn("the file is not UTF-8, so it was read as cp1252; if it is not, give its encoding")
    return rows


class Entry(NamedTuple):
    row: Row
    patient: str
    outcome: float


def read_entries(rows: list[Row], kind: str) -> Iterator[Entry]:
    """The rows that have an outcome. Two rows for one patient must agree."""
    first: dict[str, Entry] = {}
    for row in rows:
        if (outcome := coding.row_outcome(row, kind)) is not None:
            entry = Entry(row, coding.row_patient(row), outcome)
            earlier = first.setdefault(coding.patient_key(entry.patient), entry)
            if earlier.outcome != outcome:
                raise row.error(
                    f"{entry.patient!r} has another outcome in row {earlier.row.line}; keep one"
                )
            yield entry
