"""The routes of /v1/trials. Identifiers travel in bodies, so that no access log holds them."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, Field, StrictBool

from policystore.trials.audit.replay import Audit
from policystore.trials.hash_chain import Event
from policystore.trials.running import Allocation, Recorded
from policystore.trials.state import PatientRecord
from policystore.trials.status import TrialStatus
from policystore.trials.tokens import Token
from policystore.web.access import Caller, Due, services, unauthorised
from policystore.web.problems import DOCUMENTED

router = APIRouter(prefix="/v1/trials", tags=["trials"], responses=DOCUMENTED)

Format = Literal["csv", "json", "zip"]
_MEDIA = {"csv": "text/csv", "json": "application/json", "zip": "application/zip"}
_Header = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def _bearer(request: Request, header: _Header) -> Token:
    if header is None:
        raise unauthorised("this needs a token; send the header `Authorization: Bearer TOKEN`")
    return services(request).sign_in(request, header.credentials)


_Bearer = Annotated[Token, Depends(_bearer)]


def _may(right: str) -> object:
    async def caller(request: Request, name: str, token: _Bearer) -> Caller:
        return Caller.admit(request, token, name, right)

    return Depends(caller)


Allocator = Annotated[Caller, _may("allocate")]
Recorder = Annotated[Caller, _may("record")]
Manager = Annotated[Caller, _may("manage")]
Reader = Annotated[Caller, _may("read")]
Follower = Annotated[Caller, _may("follow up")]


class NewPatient(BaseModel, extra="forbid"):
    patient: str


class NewOutcome(NewPatient):
    outcome: StrictBool | float | str = Field(description='1, 0, a number, or "pending"')
    reason: str | None = Field(None, description="Needed to change an outcome")
    replaces: float | str | None = Field(None, description="Refuse unless this is the old outcome")


class Reason(BaseModel, extra="forbid"):
    reason: str


class PatientReason(NewPatient, Reason):
    pass


class Decision(Reason):
    decision: Literal["stop", "continue"]


@dataclass(frozen=True)
class TrialSummary:
    """All that a site is told of a trial."""

    name: str
    outcome: str
    recruiting: bool


@router.get("")
def list_trials(request: Request, token: _Bearer) -> list[TrialSummary]:
    """The token's trials. Any role."""
    return [
        TrialSummary(ledger.name, ledger.design.outcome, ledger.status == "recruiting")
        for ledger in map(services(request).log.read, token.trials)
    ]


@router.post(
    "/{name}/allocations",
    status_code=201,
    response_model=Allocation,
    responses={200: {"model": Allocation, "description": "Allocated before"}},
)
def allocate(caller: Allocator, body: NewPatient) -> Response:
    """Allocate a patient. Repeat it after any failure: nobody is allocated twice. Site."""
    made = caller.trials.allocate(caller.trial, body.patient, **caller.at_site)
    answer = {name: value for name, value in vars(made).items() if value is not None}
    return JSONResponse(answer, 200 if made.repeated else 201)


@router.get("/{name}/due")
def due(caller: Follower) -> list[Due]:
    """The patients whose outcomes are awaited. Any role."""
    return caller.due()


@router.post("/{name}/outcomes", response_model=Recorded)
def record(caller: Recorder, body: NewOutcome) -> Response:
    """Record or correct an outcome. Site or statistician."""
    entry = caller.trials.record(caller.trial, **body.model_dump(), **caller.at_site)
    return JSONResponse(vars(entry))


@router.post("/{name}/withdrawals")
def withdraw(caller: Recorder, body: PatientReason) -> Recorded:
    """Await no outcome from a patient. Site or statistician."""
    return caller.trials.withdraw(caller.trial, **body.model_dump(), **caller.at_site)


@router.post("/{name}/voids")
def void(caller: Manager, body: PatientReason) -> Recorded:
    """Mark a patient as allocated in error. Statistician."""
    return caller.trials.void(caller.trial, **body.model_dump(), actor=caller.actor)


@router.post("/{name}/reinstatements")
def reinstate(caller: Manager, body: PatientReason) -> Recorded:
    """Undo a withdrawal or a voiding. Statistician."""
    return caller.trials.reinstate(caller.trial, **body.model_dump(), actor=caller.actor)


@router.post("/{name}/decisions")
def decide(caller: Manager, body: Decision) -> TrialStatus:
    """Answer a look that recommends a stop. Statistician."""
    return caller.trials.decide(caller.trial, **body.model_dump(), actor=caller.actor)


@router.post("/{name}/stop")
def stop(caller: Manager, body: Reason) -> TrialStatus:
    """End recruitment for good. Statistician."""
    return caller.trials.stop(caller.trial, reason=body.reason, actor=caller.actor)


@router.post("/{name}/close")
def close(caller: Manager, body: Reason) -> TrialStatus:
    """End the trial for good, and publish its key in the log. Statistician."""
    return caller.trials.close(caller.trial, reason=body.reason, actor=caller.actor)


@router.get("/{name}")
def status(caller: Reader) -> TrialStatus:
    """How the trial stands. Statistician or auditor."""
    return caller.trials.status(caller.trial)


@router.get("/{name}/patients")
def patients(caller: Reader) -> list[PatientRecord]:
    """Every patient, with arm and outcome. Statistician or auditor."""
    return caller.trials.patients(caller.trial)


@router.get("/{name}/events")
def events(caller: Reader) -> list[Event]:
    """The log. Statistician or auditor."""
    return caller.trials.events(caller.trial)


@router.get("/{name}/audit")
def audit(caller: Reader, head: str | None = None) -> Audit:
    """Replay the trial, and look for a head noted earlier. Statistician or auditor."""
    return caller.trials.audit(caller.trial, head=head)


@router.get(
    "/{name}/export.{format}",
    response_class=Response,
    responses={200: {"content": {media: {} for media in _MEDIA.values()}}},
)
def export(caller: Reader, format: Format) -> Response:
    """The file that `trial export` writes; zip is the audit bundle. Statistician or auditor."""
    with tempfile.TemporaryDirectory() as folder:
        content = caller.trials.export(caller.trial, Path(folder, f"trial.{format}")).read_bytes()
    disposition = f"attachment; filename*=UTF-8''{quote(caller.trial)}.{format}"
    return Response(content, 200, {"Content-Disposition": disposition}, _MEDIA[format])
