"""A trial's pages. Every form is safe to submit twice, since every entry is safe to repeat."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Request, Response

from policystore.errors import ConflictError, InputError, NotFoundError
from policystore.files import coding
from policystore.trials.state import Case, Ledger
from policystore.trials.status import arm_table, describe, outcome_words
from policystore.web import api
from policystore.web.access import Caller
from policystore.web.browser import SignedIn, Text, may, render, see, trial_path
from policystore.web.chart import course_charts
from policystore.web.problems import explain

router = APIRouter(include_in_schema=False)

Allocator = Annotated[Caller, may("allocate")]
Recorder = Annotated[Caller, may("record")]
Reader = Annotated[Caller, may("read")]
Follower = Annotated[Caller, may("follow up")]

_LEAVES = {"withdraw": "withdrawn", "void": "in_error", "reinstate": None}
_REFUSALS = (ConflictError, InputError, NotFoundError)


def _refused(error: Exception) -> dict[str, Any]:
    problem = explain(error)
    return {"status": problem.status, "error": problem.message}


@router.get("/")
def home(request: Request, token: SignedIn) -> Response:
    return render(request, "home")


@router.get("/trials/{name}")
def course(request: Request, caller: Reader) -> Response:
    audit = caller.trials.audit(caller.trial)
    if not audit.ok:  # figures from a log that fails its audit are not to be relied on
        return render(request, "course", audit=audit)
    ledger = caller.ledger()
    figures = describe(ledger)
    return render(
        request,
        "course",
        audit=audit,
        figures=figures,
        by_arm=arm_table(figures),
        charts=course_charts(ledger),
        patients=ledger.patients,
        words=outcome_words(ledger.design),
    )


@router.get("/trials/{name}/export.{format}")
def export(caller: Reader, format: api.Format) -> Response:
    return api.export(caller, format)


@router.get("/trials/{name}/allocate")
def allocation_form(request: Request, caller: Allocator) -> Response:
    return _allocation_form(request, caller, "")


def _allocation_form(request: Request, caller: Caller, patient: str, **more: Any) -> Response:
    recruiting = caller.ledger().status == "recruiting"
    return render(request, "allocate", recruiting=recruiting, patient=patient, **more)


@router.post("/trials/{name}/allocate")
def confirmation(request: Request, caller: Allocator, patient: Text = "") -> Response:
    try:
        patient = coding.patient_id(patient)
    except InputError as error:
        return _allocation_form(request, caller, patient, **_refused(error))
    return _confirmation(request, caller, patient)


def _confirmation(request: Request, caller: Caller, patient: str) -> Response:
    case = caller.ledger().find(patient)
    known = case.patient if case and case.open_to(caller.token.site) else None
    return render(request, "confirm", patient=patient, known=known, alike=_alike(caller, patient))


def _alike(caller: Caller, patient: str) -> str | None:
    """Whom a new identifier looks like."""
    ledger = caller.ledger()
    return None if ledger.find(patient) else ledger.resemblance(patient, caller.token.site)


@router.post("/trials/{name}/allocate/confirm")
def allocate(
    request: Request,
    caller: Allocator,
    patient: Text = "",
    confirmed: Text = "",
    different: Text = "",
) -> Response:
    try:
        if not confirmed:
            raise InputError("nothing was allocated; tick the box on the next page to confirm")
        # The other patient may have come since the question would have been asked.
        if not different and _alike(caller, coding.patient_id(patient)):
            return _confirmation(request, caller, coding.patient_id(patient))
        made = caller.trials.allocate(caller.trial, patient, **caller.at_site)
    except _REFUSALS as error:
        return _allocation_form(request, caller, patient, **_refused(error))
    return render(request, "allocated", made=made)


@router.get("/trials/{name}/due")
def due(request: Request, caller: Follower) -> Response:
    return render(request, "due", due=caller.due())


@router.get("/trials/{name}/record")
def search_form(request: Request, caller: Recorder) -> Response:
    return render(request, "find", patient="")


@router.post("/trials/{name}/record")
def search(request: Request, caller: Recorder, patient: Text = "") -> Response:
    try:
        case = caller.ledger().case(coding.patient_id(patient), caller.token.site)
    except _REFUSALS as error:
        return render(request, "find", patient=patient, **_refused(error))
    return see(_patient_path(caller, case))


@router.get("/trials/{name}/patients/{sequence}")
def patient_page(request: Request, caller: Recorder, sequence: int, saved: str = "") -> Response:
    return _patient_page(request, caller, sequence, saved=bool(saved))


@router.post("/trials/{name}/patients/{sequence}/outcome")
def record(
    request: Request,
    caller: Recorder,
    sequence: int,
    outcome: Text = "",
    reason: Text = "",
    replaces: Text = "pending",
) -> Response:
    def enter(patient: str) -> object:
        return caller.trials.record(
            caller.trial, patient, outcome, reason=reason, replaces=replaces, **caller.at_site
        )

    return _enter(request, caller, sequence, enter, {"outcome": outcome, "reason": reason})


@router.post("/trials/{name}/patients/{sequence}/standing")
def change_standing(
    request: Request,
    caller: Recorder,
    sequence: int,
    action: Annotated[Literal["withdraw", "void", "reinstate"], Form()],
    reason: Text = "",
    seen: Text = "",
) -> Response:
    if action != "withdraw":
        Caller.admit(request, caller.token, caller.trial, "manage")
    signature = caller.at_site if action == "withdraw" else {"actor": caller.actor}

    def enter(patient: str) -> object:
        case = caller.ledger().case(patient)
        if seen != str(case.changed) and case.flag != _LEAVES[action]:
            raise ConflictError("this patient's record has changed since you saw it; look again")
        return getattr(caller.trials, action)(caller.trial, patient, reason=reason, **signature)

    return _enter(request, caller, sequence, enter, {})


def _enter(
    request: Request,
    caller: Caller,
    sequence: int,
    enter: Callable[[str], object],
    typed: dict[str, str],
) -> Response:
    """Make an entry and show the patient. If it is refused, what was typed is kept."""
    case = _case(caller, caller.ledger(), sequence)
    try:
        enter(case.patient)
    except _REFUSALS as error:
        return _patient_page(request, caller, sequence, typed=typed, **_refused(error))
    return see(f"{_patient_path(caller, case)}?saved=1")


def _patient_page(request: Request, caller: Caller, sequence: int, **more: Any) -> Response:
    ledger = caller.ledger()
    case = _case(caller, ledger, sequence)
    shown: dict[str, Any] = {
        "case": case,
        "harm": ledger.design.harm,
        "words": outcome_words(ledger.design),
        "closed": ledger.status == "closed",
        "action": _patient_path(caller, case),
        "saved": False,
        "typed": {},
    }
    return render(request, "patient", **(shown | more))


def _case(caller: Caller, ledger: Ledger, sequence: int) -> Case:
    if 0 < sequence <= len(ledger.cases) and ledger.cases[sequence - 1].open_to(caller.token.site):
        return ledger.cases[sequence - 1]
    raise NotFoundError("you have no such patient; find them by their identifier")


def _patient_path(caller: Caller, case: Case) -> str:
    return f"{trial_path(caller.trial)}/patients/{case.sequence}"
