"""Transactions on the driver itself, and commits that wait for the disk."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import psycopg
from sqlalchemy import Connection

from policystore.db.database import Database

Driver = psycopg.Connection[Any]

# The commit waits for the disk whatever the server's default, and no stalled client holds up a
# trial for long. Any setting but `off` waits, and some also wait for a standby: those are kept.
_DURABLY = """
    SELECT set_config('synchronous_commit',
            coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true),
        set_config('lock_timeout', '90s', true),
        set_config('idle_in_transaction_session_timeout', '60s', true)
"""


@contextmanager
def direct(database: Database) -> Iterator[Driver]:
    """A pooled connection without the ORM, which takes longer than these statements do."""
    database.open()
    with database.explained(), database.engine.begin() as connection:
        yield driver_of(connection)


def driver_of(connection: Connection) -> Driver:
    return cast("Driver", connection.connection.driver_connection)


def commit_durably(driver: Driver) -> None:
    """Make the transaction under way reach the disk before its commit returns."""
    driver.execute(_DURABLY)
