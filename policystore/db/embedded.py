"""The embedded PostgreSQL: made and started on demand, and left running.

It has no TCP port. Its socket is in a folder that only its account can enter, and peer
authentication admits only the user who owns the store.

Containers can share a home without seeing each other's processes, so no process id says whether
the server lives. Its socket is asked first. Failing that, a file lock decides: whoever starts the
server takes it and hands it on, and it is free only once every process of the server has gone.
"""

import os
import re
import secrets
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import psycopg

from policystore import system
from policystore.db.account import MAJOR_VERSION, Account
from policystore.db.address import Address, reason
from policystore.errors import DatabaseError

_NAME = "policystore"  # of the database and of the role that owns it
_LONGEST_SOCKET_FOLDER = 85  # the system's limit on a socket's path is 104 to 108 bytes
# How many seconds each obstacle may last. Recovery after a crash can be slow.
_PATIENCE = {"busy": 300, "silent": 30, "refusing": 3, "unreachable": 1, "wedged": 0}


class _Obstacle(NamedTuple):
    kind: str  # a key of `_PATIENCE`
    cause: str


_SILENT = _Obstacle("silent", "does not answer, though a process that runs or starts it lives")
_UNREACHABLE = _Obstacle(
    "unreachable",
    "is running, but its socket cannot be reached from here; stop it where it was started, or "
    "give every container this home under one short path",
)
_CONFIGURATION = """\
# Rewritten at every start. Put your own settings in postgresql.conf.
listen_addresses = ''
port = 5432
unix_socket_directories = '{sockets}'
unix_socket_permissions = 0700
# Not in /dev/shm, which systemd empties of a user's files when they log out.
dynamic_shared_memory_type = mmap
"""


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

    @property
    def _socket(self) -> Path:
        return self._sockets / ".s.PGSQL.5432"

    @property
    def _lock_file(self) -> Path:
        """It holds the `whereabouts` of whoever last started the server."""
        return self.home / "server.lock"

    @property
    def _wanted(self) -> Path:
        """It exists from a launch until `stop`."""
        return self.home / "server.wanted"

    def address(self, database: str = _NAME) -> Address:
        parameters = {"user": _NAME, "dbname": database, "host": str(self._sockets), "port": "5432"}
        return Address(parameters, embedded=True)

    def running(self) -> bool:
        """Whether any process of the server lives, here or in another container."""
        with suppress(OSError), self._lock_file.open("r+") as lock:
            if not _take(lock):
                return True
        return system.listener(self._socket) is not None

    def pid(self) -> int | None:
        """The server's process, if it is running and can be seen from here."""
        if seen := system.listener(self._socket):
            return seen
        with suppress(OSError, ValueError):
            crashed = seen is None and self._socket.exists()
            here = self._lock_file.read_text() == system.whereabouts()
            if here and not crashed and self.running():
                return int(self._pid_lines()[0])
        return None

    def was_left_running(self) -> bool:
        """True while it runs, and after a crash or a failed start; false after `stop`."""
        return any(map(os.path.exists, (self._wanted, self._pid_file)))  # Path.exists can raise

    def start(self, *, unless_stopped: bool = False) -> None:
        """Return once the server accepts connections, whatever state it was in.

        With `unless_stopped`, a server that someone has stopped on purpose is left so.
        """
        obstacle = self._start(unless_stopped)
        if obstacle and obstacle.kind in ("unreachable", "wedged") and self.pid():
            self.stop()
            obstacle = self._start(unless_stopped=False)
        if obstacle:
            raise self._failure(obstacle.cause)

    def _start(self, unless_stopped: bool) -> _Obstacle | None:
        """Launch a dead server, or wait for a live one. Gives the obstacle that lasted too long."""
        deadlines: dict[str, float] = {}
        while obstacle := self._obstacle():
            now = time.monotonic()
            if now >= deadlines.setdefault(obstacle.kind, now + _PATIENCE[obstacle.kind]):
                break
            with self._if_dead() as lock:
                if lock and unless_stopped and not self.was_left_running():
                    return None
                if lock:
                    self._launch(lock)
                    continue
            time.sleep(0.05)
        return obstacle

    def stop(self) -> bool:
        """Shut down cleanly. Returns whether it was running."""
        if not self.was_left_running():
            return False
        running, server, asked = self.running(), self._pid_lines()[0], False
        deadline = time.monotonic() + _PATIENCE["silent"]
        while True:
            with self._if_dead() as lock:
                self._wanted.unlink(missing_ok=True)
                if lock:
                    self._clear_remains()
                    with suppress(OSError):
                        self._sockets.rmdir()
                    return running
            if asked and self._pid_lines()[0] not in (server, ""):
                return True  # and somebody has started it again
            obstacle = self._obstacle()
            if not asked and (asked := self._ask_to_stop()):
                server, deadline = self._pid_lines()[0], time.monotonic() + _PATIENCE["busy"]
            if time.monotonic() > deadline or (not asked and obstacle == _UNREACHABLE):
                raise self._failure(obstacle.cause if obstacle else "does not stop")
            time.sleep(0.05)

    def _obstacle(self) -> _Obstacle | None:
        """What keeps us from the database, if anything does."""
        if not os.path.exists(self._socket):  # noqa: PTH110 (Path.exists can raise)
            lost = self._pid_lines()[-1] == "ready" and self.running()
            return _UNREACHABLE if lost else _SILENT
        try:
            self.address().connect().close()
        except psycopg.errors.ConnectionTimeout:
            raise DatabaseError(
                f"the embedded PostgreSQL in {self.home} is running but does not answer; if its "
                "process or its container is paused, let it go on"
            ) from None
        except psycopg.Error as error:
            cause = reason(error).rpartition("failed: ")[2]
        else:
            return None
        if re.search("too many clients|connection slots|authentication", cause):
            return None  # the server is up, and whoever connects will be told
        if f'database "{_NAME}" does not exist' in cause:
            # Another process may be making it too. Any real failure comes back as this refusal.
            with (
                suppress(psycopg.Error),
                self.address("postgres").connect(autocommit=True) as admin,
            ):
                admin.execute(f"CREATE DATABASE {_NAME}")
            return _Obstacle("refusing", "cannot create its database")
        if system.listener(self._socket) is not None:
            kind = "wedged" if "shared memory segment" in cause else "refusing"
            return _Obstacle(
                "busy" if "the database system is" in cause else kind,
                f"refuses connections ({cause})",
            )
        return _SILENT

    def _ask_to_stop(self) -> bool:
        """Send PostgreSQL's signal for a fast shutdown, or else have the server send it itself."""
        with suppress(OSError):
            if pid := self.pid():
                os.kill(pid, signal.SIGINT)
                return True
        with suppress(psycopg.Error, ValueError):
            command = f"kill -INT {int(self._pid_lines()[0])}"
            with closing(self.address().connect()) as admin, suppress(psycopg.OperationalError):
                admin.execute(f"COPY (SELECT WHERE false) TO PROGRAM '{command}'")
            return True
        return False

    def _pid_lines(self) -> list[str]:
        """PostgreSQL's own note of its process id, and in the last line of its state."""
        with suppress(OSError):
            return self._pid_file.read_text().strip().split("\n")
        return [""]

    @contextmanager
    def _if_dead(self) -> Iterator[IO[str] | None]:
        """The lock, held, if no server has it or listens. One started by hand does not hold it."""
        try:
            if not self.home.exists():
                account = Account.for_server()
                system.make_folder(self.home, 0o700)
                if account.is_other:
                    os.chown(self.home, -1, account.gid)
                    self.home.chmod(0o710)
            with open(self._lock_file, "a", opener=_private) as lock:
                yield lock if _take(lock) and system.listener(self._socket) is None else None
        except OSError as error:
            raise DatabaseError(
                f"cannot keep a database in {self.home} ({error}); make room there, or set "
                "POLICYSTORE_HOME to a folder of your own"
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

    def _run(self, account: Account, command: list[str], data: Path, *descriptors: int) -> None:
        # The data folder goes by the environment because pg_ctl passes -D through a shell.
        with open(self.log, "a", opener=_private) as log:
            finished = account.run(
                [str(account.programs() / command[0]), *command[1:]],
                env={"PGDATA": str(data), "PATH": os.defpath, "LC_ALL": "C", "TZ": "UTC"},
                stdout=log,
                stderr=log,
                pass_fds=descriptors,
            )
        if finished.returncode:
            lines = self.log.read_text(errors="replace").splitlines()[-20:]
            causes = [line.strip() for line in lines if re.search("FATAL|PANIC|error", line)]
            if shutil.disk_usage(self.home).free < 2**20:
                causes.append("its disk is full")
            cause = f" ({causes[-1]})" if causes else ""
            raise self._failure(f"could not be started{cause}")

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
        for name in (f"{fresh}/pg_hba.conf", f"{fresh}/postgresql.conf", "socket-name"):
            system.sync(self.folder / name)
        (self.folder / fresh).rename(self._data)
        system.sync_entry(self._data)

    def _check_version(self) -> None:
        version = (self._data / "PG_VERSION").read_text().strip()
        if version != MAJOR_VERSION:
            raise DatabaseError(
                f"the database in {self.home} was made by PostgreSQL {version}, and this release "
                f"has {MAJOR_VERSION}; run `policystore db backup` with the release that made it, "
                "then `policystore db restore` into a new home"
            )

    def _launch(self, lock: IO[str]) -> None:
        account = Account.for_server()
        account.make_private(self.folder)
        if not self._data.exists():
            self._create(account)
        self._check_version()
        self._wanted.touch()
        self._clear_remains()
        lock.truncate(0)
        lock.write(system.whereabouts())
        lock.flush()
        sockets = self._sockets
        account.make_private(sockets)
        (self._data / "pg_ident.conf").write_text(f'owner "{system.account_name()}" all\n')
        with self._way_in(account) as (folder, descriptor):
            if sockets.parent == self.folder:
                sockets = folder / sockets.name
            configuration = self._data / "policystore.conf"
            configuration.write_text(_CONFIGURATION.format(sockets=sockets))
            if account.is_other:
                os.chown(configuration, account.uid, account.gid)
            command = ["pg_ctl", "start", "--silent", "--wait", f"--timeout={_PATIENCE['busy']}"]
            self._run(account, command, folder / "data", descriptor, lock.fileno())

    def _clear_remains(self) -> None:
        """PostgreSQL would take a dead server's files for live if its process id were reused."""
        self._pid_file.unlink(missing_ok=True)
        self._socket.with_suffix(".5432.lock").unlink(missing_ok=True)

    def _failure(self, what: str) -> DatabaseError:
        return DatabaseError(f"the embedded PostgreSQL {what}; see {self.log}")


def _take(lock: IO[str]) -> bool:
    try:
        system.lock_file(lock, wait=False)
    except BlockingIOError:
        return False
    return True


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
