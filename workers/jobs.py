"""Listing, retrying and cancelling jobs."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Row, text
from sqlalchemy.orm import Session

from policystore.catalog import Catalog
from policystore.db import locks
from policystore.errors import ConflictError, InputError, NotFoundError
from policystore.workers.queue import QUEUE_LOCK, WAITING, cancel, requeue, run

STATUSES = ("queued", "running", "done", "failed", "cancelled")


@dataclass(frozen=True)
class Job:
    """A row of the view `jobs`, whose comments describe the fields."""

    id: int
    design: str
    task: str
    status: str
    attempts: int
    reason: str | None
    worker: str | None
    settings: dict[str, Any] | None
    estimated_seconds: float
    estimated_memory: int
    estimated_disk: int
    queued_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


def list_jobs(catalog: Catalog, *statuses: str) -> list[Job]:
    """The jobs with any of the statuses, or all of them, oldest first."""
    for status in statuses:
        if status not in STATUSES:
            raise InputError(f"a job's status is one of {', '.join(STATUSES)}, not {status!r}")
    with catalog.database.transaction() as session:
        return _with_status(session, statuses or STATUSES)


def _with_status(session: Session, statuses: Sequence[str]) -> list[Job]:
    query = "SELECT * FROM jobs WHERE status = ANY(:statuses) ORDER BY id"
    return [Job(**row._mapping) for row in run(session, query, statuses=list(statuses))]


def jobs_by_id(session: Session, ids: Sequence[int]) -> list[Job]:
    query = "SELECT * FROM jobs WHERE id IN (SELECT unnest(CAST(:ids AS bigint[]))) ORDER BY id"
    return [Job(**row._mapping) for row in run(session, query, ids=list(ids))]


def _named(session: Session, ids: Sequence[int], allowed: Sequence[str], verb: str) -> list[Job]:
    found = jobs_by_id(session, [each for each in ids if type(each) is int and 0 < each < 2**63])
    known = {job.id for job in found}
    for each in ids:
        if each not in known:
            raise NotFoundError(f"there is no job {each!r}; `policystore jobs` lists them")
    for job in found:
        if job.status not in allowed:
            raise ConflictError(
                f"job {job.id} is {job.status}, and only one that is {' or '.join(allowed)} can "
                f"be {verb}; nothing was changed, so leave it out"
            )
    return found


def retry_jobs(catalog: Catalog, ids: Sequence[int] | None = None) -> list[Job]:
    """Queue failed or cancelled jobs again, with the solves that they lack. None: all failed."""
    with catalog.database.transaction() as session:
        locks.hold(session, QUEUE_LOCK)
        if ids is None:
            chosen = _with_status(session, ["failed"])
        else:
            chosen = _named(session, ids, ("failed", "cancelled"), "retried")
        rows = run(
            session,
            """
            WITH chosen AS (
                SELECT id, needs FROM job WHERE id IN (SELECT unnest(CAST(:ids AS bigint[]))))
            SELECT id, queue_name, needs FROM job JOIN procrastinate_jobs USING (id)
            WHERE id IN (SELECT id FROM chosen) OR task_name = 'solve' AND design IN (
                SELECT unnest(needs) FROM chosen EXCEPT SELECT key FROM stored_table)
            """,
            ids=[job.id for job in chosen],
        )
        queues = {
            job: (WAITING if needs else "") + queue.removeprefix(WAITING)
            for job, queue, needs in rows
        }
        requeue(session, queues)
        return jobs_by_id(session, list(queues))


def cancel_jobs(catalog: Catalog, ids: Sequence[int] | None = None) -> list[Job]:
    """Cancel jobs, with those that wait for their tables. None: all that are queued or running.

    A running job stays `running` for the moment that its worker takes to stop it.
    """
    with catalog.database.transaction() as session:
        locks.hold(session, QUEUE_LOCK)
        if ids is None:
            chosen = _with_status(session, ("queued", "running"))
        else:
            chosen = _named(session, ids, ("queued", "running"), "cancelled")
        waiting = run(
            session,
            """
            SELECT id FROM job JOIN procrastinate_jobs USING (id), unnest(needs) needed
            WHERE status = 'todo' AND needed IN (SELECT unnest(CAST(:tables AS text[])))
            """,
            tables=[job.design for job in chosen if job.task == "solve"],
        )
        return jobs_by_id(session, cancel(session, {job.id for job in [*chosen, *waiting]}))


class Queue(NamedTuple):
    counts: dict[str, int]  # by status
    seconds_left: float
    notable: Sequence[Row[Any]]  # the latest that are running or have failed


def overview(catalog: Catalog) -> Queue:
    """It names no worker and no reason, which may hold a machine's name or paths."""
    by_status = "SELECT status, count(*), sum(estimated_seconds) FROM jobs GROUP BY status"
    notable = """
        SELECT id, task, design, status FROM jobs WHERE status IN ('running', 'failed')
        ORDER BY status DESC, id DESC LIMIT 50
    """
    with catalog.database.transaction() as session:
        found, listed = (session.execute(text(each)).all() for each in (by_status, notable))
    counts = dict.fromkeys(STATUSES, 0) | {status: count for status, count, _ in found}
    left = sum(seconds for status, _, seconds in found if status in ("queued", "running"))
    return Queue(counts, left, listed)
