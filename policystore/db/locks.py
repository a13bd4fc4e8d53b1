"""Advisory locks by name, which hold across every machine that shares the database."""

import hashlib

from sqlalchemy import Connection, func, select
from sqlalchemy.orm import Session


def lock_id(name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"policystore {name}".encode()).digest()[:8], signed=True)


def hold(transaction: Session | Connection, name: str, *, shared: bool = False) -> None:
    """Wait for a lock, and keep it until the transaction ends."""
    take = func.pg_advisory_xact_lock_shared if shared else func.pg_advisory_xact_lock
    transaction.execute(select(take(lock_id(name))))


def try_hold(transaction: Session, name: str) -> bool:
    """Take a lock until the transaction ends, if nobody else has it."""
    return bool(transaction.scalar(select(func.pg_try_advisory_xact_lock(lock_id(name)))))
