"""The trial as a whole: its creation, looks and decisions, pauses, and its end."""

from dataclasses import asdict, replace
from typing import Any

from policystore.allocation import Rule
from policystore.allocation.inputs import counts
from policystore.allocation.looks import Look
from policystore.allocation.make_plan import plan_priors
from policystore.designs import Design
from policystore.designs.interim import critical_z, stops
from policystore.errors import ConflictError, InputError
from policystore.trials import randomness
from policystore.trials.hash_chain import Step
from policystore.trials.protocol import TrialSetup
from policystore.trials.state import TrialState
from policystore.version import VERSION


def refuse_if_locked(ledger: TrialState) -> None:
    if ledger.status == "locked":
        raise ConflictError(
            f"trial {ledger.name} is locked, so its data can no longer change; "
            "send any query to its sponsor"
        )


def needed(reason: str | None, why: str) -> str:
    if reason is None:
        raise InputError(f"give a reason {why}")
    return reason


def creation(start: TrialSetup, rule: Rule, tables: list[dict[str, Any]], key: bytes) -> Step:
    design = rule.design
    details: dict[str, Any] = {
        "name": start.name,
        "design": str(design),
        "size": design.size,
        "arms": list(start.arms),
        "tables": tables,
        "commitment": randomness.commitment(key),
        "seed": randomness.seed(key),
        "release": VERSION,
    }
    if design.looks:
        from policystore.evaluation.exact.forward_pass import planned_looks

        details["looks"] = [
            {"outcomes": each.outcomes, "boundary": each.boundary} for each in planned_looks(rule)
        ]
    if start.protocol:
        details |= {"protocol": asdict(start.protocol), "rehearsal": start.rehearsal}
    if start.kits:
        details["kits"] = [list(kit[:3]) for kit in start.kits]
    return Step("created", details)


def look(ledger: TrialState) -> Step | None:
    """A look, if one has just become due. Each is held once, whatever is corrected later."""
    design, known = ledger.design, sum(each.outcomes for each in ledger.tallies)
    if (at := ledger.next_look) is not None and known >= ledger.looks[at].outcomes:
        held = hold(design, ledger.looks[at], counts(ledger.seen()))
        found = {"z": held.z, "chance_better": held.chance_better, "advice": held.advice}
        return Step("advised", {"look": at + 1, "state": ledger.state(), **found})
    step = design.interim_step
    if step is not None and known >= step and ledger.look is None and ledger.has_places:
        held = hold(design, Look(step, None), counts(ledger.seen()))
        return Step("look", {"state": ledger.state(), "stops": held.advice == "efficacy"})
    return None


def hold(design: Design, look: Look, state: tuple[int, int, int, int]) -> Look:
    """What one of the design's looks, or its interim look, makes of these outcomes."""
    if design.looks:
        return look.held(state, plan_priors(design), design.looks.futility)
    crossed = stops(*state, critical_z(design.interim or 0))
    return replace(look, advice="efficacy" if crossed else "continue")


def deciding(ledger: TrialState, decision: str, reason: str | None) -> Step | None:
    """A person's answer to the looks that have recommended a stop."""
    if decision not in ("stop", "continue"):
        raise InputError(f"the decision is stop or continue, not {decision!r:.40}")
    reason = needed(reason, f"for the decision to {decision}")
    if ledger.decision_due:
        return Step("decided", {"decision": decision, "reason": reason})
    if ledger.look_decision == decision:
        return None
    raise ConflictError(
        f"no look of trial {ledger.name} awaits a decision; to end it anyway, use `trial stop`"
    )


def pausing(ledger: TrialState, kind: str, reason: str | None) -> Step | None:
    """Recruitment is paused or resumed."""
    reason = needed(reason, f"why trial {ledger.name} is {kind}")
    if ledger.ended:
        raise ConflictError(
            f"trial {ledger.name} is {ledger.ended}, so its recruitment is over for good, "
            f"and cannot be {kind}"
        )
    return None if ledger.paused == (kind == "paused") else Step(kind, {"reason": reason})


def stopping(ledger: TrialState, reason: str | None) -> Step | None:
    reason = needed(reason, f"why trial {ledger.name} stops")
    return Step("stopped", {"reason": reason}) if ledger.could_recruit else None


def closing(ledger: TrialState, key: bytes, reason: str | None) -> Step | None:
    """Closing publishes the key, as no draw from it can be used again."""
    return None if ledger.closed else Step("closed", {"key": key.hex(), "reason": reason})


def locking(ledger: TrialState, reason: str | None) -> Step | None:
    reason = needed(reason, f"why trial {ledger.name} is locked")
    if not ledger.closed:
        raise ConflictError(f"trial {ledger.name} is not closed; have it closed, and then lock it")
    return None if ledger.status == "locked" else Step("locked", {"reason": reason})
