"""The emergency code break, and the statistician's page of kits."""

from typing import Annotated, Any

from fastapi import APIRouter, Form, Request, Response

from policystore.trials.kits.supply import low_stock
from policystore.web.api import blinding as api
from policystore.web.api.callers import written
from policystore.web.browser import Text, render
from policystore.web.pages.callers import MayDispense, MaySupply
from policystore.web.permissions import Caller
from policystore.web.problems import REFUSALS, refused

router = APIRouter(prefix="/trials/{name}", include_in_schema=False)


@router.get("/unblind")
def code_break_form(request: Request, caller: MayDispense) -> Response:
    return render(request, "unblind", patient="", reason="")


@router.post("/unblind")
def break_code(
    request: Request, caller: MayDispense, patient: Text = "", reason: Text = ""
) -> Response:
    try:
        found = caller.trials.unblind(caller.trial, patient, reason=reason, **caller.at_site)
    except REFUSALS as error:
        return render(request, "unblind", patient=patient, reason=reason, **refused(error))
    return render(request, "unblinded", found=found)


@router.get("/kits")
def kits_page(request: Request, caller: MaySupply) -> Response:
    return _kits_page(request, caller)


def _kits_page(request: Request, caller: Caller, **more: Any) -> Response:
    shown: dict[str, Any] = {
        "supply": api.supply(caller),
        "low": low_stock(caller.unblinded()),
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
def packing_list(caller: MaySupply) -> Response:
    return written(
        caller, lambda path: caller.trials.supply(caller.trial, path=path), "csv", " packing list"
    )


@router.get("/sheets")
def sheets(caller: MaySupply, site: str | None = None) -> Response:
    return api.sheets(caller, site)
