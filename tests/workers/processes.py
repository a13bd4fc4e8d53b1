"""Real worker processes, and ways to catch a solve half done."""

import subprocess
import sys
import time
from contextlib import closing, contextmanager

import psutil

from policystore.catalog import upkeep
from policystore.db.locks import FILES_LOCK, lock_id

PATIENCE = 120


def until(condition):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def launch(*arguments, **options):
    command = [sys.executable, "-m", "policystore", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def finish(process, status=0):
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out, err


def children(process):
    return psutil.Process(process.pid).children()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def execute(catalog, statement):
    with closing(catalog.database.connect(autocommit=True)) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def gate(catalog):
    """While this is shut a solve can write its shards, but cannot index them and end."""
    catalog.database.open()
    with closing(catalog.database.connect(autocommit=True)) as connection:
        connection.execute("SELECT pg_advisory_lock(%s)", (lock_id(FILES_LOCK),))
        yield


def stagings(catalog):
    return list(catalog.settings.shards.glob(".solving-*"))


def at_the_gate(catalog):
    """How many solves are waiting there."""
    return len(
        execute(
            catalog,
            "SELECT 1 FROM pg_stat_activity "
            "WHERE datname = current_database() AND wait_event = 'advisory'",
        )
    )


def asking_for_a_lock(catalog):
    """Whether somebody has been asking for an advisory lock for a second."""
    return execute(
        catalog,
        "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND "
        "starts_with(query, 'SELECT pg_try_advisory') AND query_start > xact_start + '1 s'",
    )


def age_heartbeats(catalog):
    """Spare the test the seconds that it takes to give a worker up for dead."""
    execute(catalog, "UPDATE procrastinate_workers SET last_heartbeat = now() - interval '1 min'")


def assert_sound(catalog, keys):
    """Each table is there once, verifies, and nothing else is in the shard folder."""
    rows = catalog.all()
    assert sorted(row.key for row in rows) == sorted(keys)
    assert [each.problem for each in upkeep.verify(catalog, rows, "contents", 0)] == [None] * len(
        keys
    )
    files = {path for row in rows for path in catalog.paths(row)}
    assert set(catalog.settings.shards.rglob("*")) - {catalog.folder.mark} == files | {
        file.parent for file in files
    }
