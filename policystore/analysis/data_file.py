"""The history of a trial that was run elsewhere, from a user's file of its patients."""

from collections.abc import Callable, Sequence

from policystore.allocation import Patient, Rule
from policystore.allocation.traits import traits_of
from policystore.analysis.history import MOST_PATIENTS, History
from policystore.designs import Design
from policystore.designs.families import ARM_LETTERS
from policystore.errors import InputError
from policystore.evaluation.options import Delay
from policystore.files import coding
from policystore.files.patients import PatientFile
from policystore.files.reading import Row

_CONTROLS = ("control", "ctrl", "placebo", "sham", "standard", "standardcare", "usualcare", "soc")


def read_history(
    file: PatientFile,
    design: Design,
    open_rule: Callable[[Design], Rule],
    arms: Sequence[str] | str | None,
    delay: str | int | None,
) -> History:
    """The file is checked before `open_rule`, which may have to solve."""
    rows, notes = file.trial_rows(MOST_PATIENTS), list[str]()
    names = _arms_in(rows, design, notes) if arms is None else design.arm_names(arms)
    wait = _wait(delay, timed="known_at" in rows[0].cells)
    if wait == 0 and delay is None and not traits_of(design).ignores_outcomes:
        notes.append(
            "The file has no known_at column, so each outcome is taken to have been known before "
            "the next patient came; if not, add that column or give --delay."
        )
    times = sorted({row.cells.get("recorded_at", "") for row in rows})
    order = {time: rank for rank, time in enumerate(times)}
    patients = []
    for number, row in enumerate(rows, start=1):
        void = row.cells.get("status") == "in_error"
        outcome = None if void else coding.row_outcome(row, design.outcome)
        known_at = None
        if outcome is not None:
            known_at = _known_at(row, number, len(rows)) if wait is None else number + wait
        recorded = order[row.cells.get("recorded_at", "")]
        patients.append(Patient(coding.row_arm(row, names), outcome, known_at, recorded))
    identifiers = _identifiers(rows)
    return History(open_rule(design), patients, identifiers, names, notes)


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
    identifiers = [coding.row_patient(row) for row in rows]
    lines: dict[str, int] = {}
    for row, patient in zip(rows, identifiers, strict=True):
        if (key := coding.patient_key(patient)) in lines:
            raise row.error(f"{patient!r} is in row {lines[key]} too; keep one row a patient")
        lines[key] = row.line
    return identifiers


def _arms_in(rows: list[Row], design: Design, notes: list[str]) -> tuple[str, ...]:
    """The file's own names, where they show which is the control or the design does not care."""
    letters = tuple(ARM_LETTERS[: design.arms])
    found = {coding.patient_key(row.cells["arm"]): row.cells["arm"] for row in rows[::-1]}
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
    arms = design.arm_names(names)
    notes.append(f"{arms[0]} is taken as the control; --arms sets another order.")
    return arms


def _treats_arms_alike(design: Design) -> bool:
    return (
        len(set(design.priors)) == 1
        and design.p_a == design.p_b
        and design.interim is design.penalties is None
        and traits_of(design).treats_arms_alike
    )
