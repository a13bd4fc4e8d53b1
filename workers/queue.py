"""procrastinate's queue, used inside our own transactions.

Its job manager defers, fetches, retries and finishes jobs, and tracks heartbeats. Here
it runs on our session, so that its change and ours to the same job commit together.

A queue's name is `<submission> <bytes of memory>`. A worker fetches from those that fit the memory
it has free. `waiting <submission> <bytes>` holds the jobs whose tables are still to be solved.
"""

from collections.abc import Coroutine, Iterable, Sequence
from typing import Any, TypeVar

from procrastinate.connector import BaseConnector
from procrastinate.manager import JobManager
from procrastinate.types import JobToDefer
from psycopg.types.json import Jsonb
from sqlalchemy import CursorResult, text
from sqlalchemy.orm import Session

QUEUE_LOCK = "job queue"
"""Held by whatever changes many jobs at once."""

WAITING = "waiting "

_T = TypeVar("_T")


def queue_name(submission: str, memory: int, waiting: bool) -> str:
    return f"{WAITING if waiting else ''}{submission} {memory}"


def queue_memory(name: str) -> int:
    return int(name.rpartition(" ")[2])


def manager(session: Session) -> JobManager:
    return JobManager(_SessionConnector(session))


def now(call: Coroutine[Any, Any, _T]) -> _T:
    """The result of one of the manager's coroutines. On our connector they never suspend."""
    try:
        call.send(None)
    except StopIteration as finished:
        return finished.value
    raise RuntimeError("the job manager waited for an event loop")


def run(session: Session, statement: str, **arguments: object) -> Sequence[Any]:
    """The rows of a statement, if it has any."""
    result: Any = session.execute(text(statement), arguments)
    return result.all() if result.returns_rows else ()


def requeue(session: Session, queues: dict[int, str]) -> None:
    """Put jobs that have ended back, each in the queue given, with their failures forgiven."""
    run(
        session,
        """
        WITH moved AS (
            UPDATE procrastinate_jobs entry SET status = 'todo', queue_name = chosen.queue,
                abort_requested = false, scheduled_at = NULL, worker_id = NULL
            FROM unnest(CAST(:ids AS bigint[]), CAST(:queues AS text[])) chosen (id, queue)
            WHERE entry.id = chosen.id AND entry.status NOT IN ('todo', 'doing') RETURNING entry.id)
        UPDATE job SET failures = 0, reason = NULL, queued_at = now(), finished_at = NULL
        FROM moved WHERE job.id = moved.id
        """,
        ids=list(queues),
        queues=list(queues.values()),
    )


def cancel(session: Session, ids: Iterable[int]) -> list[int]:
    """Cancel queued jobs and ask running ones to stop, in bulk. Returns those affected."""
    asked = run(
        session,
        """
        SELECT procrastinate_cancel_job_v1(id, abort => true, delete_job => false)
        FROM unnest(CAST(:ids AS bigint[])) id
        """,
        ids=sorted(ids),
    )
    run(
        session,
        """
        UPDATE job SET finished_at = now(), reason = NULL FROM procrastinate_jobs entry
        WHERE entry.id = job.id AND status = 'cancelled' AND finished_at IS NULL
        """,
    )
    return [job for (job,) in asked if job is not None]


class _SessionConnector(BaseConnector):
    def __init__(self, session: Session) -> None:
        self._session = session

    def _execute(self, query: str, arguments: dict[str, Any]) -> CursorResult[Any]:
        if "jobs" in arguments:
            arguments["jobs"] = [_with_json(job) for job in arguments["jobs"]]
        return self._session.connection().exec_driver_sql(query, arguments)

    def get_sync_connector(self) -> BaseConnector:
        return self

    def execute_query(self, query: str, **arguments: object) -> None:
        self._execute(query, arguments)

    def execute_query_one(self, query: str, **arguments: object) -> dict[str, Any]:
        return dict(self._execute(query, arguments).mappings().one())

    def execute_query_all(self, query: str, **arguments: object) -> list[dict[str, Any]]:
        return [dict(row) for row in self._execute(query, arguments).mappings()]

    async def execute_query_async(self, query: str, **arguments: object) -> None:
        self.execute_query(query, **arguments)

    async def execute_query_one_async(self, query: str, **arguments: object) -> dict[str, Any]:
        return self.execute_query_one(query, **arguments)

    async def execute_query_all_async(
        self, query: str, **arguments: object
    ) -> list[dict[str, Any]]:
        return self.execute_query_all(query, **arguments)


def _with_json(job: JobToDefer) -> tuple[Any, ...]:
    return tuple(Jsonb(part) if isinstance(part, dict) else part for part in job)
