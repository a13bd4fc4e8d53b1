"""The log as a person reads it: who changed what, from what to what, when and why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from policystore.designs import Design
from policystore.errors import InputError
from policystore.files.coding import patient_key
from policystore.trials.hash_chain import ALLOCATIONS, Event
from policystore.trials.patient import Patient, Value, same_person
from policystore.trials.protocol import in_words
from policystore.trials.state import FLAGS, TrialState

ACTIONS = (
    *("created", "allocated", "entered", "amended", "renamed", "transferred"),
    *("first entry", "second entry", "mismatch", "retracted", "recorded", "corrected"),
    *("stocked", "marked", "replaced", "unblinded"),
    *("withdrawn", "voided", "reinstated", "look", "decided"),
    *("paused", "resumed", "stopped", "closed", "locked"),
)


@dataclass(frozen=True)
class TrailRow:
    """One event, with the value before it and after. `patient` and `site` are as they were then.

    `sequence` follows a patient through any change of identifier.
    """

    event: int
    time: str
    actor: str
    action: str
    sequence: int | None
    patient: str | None
    site: str | None
    old: str | None
    new: str | None
    reason: str | None
    source: str | None  # the file that an outcome was imported from
    rehearsal: bool


@dataclass(frozen=True)
class TrailQuery:
    """Which rows are wanted. Dates are in UTC, and both are included."""

    sequence: int | None = None
    site: str | None = None
    actor: str | None = None
    action: str | None = None
    since: date | None = None
    until: date | None = None

    def __post_init__(self) -> None:
        if self.action not in (None, *ACTIONS):
            raise InputError(
                f"there is no action {self.action!r:.40}; choose one of {', '.join(ACTIONS)}"
            )

    def admits(self, row: TrailRow) -> bool:
        day = date.fromisoformat(row.time[:10])
        return (
            self.sequence in (None, row.sequence)
            and self.action in (None, row.action)
            and (self.site is None or patient_key(self.site) == patient_key(row.site or ""))
            and (self.actor is None or same_person(self.actor, row.actor))
            and (self.since or date.min) <= day <= (self.until or date.max)
        )


_Change = tuple[str, str | None, str | None]  # the action, and the old and new values


def trail(events: Sequence[Event], design: Design) -> Iterator[TrailRow]:
    """`events` are a whole log, which is known to fit together."""
    ledger = TrialState(events[0], design)

    def row(event: Event, case: Patient | None, change: _Change) -> TrailRow:
        return TrailRow(
            event.number,
            event.time,
            event.actor,
            action=change[0],
            sequence=case.sequence if case else None,
            patient=case.patient if case else None,
            site=case.site if case else None,
            old=change[1],
            new=change[2],
            reason=event.details.get("reason"),
            source=event.details.get("source"),
            rehearsal=ledger.rehearsal,
        )

    yield row(events[0], None, ("created", None, str(design)))
    for event in events[1:]:
        patient = event.details.get("patient", "")
        status, before = ledger.status, ledger.find(patient)
        ledger.apply(event)
        if after := ledger.find(patient):
            yield row(event, before or after, _of_patient(ledger, event, before or after, after))
        else:
            yield row(event, None, _of_trial(ledger, event, status))


def _of_trial(ledger: TrialState, event: Event, before: str) -> _Change:
    details = event.details
    if event.kind == "advised":
        return "look", None, f"{details['advice']}, z = {details['z']:z.3f}"
    if event.kind == "look":
        return "look", None, "efficacy" if details["stops"] else "continue"
    if event.kind == "stocked":
        return "stocked", None, ", ".join(kit for kit, *_ in details["kits"])
    if event.kind == "marked":
        return (
            "marked",
            None,
            f"{'usable' if details['usable'] else 'unusable'}: {', '.join(details['kits'])}",
        )
    if event.kind == "decided":
        return "decided", None, details["decision"]
    return event.kind, before, ledger.status


def _of_patient(ledger: TrialState, event: Event, before: Patient, after: Patient) -> _Change:
    kind = event.kind

    def shown(value: Value) -> str:
        return value if isinstance(value, str) else in_words(ledger.protocol, ledger.design, value)

    def treatment(case: Patient) -> str:
        return f"{case.arm}, kit {case.kit}" if case.kit else case.arm

    if kind in (*ALLOCATIONS, "unblinded"):
        return kind, None, treatment(after)
    if kind == "amended":
        old_entry, entry = (
            f"{treatment(each)}, on {each.allocated_on}" for each in (before, after)
        )
        return kind, old_entry, entry
    if kind == "replaced":
        return kind, treatment(before), treatment(after)
    if kind in FLAGS:
        return kind, before.status, after.status
    if field := {"renamed": "patient", "transferred": "site"}.get(kind):
        return kind, getattr(before, field), getattr(after, field)
    if kind == "recorded":
        if before.outcome is None:
            return "recorded", None, shown(after.outcome)
        return "corrected", shown(before.outcome), shown(after.outcome)
    old = shown(before.first.value) if before.first else None
    if kind == "retracted":
        return kind, old, None
    if kind == "checked":
        second = shown(event.details["entry"])
        return ("second entry", None, second) if ledger.agreed else ("mismatch", old, second)
    standing = None if before.outcome is None else shown(before.outcome)
    return "first entry", old or standing, shown(event.details["entry"])
