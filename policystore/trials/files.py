"""Outcomes from a user's file, and a trial's data as CSV and JSON."""

import io
import os
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple

from policystore.designs import Design
from policystore.designs.families import ARM_LETTERS
from policystore.errors import InputError, PolicyStoreWarning
from policystore.export import plain, to_json, write_csv
from policystore.tabular import Row, read_rows
from policystore.trials import entries
from policystore.trials.chain import Event
from policystore.trials.ledger import Ledger, PatientRecord
from policystore.trials.status import describe

MOST_ROWS = 100_000


@dataclass(frozen=True)
class Imported:
    """How many rows of a file did each thing. After a dry run, how many would have."""

    recorded: int
    changed: int
    unchanged: int
    blank: int
    dry_run: bool


class Entry(NamedTuple):
    row: Row
    patient: str
    outcome: float


def outcome_rows(
    path: str | os.PathLike[str],
    patient_column: str | None,
    outcome_column: str | None,
    sheet: str | None,
    encoding: str | None,
) -> list[Row]:
    """The file's rows, with the cells `patient` and `outcome`."""
    patient, outcome = patient_column or "patient", outcome_column or "outcome"
    if patient.casefold() == outcome.casefold():
        raise InputError("the patient and the outcome cannot be in one column; name another")
    columns = {
        patient: () if patient_column else entries.PATIENT_COLUMNS,
        outcome: () if outcome_column else entries.OUTCOME_COLUMNS,
    }
    read = partial(read_rows, path, columns, sheet=sheet, limit=MOST_ROWS)
    return [
        replace(row, cells={"patient": row.cells[patient], "outcome": row.cells[outcome]})
        for row in (read(encoding=encoding) if encoding else _unicode_or_western(read))
    ]


def _unicode_or_western(read: Callable[..., list[Row]]) -> list[Row]:
    """Excel's code page is safe to try here: a misread identifier is no patient of the trial."""
    try:
        return read()
    except InputError as error:
        try:
            rows = read(encoding="cp1252")
        except InputError:
            raise error from None
    message = "the file is not UTF-8, so it was read as cp1252; if it is not, give its encoding"
    warnings.warn(message, PolicyStoreWarning, stacklevel=4)
    return rows


def read_entries(rows: list[Row], design: Design) -> Iterator[Entry]:
    """The rows that have an outcome. Two rows for one patient must agree."""
    first: dict[str, Entry] = {}
    for row in rows:
        if (outcome := entries.row_outcome(row, design)) is not None:
            entry = Entry(row, entries.row_patient(row), outcome)
            earlier = first.setdefault(entries.patient_key(entry.patient), entry)
            if earlier.outcome != outcome:
                raise row.error(
                    f"{entry.patient!r} has another outcome in row {earlier.row.line}; keep one"
                )
            yield entry


def as_csv(ledger: Ledger) -> bytes:
    """A row for each patient, with the chance of each arm in p_a, p_b, ..."""
    chances = [f"p{letter}" for letter in ARM_LETTERS[: len(ledger.arms)]]
    columns = [each.name for each in fields(PatientRecord) if each.name != "probabilities"]
    rows = (
        plain(record) | dict(zip(chances, record.probabilities, strict=True))
        for record in ledger.patients
    )
    stream = io.StringIO()
    write_csv(stream, columns + chances, rows)
    text = stream.getvalue()
    # Excel takes a file without the mark to be in the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def as_json(ledger: Ledger, events: list[Event]) -> bytes:
    """The status, the patients and the events."""
    text = to_json({"trial": describe(ledger), "patients": ledger.patients, "events": events})
    return (re.sub(r'"(?:[^"\\]|\\.)*"', _defuse, text) + "\n").encode()


def _defuse(string: re.Match[str]) -> str:
    """Escape what would start a formula if a spreadsheet split the line. Parsers see no change."""
    return re.sub(r'(?<=[",; ])[=+@-]', lambda sign: f"\\u{ord(sign[0]):04x}", string[0])
