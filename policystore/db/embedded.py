"""The embedded PostgreSQL: made and started on demand, under a lock, and left running.

It has no TCP port. Its socket is in a folder that only its account can enter, and peer
authentication admits only the user who owns the store.
"""

import os
import re
import secrets
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import psycopg

from policystore import system
from policystore.db.account import MAJOR_VERSION, Account
from policystore.db.address import Address
from policystore.errors import DatabaseError

_NAME = "policystore"  # of the database and of the role that owns it
_LONGEST_SOCKET_FOLDER = 85  # the system's limit on a socket's path is 104 to 108 bytes
_PATIENCE = 300  # seconds; recovery after a crash can be slow


@dataclass(frozen=True)
class EmbeddedServer:
    home: Path

    @property
    def folder(self) -> Path:
        return self.home / "postgres"

    @property
    def log(self) -> Path:
        return self.home / "postgres.log"

    @property
    def _data(self) -> Path:
        return self.folder / "data"

    @property
    def _pid_file(self) -> Path:
        return self._data / "postmaster.pid"

    @property
    def _sockets(self) -> Path:
        inside = self.folder / "socket"
        if re.fullmatch(rf"[\w./-]{{1,{_LONGEST_SOCKET_FOLDER}}}", str(inside), re.ASCII):
            return inside
        try:
            token = (self.folder / "socket-name").read_text()
        except OSError:
            return inside  # nothing has been started, so nothing will answer
        return Path("/tmp", f"policystore-{token}")

    def address(self, database: str = _NAME) -> Address:
        return Address(
            {"user": _NAME, "dbname": database, "host": str(self._sockets), "port": "5432"}
        )

    def pid(self) -> int | None:
        """The server's process, if it is running."""
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int(self._pid_file.read_text().partition("\n")[0]))
            if self._is_ours(process):
                return process.pid
        return None

    def was_left_running(self) -> bool:
        """True while it runs and after a crash; false after `stop`."""
        return os.path.exists(self._pid_file)  # noqa: PTH110 (Path.exists can raise)

    def start(self, *, unless_stopped: bool = False) -> None:
        """Return once the server accepts connections, whatever state it was in.

        With `unless_stopped`, a server that someone has stopped on purpose is left so.
        """
        if self.pid() and self._answers(_NAME):
            return
        with self._locked() as account:
            if unless_stopped and not self.was_left_running():
                return
            if not self._data.exists():
                self._create(account)
            self._check_version()
            deadline = time.monotonic() + _PATIENCE
            while not (self.pid() and self._answers("postgres")):
                if time.monotonic() > deadline:
                    raise self._failure("does not answer")
                if self.pid() and not self._lost_socket():
                    time.sleep(0.1)  # it is starting, recovering or stopping
                else:
                    self._clear_remains()
                    self._launch(account)
            with self.address("postgres").connect(autocommit=True) as connection:
                query = "SELECT FROM pg_database WHERE datname = %s"
                if not connection.execute(query, (_NAME,)).rowcount:
                    connection.execute(f"CREATE DATABASE {_NAME}")

    def stop(self) -> bool:
        """Shut down cleanly. Returns whether it was running."""
        if not self.was_left_running():
            return False
        with self._locked():
            pid = self.pid()
            if pid is not None:
                os.kill(pid, signal.SIGINT)  # PostgreSQL's fast shutdown
                self._wait_for_exit()
            self._clear_remains()
            with suppress(OSError):
                self._sockets.rmdir()
            return pid is not None

    @contextmanager
    def _locked(self) -> Iterator[Account]:
        try:
            account = Account.for_server()
            if not self.home.exists():
                self.home.mkdir(mode=0o700, parents=True, exist_ok=True)
                if account.is_other:
                    os.chown(self.home, -1, account.gid)
                    self.home.chmod(0o710)
            with open(self.home / "postgres.lock", "a", opener=_private) as lock:
                system.lock_file(lock)
                account.make_private(self.folder)
                yield account
        except OSError as error:
            raise DatabaseError(
                f"cannot keep a database in {self.home} ({error}); set POLICYSTORE_HOME to a "
                "folder of your own with free space"
            ) from None

    @contextmanager
    def _way_in(self, account: Account) -> Iterator[tuple[Path, int]]:
        """A path by which the account reaches our folder, and a descriptor that it must inherit.

        Root's home may lie under a folder closed to the account. The descriptor then leads past
        it, so that no permission has to be loosened.
        """
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            direct = account.can_reach(self.folder)
            if not direct and not Path("/proc/self/fd").is_dir():
                raise DatabaseError(
                    f"the server's account cannot reach {self.home}; set POLICYSTORE_HOME to a "
                    "folder under /var/lib"
                )
            yield self.folder if direct else Path(f"/proc/self/fd/{descriptor}"), descriptor
        finally:
            os.close(descriptor)

    def _run(self, account: Account, command: list[str], data: Path, descriptor: int) -> None:
        # The data folder goes by the environment because pg_ctl passes -D through a shell.
        with open(self.log, "a", opener=_private) as log:
            finished = account.run(
                [str(account.programs() / command[0]), *command[1:]],
                env={"PGDATA": str(data), "PATH": os.defpath, "LC_ALL": "C", "TZ": "UTC"},
                stdout=log,
                stderr=log,
                pass_fds=[descriptor],
            )
        if finished.returncode:
            raise self._failure("could not be started")

    def _create(self, account: Account) -> None:
        # An initdb whose caller was killed may still be at work, so each try has its own folder.
        for abandoned in self.folder.glob("new-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        fresh = f"new-{secrets.token_hex(4)}"
        (self.folder / "socket-name").write_text(secrets.token_hex(8))
        options = ["--username", _NAME, "--encoding=UTF8", "--locale=C", "--auth=reject"]
        with self._way_in(account) as (folder, descriptor):
            self._run(account, ["initdb", *options, "--data-checksums"], folder / fresh, descriptor)
        (self.folder / fresh / "pg_hba.conf").write_text("local all all peer map=owner\n")
        with (self.folder / fresh / "postgresql.conf").open("a") as configuration:
            configuration.write("include 'policystore.conf'\n")
        (self.folder / fresh).rename(self._data)

    def _check_version(self) -> None:
        version = (self._data / "PG_VERSION").read_text().strip()
        if version != MAJOR_VERSION:
            raise DatabaseError(
                f"the database in {self.home} was made by PostgreSQL {version}, and this release "
                f"has {MAJOR_VERSION}; run `policystore db backup` with the release that made it, "
                "then `policystore db restore` into a new home"
            )

    def _launch(self, account: Account) -> None:
        sockets = self._sockets
        account.make_private(sockets)
        (self._data / "pg_ident.conf").write_text(f'owner "{system.account_name()}" all\n')
        with self._way_in(account) as (folder, descriptor):
            if sockets.parent == self.folder:
                sockets = folder / sockets.name
            configuration = self._data / "policystore.conf"
            configuration.write_text(
                "# Rewritten at every start. Put your own settings in postgresql.conf.\n"
                "listen_addresses = ''\n"
                "port = 5432\n"
                f"unix_socket_directories = '{sockets}'\n"
                "unix_socket_permissions = 0700\n"
            )
            if account.is_other:
                os.chown(configuration, account.uid, account.gid)
            command = ["pg_ctl", "start", "--silent", "--wait", f"--timeout={_PATIENCE}"]
            self._run(account, command, folder / "data", descriptor)

    def _answers(self, database: str) -> bool:
        try:
            self.address(database).connect().close()
        except psycopg.OperationalError as error:
            # These come from a server that is up, and waiting would not mend them.
            return any(words in str(error) for words in ("too many clients", "authentication"))
        return True

    def _lost_socket(self) -> bool:
        """Whether a running server's socket has gone, as when /tmp is cleaned."""
        with suppress(OSError):
            ready = self._pid_file.read_text().split()[-1] == "ready"
            return ready and not (self._sockets / ".s.PGSQL.5432").exists()
        return False

    def _is_ours(self, process: psutil.Process) -> bool:
        """Whether this is a live process of our server: each works in the data folder."""
        try:
            return process.name() == "postgres" and self._data.samefile(process.cwd())
        except (psutil.Error, OSError):
            return False

    def _processes(self) -> list[psutil.Process]:
        return [process for process in psutil.process_iter() if self._is_ours(process)]

    def _wait_for_exit(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        while self._processes():
            if time.monotonic() > deadline:
                raise self._failure("does not stop")
            time.sleep(0.05)

    def _clear_remains(self) -> None:
        """End what a killed server left running, then drop its lock files.

        PostgreSQL would take a lock file for live if its pid were reused or not yet reaped.
        """
        for process in self._processes():
            with suppress(psutil.Error):
                process.send_signal(signal.SIGQUIT)
        self._wait_for_exit()
        self._pid_file.unlink(missing_ok=True)
        (self._sockets / ".s.PGSQL.5432.lock").unlink(missing_ok=True)

    def _failure(self, what: str) -> DatabaseError:
        lines = self.log.read_text(errors="replace").splitlines()[-20:]
        causes = [line for line in lines if re.search("FATAL|PANIC|error", line)]
        cause = f" ({causes[-1].strip()})" if causes else ""
        return DatabaseError(f"the embedded PostgreSQL {what}{cause}; see {self.log}")


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
