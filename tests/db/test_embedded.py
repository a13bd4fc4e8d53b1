import os
import pwd
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import policystore
from policystore.db.account import Account
from policystore.db.database import Database
from policystore.db.embedded import EmbeddedServer
from policystore.db.settings import Settings
from tests.conftest import run_command


def scalar(server, query):
    with server.address().connect() as connection:
        return connection.execute(query).fetchone()[0]


def test_the_life_of_a_server(own_server, tmp_path):
    assert run_command("db", "status", "--json").json["running"] is False
    assert not own_server.home.exists()
    modes = {folder: folder.stat().st_mode for folder in (tmp_path, *tmp_path.parents)}

    command = [sys.executable, "-m", "policystore", "db", "start"]
    with ThreadPoolExecutor() as pool:
        racers = list(pool.map(lambda _: subprocess.run(command, capture_output=True), range(3)))
    assert [racer.stderr for racer in racers] == [b""] * 3
    assert modes == {folder: folder.stat().st_mode for folder in modes}
    assert scalar(own_server, "SHOW listen_addresses") == ""
    assert stat.S_IMODE(own_server.folder.stat().st_mode) == 0o700
    assert run_command("db", "url").out.strip() == str(own_server.address())

    database = Database(Settings.load())
    with database.connect() as connection:
        connection.execute("CREATE TABLE kept AS SELECT 42 AS answer")
    crashed = own_server.pid()
    os.kill(crashed, signal.SIGKILL)
    with database.connect() as connection:
        assert connection.execute("SELECT answer FROM kept").fetchone() == (42,)
    assert own_server.pid() not in (None, crashed)

    database.open()
    assert run_command("db", "stop", "--json").json == {"stopped": True}
    assert run_command("db", "stop", "--json").json == {"stopped": False}
    with pytest.raises(policystore.DatabaseError, match="db start"), database.transaction() as away:
        away.connection()

    (own_server.folder / "data" / "PG_VERSION").write_text("12\n")
    assert "made by PostgreSQL 12" in run_command("list").error


def test_a_long_home_with_odd_characters_and_a_strict_umask(tmp_path):
    server = EmbeddedServer(tmp_path / ("it's, a $HOME `é` " + "x" * 100))
    umask = os.umask(0o077)
    try:
        with policystore.connect(server.home) as store:
            assert store.tables() == []
        sockets = server.address().parameters["host"]
        assert stat.S_IMODE(os.lstat(sockets).st_mode) == 0o700
        os.remove(f"{sockets}/.s.PGSQL.5432")  # noqa: PTH107 (as a cleaner of /tmp would)
        with policystore.connect(server.home) as store:
            assert store.tables() == []
    finally:
        os.umask(umask)
        server.stop()
    assert not os.path.lexists(sockets)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another account")
def test_no_other_account_is_admitted(own_server):
    own_server.start()
    nobody = pwd.getpwnam("nobody")
    stranger = Account(nobody.pw_uid, nobody.pw_gid)
    assert own_server.folder.stat().st_uid != stranger.uid

    # Even one that has been handed a way into the socket's folder is turned away.
    sockets = own_server.address().parameters["host"]
    os.chmod(sockets, 0o755)  # noqa: PTH101
    os.chmod(f"{sockets}/.s.PGSQL.5432", 0o777)  # noqa: PTH101
    way_in = os.open(sockets, os.O_RDONLY)
    psql = [str(stranger.programs() / "psql"), "-h", f"/proc/self/fd/{way_in}", "-U", "policystore"]
    attempt = stranger.run([*psql, "-c", "select 1"], capture_output=True, pass_fds=[way_in])
    os.close(way_in)
    assert b"Peer authentication failed" in attempt.stderr


def test_a_home_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(policystore.DatabaseError, match="set POLICYSTORE_HOME"):
        policystore.connect(tmp_path / "file" / "home")
