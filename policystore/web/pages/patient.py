"""Following a patient up: what is due, outcomes and their verification, and changes of record."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Request, Response

from policystore.errors import ConflictError, NotFoundError
from policystore.files import coding
from policystore.trials.follow_up import due_of, early
from policystore.trials.patient import Patient, same_person
from policystore.trials.protocol import out_of_range, outcome_words, read_outcome
from policystore.trials.state import TrialState
from policystore.trials.tokens import sites_of
from policystore.web.browser import Text, render, see, trial_path
from policystore.web.pages.callers import (
    Dispenser,
    Follower,
    Mender,
    Recorder,
    Verifier,
    Withdrawer,
)
from policystore.web.permissions import Caller
from policystore.web.problems import REFUSALS, refused

router = APIRouter(prefix="/trials/{name}", include_in_schema=False)


_LEAVES = {"withdraw": "withdrawn", "void": "in_error", "reinstate": None}


@router.get("/due")
def due(request: Request, caller: Follower) -> Response:
    return render(request, "due", due=caller.trials.due(caller.trial, site=caller.token.site))


@router.get("/record")
def search_form(request: Request, caller: Withdrawer) -> Response:
    return render(request, "find", patient="")


@router.post("/record")
def search(request: Request, caller: Withdrawer, patient: Text = "") -> Response:
    try:
        case = caller.ledger().case(coding.patient_id(patient), caller.token.site)
    except REFUSALS as error:
        return render(request, "find", patient=patient, **refused(error))
    return see(patient_path(caller, case.sequence))


@router.get("/patients/{sequence}")
def patient_page(request: Request, caller: Withdrawer, sequence: int, saved: str = "") -> Response:
    return _patient_page(request, caller, sequence, saved=saved)


@router.post("/patients/{sequence}/outcome")
def record(
    request: Request,
    caller: Recorder,
    sequence: int,
    outcome: Text = "",
    reason: Text = "",
    replaces: Text = "",
    seen: Text = "",
    sure: Text = "",
) -> Response:
    typed = {"outcome": outcome, "reason": reason}

    def enter(ledger: TrialState, case: Patient) -> Response | None:
        value = read_outcome(ledger.protocol, ledger.design, outcome)
        if seen not in ("", str(case.version)) and not _has_said(caller, case, value):
            raise _stale()
        odd, soon = out_of_range(ledger.protocol, value), early(ledger, case)
        if value is not None and not sure and (asks := odd or (not case.first and soon)):
            return _patient_page(request, caller, sequence, typed=typed, asks=asks, odd=bool(odd))
        caller.trials.record(
            caller.trial,
            case.patient,
            outcome,
            reason=reason,
            replaces=replaces or None,
            **caller.at_site,
        )
        return None

    return _enter(request, caller, sequence, enter, typed)


def _has_said(caller: Caller, case: Patient, value: float | None) -> bool:
    """Whether this is the same form again, and so can do no harm."""
    if case.first is None:
        return case.outcome == value
    return case.first.value == value and same_person(case.first.actor, caller.actor)


@router.post("/patients/{sequence}/verification")
def verify(request: Request, caller: Verifier, sequence: int, outcome: Text = "") -> Response:
    def enter(ledger: TrialState, case: Patient) -> None:
        caller.trials.verify(caller.trial, case.patient, outcome, **caller.at_site)

    return _enter(request, caller, sequence, enter)


@router.post("/patients/{sequence}/standing")
def change_standing(
    request: Request,
    caller: Withdrawer,
    sequence: int,
    action: Annotated[Literal["withdraw", "void", "reinstate"], Form()],
    reason: Text = "",
    seen: Text = "",
) -> Response:
    if action != "withdraw":
        Caller.admit(request, caller.token, caller.trial, "manage")
    signature = caller.at_site if action == "withdraw" else {"actor": caller.actor}

    def enter(ledger: TrialState, case: Patient) -> None:
        asked = case.first is not None and case.first.value == action
        if seen != str(case.version) and (case.flag != _LEAVES[action] or case.first) and not asked:
            raise _stale()
        getattr(caller.trials, action)(caller.trial, case.patient, reason=reason, **signature)

    return _enter(request, caller, sequence, enter)


@router.post("/patients/{sequence}/identifier")
def rename(
    request: Request, caller: Mender, sequence: int, new: Text = "", reason: Text = ""
) -> Response:
    def enter(ledger: TrialState, case: Patient) -> None:
        caller.trials.rename(caller.trial, case.patient, new, reason=reason, actor=caller.actor)

    return _enter(request, caller, sequence, enter, {"new": new, "rename": reason})


@router.post("/patients/{sequence}/site")
def transfer(
    request: Request, caller: Mender, sequence: int, site: Text = "", reason: Text = ""
) -> Response:
    def enter(ledger: TrialState, case: Patient) -> None:
        caller.trials.transfer(caller.trial, case.patient, site, reason=reason, actor=caller.actor)

    return _enter(request, caller, sequence, enter)


@router.post("/patients/{sequence}/kit")
def replace_kit(
    request: Request, caller: Dispenser, sequence: int, replaces: Text = "", reason: Text = ""
) -> Response:
    def enter(ledger: TrialState, case: Patient) -> Response:
        caller.trials.replace_kit(
            caller.trial, case.patient, reason=reason, replaces=replaces or None, **caller.at_site
        )
        return see(f"{patient_path(caller, sequence)}?saved=kit")

    return _enter(request, caller, sequence, enter)


def _stale() -> ConflictError:
    return ConflictError("this patient's record has changed since you saw it; look again")


def _enter(
    request: Request,
    caller: Caller,
    sequence: int,
    enter: Callable[[TrialState, Patient], Response | None],
    typed: dict[str, str] | None = None,
) -> Response:
    """Make an entry and show the patient. If it is refused, what was typed is kept."""
    ledger = caller.ledger()
    case = _case(caller, ledger, sequence)
    try:
        return enter(ledger, case) or see(f"{patient_path(caller, sequence)}?saved=1")
    except REFUSALS as error:
        return _patient_page(request, caller, sequence, typed=typed or {}, **refused(error))


def _patient_page(request: Request, caller: Caller, sequence: int, **more: Any) -> Response:
    ledger = caller.ledger()
    case, mends = _case(caller, ledger, sequence), "mend" in request.state.rights
    first = case.first
    shown: dict[str, Any] = {
        "case": case,
        "due": due_of(ledger, case),
        "own": first is not None and same_person(first.actor, caller.actor),
        "harm": ledger.design.harm,
        "words": outcome_words(ledger.protocol, ledger.design),
        "closed": ledger.closed,
        "locked": ledger.status == "locked",
        "sites": sites_of(caller.services.catalog, ledger) if mends else [],
        "alike": ledger.resemblance(case.patient, None) if mends else None,
        "action": patient_path(caller, sequence),
        "saved": False,
        "typed": {},
        "asks": None,
        "odd": False,
    }
    return render(request, "patient", **(shown | more))


def _case(caller: Caller, ledger: TrialState, sequence: int) -> Patient:
    if 0 < sequence <= len(ledger.cases) and ledger.cases[sequence - 1].open_to(caller.token.site):
        return ledger.cases[sequence - 1]
    raise NotFoundError("you have no such patient; find them by their identifier")


def patient_path(caller: Caller, sequence: int) -> str:
    return f"{trial_path(caller.trial)}/patients/{sequence}"
