"""What differs between operating systems: users, file locks, syncing, cores and memory.

Modules that some systems lack are imported only here, and only when they are needed. So is psutil,
which imports them itself.
"""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

POSIX = os.name == "posix"

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_PR_SET_PDEATHSIG = 1


def is_root() -> bool:
    return POSIX and os.geteuid() == 0


def user_name() -> str:
    """Who is running this process, as they would give it. A container's user may have no name."""
    import getpass

    with suppress(ImportError, KeyError, OSError):
        if (name := getpass.getuser()).strip() and name.isprintable():
            return name
    return f"uid {os.getuid()}" if POSIX else "unknown"


def account_name() -> str:
    """The name by which the kernel's user id of this process is known to other processes."""
    import pwd

    return pwd.getpwuid(os.geteuid()).pw_name


def account_ids(name: str) -> tuple[int, int] | None:
    """The user and group of an account, if there is one."""
    import pwd

    with suppress(KeyError):
        return pwd.getpwnam(name)[2:4]
    return None


def lock_file(file: IO[str], *, wait: bool = True) -> None:
    """Lock a file until it is closed.

    Raises `BlockingIOError` if another has it and we do not `wait`, and another `OSError` where
    there are no locks, as on some network file systems.
    """
    try:
        import fcntl
    except ImportError:
        raise OSError("this system has no file locks") from None
    fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def open_at_once(path: str | Path, flags: int) -> int:
    """An `opener` that does not wait for a writer if the path turns out to be a pipe."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def sync(path: Path) -> None:
    """Make a file's contents, or a folder's entries, survive a power cut."""
    if POSIX or not path.is_dir():
        descriptor = os.open(path, os.O_RDONLY if POSIX else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def die_with_parent() -> None:
    """Be killed when the parent ends, even while compiled code holds the interpreter's lock."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def processors() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def free_memory() -> int:
    """The bytes that the machine has to spare."""
    import psutil

    return psutil.virtual_memory().available


def memory_of(pid: int) -> int:
    """The bytes that a process holds; 0 if it has gone."""
    import psutil

    with suppress(psutil.Error):
        return psutil.Process(pid).memory_info().rss
    return 0


def available_memory() -> int:
    """The bytes this process could grow to, within the limits of a container or a batch job."""
    limits = [free_memory() + memory_of(os.getpid())]
    with suppress(ImportError):
        import resource

        limits += {resource.getrlimit(resource.RLIMIT_AS)[0]} - {resource.RLIM_INFINITY}
    for file in _limit_files():
        with suppress(OSError, ValueError):  # no limit is written as "max"
            limits.append(int(file.read_text()))
    return min(limits)


def _limit_files() -> list[Path]:
    files = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in ("", "memory"):  # version 2, or version 1
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                group = Path(path.lstrip("/"))
                root = _CONTROL_GROUPS / controllers
                files += [root / level / name for level in (group, *group.parents)]
    return files
