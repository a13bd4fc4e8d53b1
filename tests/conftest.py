"""One real PostgreSQL for the run, and a fresh database and shard folder for each test."""

import io
import itertools
import json
import os
from contextlib import closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass

import pytest
from hypothesis import settings as hypothesis_settings

from policystore.catalog import Catalog
from policystore.cli import main
from policystore.db.address import Address
from policystore.db.embedded import EmbeddedServer
from policystore.db.settings import Settings
from policystore.store import Store

hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _away_from_real_stores(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("POLICYSTORE_")]:
            patch.delenv(name)
        home = tmp_path_factory.mktemp("default-home")
        patch.setenv("POLICYSTORE_HOME", str(home))
        yield
        EmbeddedServer(home).stop()


@pytest.fixture(scope="session")
def new_database(tmp_path_factory):
    """A function that gives the URL of a new database: migrated, or with `empty` quite bare."""
    home = tmp_path_factory.mktemp("server")
    with closing(Catalog(Settings(home, home / "shards", None))) as template:
        template.database.open()
    server = EmbeddedServer(home)
    numbers = itertools.count()

    def create(empty=False):
        name = f"test_{next(numbers)}"
        with server.address("postgres").connect(autocommit=True) as connection:
            source = "template0" if empty else "policystore"
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {source}")
        return str(server.address(name))

    yield create
    server.stop()


def _use(settings, monkeypatch):
    for name, value in settings.environment().items():
        monkeypatch.setenv(name, value)
    return settings


@pytest.fixture
def settings(new_database, tmp_path, monkeypatch):
    """An empty store, which is also set in the environment for commands and child processes."""
    url = new_database()
    yield _use(Settings(tmp_path / "home", tmp_path / "shards", url), monkeypatch)
    parameters = Address.parse(url).parameters
    with Address(parameters | {"dbname": "postgres"}).connect(autocommit=True) as connection:
        connection.execute(f"DROP DATABASE {parameters['dbname']} WITH (FORCE)")


@pytest.fixture
def own_server(tmp_path, monkeypatch):
    """A store with an embedded server of its own, not yet started, for tests that kill it."""
    home = tmp_path / "own"
    _use(Settings(home, home / "shards", None), monkeypatch)
    server = EmbeddedServer(home)
    yield server
    server.stop()


@pytest.fixture
def catalog(settings):
    with closing(Catalog(settings)) as opened:
        yield opened


@pytest.fixture
def store(catalog):
    return Store(catalog)


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def error(self):
        """The one line of a command that failed in an orderly way."""
        assert self.status != 0, self.out
        assert "unexpected" not in self.err
        (line,) = [line for line in self.err.splitlines() if line.startswith("error: ")]
        return line


def run_command(*arguments):
    """Run the command line in this process, on the store that the environment names."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as exit:
        main([str(argument) for argument in arguments])
    return Finished(exit.value.code, out.getvalue(), err.getvalue())


@pytest.fixture
def cli(settings):
    return run_command
