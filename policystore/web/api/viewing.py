"""The routes that show a trial."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from fastapi import HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from policystore.trials.access_log import Access
from policystore.trials.audit.replay import Audit
from policystore.trials.blinded import BlindedTrial
from policystore.trials.exports import trail_csv
from policystore.trials.follow_up import Overview
from policystore.trials.patient import PatientRecord
from policystore.trials.status import TrialStatus
from policystore.trials.trail import Event, TrailRow
from policystore.web.api.callers import (
    Bearer,
    Format,
    MayOversee,
    MayReadUnblinded,
    brief,
    download,
    gives,
    new_router,
    written,
)
from policystore.web.permissions import UNCONFIRMED, services

router = new_router()


@dataclass(frozen=True)
class TrialSummary:
    """All that a site is told of a trial."""

    name: str
    outcome: str
    recruiting: bool
    rehearsal: bool | None = None


class TrailFilter(BaseModel, extra="forbid"):
    site: str | None = None
    actor: str | None = None
    action: str | None = None
    since: str | None = None
    until: str | None = None


@router.get("", response_model=list[TrialSummary])
def list_trials(request: Request, token: Bearer) -> Response:
    """The token's trials. Any role."""
    names = [name for name in token.trials if name not in token.unconfirmed]
    if not names:
        raise HTTPException(403, UNCONFIRMED)
    found = [
        TrialSummary(each.name, each.outcome, each.status == "recruiting", each.rehearsal_mark)
        for each in (BlindedTrial(services(request).log.read(name)) for name in names)
    ]
    return JSONResponse(list(map(brief, found)))


@router.get("/{name}")
def status(caller: MayReadUnblinded) -> TrialStatus:
    """How the trial stands. Statistician or auditor."""
    return caller.trials.status(caller.trial)


@router.get("/{name}/overview")
def blinded_status(caller: MayOversee) -> Overview:
    """How the trial stands, with nothing by arm. Manager, statistician or auditor."""
    return caller.blinded().overview()


@router.get("/{name}/patients")
def patients(caller: MayReadUnblinded) -> list[PatientRecord]:
    """Every patient, with arm and outcome. Statistician or auditor."""
    return caller.trials.patients(caller.trial)


@router.get("/{name}/events")
def events(caller: MayReadUnblinded) -> list[Event]:
    """The log. Statistician or auditor."""
    return caller.trials.events(caller.trial)


@router.get("/{name}/trail")
def trail(caller: MayReadUnblinded, wanted: Annotated[TrailFilter, Query()]) -> list[TrailRow]:
    """The log with old and new values, who, when and why. Statistician or auditor."""
    return caller.trials.trail(caller.trial, **wanted.model_dump())


@router.get("/{name}/trail.csv", **gives("csv"))
def trail_file(caller: MayReadUnblinded, wanted: Annotated[TrailFilter, Query()]) -> Response:
    """The same as CSV. Statistician or auditor."""
    return download(caller, trail_csv(trail(caller, wanted)), "csv", " trail")


@router.get("/{name}/audit")
def audit(caller: MayReadUnblinded, head: str | None = None) -> Audit:
    """Replay the trial, and look for a head noted earlier. Statistician or auditor."""
    return caller.trials.audit(caller.trial, head=head)


@router.get("/{name}/accesses")
def accesses(caller: MayReadUnblinded) -> list[Access]:
    """Who has read unblinded data, and when. Statistician or auditor."""
    caller.access.note(caller.trial, "accesses")
    return caller.trials.accesses(caller.trial)


@router.get("/{name}/export.{format}", **gives("csv", "json", "zip"))
def export(caller: MayReadUnblinded, format: Format) -> Response:
    """The file that `trial export` writes; zip is the audit bundle. Statistician or auditor."""
    return written(caller, partial(caller.trials.export, caller.trial), format)


@router.get("/{name}/reports/open", **gives("html"))
def open_report(caller: MayOversee) -> Response:
    """For the committee, with nothing by arm. Manager, statistician or auditor."""
    write = partial(caller.trials.report, caller.trial)
    return written(caller, write, "html", " open report")


@router.get("/{name}/reports/closed", **gives("html"))
def closed_report(caller: MayReadUnblinded) -> Response:
    """For the committee, with the results by arm. Statistician or auditor."""
    write = partial(caller.trials.report, caller.trial, closed=True, actor=caller.actor)
    return written(caller, write, "html", " closed report")
