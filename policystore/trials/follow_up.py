"""What is still to be done in a trial. It names no arm, outcome or look, so it unblinds nobody."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

from policystore.trials.patient import Patient, person
from policystore.trials.protocol import due_on
from policystore.trials.state import TrialState


@dataclass(frozen=True)
class Due:
    """A patient whose outcome, or its verification, is awaited.

    `verification` is awaited or mismatch once `entered_by` has made a first entry. An outcome is
    `overdue` if nobody has by the end of the day `due_on`, in UTC.
    """

    patient: str
    sequence: int
    site: str | None
    allocated_at: str
    due_on: str | None = None
    overdue: bool | None = None
    verification: str | None = None
    entered_by: str | None = None
    checked_by: str | None = None  # whose second entry did not agree
    asked: str | None = None  # void or reinstate, if that and not an outcome awaits verification


@dataclass(frozen=True)
class Overview:
    """All that a manager is told of how a trial stands."""

    name: str
    status: str
    rehearsal: bool
    size: int
    allocated: int
    pending: int
    overdue: int
    unverified: int
    mismatched: int
    withdrawn: int
    in_error: int
    unblinded: list[str]  # the patients whose code was broken


def today() -> str:
    return str(datetime.now(UTC).date())


def due_of(ledger: TrialState, case: Patient) -> Due:
    day = due_on(ledger.protocol, case.allocated_on)
    overdue = None if day is None else case.status == "pending" and not case.first and day < today()
    first, second = (person(each.actor) if each else None for each in (case.first, case.second))
    allocation = case.patient, case.sequence, case.site, case.allocated.time
    asked = case.first.value if case.first and isinstance(case.first.value, str) else None
    return Due(*allocation, day, overdue, case.verification, first, second, asked)


def early(ledger: TrialState, case: Patient) -> str | None:
    """Words for a first outcome that comes before its day."""
    day = due_on(ledger.protocol, case.allocated_on)
    if day is None or day <= today() or case.outcome is not None:
        return None
    return f"the outcome of {case.patient!r} is not due until {day}"


def awaited(ledger: TrialState, site: str | None = None) -> list[Due]:
    return [
        due_of(ledger, case)
        for case in ledger.cases
        if (case.status == "pending" or case.first) and case.open_to(site)
    ]


def overview(ledger: TrialState) -> Overview:
    standing, due = Counter(case.status for case in ledger.cases), awaited(ledger)
    return Overview(
        name=ledger.name,
        status=ledger.status,
        rehearsal=ledger.rehearsal,
        size=ledger.design.size,
        allocated=len(ledger.cases),
        pending=standing["pending"],
        overdue=sum(bool(each.overdue) for each in due),
        unverified=sum(each.verification == "awaited" for each in due),
        mismatched=sum(each.verification == "mismatch" for each in due),
        withdrawn=standing["withdrawn"],
        in_error=standing["in_error"],
        unblinded=[case.patient for case in ledger.cases if case.breaks],
    )
