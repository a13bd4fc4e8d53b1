"""Which database a connection has reached, and whether its store is retired.

A copy made with PostgreSQL's own tools has the same rows, store id and all. Only the server can
tell the two apart.
"""

from datetime import datetime

from policystore.db.liveness import Driver

_DATABASE = "(SELECT oid FROM pg_database WHERE datname = current_database())"


def instance(driver: Driver) -> str:
    """The same for a database and its replicas, and for no other made by SQL or by a restore."""
    allowed = driver.execute(
        "SELECT WHERE has_function_privilege('pg_control_system()', 'EXECUTE')"
    )
    cluster = "(SELECT system_identifier FROM pg_control_system())" if allowed.rowcount else "0"
    return str(driver.execute(f"SELECT {cluster}, {_DATABASE}").fetchone())


def same_database(one: Driver, other: Driver) -> bool:
    """Whether `other` has reached the very database that `one` has, or a replica of it."""
    if other.execute("SELECT WHERE pg_is_in_recovery()").rowcount:
        return instance(one) == instance(other)
    query = f"SELECT pg_postmaster_start_time(), {_DATABASE}"
    return one.execute(query).fetchone() == other.execute(query).fetchone()


def retired_at(driver: Driver) -> datetime | None:
    """When the store was retired, if it is. Any schema will do."""
    if not driver.execute("SELECT WHERE to_regclass('retirement') IS NOT NULL").rowcount:
        return None
    return driver.execute("SELECT min(retired_at) FROM retirement").fetchall()[0][0]
