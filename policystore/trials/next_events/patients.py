"""Who is in the trial: allocations, those made outside, and a patient's identifier and site."""

from datetime import date, timedelta

from policystore.allocation import Rule
from policystore.errors import ConflictError, InputError, PolicyStoreError
from policystore.files.coding import patient_key
from policystore.trials import randomness
from policystore.trials.hash_chain import Step
from policystore.trials.next_events.course import needed, refuse_if_locked
from policystore.trials.patient import Patient
from policystore.trials.protocol import check_identifier
from policystore.trials.state import TrialState


class NotRecruitingError(ConflictError):
    """The one refusal that is not for a site's eyes, since it says why the trial ended."""


def check_new(ledger: TrialState, patient: str) -> None:
    """Refuse if the rule may not allocate a patient with this identifier now."""
    if ledger.find(patient):
        raise ConflictError(f"{patient!r} is allocated already")
    if ledger.status == "paused":
        raise ConflictError(
            f"recruitment to trial {ledger.name} is paused, so {patient!r} was not allocated; "
            "the trial office will say when it resumes"
        )
    if ledger.status != "recruiting":
        by_look = ledger.look and not ledger.protocol
        why = {
            "full": f"is full, with {sum(ledger.allocated)} patients",
            "stopped": "was stopped by its interim look" if by_look else "was stopped",
        }
        raise NotRecruitingError(
            f"trial {ledger.name} {why.get(ledger.status, f'is {ledger.status}')}, so {patient!r} "
            "was not allocated; enrol no more patients"
        )
    check_identifier(ledger.protocol, patient)


def allocation(
    ledger: TrialState, rule: Rule, patient: str, site: str | None, draw: float, quick: bool = False
) -> Step:
    """With `quick`, the rule is given the ledger's running sums and not every patient."""
    check_new(ledger, patient)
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


def _chances(ledger: TrialState, rule: Rule, quick: bool) -> tuple[list[float], list[float]]:
    if earlier := ledger.block:
        # A block keeps its chances, even if an outcome behind them is corrected meanwhile.
        return earlier.allocated.details["state"], earlier.allocated.details["probabilities"]
    try:
        if quick or ledger.protocol or ledger.entered:
            decision = rule.after(ledger.seen(), ledger.seed)
        else:  # as format 1 was always written, to the last digit
            decision = rule.next(ledger.history(), ledger.seed)
        return ledger.state(), list(decision.probabilities)
    except InputError as error:  # no fault of the caller's, and it may quote the state
        raise PolicyStoreError(str(error)) from None


def entering(
    ledger: TrialState,
    patient: str,
    given: str,
    site: str | None,
    day: date | None,
    reason: str | None,
    today: date,
) -> Step | None:
    """An allocation that was made outside. What was `given` is an arm, or with kits a kit."""
    reason = needed(reason, f"why {patient!r} was allocated outside")
    began, slack = date.fromisoformat(ledger.created.time[:10]), timedelta(1)  # for time zones
    if day and not began - slack <= day <= today + slack:
        raise InputError(f"{day} is not between the trial's start on {began} and today; check it")
    if ledger.find(patient):
        return _entering_again(ledger, ledger.case(patient), given, day, reason)
    refuse_if_locked(ledger)
    if ledger.closed:
        raise ConflictError(f"trial {ledger.name} is closed to new patients; tell its sponsor")
    check_identifier(ledger.protocol, patient)
    kit = ledger.stock and ledger.stock.find(given)
    site = site or (kit.site if kit else None)
    details = {
        "sequence": len(ledger.cases) + 1,
        "patient": patient,
        "site": site,
        "reason": reason,
    }
    return Step("entered", details | _treatment(ledger, given, site) | {"date": day and str(day)})


def _treatment(ledger: TrialState, given: str, site: str | None) -> dict[str, str]:
    if ledger.stock is None:
        for arm in ledger.arms:
            if patient_key(arm) == patient_key(given):
                return {"arm": arm}
        raise InputError(f"there is no arm {given!r:.40}; write {' or '.join(ledger.arms)}")
    if (kit := ledger.stock.find(given)) is None:
        raise InputError(f"there is no kit {given!r:.40}; give the code on the patient's kit")
    if patient_key(kit.site) != patient_key(site or ""):
        raise ConflictError(
            f"the kit {kit.code} is kept at {kit.site}; check its code and the site"
        )
    if any(case.kit == kit.code and case.flag != "in_error" for case in ledger.cases):
        raise ConflictError(
            f"the kit {kit.code} has been given to another patient; check its code, and if it "
            "truly went to this one, have the other's kit replaced first"
        )
    return {"arm": kit.arm, "kit": kit.code}


def _entering_again(
    ledger: TrialState, case: Patient, given: str, day: date | None, reason: str
) -> Step | None:
    """A slip is mended while the patient is void, so that no outcome in use changes sides."""
    if not case.outside:
        raise ConflictError(
            f"{case.patient!r} has an allocation by the rule, which stands; "
            "if they had been allocated outside, void it and enter them under a new identifier"
        )
    on = str(day or case.allocated_on)
    same = patient_key(given) == patient_key(case.kits[0] if case.kits else case.arm)
    if same and on == case.allocated_on:
        return None
    refuse_if_locked(ledger)
    if case.replacements:
        raise ConflictError(
            f"{case.patient!r} has been given a further kit since; tell the sponsor"
        )
    if case.flag != "in_error":
        raise ConflictError(
            f"{case.patient!r} was entered with another {'kit' if case.kits else 'arm'} or date; "
            "to mend that, void the patient, enter them again, and reinstate them"
        )
    treatment = _treatment(ledger, given, case.site)
    return Step("amended", {"patient": case.patient, "date": on, "reason": reason, **treatment})


def renaming(ledger: TrialState, old: str, new: str, reason: str | None) -> Step | None:
    reason, holder = needed(reason, f"why {old!r} is renamed"), ledger.find(new)
    if holder and holder is ledger.find(old) and holder.patient == new:
        return None
    refuse_if_locked(ledger)
    case = ledger.case(old)
    if holder not in (None, case):
        raise ConflictError(f"{new!r} is or was another patient's identifier; choose another")
    check_identifier(ledger.protocol, new)
    return Step("renamed", {"patient": case.patient, "new": new, "reason": reason})


def transferring(ledger: TrialState, case: Patient, site: str, reason: str | None) -> Step | None:
    reason = needed(reason, f"why {case.patient!r} is transferred")
    if case.site is not None and case.open_to(site):
        return None
    refuse_if_locked(ledger)
    return Step("transferred", {"patient": case.patient, "site": site, "reason": reason})
