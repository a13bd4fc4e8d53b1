"""A worker's side of the queue: its heartbeat, taking and ending jobs, and tending the rest.

Every ending checks that the job is still this worker's, so one that was given up for dead
cannot disturb its successor.
"""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from procrastinate.jobs import Status
from sqlalchemy import func
from sqlalchemy.orm import Session

from policystore.db import locks
from policystore.workers.models import JobRow, WorkerRow
from policystore.workers.queue import QUEUE_LOCK, WAITING, manager, now, run

DEAD_AFTER = 15.0  # seconds without a heartbeat
RETRY_DELAYS = (1.0, 5.0)  # seconds after each failure; the next failure is the last


@dataclass(frozen=True)
class Claim:
    id: int
    task: str
    arguments: dict[str, Any]
    seconds: float
    memory: int

    def __str__(self) -> str:
        return f"job {self.id}, {self.task} {self.arguments['design']}"


@dataclass(frozen=True)
class Outcome:
    """`refused` would only happen again; `interrupted` is no fault of the job's."""

    kind: str  # done, failed, refused or interrupted
    reason: str | None = None


def register(session: Session, memory: int) -> int:
    worker = now(manager(session).register_worker())
    session.add(WorkerRow(id=worker, memory=memory))
    session.flush()
    return worker


def unregister(session: Session, worker: int) -> None:
    now(manager(session).unregister_worker(worker))


def beat(session: Session, worker: int) -> bool:
    """Record a heartbeat. False if the worker has been given up for dead."""
    now(manager(session).update_heartbeat(worker))
    return session.get(WorkerRow, worker) is not None


def held(session: Session, worker: int) -> dict[int, bool]:
    """The jobs that are running in the worker's name, and whether each is to be cancelled."""
    query = """
        SELECT id, abort_requested FROM procrastinate_jobs
        WHERE worker_id = :worker AND status = 'doing'
    """
    return dict(run(session, query, worker=worker))


def claim(session: Session, worker: int, name: str, queues: list[str]) -> Claim | None:
    """Take the oldest job in the queues."""
    job = now(manager(session).fetch_job(queues, worker))
    if job is None:
        return None
    ((seconds, memory),) = run(
        session,
        """
        UPDATE job SET worker = :name, started_at = now(), too_large = false WHERE id = :id
        RETURNING seconds, memory
        """,
        id=job.id,
        name=name,
    )
    return Claim(
        id=int(job.id or 0),
        task=job.task_name,
        arguments=job.task_kwargs,
        seconds=seconds,
        memory=memory,
    )


def end(session: Session, worker: int | None, job: int, outcome: Outcome) -> str | None:
    """Record how an attempt ended. Returns the job's status, or None if it is another's by now."""
    query = """
        SELECT abort_requested, now() FROM procrastinate_jobs WHERE id = :job AND status = 'doing'
        AND worker_id IS NOT DISTINCT FROM CAST(:worker AS bigint) FOR UPDATE
    """
    for cancelled, moment in run(session, query, job=job, worker=worker):
        row = session.get_one(JobRow, job)
        row.reason = outcome.reason
        row.failures += outcome.kind == "failed"
        if outcome.kind == "done":
            status, ending = "done", Status.SUCCEEDED
        elif cancelled:
            status, ending, row.reason = "cancelled", Status.ABORTED, None
        elif outcome.kind == "refused" or row.failures > len(RETRY_DELAYS):
            status, ending = "failed", Status.FAILED
        else:
            delay = RETRY_DELAYS[row.failures - 1] if outcome.kind == "failed" else 0
            manager(session).retry_job_by_id(job, moment + timedelta(seconds=delay))
            return "queued"
        now(manager(session).finish_job_by_id_async(job, ending, delete_job=False))
        row.finished_at = func.now()
        return status
    return None


def rescue(session: Session) -> list[int]:
    """Take back the jobs of dead workers. A death counts as a failure: the job may be its cause."""
    if not locks.try_hold(session, QUEUE_LOCK):
        return []
    queue = manager(session)
    now(queue.prune_stalled_workers(DEAD_AFTER))
    stalled = now(queue.get_stalled_jobs(seconds_since_heartbeat=DEAD_AFTER))
    rescued = [int(job.id or 0) for job in stalled if job.worker_id is None]
    for job in rescued:
        name = session.get_one(JobRow, job).worker
        reason = f"its worker {name} died or lost the database; see that worker's log"
        end(session, None, job, Outcome("failed", reason))
    return rescued


_MARK_TOO_LARGE = """
    WITH largest AS (
        SELECT max(memory) AS memory FROM worker JOIN procrastinate_workers USING (id)
        WHERE last_heartbeat > now() - make_interval(secs => :dead_after))
    UPDATE job SET too_large = NOT too_large FROM procrastinate_jobs entry, largest
    WHERE entry.id = job.id AND status = 'todo' AND too_large <> (job.memory > largest.memory)
"""
_RELEASE = """
    WITH active AS MATERIALIZED (
        SELECT id, design, needs, task_name, starts_with(queue_name, :waiting) AS waits
        FROM job JOIN procrastinate_jobs USING (id) WHERE status IN ('todo', 'doing'))
    UPDATE procrastinate_jobs SET queue_name = substr(queue_name, length(:waiting) + 1)
    WHERE id IN (
        SELECT id FROM active WHERE waits
        EXCEPT SELECT id FROM active, unnest(needs) needed
        WHERE waits AND needed IN (SELECT design FROM active WHERE task_name = 'solve'))
"""


def tend(session: Session) -> None:
    """Mark the jobs that no live worker can fit, and release those whose solves have ended."""
    if locks.try_hold(session, QUEUE_LOCK):
        run(session, _MARK_TOO_LARGE, dead_after=DEAD_AFTER)
        run(session, _RELEASE, waiting=WAITING)


@dataclass(frozen=True)
class QueueOutlook:
    """The jobs queued or running. `stuck` ones need more memory, or wait for one that does."""

    queues: list[str]
    active: set[int]
    stuck: set[int]


def outlook(session: Session, memory: int, among: list[int] | None) -> QueueOutlook:
    """What is left of the given jobs for all workers, or else of all jobs for one of this size."""
    rows = run(
        session,
        """
        SELECT id, queue_name, memory, too_large, design, needs, task_name = 'solve'
        FROM job JOIN procrastinate_jobs USING (id) WHERE status IN ('todo', 'doing')
        AND (CAST(:among AS bigint[]) IS NULL OR id IN (SELECT unnest(CAST(:among AS bigint[]))))
        """,
        among=among,
    )
    stuck = {row.id for row in rows if row.memory > memory and (among is None or row.too_large)}
    tables = {row.design for row in rows if row[-1] and row.id in stuck}
    stuck |= {row.id for row in rows if tables and not tables.isdisjoint(row.needs)}
    queues = [name for name in {row.queue_name for row in rows} if not name.startswith(WAITING)]
    return QueueOutlook(queues, {row.id for row in rows}, stuck)
