"""Replaying a trial from its events alone. It needs no database."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import partial
from typing import Any

from policystore.allocation import Rule
from policystore.analysis.revisions import RevisedLook, Revision
from policystore.errors import DatabaseError, InputError, PolicyStoreError, ShardError
from policystore.files import coding
from policystore.trials import hash_chain, randomness
from policystore.trials.hash_chain import START, BrokenLogError, Event, Head, Link, Step
from policystore.trials.kits.stock import Kit
from policystore.trials.next_events import consequence, course, kits, outcomes, patients
from policystore.trials.patient import Entry
from policystore.trials.protocol import TrialSetup
from policystore.trials.revisions import revised_looks, revisions
from policystore.trials.state import FLAGS, TrialState

TOLERANCE = 1e-9  # processors and libraries may differ in the last digits of a probability


@dataclass(frozen=True)
class Audit:
    """`events`, `allocations` and `head` describe the part of the log that passed."""

    trial: str
    ok: bool
    event: int | None  # the first that is wrong
    problem: str | None
    events: int
    allocations: int
    head: str
    draws_checked: bool  # against the key, which the bundle of an open trial lacks
    rehearsal: bool = False
    outside: list[str] = field(default_factory=list)  # patients whom the rule did not allocate
    revisions: list[Revision] = field(default_factory=list)
    revised_looks: list[RevisedLook] = field(default_factory=list)


@dataclass(frozen=True)
class AuditEvidence:
    """A trial as a database or a bundle holds it."""

    name: str
    links: Sequence[Link]
    head: Head
    key: bytes | None = field(repr=False)
    open_rule: Callable[[Event], Rule]  # from the first event; checks the shards' hashes
    check_row: Callable[[Event], None] = lambda event: None


def audit(evidence: AuditEvidence, noted: str | None = None) -> Audit:
    """Check a trial, and that its chain holds the head `noted`: HASH, or EVENTS:HASH."""
    count, noted_hash = _read_head(noted)
    replay = _Replay(evidence)
    head, allocations, fault = START, 0, None
    try:
        for event in hash_chain.follow(evidence.links):
            with _blaming(event):
                replay.take(event)
                evidence.check_row(event)
            if event.number == count and event.hash != noted_hash:
                raise BrokenLogError(
                    count, "or one before it was altered: it is not the noted head"
                )
            head, allocations = Head(event.number, event.hash), len(replay.ledger.cases)
        hash_chain.check_end(head, evidence.head)
        if replay.due or head == START:
            raise BrokenLogError(head.events + 1, "was removed: the log cannot end without it")
        if noted_hash and all(link.hash != noted_hash for link in evidence.links):
            raise BrokenLogError(
                head.events + 1,
                "was removed, or the chain was rewritten: no event has the noted head",
            )
    except BrokenLogError as error:
        fault = error
    found = Audit(
        trial=evidence.name,
        ok=fault is None,
        event=fault.number if fault else None,
        problem=fault.finding if fault else None,
        events=head.events,
        allocations=allocations,
        head=head.hash,
        draws_checked=evidence.key is not None,
        rehearsal=head != START and replay.ledger.rehearsal,
    )
    if fault:
        return found
    ledger = replay.ledger
    outside = [case.patient for case in ledger.cases if case.outside]
    return replace(
        found, outside=outside, revisions=revisions(ledger), revised_looks=revised_looks(ledger)
    )


def _read_head(noted: str | None) -> tuple[int, str | None]:
    if noted is None:
        return 0, None
    match = re.fullmatch(r"(?:([0-9]{1,9}):)?([0-9a-f]{64})", noted.strip().lower())
    if not match:
        raise InputError(
            "a head is the 64 hexadecimal digits that `trial status` shows, "
            "with the number of events and a colon in front if you have it"
        )
    return int(match[1] or 0), match[2]


@contextmanager
def _blaming(event: Event) -> Iterator[None]:
    """An event that cannot be replayed is a finding, whatever nonsense it holds."""
    try:
        yield
    except (BrokenLogError, DatabaseError):
        raise
    except ShardError as error:
        raise BrokenLogError(event.number, f"cannot be replayed: {_cause(error)}") from None
    except PolicyStoreError as error:
        raise BrokenLogError(event.number, f"could not have happened: {_cause(error)}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise BrokenLogError(event.number, "was altered: its details make no sense") from None


def _cause(error: Exception) -> str:
    return str(error).partition("; ")[0]


class _Replay:
    """Takes each step again, as the live trial would have, and compares it with the event."""

    ledger: TrialState
    rule: Rule

    def __init__(self, evidence: AuditEvidence) -> None:
        self.evidence = evidence
        self.due: Step | None = None

    def take(self, event: Event) -> None:
        datetime.strptime(event.time, hash_chain.TIME)
        coding.tidy_text(event.actor, "the actor", coding.LONGEST_REASON)
        if event.number == 1:
            self._begin(event)
            return
        if self.due and event.kind != self.due.kind:
            looks = {"look": "the interim look", "advised": "a look"}
            due = looks.get(self.due.kind, "a verified change")
            raise BrokenLogError(event.number, f"stands where {due} was due")
        _compare(event, self.due or self._expected(event))
        self.ledger.apply(event)
        self.due = consequence(self.ledger)

    def _begin(self, event: Event) -> None:
        details, key = event.details, self.evidence.key
        if event.kind != "created" or details["name"] != self.evidence.name:
            raise BrokenLogError(1, f"did not create trial {self.evidence.name}")
        self.rule = self.evidence.open_rule(event)
        design = self.rule.design
        arms = design.arm_names(details["arms"])
        pinned = [pin["design"] for pin in details["tables"]]
        if pinned != [spec.key for spec in design.tables]:
            raise BrokenLogError(1, "pins other tables than its design reads")
        ledger = TrialState(event, design)
        listed = _listed_kits(details, arms)
        start = TrialSetup(ledger.name, design, arms, ledger.protocol, ledger.rehearsal, listed)
        expected = course.creation(start, self.rule, details["tables"], key or b"")
        unchecked = ("release",) if key is not None else ("release", "commitment", "seed")
        expected.details.update({name: details[name] for name in unchecked})
        _compare(event, expected)
        self.ledger = ledger

    def _expected(self, event: Event) -> Step | None:
        ledger, details, key = self.ledger, event.details, self.evidence.key
        reason = coding.reason_text(details.get("reason"))
        match event.kind:
            case "allocated":
                return self._allocation(details)
            case "entered" | "amended":
                patient, site = coding.patient_id(details["patient"]), details.get("site")
                where = coding.site_name(site), coding.day(details.get("date"))
                today = date.fromisoformat(event.time[:10])
                given = details["kit" if ledger.stock else "arm"]
                return patients.entering(ledger, patient, given, *where, reason, today)
            case "stocked":
                return kits.stocking(ledger, _listed_kits(details, ledger.arms), reason)
            case "marked":
                return kits.marking(ledger, details["kits"], details["usable"] is True, reason)
            case "replaced":
                case = ledger.case(details["patient"])
                return kits.replacing(ledger, case, reason, self._kit_draw(details), key)
            case "unblinded":
                return kits.unblinding(ledger, ledger.case(details["patient"]), reason, event.actor)
            case "renamed":
                new = coding.patient_id(details["new"])
                return patients.renaming(ledger, details["patient"], new, reason)
            case "decided":
                return course.deciding(ledger, details["decision"], reason)
            case "paused" | "resumed":
                return course.pausing(ledger, event.kind, reason)
            case "stopped":
                return course.stopping(ledger, reason)
            case "closed" if key is None:
                raise BrokenLogError(event.number, "has a key that event 1 does not commit to")
            case "closed":
                return course.closing(ledger, key or b"", reason)
            case "locked":
                return course.locking(ledger, reason)
            case "transferred" | "retracted" | "recorded" | "proposed" | "checked":
                return self._of_patient(event, reason)
        return self._of_patient(event, reason) if event.kind in FLAGS else None

    def _of_patient(self, event: Event, reason: str | None) -> Step | None:
        ledger, details, kind = self.ledger, event.details, event.kind
        case = ledger.case(details["patient"])
        if kind == "transferred":
            return patients.transferring(
                ledger, case, coding.site_name(details["site"]) or "", reason
            )
        if kind == "retracted":
            return outcomes.retracting(ledger, case, reason)
        if kind in FLAGS:
            return outcomes.flagging(ledger, case, kind, reason, event.actor)
        value = details["outcome" if kind == "recorded" else "entry"]
        if value not in outcomes.KINDS:
            value = coding.read_outcome(value, ledger.design.outcome)
        entry = Entry(value, event.actor, details["source"], reason)
        if kind == "checked":
            return outcomes.verifying(ledger, case, entry)
        if value in outcomes.KINDS:
            return outcomes.flagging(ledger, case, outcomes.KINDS[value], reason, event.actor)
        return outcomes.recording(ledger, case, entry)

    def _allocation(self, details: dict[str, Any]) -> Step:
        ledger, key = self.ledger, self.evidence.key
        sequence = len(ledger.cases) + 1
        draw = _uniform(details["draw"]) if key is None else randomness.draw(key, sequence)
        patient, site = coding.patient_id(details["patient"]), coding.site_name(details["site"])
        take = partial(patients.allocation, ledger, self.rule, patient, site, draw)
        # The quick way keeps the audit linear. Should its rounding ever show, the way that the
        # live trial took decides.
        step = take(quick=True)
        if not _close(details["probabilities"], step.details["probabilities"], TOLERANCE):
            step = take()
        step = _as_logged(step, details["probabilities"], ledger.arms)
        return kits.with_kit(ledger, step, self._kit_draw(details), key) if ledger.stock else step

    def _kit_draw(self, details: dict[str, Any]) -> float:
        key, number = self.evidence.key, self.ledger.head.events + 1
        return _uniform(details["kit_draw"]) if key is None else randomness.kit_draw(key, number)


def _uniform(draw: float) -> float:
    if not 0 <= draw < 1:
        raise ValueError(draw)
    return draw


def _listed_kits(details: dict[str, Any], arms: Sequence[str]) -> list[Kit]:
    listed = [Kit(code, arm, site) for code, arm, site in details.get("kits", ())]
    if len({coding.patient_key(kit.code) for kit in listed if kit.arm in arms}) < len(listed):
        raise InputError("it repeats a kit, or names an unknown arm")
    return listed


def _as_logged(step: Step, logged: list[float], arms: Sequence[str]) -> Step:
    """Where the logged chances are the rule's but for rounding, the arm must follow from them."""
    replayed = step.details["probabilities"]
    if not _close(logged, replayed, TOLERANCE):
        return step
    arm = randomness.pick(logged, step.details["draw"])
    return Step(step.kind, step.details | {"probabilities": logged, "arm": arms[arm]})


def _close(logged: list[float], replayed: list[float], margin: float) -> bool:
    return len(logged) == len(replayed) and all(
        math.isclose(one, other, rel_tol=TOLERANCE, abs_tol=margin)
        for one, other in zip(logged, replayed, strict=True)
    )


def _compare(event: Event, expected: Step | None) -> None:
    if expected is None or (expected.kind, expected.details.keys()) != (
        event.kind,
        event.details.keys(),
    ):
        raise BrokenLogError(event.number, f"could not have happened: no such {event.kind} was due")
    for name, value in expected.details.items():
        logged = event.details[name]
        if logged == value or (name == "state" and _close(logged, value, 0)):
            continue
        if name == "chance_better" and _close([logged], [value], TOLERANCE):
            continue
        # A replayed draw or key may be one that the trial has yet to use, so it is not shown.
        if name in ("draw", "kit_draw", "key", "commitment", "seed"):
            raise BrokenLogError(event.number, f"has a {name} that is not from the trial's key")
        raise BrokenLogError(
            event.number, f"has {name} {logged!r:.200}, but the replay gives {value!r:.200}"
        )
