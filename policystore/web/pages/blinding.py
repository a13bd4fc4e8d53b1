"""The emergency code break, each site's shelf, and the statistician's page of kits."""

from typing import Annotated, Any

from fastapi import APIRouter, Form, Request, Response

from policystore.errors import NotFoundError
from policystore.trials.kits.supply import low_stock
from policystore.trials.protocol import emergency_advice
from policystore.web.api import blinding as api
from policystore.web.api.callers import PatientReason, written
from policystore.web.browser import Text, render
from policystore.web.pages.callers import MayBreakCode, MayFollowUp, MaySupply
from policystore.web.permissions import Caller
from policystore.web.problems import REFUSALS, refused

router = APIRouter(prefix="/trials/{name}", include_in_schema=False)


@router.get("/unblind")
def code_break_form(request: Request, caller: MayBreakCode) -> Response:
    return render(request, "unblind", patient="", reason="", matching=[])


@router.post("/unblind")
def break_code(
    request: Request, caller: MayBreakCode, patient: Text = "", reason: Text = ""
) -> Response:
    try:
        found = api.unblind(caller, PatientReason(patient=patient, reason=reason))
    except REFUSALS as error:
        trial, problem = caller.blinded(), refused(error)
        matching = trial.matching(patient.strip()) if isinstance(error, NotFoundError) else []
        # The page gives the advice itself, and lists those who match.
        said = problem["error"].removesuffix(f"; {emergency_advice(trial.protocol)}")
        problem["error"] = None if matching else said
        return render(
            request, "unblind", patient=patient, reason=reason, matching=matching, **problem
        )
    return render(request, "unblinded", found=found)


@router.get("/shelves")
def shelves(request: Request, caller: MayFollowUp) -> Response:
    return render(request, "shelves", kits=api.shelves(caller))


@router.get("/kits")
def kits_page(request: Request, caller: MaySupply) -> Response:
    return _kits_page(request, caller)


def _kits_page(request: Request, caller: Caller, **more: Any) -> Response:
    shown: dict[str, Any] = {
        "supply": api.supply(caller),
        "low": low_stock(caller.unblinded()),
        "stopped": caller.blinded().overview().out_of_stock,
        "typed": {},
        "done": None,
    }
    return render(request, "kits", **shown | more)


@router.post("/kits")
def load_kits(
    request: Request,
    caller: MaySupply,
    action: Annotated[api.KitAction, Form()],
    kits: Text = "",
    reason: Text = "",
) -> Response:
    try:
        done = api.load_kits(caller, kits, action, reason)
    except REFUSALS as error:
        typed = {"kits": kits, "action": action, "reason": reason}
        return _kits_page(request, caller, typed=typed, **refused(error))
    return _kits_page(request, caller, done=done)


@router.get("/packing-list")
def packing_list(caller: MaySupply, equal: bool = False) -> Response:
    return written(
        caller,
        lambda path: caller.trials.supply(caller.trial, equal=equal, path=path),
        "csv",
        " packing list",
    )


@router.get("/sheets")
def sheets(caller: MaySupply, site: str | None = None) -> Response:
    return api.sheets(caller, site)
