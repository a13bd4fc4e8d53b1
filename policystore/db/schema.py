"""Which migrations a database has had, and applying the rest."""

from functools import cache
from importlib.resources import files

from sqlalchemy import Connection, text

from policystore.db import locks
from policystore.errors import DatabaseError

_MIGRATIONS = files("policystore.migrations")


@cache
def revisions() -> tuple[str, ...]:
    """This release's revisions, oldest first. Read from file names, as alembic is slow to load."""
    names = (entry.name for entry in (_MIGRATIONS / "versions").iterdir())
    return tuple(sorted(name[:4] for name in names if name[:4].isdecimal()))


def current_revision(connection: Connection) -> str | None:
    """The database's revision, or None if it has no schema yet."""
    if connection.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def check_known(revision: str | None) -> None:
    if revision is not None and revision not in revisions():
        raise DatabaseError(
            f"the database has schema {revision}, newer than the {revisions()[-1]} that this "
            "release knows; upgrade policystore to the release that last used it"
        )


def upgrade(connection: Connection, target: str = "head") -> None:
    """Migrate within the connection's transaction, so that it happens whole or not at all."""
    from alembic import command
    from alembic.config import Config

    locks.hold(connection, "schema")
    # A process that waited for the lock must not trust what it had cached of the catalogue.
    connection.execute(text("SELECT FROM pg_catalog.pg_class LIMIT 0"))
    check_known(current_revision(connection))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, target)
