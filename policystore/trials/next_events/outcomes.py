"""A patient's outcome and standing.

Where a protocol asks for it, whatever would change an outcome in use is first `proposed` by one
person and then `checked` by another. Once they agree, the change itself follows.
"""

from policystore.errors import ConflictError
from policystore.trials.hash_chain import Step
from policystore.trials.next_events.course import needed, refuse_if_locked
from policystore.trials.patient import Entry, Patient, Value, same_person
from policystore.trials.protocol import out_of_range, outcome_words
from policystore.trials.state import FLAGS, TrialState

KINDS: dict[Value, str] = {"void": "voided", "reinstate": "reinstated"}
_VALUES = {kind: value for value, kind in KINDS.items()}


def recording(ledger: TrialState, case: Patient, entry: Entry) -> Step | None:
    """An outcome, its correction or its taking back; under verification, the first entry of it."""
    outcome, _, _, reason = entry
    first = case.first
    if outcome == case.outcome and (first is None or first.value in KINDS):
        return None
    refuse_if_locked(ledger)
    if case.flag == "in_error":
        raise ConflictError(
            f"{case.patient!r} was allocated in error, so takes no outcome; "
            "if that is wrong, have the patient reinstated first"
        )
    own = first is not None and not first.independent_of(entry)
    if first and own and first.value == outcome:
        return None
    if reason is None:
        _refuse_without_reason(ledger, case, entry, own)
    if outcome == case.outcome:
        return retracting(ledger, case, reason)
    return _proposal(case, entry) if ledger.verifies else _change(case, entry)


def _refuse_without_reason(ledger: TrialState, case: Patient, entry: Entry, own: bool) -> None:
    if case.first and not own:
        raise ConflictError(
            f"another person has made an entry for {case.patient!r}; "
            "give yours as its verification, or give a reason to replace theirs"
        )
    if case.first:
        raise ConflictError(f"{case.patient!r} already has an entry; give a reason to change it")
    if case.outcome is not None:
        words = ledger.protocol and outcome_words(ledger.protocol, ledger.design)
        raise ConflictError(
            f"{case.patient!r} already has the outcome "
            f"{words[int(case.outcome)] if words else case.outcome}; give a reason to change it"
        )
    if case.flag or ledger.closed:
        obstacle = f"{case.patient!r} has withdrawn" if case.flag else "the trial is closed"
        raise ConflictError(f"{obstacle}; give a reason to record an outcome all the same")
    if not isinstance(entry.value, str) and (odd := out_of_range(ledger.protocol, entry.value)):
        raise ConflictError(f"{odd}; check it, and if it is right give a reason")


def verifying(ledger: TrialState, case: Patient, entry: Entry) -> Step | None:
    """The second entry. A voiding may be given as no outcome, and its undoing as the outcome."""
    if not ledger.verifies:
        raise ConflictError(f"trial {ledger.name} uses outcomes as recorded; none is verified")
    first, value = case.first, entry.value
    if first is None:
        standing = "void" if case.flag == "in_error" else "reinstate"
        if case.since is not None and value in (standing, case.in_use):
            return None
        raise ConflictError(
            f"nothing of {case.patient!r} awaits verification; "
            "a new outcome or a correction is first recorded, and then verified"
        )
    refuse_if_locked(ledger)
    if not first.independent_of(entry):
        raise ConflictError(
            f"the first entry for {case.patient!r} is your own; another person must verify it"
            if same_person(first.actor, entry.actor)
            else f"the first entry for {case.patient!r} was imported; verify it by hand"
        )
    if (first.value, value) in (("void", None), ("reinstate", case.outcome)):
        value = first.value
    second = case.second
    if second and second.value == value and not second.independent_of(entry):
        return None
    return Step("checked", {"patient": case.patient, "entry": value, "source": entry.source})


def flagging(
    ledger: TrialState, case: Patient, kind: str, reason: str | None, actor: str
) -> Step | None:
    """A patient is withdrawn, voided or reinstated. A second person's doing so verifies it."""
    first, entry = case.first, Entry(_VALUES.get(kind), actor, None, reason)
    if first and {first.value, entry.value} == KINDS.keys():
        return retracting(ledger, case, reason)
    if case.flag == FLAGS[kind]:
        return None
    refuse_if_locked(ledger)
    needed(reason, f"why {case.patient!r} is {kind}")
    if case.flag == "in_error" and kind == "withdrawn":
        raise ConflictError(f"{case.patient!r} was allocated in error, so need not be withdrawn")
    if not (
        ledger.verifies and case.outcome is not None and "in_error" in (case.flag, FLAGS[kind])
    ):
        return Step(kind, {"patient": case.patient, "reason": reason})
    if first and first.value == entry.value:
        return verifying(ledger, case, entry) if first.independent_of(entry) else None
    return _proposal(case, entry)


def agreement(ledger: TrialState) -> Step | None:
    """The change on which two entries have just come to agree."""
    case = ledger.agreed
    return _change(case, case.first) if case and case.first else None


def retracting(ledger: TrialState, case: Patient, reason: str | None) -> Step | None:
    """To give again what is in use, with a reason, drops the entries that would have changed it."""
    reason = needed(reason, f"why the entry for {case.patient!r} is taken back")
    if case.first is None:
        return None
    refuse_if_locked(ledger)
    return Step("retracted", {"patient": case.patient, "reason": reason})


def _proposal(case: Patient, entry: Entry) -> Step:
    details = {"entry": entry.value, "reason": entry.reason, "source": entry.source}
    return Step("proposed", {"patient": case.patient, **details})


def _change(case: Patient, entry: Entry) -> Step:
    details = {"patient": case.patient, "reason": entry.reason}
    if entry.value in KINDS:
        return Step(KINDS[entry.value], details)
    outcomes = {"outcome": entry.value, "replaces": case.outcome, "source": entry.source}
    return Step("recorded", details | outcomes)
