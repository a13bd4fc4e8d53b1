"""The routes that hold nothing of any trial, and so need no token. None of them solves."""

import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, HTTPException, Query, Request
from sqlalchemy import select

from policystore.catalog import Catalog
from policystore.designs import Design
from policystore.designs.states import parse_state
from policystore.errors import InputError
from policystore.policy import Lookup, Policy
from policystore.results.models import StoredResult
from policystore.results.rows import Result, result_of
from policystore.version import VERSION
from policystore.web.access import services
from policystore.web.problems import DOCUMENTED

MOST_PATIENTS = 100_000
MOST_PATH_STEPS = 20_000
MOST_WAITING = 256
MOST_RESULTS = 1000

_KEPT_SECONDS = 5  # a design's table is looked for again after this long, in case it has gone

router = APIRouter(prefix="/v1", tags=["open"], responses=DOCUMENTED)


class Lookups:
    """Answers on a thread of its own, so that no flood of lookups can crowd out an allocation."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._policy = lru_cache(maxsize=32)(self._open)
        self._thread = CapacityLimiter(1)

    async def answer(self, design: str, state: str) -> Lookup:
        if self._thread.statistics().tasks_waiting >= MOST_WAITING:
            raise HTTPException(
                503, "too many lookups are waiting; try again", {"Retry-After": "1"}
            )
        return await to_thread.run_sync(self._answer, design, state, limiter=self._thread)

    def _answer(self, design: str, state: str) -> Lookup:
        numbers = parse_state(state)
        return self._policy(design, time.monotonic() // _KEPT_SECONDS).lookup(*numbers)

    def _open(self, text: str, period: float) -> Policy:
        design = self._catalog.design(text, files=False)
        _check_work(design)
        return Policy(design, self._catalog.opened(design, solve=False))


def _check_work(design: Design) -> None:
    paths = dict(design.options).get("paths", 0)
    steps = design.block * (100 if isinstance(paths, str) else paths)
    if max(design.size, design.horizon) > MOST_PATIENTS or steps > MOST_PATH_STEPS:
        raise InputError(
            f"the service looks up designs of at most {MOST_PATIENTS:,} patients, with block × "
            f"paths at most {MOST_PATH_STEPS:,}; use `policystore lookup` for this one"
        )


@dataclass(frozen=True)
class Health:
    status: str
    version: str


@router.get("/lookup")
async def lookup(
    request: Request,
    design: Annotated[str, Query(examples=["crdp:T=75"])],
    state: Annotated[str, Query(examples=["3,1,0,2"])],
) -> Lookup:
    """The action and the chance of each arm in a state. The design's table must be stored."""
    return await request.app.state.lookups.answer(design, state)


@router.get("/results")
def results(
    request: Request,
    design: str,
    limit: Annotated[int, Query(ge=1, le=MOST_RESULTS)] = 100,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> list[Result]:
    """What `evaluate` and `simulate` have stored for a design, oldest first."""
    catalog = services(request).catalog
    wanted = StoredResult.design == str(catalog.design(design, files=False))
    query = select(StoredResult).where(wanted).order_by(StoredResult.id).limit(limit).offset(offset)
    with catalog.database.transaction() as session:
        return [result_of(row, by_patient=False, cached=True) for row in session.scalars(query)]


@router.get("/health")
def health(request: Request) -> Health:
    """200 if the database answers, and otherwise 503."""
    with services(request).catalog.database.transaction() as session:
        session.execute(select(1))
    return Health("ok", VERSION)
