"""The manager's overview, and the steps that pause or end a trial, each after a confirmation."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response

from policystore.analysis.revisions import look_words
from policystore.errors import InputError, NotFoundError
from policystore.trials.follow_up import overview
from policystore.trials.revisions import revised_looks
from policystore.trials.state import TrialState
from policystore.trials.status import advice
from policystore.web.browser import Text, render, see, trial_path
from policystore.web.pages.callers import Manager, Overseer
from policystore.web.permissions import Caller
from policystore.web.problems import REFUSALS, refused

router = APIRouter(prefix="/trials/{name}", include_in_schema=False)


class SteeringAction(NamedTuple):
    right: str
    title: str
    effect: str
    is_open: Callable[[TrialState], bool]
    final: bool = True


STEPS = {
    "decide-stop": SteeringAction(
        "decide",
        "Stop, as the look recommends",
        "Recruitment ends for good. Outcomes still come in.",
        lambda ledger: ledger.decision_due,
    ),
    "decide-continue": SteeringAction(
        "decide",
        "Go on, against the look's advice",
        "Recruitment goes on, and the analysis will give this look no credit.",
        lambda ledger: ledger.decision_due,
    ),
    "pause": SteeringAction(
        "manage",
        "Pause recruitment",
        "No site can allocate until it is resumed. Outcomes still come in.",
        lambda ledger: not ledger.ended and not ledger.paused,
        final=False,
    ),
    "resume": SteeringAction(
        "manage",
        "Resume recruitment",
        "Sites can allocate again. First enter any patient who was allocated outside.",
        lambda ledger: not ledger.ended and ledger.paused,
        final=False,
    ),
    "stop": SteeringAction(
        "decide",
        "Stop recruitment",
        "Recruitment ends for good. Outcomes still come in.",
        lambda ledger: ledger.could_recruit and not ledger.decision_due,
    ),
    "close": SteeringAction(
        "decide",
        "Close the trial",
        "Recruitment ends for good, sites can enter nothing more, and the key is published.",
        lambda ledger: not ledger.closed,
    ),
    "lock": SteeringAction(
        "manage",
        "Lock the data",
        "Nothing can be recorded, verified or corrected ever again, by anyone.",
        lambda ledger: ledger.status == "closed",
    ),
}


def open_steps(ledger: TrialState, rights: set[str]) -> dict[str, SteeringAction]:
    return {
        name: each for name, each in STEPS.items() if each.right in rights and each.is_open(ledger)
    }


@router.get("/overview")
def overview_page(request: Request, caller: Overseer) -> Response:
    ledger = caller.ledger()
    due = caller.trials.due(caller.trial)
    tallies = [
        Counter(case.site or "" for case in ledger.cases),
        Counter(each.site or "" for each in due if each.overdue),
        Counter(each.site or "" for each in due if each.verification),
    ]
    return render(
        request,
        "overview",
        figures=overview(ledger),
        sites=[(site, *(each[site] for each in tallies)) for site in sorted(tallies[0])],
        cases=ledger.cases,
        steps=open_steps(ledger, request.state.rights),
    )


@router.get("/steps/{step}")
def step_form(request: Request, caller: Manager, step: str) -> Response:
    return _step_form(request, caller, step, "")


def _step(request: Request, caller: Caller, step: str) -> SteeringAction:
    if step not in STEPS:
        raise NotFoundError("there is no such step; go back to the trial")
    Caller.admit(request, caller.token, caller.trial, STEPS[step].right)
    return STEPS[step]


def _step_form(request: Request, caller: Caller, step: str, reason: str, **more: Any) -> Response:
    chosen, ledger = _step(request, caller, step), caller.ledger()
    return render(
        request,
        "step",
        step=chosen,
        name=step,
        reason=reason,
        figures=overview(ledger),
        advice=[*advice(ledger), *map(look_words, revised_looks(ledger))]
        if chosen.right == "decide"
        else [],
        back=_back(request, caller),
        **more,
    )


@router.post("/steps/{step}")
def take_step(
    request: Request, caller: Manager, step: str, reason: Text = "", confirmed: Text = ""
) -> Response:
    chosen, (method, *decision) = _step(request, caller, step), step.split("-")
    try:
        if not reason.strip() or (chosen.final and not confirmed):
            raise InputError("nothing was done; give a reason, and tick any box to confirm")
        getattr(caller.trials, method)(caller.trial, *decision, reason=reason, actor=caller.actor)
    except REFUSALS as error:
        return _step_form(request, caller, step, reason, **refused(error))
    return see(_back(request, caller))


def _back(request: Request, caller: Caller) -> str:
    return trial_path(caller.trial) + ("" if "read" in request.state.rights else "/overview")
