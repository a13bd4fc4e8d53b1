"""The routes of /v1/trials. Identifiers travel in bodies, so that no access log holds them."""

import tempfile
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, Field, StrictBool

from policystore.trials.audit.replay import Audit
from policystore.trials.cases import PatientRecord
from policystore.trials.exports import trail_csv
from policystore.trials.follow_up import Due, Overview, overview
from policystore.trials.hash_chain import Event
from policystore.trials.running.enrolling import Allocation
from policystore.trials.running.office import Recorded
from policystore.trials.status import TrialStatus
from policystore.trials.tokens import Token
from policystore.trials.trail import TrailRow
from policystore.web.access import Caller, services, unauthorised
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
    def caller(request: Request, name: str, header: _Header) -> Caller:
        return Caller.admit(request, _bearer(request, header), name, right)

    return Depends(caller)


Allocator = Annotated[Caller, _may("allocate")]
Recorder = Annotated[Caller, _may("record")]
Verifier = Annotated[Caller, _may("verify")]
Withdrawer = Annotated[Caller, _may("withdraw")]
Mender = Annotated[Caller, _may("mend")]
Manager = Annotated[Caller, _may("manage")]
Decider = Annotated[Caller, _may("decide")]
Overseer = Annotated[Caller, _may("oversee")]
Reader = Annotated[Caller, _may("read")]
Follower = Annotated[Caller, _may("follow up")]


class NewPatient(BaseModel, extra="forbid"):
    patient: str


class SecondEntry(NewPatient):
    outcome: StrictBool | float | str = Field(
        description='1, 0, a number, a word of the protocol, or "pending"'
    )


class NewOutcome(SecondEntry):
    reason: str | None = Field(None, description="Needed to change an outcome")
    replaces: float | str | None = Field(None, description="Refuse unless this is the old outcome")


class Reason(BaseModel, extra="forbid"):
    reason: str


class PatientReason(NewPatient, Reason):
    pass


class Outside(PatientReason):
    arm: str
    site: str | None = None
    date: str | None = Field(None, description="Of the allocation, as 2026-01-31")


class Renaming(PatientReason):
    new: str


class Transfer(PatientReason):
    site: str


class TrailFilter(BaseModel, extra="forbid"):
    site: str | None = None
    actor: str | None = None
    action: str | None = None
    since: str | None = None
    until: str | None = None


class Decision(Reason):
    decision: Literal["stop", "continue"]


@dataclass(frozen=True)
class TrialSummary:
    """All that a site is told of a trial."""

    name: str
    outcome: str
    recruiting: bool
    rehearsal: bool | None = None


def _brief(record: Any) -> dict[str, Any]:
    """A record without the optional keys that do not apply to it."""
    optional = {each.name for each in fields(record) if each.default is None}
    return {k: value for k, value in vars(record).items() if value is not None or k not in optional}


def _answer(entry: Recorded) -> Response:
    return JSONResponse(_brief(entry))


@router.get("", response_model=list[TrialSummary])
def list_trials(request: Request, token: _Bearer) -> Response:
    """The token's trials. Any role."""
    found = [
        TrialSummary(each.name, each.design.outcome, each.status == "recruiting", each.marked)
        for each in map(services(request).log.read, token.trials)
    ]
    return JSONResponse(list(map(_brief, found)))


@router.post(
    "/{name}/allocations",
    status_code=201,
    response_model=Allocation,
    responses={200: {"model": Allocation, "description": "Allocated before"}},
)
def allocate(caller: Allocator, body: NewPatient) -> Response:
    """Allocate a patient. Repeat it after any failure: nobody is allocated twice. Site."""
    made = caller.trials.allocate(caller.trial, body.patient, **caller.at_site)
    return JSONResponse(_brief(made), 200 if made.repeated else 201)


@router.get("/{name}/due", response_model=list[Due])
def due(caller: Follower) -> Response:
    """The patients whose outcomes, or their verification, are awaited. Any role."""
    return JSONResponse(list(map(_brief, caller.trials.due(caller.trial, site=caller.token.site))))


@router.post("/{name}/outcomes", response_model=Recorded)
def record(caller: Recorder, body: NewOutcome) -> Response:
    """Record or correct an outcome. Site or manager; with no protocol, statistician too."""
    return _answer(caller.trials.record(caller.trial, **body.model_dump(), **caller.at_site))


@router.post("/{name}/verifications", response_model=Recorded)
def verify(caller: Verifier, body: SecondEntry) -> Response:
    """Enter an outcome again, as another person. Site or manager."""
    return _answer(caller.trials.verify(caller.trial, **body.model_dump(), **caller.at_site))


@router.post("/{name}/withdrawals", response_model=Recorded)
def withdraw(caller: Withdrawer, body: PatientReason) -> Response:
    """Await no outcome from a patient. Site, manager or statistician."""
    return _answer(caller.trials.withdraw(caller.trial, **body.model_dump(), **caller.at_site))


@router.post("/{name}/voids", response_model=Recorded)
def void(caller: Manager, body: PatientReason) -> Response:
    """Mark a patient as allocated in error. Manager or statistician."""
    return _answer(caller.trials.void(caller.trial, **body.model_dump(), actor=caller.actor))


@router.post("/{name}/reinstatements", response_model=Recorded)
def reinstate(caller: Manager, body: PatientReason) -> Response:
    """Undo a withdrawal or a voiding. Manager or statistician."""
    return _answer(caller.trials.reinstate(caller.trial, **body.model_dump(), actor=caller.actor))


@router.post("/{name}/entries", response_model=Recorded)
def enter(caller: Mender, body: Outside) -> Response:
    """Record an allocation that was made outside. Manager."""
    return _answer(caller.trials.enter(caller.trial, **body.model_dump(), actor=caller.actor))


@router.post("/{name}/renamings", response_model=Recorded)
def rename(caller: Mender, body: Renaming) -> Response:
    """Mend a patient's identifier. Manager."""
    return _answer(
        caller.trials.rename(
            caller.trial, body.patient, body.new, reason=body.reason, actor=caller.actor
        )
    )


@router.post("/{name}/transfers", response_model=Recorded)
def transfer(caller: Mender, body: Transfer) -> Response:
    """Move a patient to another site. Manager."""
    return _answer(caller.trials.transfer(caller.trial, **body.model_dump(), actor=caller.actor))


@router.post("/{name}/pause")
def pause(caller: Manager, body: Reason) -> Overview:
    """Suspend recruitment. Manager or statistician."""
    caller.trials.pause(caller.trial, reason=body.reason, actor=caller.actor)
    return overview(caller.ledger())


@router.post("/{name}/resume")
def resume(caller: Manager, body: Reason) -> Overview:
    """Undo a pause. Manager or statistician."""
    caller.trials.resume(caller.trial, reason=body.reason, actor=caller.actor)
    return overview(caller.ledger())


@router.post("/{name}/lock")
def lock(caller: Manager, body: Reason) -> Overview:
    """After closing, let no data change. Manager or statistician."""
    caller.trials.lock(caller.trial, reason=body.reason, actor=caller.actor)
    return overview(caller.ledger())


@router.post("/{name}/decisions")
def decide(caller: Decider, body: Decision) -> TrialStatus:
    """Answer a look that recommends a stop. Statistician."""
    return caller.trials.decide(caller.trial, **body.model_dump(), actor=caller.actor)


@router.post("/{name}/stop")
def stop(caller: Decider, body: Reason) -> TrialStatus:
    """End recruitment for good. Statistician."""
    return caller.trials.stop(caller.trial, reason=body.reason, actor=caller.actor)


@router.post("/{name}/close")
def close(caller: Decider, body: Reason) -> TrialStatus:
    """End the trial for good, and publish its key in the log. Statistician."""
    return caller.trials.close(caller.trial, reason=body.reason, actor=caller.actor)


@router.get("/{name}")
def status(caller: Reader) -> TrialStatus:
    """How the trial stands. Statistician or auditor."""
    return caller.trials.status(caller.trial)


@router.get("/{name}/overview")
def blinded_status(caller: Overseer) -> Overview:
    """How the trial stands, with nothing by arm. Manager, statistician or auditor."""
    return overview(caller.ledger())


@router.get("/{name}/patients")
def patients(caller: Reader) -> list[PatientRecord]:
    """Every patient, with arm and outcome. Statistician or auditor."""
    return caller.trials.patients(caller.trial)


@router.get("/{name}/events")
def events(caller: Reader) -> list[Event]:
    """The log. Statistician or auditor."""
    return caller.trials.events(caller.trial)


@router.get("/{name}/trail")
def trail(caller: Reader, wanted: Annotated[TrailFilter, Query()]) -> list[TrailRow]:
    """The log with old and new values, who, when and why. Statistician or auditor."""
    return caller.trials.trail(caller.trial, **wanted.model_dump())


@router.get(
    "/{name}/trail.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}}
)
def trail_file(caller: Reader, wanted: Annotated[TrailFilter, Query()]) -> Response:
    """The same as CSV. Statistician or auditor."""
    return download(caller, trail_csv(trail(caller, wanted)), "csv", " trail")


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
    return download(caller, content, format)


def download(caller: Caller, content: bytes, format: Format, what: str = "") -> Response:
    ledger = caller.services.opened(caller.trial)
    name = quote(f"{caller.trial}{what}{' REHEARSAL' if ledger and ledger.rehearsal else ''}")
    disposition = f"attachment; filename*=UTF-8''{name}.{format}"
    return Response(content, 200, {"Content-Disposition": disposition}, _MEDIA[format])
