"""Advisory locks by name, which hold across every machine that shares the database."""

import hashlib
import time

from sqlalchemy import Connection, func, select
from sqlalchemy.orm import Session

FILES_LOCK = "shard files"
"""Held shared to add or to copy shards, and alone to delete them."""


def lock_id(name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"policystore {name}".encode()).digest()[:8], signed=True)


def hold(transaction: Session | Connection, name: str) -> None:
    """Wait for a lock, and keep it until the transaction ends.

    It asks again and again, and joins no queue. In a queue, one who froze would be handed the lock
    all the same, and those who could share the lock would wait behind.
    """
    while not try_hold(transaction, name):
        time.sleep(0.05)


def try_hold(transaction: Session | Connection, name: str) -> bool:
    """Take a lock until the transaction ends, if nobody else has it."""
    return bool(transaction.scalar(select(func.pg_try_advisory_xact_lock(lock_id(name)))))


def share(transaction: Session, name: str) -> None:
    """Wait until nobody has a lock alone, and keep it from them until the transaction ends."""
    transaction.execute(select(func.pg_advisory_xact_lock_shared(lock_id(name))))
