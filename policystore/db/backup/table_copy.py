"""Copying every table and sequence of a schema out and in, with an owner's rights and no more.

The tables are found in PostgreSQL's catalogue, so a new one is covered with no change here.
"""

from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager

from psycopg.sql import SQL, Composed, Identifier

from policystore.db.backup.archive import CHUNK
from policystore.db.liveness import Driver

# Settings that would change how values are written or read, or cut a long copy short.
SESSION_SETTINGS = """
    SET LOCAL TimeZone = UTC; SET LOCAL bytea_output = hex; SET LOCAL row_security = off;
    SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0;
    SELECT set_config('application_name', current_setting('application_name') || ' backup', true)
"""

# What stands in the store's schema, and belongs to no extension and to no other role.
_OURS = """
    SELECT class.* FROM pg_class class JOIN pg_class anchor USING (relnamespace)
    WHERE anchor.oid = 'store_identity'::regclass AND class.relname <> 'alembic_version'
    AND (pg_has_role(class.relowner, 'USAGE') OR class.relowner = anchor.relowner)
    AND NOT EXISTS (SELECT FROM pg_depend
        WHERE classid = 'pg_class'::regclass AND objid = class.oid AND deptype = 'e')
"""
_SWITCHED = {"O": "ENABLE", "A": "ENABLE ALWAYS", "R": "ENABLE REPLICA"}


def tables(connection: Driver) -> dict[str, list[str]]:
    """Each table's columns, but for those that the server computes."""
    query = f"""
        SELECT relname, array_agg(attname::text ORDER BY attnum)
        FROM ({_OURS}) class JOIN pg_attribute ON attrelid = class.oid
        WHERE relkind = 'r' AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
        GROUP BY relname ORDER BY relname
    """
    return dict(connection.execute(query).fetchall())


def sequences(connection: Driver) -> dict[str, int | None]:
    """Each sequence's last value, or None if it is unused."""
    query = f"SELECT relname, pg_sequence_last_value(oid) FROM ({_OURS}) class WHERE relkind = 'S'"
    return dict(connection.execute(query).fetchall())


def set_sequences(connection: Driver, values: dict[str, int | None]) -> None:
    for name in sequences(connection):
        if (value := values.get(name)) is not None:
            # Unlike setval, this is undone with the transaction.
            restart = SQL("ALTER SEQUENCE {} RESTART WITH {}").format(Identifier(name), value)
            connection.execute(restart)
            connection.execute("SELECT nextval(quote_ident(%s))", (name,))


def count(connection: Driver, table: str) -> int:
    query = SQL("SELECT count(*) FROM ONLY {}").format(Identifier(table))
    return int(connection.execute(query).fetchall()[0][0])


def _copy(table: str, columns: list[str], direction: SQL) -> Composed:
    names = SQL(", ").join(map(Identifier, columns))
    return SQL("COPY {} ({}) {}").format(Identifier(table), names, direction)


def copy_out(connection: Driver, table: str, columns: list[str]) -> Generator[bytes, None, None]:
    chunk = bytearray()
    with connection.cursor().copy(_copy(table, columns, SQL("TO STDOUT"))) as copy:
        for row in copy:
            chunk += row
            if len(chunk) >= CHUNK:
                yield bytes(chunk)
                chunk.clear()
    yield bytes(chunk)


def copy_in(connection: Driver, table: str, columns: list[str], data: Iterable[bytes]) -> int:
    """Replace the table's rows. Returns how many it now has."""
    connection.execute(SQL("DELETE FROM {}").format(Identifier(table)))
    with connection.cursor() as cursor:
        with cursor.copy(_copy(table, columns, SQL("FROM STDIN"))) as copy:
            for chunk in data:
                copy.write(chunk)
        return cursor.rowcount


@contextmanager
def loading(connection: Driver) -> Iterator[None]:
    """Set triggers and foreign keys aside, so that rows load as they were and in any order.

    Adding the keys again checks them. After an error, the rollback puts everything back.
    """
    keys = connection.execute(f"""
        SELECT relname, conname, pg_get_constraintdef(key.oid)
        FROM ({_OURS}) class JOIN pg_constraint key ON conrelid = class.oid WHERE contype = 'f'
    """).fetchall()
    triggers = connection.execute(f"""
        SELECT relname, tgname, tgenabled::text FROM ({_OURS}) class
        JOIN pg_trigger ON tgrelid = class.oid
        WHERE relkind = 'r' AND NOT tgisinternal AND tgenabled <> 'D'
    """).fetchall()

    def alter(table: str, change: str, name: str, rest: str = "") -> None:
        parts = Identifier(table), SQL(change), Identifier(name), SQL(rest)
        connection.execute(SQL("ALTER TABLE {} {} {} {}").format(*parts))

    for table, name, _ in keys:
        alter(table, "DROP CONSTRAINT", name)
    for table, name, _ in triggers:
        alter(table, "DISABLE TRIGGER", name)
    yield
    connection.execute("SET CONSTRAINTS ALL IMMEDIATE")
    for table, name, state in triggers:
        alter(table, f"{_SWITCHED[state]} TRIGGER", name)
    for table, name, definition in keys:
        alter(table, "ADD CONSTRAINT", name, definition)
