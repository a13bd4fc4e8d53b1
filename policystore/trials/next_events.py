"""What may happen next in a trial. The live trial takes these steps, and the audit retakes them.

Each function gives the step to log, or None if there is nothing new, or else refuses. A site may
read the refusals, so they say nothing of the design, the state or other patients.
"""

from collections.abc import Sequence
from typing import Any

from policystore.allocation import Rule
from policystore.allocation.burn_in import block_start
from policystore.allocation.inputs import counts
from policystore.errors import ConflictError, InputError, PolicyStoreError
from policystore.trials import randomness
from policystore.trials.hash_chain import Step
from policystore.trials.state import FLAGS, Case, Ledger
from policystore.version import VERSION


class NotRecruitingError(ConflictError):
    """The one refusal that is not for a site's eyes, since it says why the trial ended."""


def creation(
    name: str, rule: Rule, arms: Sequence[str], tables: list[dict[str, Any]], key: bytes
) -> Step:
    design = rule.design
    details: dict[str, Any] = {
        "name": name,
        "design": str(design),
        "size": design.size,
        "arms": list(arms),
        "tables": tables,
        "commitment": randomness.commitment(key),
        "seed": randomness.seed(key),
        "release": VERSION,
    }
    if design.looks:
        from policystore.evaluation.exact.laws import planned_looks

        details["looks"] = [
            {"outcomes": each.outcomes, "boundary": each.boundary} for each in planned_looks(rule)
        ]
    return Step("created", details)


def allocation(
    ledger: Ledger, rule: Rule, patient: str, site: str | None, draw: float, quick: bool = False
) -> Step:
    """With `quick`, the rule is given the ledger's running sums and not every patient."""
    if ledger.find(patient):
        raise ConflictError(f"{patient!r} is allocated already")
    if ledger.status != "recruiting":
        why = {
            "full": f"is full, with {len(ledger.cases)} patients",
            "stopped": "was stopped by its interim look" if ledger.look else "was stopped",
            "closed": "is closed",
        }
        raise NotRecruitingError(
            f"trial {ledger.name} {why[ledger.status]}, so {patient!r} was not allocated; "
            "enrol no more patients"
        )
    state, probabilities = _chances(ledger, rule, quick)
    details = {
        "sequence": len(ledger.cases) + 1,
        "patient": patient,
        "site": site,
        "state": state,
        "probabilities": probabilities,
        "draw": draw,
        "arm": ledger.arms[randomness.pick(probabilities, draw)],
    }
    return Step("allocated", details)


def _chances(ledger: Ledger, rule: Rule, quick: bool) -> tuple[list[float], list[float]]:
    first = block_start(rule.plan, len(ledger.cases))
    if first < len(ledger.cases):
        # A block keeps its chances, even if an outcome behind them is corrected meanwhile.
        details = ledger.cases[first].allocated.details
        return details["state"], details["probabilities"]
    try:
        seed = ledger.seed
        decision = rule.after(ledger.seen(), seed) if quick else rule.next(ledger.history, seed)
        return ledger.state(), list(decision.probabilities)
    except InputError as error:  # no fault of the caller's, and it may quote the state
        raise PolicyStoreError(str(error)) from None


def recording(
    ledger: Ledger, case: Case, outcome: float | None, reason: str | None, source: str | None
) -> Step | None:
    if outcome == case.outcome:
        return None
    if case.flag == "in_error":
        raise ConflictError(
            f"{case.patient!r} was allocated in error, so takes no outcome; "
            "if that is wrong, have the patient reinstated first"
        )
    if reason is None:
        if case.outcome is not None:
            raise ConflictError(
                f"{case.patient!r} already has the outcome {case.outcome}; "
                "give a reason to change it"
            )
        if case.flag or ledger.status == "closed":
            obstacle = f"{case.patient!r} has withdrawn" if case.flag else "the trial is closed"
            raise ConflictError(f"{obstacle}; give a reason to record an outcome all the same")
    details = {
        "patient": case.patient,
        "outcome": outcome,
        "replaces": case.outcome,
        "reason": reason,
        "source": source,
    }
    return Step("recorded", details)


def flagging(case: Case, kind: str, reason: str | None) -> Step | None:
    """A patient is withdrawn, voided or reinstated."""
    if case.flag == FLAGS[kind]:
        return None
    if reason is None:
        raise InputError(f"give a reason why {case.patient!r} is {kind}")
    if case.flag == "in_error" and kind == "withdrawn":
        raise ConflictError(f"{case.patient!r} was allocated in error, so need not be withdrawn")
    return Step(kind, {"patient": case.patient, "reason": reason})


def awaits_look(ledger: Ledger) -> bool:
    interim = bool(ledger.design.interim) and ledger.look is None and ledger.status == "recruiting"
    return interim or ledger.next_look is not None


def look(ledger: Ledger, rule: Rule) -> Step | None:
    """A look, if one has just become due. Each is held once, whatever is corrected later."""
    known = sum(each.outcomes for each in ledger.tallies)
    if looks := ledger.design.looks:
        if (at := ledger.next_look) is None or known < looks.steps[at]:
            return None
        held = ledger.looks[at].held(counts(ledger.seen()), rule.plan, looks.futility)
        found = {"z": held.z, "chance_better": held.chance_better, "advice": held.advice}
        return Step("advised", {"look": at + 1, "state": ledger.state(), **found})
    due = awaits_look(ledger) and known >= (ledger.design.interim_step or 0)
    stops = rule.look(ledger.history) if due else None
    return None if stops is None else Step("look", {"state": ledger.state(), "stops": stops})


def deciding(ledger: Ledger, decision: str, reason: str | None) -> Step | None:
    """A person's answer to the looks that have recommended a stop."""
    if decision not in ("stop", "continue"):
        raise InputError(f"the decision is stop or continue, not {decision!r:.40}")
    if reason is None:
        raise InputError(f"give a reason for the decision to {decision}")
    if ledger.undecided:
        return Step("decided", {"decision": decision, "reason": reason})
    if [each.decision for each in ledger.looks if each.decision][-1:] == [decision]:
        return None
    raise ConflictError(
        f"no look of trial {ledger.name} awaits a decision; to end it anyway, use `trial stop`"
    )


def stopping(ledger: Ledger, reason: str | None) -> Step | None:
    if reason is None:
        raise InputError(f"give a reason why trial {ledger.name} stops")
    return Step("stopped", {"reason": reason}) if ledger.status == "recruiting" else None


def closing(ledger: Ledger, key: bytes, reason: str | None) -> Step | None:
    """Closing publishes the key, as no draw from it can be used again."""
    if ledger.status == "closed":
        return None
    return Step("closed", {"key": key.hex(), "reason": reason})
