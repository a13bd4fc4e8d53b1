"""What solvers and their callers tell each other: cost beforehand, progress, and the outcome."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from policystore.errors import InputError

Progress = Callable[[str, int, int], None]
"""Called with what is being done, the units of work finished, and the units in all."""


def silent(what: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True)
class Cost:
    """An estimate for a whole solve: wall time, peak bytes of the process, bytes of shards."""

    seconds: float
    memory: int
    disk: int


@dataclass(frozen=True)
class Built:
    """A table as a solver leaves it: shards closed and in order, but not yet synced or indexed."""

    shards: tuple[Path, ...]
    states: int
    value: float | None = None
    tie_share: float | None = None


def cores() -> int:
    """The threads to compute on: `NUMBA_NUM_THREADS` if set, or the cores this process may use."""
    setting = os.environ.get("NUMBA_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    if setting:
        raise InputError(f"NUMBA_NUM_THREADS is {setting!r}; set it to 1 or more, or unset it")
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def format_bytes(size: float) -> str:
    """A size in decimal units, such as `3.2 MB`."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def format_seconds(seconds: float) -> str:
    """A duration in the unit that suits it, such as `4.5 min`."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
