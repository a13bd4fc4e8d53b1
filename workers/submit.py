"""Finding which of a plan's work is stored or queued already, and queueing the rest."""

import secrets
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from procrastinate.jobs import Job
from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session

from policystore.catalog import Catalog
from policystore.catalog.catalog import store_penalties
from policystore.catalog.models import Shard, StoredTable
from policystore.db import locks
from policystore.results import storage
from policystore.workers.expansion import Expansion
from policystore.workers.models import JobRow
from policystore.workers.queue import QUEUE_LOCK, manager, queue_name, requeue, run
from policystore.workers.searches import SEARCHES
from policystore.workers.tasks import Work

_ANALYSED_FROM = 500


@dataclass(frozen=True)
class Planned:
    """One piece of a grid's work. `found` is `stored`, `queued` or, if it was neither, `new`."""

    job: int | None
    design: str
    task: str
    found: str
    settings: dict[str, Any] | None
    estimated_seconds: float
    estimated_memory: int
    estimated_disk: int


def submit(catalog: Catalog, plan: Expansion, dry_run: bool) -> list[Planned]:
    """Queue all that is new, in one transaction. The longest go first, which ends soonest."""
    work = sorted(plan.work.values(), key=lambda each: (each.task != "solve", -each.cost.seconds))
    with catalog.database.transaction() as session:
        if not dry_run:
            locks.hold(session, QUEUE_LOCK)
        # In this order, a job that ends meanwhile is seen as either queued or stored.
        jobs, active, done = _known_jobs(session, work)
        stored = _stored_tables(catalog, session, work) | _stored_results(catalog, work)
        stored |= done & {each.fingerprint for each in work if each.task in SEARCHES}
        skipped = stored | active
        new = [each for each in work if each.fingerprint not in skipped]
        if not dry_run:
            for penalties in plan.penalties.values():
                store_penalties(session, penalties)
            jobs |= _enqueue(session, new, jobs)
    return [_planned(each, jobs, stored, active, dry_run) for each in work]


def _planned(
    work: Work, jobs: dict[str, int], stored: set[str], active: set[str], dry_run: bool
) -> Planned:
    name = work.fingerprint
    if name in active:
        found, job = "queued", jobs[name]
    elif name in stored:
        found, job = "stored", None
    else:
        found, job = "new", None if dry_run else jobs[name]
    return Planned(
        job=job,
        design=work.design,
        task=work.task,
        found=found,
        settings=work.settings,
        estimated_seconds=work.cost.seconds,
        estimated_memory=work.memory,
        estimated_disk=work.disk,
    )


def _known_jobs(session: Session, work: list[Work]) -> tuple[dict[str, int], set[str], set[str]]:
    """The ids of the jobs for this work so far; which are not yet over; and which succeeded."""
    query = """
        SELECT fingerprint, id, status IN ('todo', 'doing') AS active, status = 'succeeded' AS done
        FROM unnest(CAST(:fingerprints AS text[])) asked (fingerprint)
        JOIN job USING (fingerprint) JOIN procrastinate_jobs USING (id)
    """
    rows = run(session, query, fingerprints=[each.fingerprint for each in work])
    active = {row.fingerprint for row in rows if row.active}
    done = {row.fingerprint for row in rows if row.done}
    return {row.fingerprint: row.id for row in rows}, active, done


def _stored_results(catalog: Catalog, work: list[Work]) -> set[str]:
    studies = {each.fingerprint: each.request for each in work if each.request}
    found = storage.find(catalog, list(studies.values()))
    return {
        name
        for (name, request), stored in zip(studies.items(), found, strict=True)
        if len(stored) == len(request.scenarios)
    }


def _stored_tables(catalog: Catalog, session: Session, work: list[Work]) -> set[str]:
    tables = tables_present(catalog, session, [each.design for each in work])
    return {each.fingerprint for each in work if each.task == "solve" and tables.get(each.design)}


def tables_present(catalog: Catalog, session: Session, keys: Iterable[str]) -> dict[str, bool]:
    """For each of the tables that is indexed, whether its files are here with the right sizes."""
    wanted, present, root = set(keys), dict[str, bool](), catalog.folder.root
    for key, path, size in session.execute(
        select(StoredTable.key, Shard.path, Shard.bytes).join(StoredTable.shards)
    ):
        if key in wanted:
            whole = False
            with suppress(OSError):
                whole = (root / path).stat().st_size == size
            present[key] = present.get(key, True) and whole
    return present


def _enqueue(session: Session, new: list[Work], jobs: dict[str, int]) -> dict[str, int]:
    """Put back the jobs that have ended, and defer the others. Returns the ids of the latter."""
    submission = secrets.token_hex(4)

    def queue(work: Work) -> str:
        return queue_name(submission, work.memory, waiting=bool(work.needs))

    again = {jobs[each.fingerprint]: each for each in new if each.fingerprint in jobs}
    requeue(session, {job: queue(each) for job, each in again.items()})
    if again:
        session.execute(update(JobRow), [_row(job, each) for job, each in again.items()])
    fresh = [each for each in new if each.fingerprint not in jobs]
    if not fresh:
        return {}
    deferred = manager(session).batch_defer_jobs([_job(each, queue(each)) for each in fresh])
    rows = [_row(job.id, each) for job, each in zip(deferred, fresh, strict=True)]
    session.execute(insert(JobRow), rows)
    if len(rows) >= _ANALYSED_FROM:  # or every fetch would sort the queue until autovacuum came
        run(session, "ANALYZE procrastinate_jobs, job")
    return {row["fingerprint"]: row["id"] for row in rows}


def _job(work: Work, queue: str) -> Job:
    arguments: dict[str, Any] = {"design": work.design}
    if work.settings is not None:
        arguments["settings"] = work.settings
    return Job(
        queue=queue, task_name=work.task, task_kwargs=arguments, lock=None, queueing_lock=None
    )


def _row(job: int | None, work: Work) -> dict[str, Any]:
    return {
        "id": job,
        "fingerprint": work.fingerprint,
        "design": work.design,
        "needs": list(work.needs),
        "seconds": work.cost.seconds,
        "memory": work.memory,
        "disk": work.disk,
    }
