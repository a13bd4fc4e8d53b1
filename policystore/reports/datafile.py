"""A trial's patients from a user's CSV or xlsx file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from policystore.analysis.history import MOST_PATIENTS
from policystore.designs import Design
from policystore.designs.families import ARM_LETTERS
from policystore.errors import InputError
from policystore.evaluation.options import Delay
from policystore.rules import Patient
from policystore.tabular import Row, read_rows
from policystore.trials import entries

_OTHER_NAMES = {
    "patient": entries.PATIENT_COLUMNS,
    "arm": ("treatment", "group", "allocation", "trt"),
    "outcome": entries.OUTCOME_COLUMNS,
}
_OPTIONAL = ("sequence", "known_at", "recorded_at", "status")
_CONTROLS = ("control", "ctrl", "placebo", "sham", "standard", "standardcare", "usualcare", "soc")


@dataclass(frozen=True)
class DataFile:
    """The patients in order of allocation, and what had to be assumed in reading them."""

    patients: list[Patient]
    identifiers: list[str]
    arms: tuple[str, ...]
    notes: list[str]


def patient_rows(
    path: str | os.PathLike[str],
    named: dict[str, str | None],
    sheet: str | None,
    encoding: str | None,
) -> list[Row]:
    """The rows in order of allocation. `named` has the user's own name for any needed column."""
    heads = {column: named[column] or column for column in _OTHER_NAMES}
    if len({head.casefold() for head in heads.values()}) < len(heads):
        raise InputError("the patient, the arm and the outcome need a column each; name another")
    columns = {head: () if named[key] else _OTHER_NAMES[key] for key, head in heads.items()}
    optional = [name for name in _OPTIONAL if name not in map(str.casefold, columns)]
    heads |= {name: name for name in optional}
    wanted = columns | dict.fromkeys(optional, ())
    rows = [
        Row(
            row.source,
            row.line,
            {column: row.cells[head] for column, head in heads.items() if head in row.cells},
            row.decimal_mark,
        )
        for row in read_rows(path, wanted, optional=optional, sheet=sheet, encoding=encoding)
    ]
    if not 0 < len(rows) <= MOST_PATIENTS:
        raise InputError(
            f"{os.fspath(path)} has {len(rows):,} patients; give a trial of 1 to {MOST_PATIENTS:,}"
        )
    return _in_sequence(rows) if "sequence" in rows[0].cells else rows


def _in_sequence(rows: list[Row]) -> list[Row]:
    rows = sorted(rows, key=lambda row: row.number("sequence"))
    for expected, row in enumerate(rows, start=1):
        if row.number("sequence") != expected:
            raise row.error(
                f"sequence is {row.cells['sequence']} where {expected} should come; number every "
                "allocated patient once, from 1, and leave a missing outcome blank"
            )
    return rows


def read_patients(
    rows: list[Row], design: Design, arms: Sequence[str] | str | None, delay: str | int | None
) -> DataFile:
    notes: list[str] = []
    names = _arms_in(rows, design, notes) if arms is None else entries.arm_names(arms, design)
    wait = _wait(delay, timed="known_at" in rows[0].cells)
    if wait == 0 and delay is None and design.name != "fixed":
        notes.append(
            "The file has no known_at column, so each outcome is taken to have been known before "
            "the next patient came; if not, add that column or give --delay."
        )
    times = sorted({row.cells.get("recorded_at", "") for row in rows})
    order = {time: rank for rank, time in enumerate(times)}
    patients = []
    for number, row in enumerate(rows, start=1):
        void = row.cells.get("status") == "in_error"
        outcome = None if void else entries.row_outcome(row, design)
        known_at = None
        if outcome is not None:
            known_at = _known_at(row, number, len(rows)) if wait is None else number + wait
        recorded = order[row.cells.get("recorded_at", "")]
        patients.append(Patient(entries.row_arm(row, names), outcome, known_at, recorded))
    return DataFile(patients, _identifiers(rows), names, notes)


def _wait(delay: str | int | None, timed: bool) -> int | None:
    """The patients who came while each outcome was awaited; None if the file says."""
    if timed and delay is not None:
        raise InputError("the file's known_at column gives each outcome's time; leave out --delay")
    read = Delay.read(delay)
    if read.kind != "fixed":
        raise InputError(
            "an analysis needs the time at which each outcome really came; give a fixed delay, or "
            "a column known_at with the number of patients allocated by then"
        )
    return None if timed else int(read.patients)


def _known_at(row: Row, number: int, count: int) -> int:
    known_at = row.number("known_at")
    if known_at < number or not known_at.is_integer():
        raise row.error(
            f"known_at is {row.cells['known_at']}; it counts the patients allocated when the "
            f"outcome came, so write a whole number of at least {number}"
        )
    return int(min(known_at, count + 1))


def _identifiers(rows: list[Row]) -> list[str]:
    identifiers = [entries.row_patient(row) for row in rows]
    lines: dict[str, int] = {}
    for row, patient in zip(rows, identifiers, strict=True):
        if (key := entries.patient_key(patient)) in lines:
            raise row.error(f"{patient!r} is in row {lines[key]} too; keep one row a patient")
        lines[key] = row.line
    return identifiers


def _arms_in(rows: list[Row], design: Design, notes: list[str]) -> tuple[str, ...]:
    """The file's own names, where they show which is the control or the design does not care."""
    letters = tuple(ARM_LETTERS[: design.arms])
    found = {entries.patient_key(row.cells["arm"]): row.cells["arm"] for row in rows[::-1]}
    found.pop("", None)
    if not found or any(letter.casefold() in found for letter in letters):
        return letters
    keys = sorted(found, key=lambda key: (key not in _CONTROLS, key))
    controls = sum(key in _CONTROLS for key in keys)
    plain = controls == 1 and len(set(design.priors[1:])) == 1
    names = [found[key] for key in keys]
    if len(names) == design.arms - 1 == 1 and (plain or _treats_arms_alike(design)):
        names.append("the other arm")
    if len(names) != design.arms or not (plain or _treats_arms_alike(design)):
        shown = ", ".join(f"{name!r:.30}" for name in names[:9])
        raise InputError(
            f"{rows[0].source} has the arms {shown}; name the design's {design.arms} in order, "
            "control first, as in --arms Placebo,Drug"
        )
    arms = entries.arm_names(names, design)
    notes.append(f"{arms[0]} is taken as the control; --arms sets another order.")
    return arms


def _treats_arms_alike(design: Design) -> bool:
    return (
        len(set(design.priors)) == 1
        and design.p_a == design.p_b
        and design.interim is design.penalties is None
        and design.name not in ("cflgi", "trippa")
        and dict(design.options).get("p", 0.5) == 0.5
    )
