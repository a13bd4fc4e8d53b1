"""The rules of the queue, with the test playing the workers."""

from importlib.resources import files

import psycopg
import pytest
from hypothesis import given, strategies as st

from policystore import Store
from policystore.costs import Cost
from policystore.workers import claims
from policystore.workers.claims import Outcome
from policystore.workers.jobs import cancel_jobs, list_jobs, retry_jobs
from policystore.workers.pool import share_threads
from policystore.workers.tasks import Work
from tests.workers.processes import age_heartbeats, execute


class Pretender:
    def __init__(self, catalog, memory=10**10):
        self.catalog, self.memory = catalog, memory
        self.id = self.do(claims.register, memory)

    def do(self, action, *arguments):
        with self.catalog.database.transaction() as session:
            return action(session, *arguments)

    def take(self):
        execute(self.catalog, "UPDATE procrastinate_jobs SET scheduled_at = NULL")
        self.do(claims.tend)
        queues = self.do(claims.outlook, self.memory, None).queues
        return self.do(claims.claim, self.id, "here", queues)

    def end(self, job, *outcome):
        return self.do(claims.end, self.id, job.id, Outcome(*outcome))


@pytest.fixture
def worker(catalog, grid):
    Store(catalog).precompute(grid('design = "dp:T=5"'))
    return Pretender(catalog)


def test_the_third_failure_is_the_last_and_keeps_its_reason(catalog, worker):
    endings = [worker.end(worker.take(), "failed", f"fault {each}") for each in range(3)]
    assert endings == ["queued", "queued", "failed"]
    assert worker.take() is None
    (job,) = list_jobs(catalog)
    assert (job.status, job.attempts, job.reason) == ("failed", 3, "fault 2")

    retry_jobs(catalog)
    assert worker.end(worker.take(), "failed", "again") == "queued"


def test_interruptions_are_not_held_against_a_job(worker):
    assert [worker.end(worker.take(), "interrupted") for _ in range(5)] == ["queued"] * 5
    assert worker.end(worker.take(), "refused", "never") == "failed"


def test_a_job_that_kills_its_workers_fails_in_the_end(catalog, worker):
    for _ in range(3):
        job = Pretender(catalog).take()
        assert worker.do(claims.rescue) == []
        age_heartbeats(catalog)
        assert worker.do(claims.rescue) == [job.id]
    (job,) = list_jobs(catalog)
    assert job.status == "failed"
    assert "its worker here died" in job.reason


def test_a_worker_given_up_for_dead_cannot_end_its_successors_job(catalog, worker):
    job = worker.take()
    age_heartbeats(catalog)
    successor = Pretender(catalog)
    successor.do(claims.rescue)
    assert successor.take() == job
    assert not worker.do(claims.beat, worker.id)
    assert worker.end(job, "refused", "too late") is None
    assert successor.end(job, "done") == "done"


def test_a_cancelled_job_of_a_dead_worker_is_not_queued_again(catalog, worker):
    worker.take()
    cancel_jobs(catalog)
    age_heartbeats(catalog)
    worker.do(claims.rescue)
    assert list_jobs(catalog)[0].status == "cancelled"


def test_a_study_waits_for_every_table_of_its_design(catalog, grid):
    text = 'design = "whittle:T=5,prior_a=2:5"\n[[grid.evaluate]]\ntheta = [0.5, 0.7]'
    Store(catalog).precompute(grid(text))
    worker = Pretender(catalog)
    for job in worker.take(), worker.take():
        assert job.task == "solve"
        assert worker.take() is None
        worker.end(job, "done")
    assert worker.take().task == "evaluate"


def test_too_large_is_judged_by_the_largest_live_worker(catalog, grid):
    Store(catalog).precompute(grid('design = "dp:T=5"'))
    small = Pretender(catalog, memory=1000)
    small.do(claims.tend)
    assert "no worker has" in list_jobs(catalog)[0].reason
    Pretender(catalog)
    small.do(claims.tend)
    assert list_jobs(catalog)[0].reason is None


@given(st.lists(st.floats(0, 1e7), min_size=1, max_size=32), st.integers(0, 100))
def test_threads_are_shared_out_exactly(seconds, spare):
    threads = share_threads(seconds, len(seconds) + spare)
    assert sum(threads) == len(seconds) + spare
    assert min(threads) >= 1


@given(st.integers(1, 10**18))
def test_the_memory_set_aside_is_enough_and_not_much_more(memory):
    assert memory <= Work("solve", "", Cost(0, memory, 0)).memory <= memory * 1.1


OBJECTS = """
    SELECT proname, regexp_replace(prosrc, '\\s+', '', 'g') FROM pg_proc
    UNION SELECT attrelid::regclass::text, attname || atttypid::regtype FROM pg_attribute
        JOIN pg_class ON oid = attrelid WHERE attnum > 0 AND NOT attisdropped AND relkind = 'r'
    UNION SELECT enumtypid::regtype::text, enumlabel FROM pg_enum
    UNION SELECT indexname, indexdef FROM pg_indexes
    UNION SELECT tgname, pg_get_triggerdef(oid) FROM pg_trigger WHERE NOT tgisinternal
"""


def test_the_migrations_give_the_schema_of_the_pinned_procrastinate(new_database):
    def objects(connection):
        return {row for row in connection.execute(OBJECTS) if "procrastinate" in row[0]}

    with psycopg.connect(new_database()) as ours, psycopg.connect(new_database(True)) as theirs:
        theirs.execute((files("procrastinate.sql") / "schema.sql").read_text())
        assert len(objects(theirs)) > 50
        assert objects(ours) == objects(theirs)
