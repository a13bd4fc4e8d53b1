"""The worker: one loop that takes jobs that fit, hands them to children and records the outcome.

procrastinate's own loop cannot do here: it takes a fixed number of jobs whatever their memory, and
stops at the first lost heartbeat.
"""

import logging
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from policystore.catalog import Catalog, upkeep
from policystore.costs import format_bytes, format_seconds
from policystore.db.liveness import SILENT_SECONDS, evict_frozen
from policystore.db.transactions import driver_of
from policystore.errors import DatabaseError, ShardError, warn
from policystore.workers import claims
from policystore.workers.claims import Claim, Outcome, QueueOutlook
from policystore.workers.pool import LONG_JOB, Ended, Pool
from policystore.workers.queue import queue_memory

log = logging.getLogger("policystore.worker")

BEAT = 1.0  # seconds between heartbeats
GRACE = 2.0  # seconds for which running jobs may go on after a request to stop
REJOIN = 5.0  # seconds that other workers get to reconnect after an outage
LONGEST_OUTAGE = 120.0  # seconds, for a worker that somebody is waiting for

_RESCUE_EVERY = 2.0
_TIDY_EVERY = 60.0


@dataclass(frozen=True)
class Worked:
    """The jobs that this worker ended, and those that it left queued as too large for it."""

    done: int
    failed: int
    cancelled: int
    too_large: int


class Worker:
    """With `among` it takes only those jobs' submissions, and waits for those jobs alone."""

    def __init__(
        self, catalog: Catalog, threads: int, memory: int, among: list[int] | None = None
    ) -> None:
        self._catalog, self._database = catalog, catalog.database
        self._pool = Pool(catalog.settings, threads, memory)
        self._among = among
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._id: int | None = None
        self._outlook = QueueOutlook([], set(), set())
        self._has_looked = False
        self._unrecorded: list[Ended] = []
        self._tally: Counter[str | None] = Counter()
        self._down_since: float | None = None
        self._last_outage = float("-inf")
        self._due = dict.fromkeys(("beat", "look", "rescue", "tidy"), 0.0)

    def run(
        self, until_empty: bool, stop: threading.Event, watch: Callable[[QueueOutlook], None]
    ) -> Worked:
        """Work until `stop` is set or nothing is left. `watch` is shown the queue now and then."""
        root = self._catalog.folder.root  # or it would index tables that nobody else can read
        pool = self._pool
        log.info(
            "%s: %d threads, %s, in %s", self._name, pool.threads, format_bytes(pool.memory), root
        )
        try:
            while not stop.is_set():
                try:
                    self._step(watch)
                    if until_empty and self._is_finished():
                        break
                except DatabaseError as error:
                    self._note_outage(error, until_empty)
                self._unrecorded += pool.wait(BEAT / 4)
            deadline = time.monotonic() + GRACE
            while pool.running and (left := deadline - time.monotonic()) > 0:
                self._unrecorded += pool.wait(left)
        finally:
            self._leave()
        tally = self._tally
        return Worked(tally["done"], tally["failed"], tally["cancelled"], len(self._outlook.stuck))

    def _is_due(self, chore: str, every: float) -> bool:
        due = time.monotonic() >= self._due[chore]
        if due:
            self._due[chore] = time.monotonic() + every
        return due

    def _is_finished(self) -> bool:
        outlook = self._outlook
        return self._has_looked and not self._pool.running and outlook.active <= outlook.stuck

    def _step(self, watch: Callable[[QueueOutlook], None]) -> None:
        just_ended = bool(self._unrecorded)
        self._record()
        if self._is_due("beat", BEAT):
            self._beat()
        if time.monotonic() > self._last_outage + REJOIN and self._is_due("rescue", _RESCUE_EVERY):
            self._rescue()
        self._fill()
        if self._is_due("look", BEAT) or (just_ended and not self._pool.running):
            self._look()
            watch(self._outlook)
            self._fill()
        if self._is_due("tidy", _TIDY_EVERY):
            self._tidy()
        if self._down_since is not None:
            self._down_since = None
            log.warning("the database is back")

    def _record(self) -> None:
        """Write down the outcomes. They are kept through an outage."""
        while self._unrecorded:
            running, outcome, warned = self._unrecorded[0]
            if outcome.kind == "failed" and running.started < self._last_outage:
                outcome = Outcome("interrupted", outcome.reason)
            with self._database.transaction() as session:
                status = claims.end(session, self._id, running.claim.id, outcome)
            self._unrecorded.pop(0)
            self._tally[status] += 1
            took = format_seconds(time.monotonic() - running.started)
            why = f": {outcome.reason}" if outcome.reason else ""
            log.info("%s: %s after %s%s", running.claim, status or "taken over", took, why)
            warn(*warned)
            if outcome.kind != "done":
                self._due["tidy"] = time.monotonic() + BEAT

    def _beat(self) -> None:
        """Show that we live, and make what we run agree with what the queue says is ours.

        A job is stopped if it is cancelled or no longer ours, and handed back if it is frozen.
        """
        with self._database.transaction() as session:
            worker = self._id
            if worker is None or not claims.beat(session, worker):
                worker = claims.register(session, self._pool.memory)
            held = claims.held(session, worker)
            for job in held.keys() - self._pool.running.keys():  # a commit that we never heard of
                claims.end(session, worker, job, Outcome("interrupted"))
        self._id = worker
        for job, running in list(self._pool.running.items()):
            if held.get(job, True) or running.child.frozen_for() > SILENT_SECONDS:
                self._unrecorded.append(self._pool.interrupt(job))
        self._record()

    def _rescue(self) -> None:
        with self._database.transaction() as session:
            evict_frozen(driver_of(session.connection()), from_trials=False)
            rescued = claims.rescue(session)
        for job in rescued:
            log.info("job %d: taken back from a dead worker", job)
            self._due["tidy"] = 0.0

    def _look(self) -> None:
        started = time.monotonic()
        with self._database.transaction() as session:
            claims.tend(session)
        with self._database.transaction() as session:
            self._outlook = claims.outlook(session, self._pool.memory, self._among)
        self._has_looked = True
        # A long queue takes longer to look over, so it is looked over less often.
        self._due["look"] = time.monotonic() + max(BEAT, 20 * (time.monotonic() - started))

    def _fill(self) -> None:
        """Start as many jobs as the free cores and memory allow."""
        pool, taken = self._pool, list[Claim]()
        if self._id is None or not (pool.free_places and self._outlook.queues):
            return
        with self._database.transaction() as session:
            if not claims.beat(session, self._id):  # we were given up for dead since the last
                self._due["beat"] = 0.0
                return
            while len(taken) < pool.free_places and all(job.seconds < LONG_JOB for job in taken):
                free = pool.free_memory - sum(job.memory for job in taken)
                queues = [name for name in self._outlook.queues if queue_memory(name) <= free]
                if not (job := queues and claims.claim(session, self._id, self._name, queues)):
                    break
                taken.append(job)
        for running in pool.start(taken):
            log.info("%s: started on %d thread(s)", running.claim, running.threads)

    def _tidy(self) -> None:
        with suppress(
            OSError, ShardError
        ):  # a folder that cannot be used fails the jobs, with the reason
            upkeep.clear_stagings(self._catalog)

    def _note_outage(self, error: DatabaseError, awaited: bool) -> None:
        self._last_outage = time.monotonic()
        self._due["beat"] = 0.0
        if self._down_since is None:
            self._down_since = self._last_outage
            log.warning("waiting for the database: %s", error)
        elif awaited and self._last_outage - self._down_since > LONGEST_OUTAGE:
            raise error

    def _leave(self) -> None:
        """Hand back what is still running. If the database is down, other workers rescue it."""
        killed = self._pool.close()
        self._unrecorded += killed
        with suppress(DatabaseError, OSError, ShardError):
            self._record()
            if self._id is not None:
                with self._database.transaction() as session:
                    claims.unregister(session, self._id)
            self._tidy()
            # The server takes a moment to notice that a child has gone, and to drop its lock.
            deadline = time.monotonic() + GRACE
            while killed and self._catalog.folder.stagings() and time.monotonic() < deadline:
                time.sleep(0.05)
                self._tidy()
