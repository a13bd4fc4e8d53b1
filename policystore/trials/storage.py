"""Trials in PostgreSQL: reading a log, and adding to it under the trial's lock."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import psycopg
from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert

from policystore.allocation import Rule, build_rule
from policystore.catalog import Catalog, StoredTable
from policystore.db.liveness import Driver, evict_frozen
from policystore.db.transactions import LOCK_SECONDS, commit_durably, driver_of
from policystore.errors import ConflictError, DatabaseError, NotFoundError, ShardError
from policystore.files.coding import actor_name, patient_key, trial_name
from policystore.trials import hash_chain, randomness
from policystore.trials.hash_chain import START, BrokenLogError, Event, Head, Link, Step
from policystore.trials.models import KeyRow, TrialRow
from policystore.trials.next_events import consequence
from policystore.trials.state import TrialState

_LOCK = """
    WITH locked AS MATERIALIZED (
        SELECT id, key FROM trial LEFT JOIN trial_key ON trial_id = id
        WHERE name = %s FOR NO KEY UPDATE OF trial)
    SELECT id, key, set_config('lock_timeout', %s, true) FROM locked
"""
_IN_QUEUE = 5  # seconds
# One statement, so that the head and the events are of one moment.
_READ = """
    SELECT events, head, extract(epoch FROM clock_timestamp())::float8,
        hash, body, number, sequence, patient_key
    FROM trial LEFT JOIN trial_event ON trial_id = id AND number > %s
    WHERE name = %s ORDER BY number
"""
_APPEND = """
    INSERT INTO trial_event (trial_id, hash, body, number, sequence, patient_key)
    VALUES (%s, %s, %s, %s, %s, %s)
"""

Columns = tuple[int, int | None, str | None]


@dataclass(frozen=True)
class StoredLog:
    """A trial's rows as they stand, not yet checked."""

    head: Head
    links: list[Link]
    columns: list[Columns]
    now: datetime


@dataclass(frozen=True)
class Transaction:
    """A trial under its lock. What is added is committed together, or not at all."""

    ledger: TrialState
    key: bytes = field(repr=False)
    actor: str
    now: datetime
    events: list[Event] = field(default_factory=list)

    def add(self, step: Step | None) -> bool:
        """Add the step, and any that must follow it. Returns whether there was one."""
        if step is not None:
            self.events.append(hash_chain.seal(self.ledger.head, step, self.actor, self.now))
            self.ledger.apply(self.events[-1])
            self.add(consequence(self.ledger))
        return step is not None


class RetiredError(ConflictError):
    """The store takes no more events."""


def columns_of(event: Event) -> Columns:
    """What an event's row repeats of its body."""
    if event.kind not in hash_chain.ALLOCATIONS:
        return event.number, None, None
    return event.number, event.details["sequence"], patient_key(event.details["patient"])


def pin_of(row: StoredTable) -> dict[str, Any]:
    """A table as a trial's first event names it."""
    return {"design": row.key, "shards": [shard.sha256 for shard in row.shards]}


class TrialLog:
    """Remembers each trial that it has read, and fetches only what is new. Safe across threads."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._ledgers: dict[str, TrialState] = {}
        self._rules: dict[str, Rule] = {}

    def names(self) -> list[str]:
        with self._catalog.database.transaction() as session:
            return list(session.scalars(select(TrialRow.name).order_by(TrialRow.name)))

    def stored(self, name: str) -> StoredLog:
        with self._catalog.database.direct() as driver:
            return _fetch(driver, trial_name(name), 0)

    def key(self, name: str) -> bytes:
        query = select(KeyRow.key).join(TrialRow).where(TrialRow.name == trial_name(name))
        with self._catalog.database.transaction() as session:
            return session.scalar(query) or b""

    def read(self, name: str) -> TrialState:
        """The trial as it is now. Do not change the ledger: it is shared."""
        name = trial_name(name)
        known = self._ledgers.get(name)
        with self._catalog.database.direct() as driver:
            stored = _fetch(driver, name, known.head.events if known else 0)
        return self._catch_up(name, known, stored)

    def recall(self, name: str) -> TrialState:
        """The trial as it was last read, which serves for what never changes."""
        return self._ledgers.get(name) or self.read(name)

    def _catch_up(self, name: str, known: TrialState | None, stored: StoredLog) -> TrialState:
        if known and stored.head.events < known.head.events:
            hash_chain.check_end(stored.head, known.head)
        ledger = known.copy() if known and stored.links else known
        for event in hash_chain.follow(stored.links, known.head if known else START):
            try:
                if ledger is None:
                    ledger = TrialState(
                        event, self._catalog.design(event.details["design"], files=False)
                    )
                else:
                    ledger.apply(event)
            except (AttributeError, LookupError, TypeError, ValueError):
                raise BrokenLogError(event.number, "does not fit the events before it") from None
        if ledger is None or ledger.name != name:
            raise BrokenLogError(1, f"was removed, or did not create trial {name}")
        hash_chain.check_end(ledger.head, stored.head)
        self._ledgers[name] = ledger
        return ledger

    def tables(self, created: Event) -> list[StoredTable]:
        """The rows of a trial's tables, which must be the ones that it pinned."""
        rows = []
        for pin in created.details["tables"]:
            row = self._catalog.find(pin["design"])
            if row is None or pin_of(row) != pin:
                raise ShardError(
                    f"the stored table {pin['design']} is not the one that the trial pinned; "
                    "restore the store from a backup"
                )
            rows.append(row)
        return rows

    def rule(self, ledger: TrialState) -> Rule:
        if ledger.name not in self._rules:
            tables = [self._catalog.open(row) for row in self.tables(ledger.created)]
            self._rules[ledger.name] = build_rule(ledger.design, tables)
        return self._rules[ledger.name]

    def create(self, step: Step, key: bytes, rows: list[StoredTable], actor: str) -> None:
        name = step.details["name"]
        new = insert(TrialRow).values(name=name, events=START.events, head=START.hash)
        with self._catalog.database.transaction() as session:
            commit_durably(driver := driver_of(session.connection()))
            trial_id = session.scalar(new.on_conflict_do_nothing().returning(TrialRow.id))
            if trial_id is None:
                raise name_taken(name)
            session.add(KeyRow(trial_id=trial_id, key=key))
            for row in rows:
                self._catalog.pin(session, row, f"trial {name}")
            now = _fetch(driver, name, 0).now
            _append(driver, trial_id, [hash_chain.seal(START, step, actor, now)])

    @contextmanager
    def writing(self, name: str, actor: str | None) -> Iterator[Transaction]:
        """Lock the trial. By the end of the block, what was added to the draft is on disk."""
        actor = actor_name(actor)
        name = self.recall(name).name  # a long log is read before the lock, not under it
        with self._catalog.database.direct() as driver:
            (trial_id, key), known = _lock(driver, name), self._ledgers[name]
            stored = _fetch(driver, name, known.head.events)
            ledger = self._catch_up(name, known, stored)
            if randomness.commitment(key or b"") != ledger.created.details["commitment"]:
                raise BrokenLogError(1, "commits to another key than the one that is stored")
            draft = Transaction(ledger.copy(), key, actor, stored.now)
            yield draft
            _append(driver, trial_id, draft.events)


def name_taken(name: str) -> ConflictError:
    return ConflictError(f"there is already a trial {name}; choose another name")


def unknown_trial(name: str) -> NotFoundError:
    return NotFoundError(f"there is no trial {name}; see `policystore trial list`")


def _lock(driver: Driver, name: str) -> tuple[int, bytes]:
    """The trial's id and key, once its lock is ours.

    A place in the queue for the lock lapses and must be taken again. Otherwise a frozen service's
    many waiting connections would each be handed the lock in turn.
    """
    for _ in range(LOCK_SECONDS // _IN_QUEUE):
        commit_durably(driver, _IN_QUEUE)
        try:
            for trial_id, key, _ in driver.execute(_LOCK, (name, f"{LOCK_SECONDS}s")):
                return trial_id, key
            raise unknown_trial(name)
        except psycopg.errors.LockNotAvailable:
            driver.rollback()
            evict_frozen(driver, from_trials=True)
    raise DatabaseError(
        f"trial {name} has been busy for {LOCK_SECONDS} s; nothing was done, so try again"
    )


def _fetch(driver: Driver, name: str, after: int) -> StoredLog:
    rows = driver.execute(_READ, (after, name)).fetchall()
    if not rows:
        raise unknown_trial(name)
    count, head, now = rows[0][:3]
    events = [row[3:] for row in rows if row[3] is not None]
    links, columns = [Link(*row[:2]) for row in events], [row[2:] for row in events]
    return StoredLog(Head(count, head), links, columns, datetime.fromtimestamp(now, UTC))


def _append(driver: Driver, trial_id: int, events: list[Event]) -> None:
    try:
        for event in events:
            driver.execute(_APPEND, (trial_id, *event.link, *columns_of(event)))
    except psycopg.errors.ObjectNotInPrerequisiteState:
        raise RetiredError(
            "this store is retired, as its trials have moved to another, so nothing was done; "
            "use the new store, or ask the trial office where it is"
        ) from None
