"""A PostgreSQL on loopback, with passwords and an owner who is no superuser."""

import os
import shutil
import socket
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from policystore.db.account import Account

PASSWORD = "a-password-for-tests"


@contextmanager
def external_server():
    """Yields the URL of an empty database, on the oldest PostgreSQL that the wheel carries."""
    account = Account.for_server()
    programs = account.programs()
    if (older := programs.parent.with_name("pginstall") / "bin").exists():
        programs = older
    folder = Path(tempfile.mkdtemp(prefix="policystore-external-"))
    os.chown(folder, account.uid, account.gid)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def run(program, *arguments):
        command = [str(programs / program), "-D", str(folder / "data"), *arguments]
        account.run(command, check=True, capture_output=True, env={"LC_ALL": "C"})

    try:
        (folder / "password").write_text(PASSWORD)
        os.chown(folder / "password", account.uid, account.gid)
        login = ("--username=admin", "--auth=scram-sha-256", f"--pwfile={folder / 'password'}")
        run("initdb", *login, "--encoding=UTF8", "--no-sync")
        options = f"-h 127.0.0.1 -p {port} -k ''"
        run("pg_ctl", "start", "--wait", "--log", str(folder / "log"), "--options", options)
        try:
            admin = f"postgresql://admin:{PASSWORD}@127.0.0.1:{port}/postgres"
            with psycopg.connect(admin, autocommit=True) as connection:
                connection.execute(f"CREATE ROLE owner LOGIN CREATEROLE PASSWORD '{PASSWORD}'")
                connection.execute("CREATE DATABASE store OWNER owner")
            yield f"postgresql://owner:{PASSWORD}@127.0.0.1:{port}/store"
        finally:
            run("pg_ctl", "stop", "--wait", "--mode=immediate")
    finally:
        shutil.rmtree(folder)
