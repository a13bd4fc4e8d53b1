"""The routes for the kits of a blinded trial, and its code break."""

import io
import tempfile
from functools import partial
from pathlib import Path
from typing import Literal

from fastapi import Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from policystore.errors import InputError
from policystore.files.writing import write_csv
from policystore.trials.kits.supply import Supply
from policystore.trials.running.blinding import Replacement, Stocked, Unblinding
from policystore.web.api.callers import (
    MayDispense,
    MaySupply,
    PatientReason,
    Reason,
    brief,
    gives,
    new_router,
    written,
)
from policystore.web.permissions import Caller

router = new_router()

KitAction = Literal["add", "unusable", "usable"]


class ListedKit(BaseModel, extra="forbid"):
    kit: str
    arm: str = ""
    site: str = ""


class Kits(Reason):
    kits: list[ListedKit]
    action: KitAction = "add"


class NewKit(PatientReason):
    replaces: str | None = Field(None, description="The kit that the patient has now")


@router.post("/{name}/unblindings")
def unblind(caller: MayDispense, body: PatientReason) -> Unblinding:
    """Break one patient's code, in an emergency. Site or statistician."""
    return caller.trials.unblind(caller.trial, **body.model_dump(), **caller.at_site)


@router.post("/{name}/kit-replacements", response_model=Replacement)
def replace_kit(caller: MayDispense, body: NewKit) -> Response:
    """Give a patient another kit of the same arm. Site or statistician."""
    return JSONResponse(
        brief(caller.trials.replace_kit(caller.trial, **body.model_dump(), **caller.at_site))
    )


@router.post("/{name}/kits")
def kits(caller: MaySupply, body: Kits) -> Stocked:
    """Add kits, or mark them as unusable or usable. Statistician."""
    write_csv(text := io.StringIO(), list(ListedKit.model_fields), map(vars, body.kits))
    return load_kits(caller, text.getvalue(), body.action, body.reason)


def load_kits(caller: Caller, text: str, action: KitAction, reason: str) -> Stocked:
    """The mark at the file's start makes it text, whatever else it holds."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kits.csv")).write_text(text, "utf-8-sig", "replace", "")
        marks = {"unusable": action == "unusable", "usable": action == "usable"}
        try:
            return caller.trials.kits(
                caller.trial, path, reason=reason, actor=caller.actor, **marks
            )
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the list")) from None


@router.get("/{name}/supply")
def supply(caller: MaySupply) -> list[Supply]:
    """Each site's kits of each arm, and how many it will need. Statistician."""
    return caller.trials.supply(caller.trial)


@router.get("/{name}/sheets", **gives("html"))
def sheets(caller: MaySupply, site: str | None = None) -> Response:
    """A sheet for each kit, to print and seal. Statistician."""
    write = partial(caller.trials.sheets, caller.trial, site=site or None)
    return written(caller, write, "html", " sealed sheets")
