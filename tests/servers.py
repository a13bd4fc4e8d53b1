"""Servers for the tests: one on loopback with passwords, and a source of new databases."""

import itertools
import os
import shutil
import socket
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
from psycopg.conninfo import make_conninfo

from policystore.db.account import Account
from policystore.db.address import Address
from policystore.db.query import VIEWS

PASSWORD = "a-password-for-tests"


@contextmanager
def external_server(programs=None, rights="CREATEROLE"):
    """Yields the URL of an empty database; by default on the oldest server that the wheel has."""
    account = Account.for_server()
    if programs is None:
        older = account.programs().parent.with_name("pginstall") / "bin"
        programs = older if older.exists() else account.programs()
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
                connection.execute(f"CREATE ROLE owner LOGIN {rights} PASSWORD '{PASSWORD}'")
                connection.execute("CREATE DATABASE store OWNER owner")
            yield f"postgresql://owner:{PASSWORD}@127.0.0.1:{port}/store"
        finally:
            run("pg_ctl", "stop", "--wait", "--mode=immediate")
    finally:
        shutil.rmtree(folder)


class Databases:
    """Called, it gives the URL of a new database: migrated, `empty`, or a copy `like` another.

    `template` is the address of a migrated one. With a `reader`, its owner has no special rights.
    """

    def __init__(self, template, admin, reader=None):
        self._template, self._admin, self._reader = template, admin, reader
        self._numbers = itertools.count()

    def __call__(self, empty=False, like=None, options=""):
        name, parameters = f"test_{next(self._numbers)}", self._template.parameters
        source = (
            "template0"
            if empty
            else (Address.parse(like) if like else self._template).parameters["dbname"]
        )
        with self.admin() as connection:
            connection.execute(
                f"CREATE DATABASE {name} OWNER {parameters['user']} TEMPLATE {source} {options}"
            )
        return make_conninfo(**parameters | {"dbname": name})

    def admin(self, url="dbname=postgres"):
        """A superuser's connection to that database."""
        name = Address.parse(url).parameters["dbname"]
        return Address(self._template.parameters | self._admin | {"dbname": name}).connect(
            autocommit=True
        )

    def drop(self, url):
        with self.admin() as connection:
            connection.execute(
                f"DROP DATABASE {Address.parse(url).parameters['dbname']} WITH (FORCE)"
            )

    def provide_reader(self, url, monkeypatch):
        """Do what the manual asks of an owner who may not create roles."""
        if self._reader:
            with Address.parse(url).connect(autocommit=True) as owner:
                owner.execute(f"GRANT SELECT ON {', '.join(VIEWS)} TO {self._reader}")
            monkeypatch.setenv("POLICYSTORE_READER_URL", make_conninfo(url, user=self._reader))
