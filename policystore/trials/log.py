"""Trials in PostgreSQL: reading a log, and adding to it under the trial's lock."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import func, select, text
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from policystore.catalog import Catalog, StoredTable
from policystore.errors import ConflictError, NotFoundError, ShardError
from policystore.rules import Rule, build_rule
from policystore.trials import chain, randomness
from policystore.trials.chain import START, BrokenLogError, Event, Head, Link, Step
from policystore.trials.entries import patient_key, trial_name
from policystore.trials.ledger import Ledger
from policystore.trials.models import KeyRow, TrialRow

# The commit waits for the disk whatever the server's default, and no stalled client holds up a
# trial for long. Any setting but `off` waits, and some also wait for a standby: those are kept.
CAREFULLY = text("""
    SELECT set_config('synchronous_commit',
            coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true),
        set_config('lock_timeout', '90s', true),
        set_config('idle_in_transaction_session_timeout', '60s', true)
""")
_LOCK = text("""
    SELECT id, key FROM trial LEFT JOIN trial_key ON trial_id = id
    WHERE name = :name FOR NO KEY UPDATE OF trial
""")
# One statement, so that the head and the events are of one moment.
_READ = text("""
    SELECT events, head, clock_timestamp() AS now, number, hash, body, sequence, patient_key
    FROM trial LEFT JOIN trial_event ON trial_id = id AND number > :after
    WHERE name = :name ORDER BY number
""")
_APPEND = text("""
    INSERT INTO trial_event (trial_id, number, hash, body, sequence, patient_key)
    VALUES (:trial_id, :number, :hash, :body, :sequence, :patient_key)
""")

Columns = tuple[int, int | None, str | None]


@dataclass(frozen=True)
class Stored:
    """A trial's rows as they stand, not yet checked."""

    head: Head
    links: list[Link]
    columns: list[Columns]
    now: datetime


@dataclass(frozen=True)
class Draft:
    """A trial under its lock. What is added is committed together, or not at all."""

    ledger: Ledger
    key: bytes = field(repr=False)
    actor: str
    now: datetime
    events: list[Event] = field(default_factory=list)

    def add(self, step: Step | None) -> bool:
        """Returns whether there was a step to add."""
        if step is not None:
            self.events.append(chain.seal(self.ledger.head, step, self.actor, self.now))
            self.ledger.apply(self.events[-1])
        return step is not None


def columns_of(event: Event) -> Columns:
    """What an event's row repeats of its body."""
    if event.kind != "allocated":
        return event.number, None, None
    return event.number, event.details["sequence"], patient_key(event.details["patient"])


def pin_of(row: StoredTable) -> dict[str, Any]:
    """A table as a trial's first event names it."""
    return {"design": row.key, "shards": [shard.sha256 for shard in row.shards]}


class TrialLog:
    """Remembers each trial that it has read, and fetches only what is new. Safe across threads."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._ledgers: dict[str, Ledger] = {}
        self._rules: dict[str, Rule] = {}

    def names(self) -> list[str]:
        with self._catalog.database.transaction() as session:
            return list(session.scalars(select(TrialRow.name).order_by(TrialRow.name)))

    def stored(self, name: str) -> Stored:
        with self._catalog.database.transaction() as session:
            return _fetch(session, trial_name(name), 0)

    def key(self, name: str) -> bytes:
        query = select(KeyRow.key).join(TrialRow).where(TrialRow.name == trial_name(name))
        with self._catalog.database.transaction() as session:
            return session.scalar(query) or b""

    def read(self, name: str) -> Ledger:
        """The trial as it is now. Do not change the ledger: it is shared."""
        name = trial_name(name)
        known = self._ledgers.get(name)
        with self._catalog.database.transaction() as session:
            stored = _fetch(session, name, known.head.events if known else 0)
        return self._catch_up(name, known, stored)

    def recall(self, name: str) -> Ledger:
        """The trial as it was last read, which serves for what never changes."""
        return self._ledgers.get(name) or self.read(name)

    def _catch_up(self, name: str, known: Ledger | None, stored: Stored) -> Ledger:
        if known and stored.head.events < known.head.events:
            chain.check_end(stored.head, known.head)
        ledger = known.copy() if known and stored.links else known
        for event in chain.follow(stored.links, known.head if known else START):
            try:
                if ledger is None:
                    ledger = Ledger(
                        event, self._catalog.design(event.details["design"], files=False)
                    )
                else:
                    ledger.apply(event)
            except (LookupError, TypeError, ValueError):
                raise BrokenLogError(event.number, "does not fit the events before it") from None
        if ledger is None or ledger.name != name:
            raise BrokenLogError(1, f"was removed, or did not create trial {name}")
        chain.check_end(ledger.head, stored.head)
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

    def rule(self, ledger: Ledger) -> Rule:
        if ledger.name not in self._rules:
            tables = [self._catalog.open(row) for row in self.tables(ledger.created)]
            self._rules[ledger.name] = build_rule(ledger.design, tables)
        return self._rules[ledger.name]

    def create(self, step: Step, key: bytes, rows: list[StoredTable], actor: str) -> None:
        name = step.details["name"]
        new = insert(TrialRow).values(name=name, events=START.events, head=START.hash)
        with self._catalog.database.transaction() as session:
            session.execute(CAREFULLY)
            trial_id = session.scalar(new.on_conflict_do_nothing().returning(TrialRow.id))
            if trial_id is None:
                raise name_taken(name)
            session.add(KeyRow(trial_id=trial_id, key=key))
            for row in rows:
                self._catalog.pin(session, row, f"trial {name}")
            now = session.execute(select(func.clock_timestamp())).scalar_one()
            _append(session, trial_id, [chain.seal(START, step, actor, now)])

    @contextmanager
    def writing(self, name: str, actor: str) -> Iterator[Draft]:
        """Lock the trial. By the end of the block, what was added to the draft is on disk."""
        name = self.recall(name).name  # a long log is read before the lock, not under it
        with self._catalog.database.transaction() as session:
            session.execute(CAREFULLY)
            locked = session.execute(_LOCK, {"name": name}).first()
            if locked is None:
                raise unknown_trial(name)
            known = self._ledgers[name]
            stored = _fetch(session, name, known.head.events)
            ledger = self._catch_up(name, known, stored)
            if randomness.commitment(locked.key or b"") != ledger.created.details["commitment"]:
                raise BrokenLogError(1, "commits to another key than the one that is stored")
            draft = Draft(ledger.copy(), locked.key, actor, stored.now)
            yield draft
            _append(session, locked.id, draft.events)


def name_taken(name: str) -> ConflictError:
    return ConflictError(f"there is already a trial {name}; choose another name")


def unknown_trial(name: str) -> NotFoundError:
    return NotFoundError(f"there is no trial {name}; see `policystore trial list`")


def _fetch(session: Session, name: str, after: int) -> Stored:
    rows = session.execute(_READ, {"name": name, "after": after}).all()
    if not rows:
        raise unknown_trial(name)
    events = [row for row in rows if row.number is not None]
    return Stored(
        Head(rows[0].events, rows[0].head),
        [Link(row.hash, row.body) for row in events],
        [(row.number, row.sequence, row.patient_key) for row in events],
        rows[0].now,
    )


def _append(session: Session, trial_id: int, events: list[Event]) -> None:
    names = ("trial_id", "hash", "body", "number", "sequence", "patient_key")
    rows = [(trial_id, *event.link, *columns_of(event)) for event in events]
    if rows:
        session.execute(_APPEND, [dict(zip(names, row, strict=True)) for row in rows])
