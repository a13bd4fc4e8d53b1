"""What a solve should cost and what it leaves, and sizes and times as a person reads them."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cost:
    """An estimate for a whole solve: wall time, peak bytes of the process, bytes of shards."""

    seconds: float
    memory: int
    disk: int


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


@dataclass(frozen=True)
class Built:
    """A table as a solver leaves it: shards closed and in order, but not yet synced or indexed."""

    shards: tuple[Path, ...]
    states: int
    value: float | None = None
    tie_share: float | None = None
