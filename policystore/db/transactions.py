"""Reaching the driver under SQLAlchemy, and commits that wait for the disk."""

from typing import cast

from sqlalchemy import Connection

from policystore.db.liveness import Driver

# The commit waits for the disk whatever the server's default. Any setting but `off` waits, and
# some also wait for a standby: those are kept.
_DURABLY = """
    SELECT set_config('synchronous_commit',
            coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true),
        set_config('lock_timeout', %s, true)
"""
LOCK_SECONDS = 90


def driver_of(connection: Connection) -> Driver:
    return cast("Driver", connection.connection.dbapi_connection)


def commit_durably(driver: Driver, lock_seconds: float = LOCK_SECONDS) -> None:
    """Make the transaction under way reach the disk before its commit returns."""
    driver.execute(_DURABLY, (f"{lock_seconds}s",))
