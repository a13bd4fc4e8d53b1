"""procrastinate's schema as of its release 3.10, our jobs and workers, and the view `jobs`.

procrastinate ships its whole history of migrations. This one replays that history up to a fixed
file and checks its hash, so a later procrastinate cannot change what it does.
"""

import hashlib
import re
from importlib.metadata import distribution
from pathlib import Path

from alembic import op

revision = "0004"
down_revision = "0003"

LAST_FILE = "03.04.00_50_post_add_retry_failed_job_procedure.sql"
HISTORY_SHA256 = "aa547ddb30de271d8b64f5b0063e38a265ab0f2c610d8837eedb8cd4c5095342"

# A label cannot be used in the transaction that adds it, so the two enums are made whole at once.
ENUM_STATEMENTS = re.compile(r"^(CREATE TYPE \w+ AS ENUM|ALTER TYPE \w+ ADD VALUE)[^;]*;", re.M)
# Every database has PL/pgSQL already, and managed servers refuse the statement even so.
EXTENSION = "CREATE EXTENSION IF NOT EXISTS plpgsql WITH SCHEMA pg_catalog;"
ENUMS = """
CREATE TYPE procrastinate_job_status AS ENUM (
    'todo', 'doing', 'succeeded', 'failed', 'cancelled', 'aborting', 'aborted');
CREATE TYPE procrastinate_job_event_type AS ENUM (
    'deferred', 'started', 'deferred_for_retry', 'failed', 'succeeded', 'cancelled',
    'abort_requested', 'aborted', 'scheduled', 'retried');
"""

SCHEMA = """
CREATE TABLE job (
    id bigint PRIMARY KEY REFERENCES procrastinate_jobs ON DELETE CASCADE,
    fingerprint text NOT NULL UNIQUE,
    design text NOT NULL,
    needs text[] NOT NULL,
    seconds double precision NOT NULL,
    memory bigint NOT NULL,
    disk bigint NOT NULL,
    too_large boolean NOT NULL DEFAULT false,
    failures integer NOT NULL DEFAULT 0,
    reason text,
    worker text,
    queued_at timestamptz NOT NULL DEFAULT now(),
    started_at timestamptz,
    finished_at timestamptz
);

CREATE TABLE worker (
    id bigint PRIMARY KEY REFERENCES procrastinate_workers ON DELETE CASCADE,
    memory bigint NOT NULL
);
"""

STATUS = """
    CASE entry.status WHEN 'todo' THEN 'queued' WHEN 'doing' THEN 'running'
        WHEN 'succeeded' THEN 'done' WHEN 'failed' THEN 'failed' ELSE 'cancelled' END
"""
REASON = """
    CASE WHEN entry.status <> 'todo' THEN job.reason
        WHEN job.too_large THEN 'no worker has the ' || to_char(
            job.memory / 1e9, 'FM999,999,999,990.00') || ' GB of memory that it needs; '
            'start one on a larger machine, or cancel it'
        WHEN starts_with(entry.queue_name, 'waiting ') THEN 'waiting for its table'
        ELSE job.reason END
"""

# Each column of the view: its name, its expression and its comment.
JOBS = (
    ("id", "job.id", "The number by which a job is retried or cancelled"),
    ("design", "job.design", "The canonical design string; for a solve, that of the table"),
    ("task", "entry.task_name::text", "solve, evaluate or simulate"),
    ("status", STATUS, "queued, running, done, failed or cancelled"),
    ("attempts", "entry.attempts + (entry.status = 'doing')::int", "How often it has been started"),
    ("reason", REASON, "Why it failed, last failed, or cannot start"),
    ("worker", "job.worker", "The host and process that started it last"),
    ("settings", "entry.args -> 'settings'", "The scenarios and options; null for a solve"),
    ("estimated_seconds", "job.seconds", "Estimated time on one core"),
    ("estimated_memory", "job.memory", "The bytes of memory that a worker sets aside for it"),
    ("estimated_disk", "job.disk", "Estimated bytes of shards"),
    ("queued_at", "job.queued_at", "When it was last submitted or retried"),
    ("started_at", "job.started_at", "When its last attempt began"),
    ("finished_at", "job.finished_at", "When it was done, failed or was cancelled"),
)


def procrastinate_history() -> str:
    folder = Path(str(distribution("procrastinate").locate_file("procrastinate/sql/migrations")))
    files = [file for file in sorted(folder.glob("*.sql")) if file.name <= LAST_FILE]
    history = "\n".join(file.read_text(encoding="utf-8") for file in files)
    if hashlib.sha256(history.encode()).hexdigest() != HISTORY_SHA256:
        raise RuntimeError(
            "the installed procrastinate has other migrations; reinstall policystore"
        )
    return history


def upgrade() -> None:
    script = ENUMS + ENUM_STATEMENTS.sub("", procrastinate_history()).replace(EXTENSION, "")
    op.get_bind().exec_driver_sql(script.replace("%", "%%"))
    op.execute(SCHEMA)
    columns = ", ".join(f"{source} AS {name}" for name, source, _ in JOBS)
    op.execute(
        f"CREATE VIEW jobs AS SELECT {columns} FROM job JOIN procrastinate_jobs entry USING (id)"
    )
    op.execute("COMMENT ON VIEW jobs IS 'One row for each piece of work that a grid has queued'")
    for name, _, comment in JOBS:
        op.execute(f"COMMENT ON COLUMN jobs.{name} IS '{comment}'")
