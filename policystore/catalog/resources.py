"""What a solve will cost, and whether this machine can afford it."""

import resource
import shutil
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from policystore.designs import Spec, TableSpec
from policystore.errors import ResourceError
from policystore.work import Cost, format_bytes, format_seconds

_LOADING = 0.9  # seconds
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def estimate(spec: Spec, threads: int | None = None) -> Cost:
    if isinstance(spec, TableSpec):
        from policystore.solver.estimate import estimate as estimate_actions

        return estimate_actions(spec, threads)
    from policystore.indices.estimate import estimate as estimate_index

    return estimate_index(spec, threads)


def estimate_here(spec: Spec, threads: int | None) -> Cost:
    """The estimate for a solve in this process, which may yet have to load the compiled code."""
    cost = estimate(spec, threads)
    return cost if "numba" in sys.modules else replace(cost, seconds=cost.seconds + _LOADING)


def describe_cost(cost: Cost) -> str:
    return (
        f"about {format_seconds(cost.seconds)}, {format_bytes(cost.memory)} of memory and "
        f"{format_bytes(cost.disk)} of disk"
    )


def available_memory() -> int:
    """The bytes this process could grow to, within the limits of a container or a batch job."""
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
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


def free_disk(folder: Path) -> int:
    return shutil.disk_usage(next(each for each in (folder, *folder.parents) if each.exists())).free


def check_fits(key: str, cost: Cost, folder: Path) -> None:
    """Refuse, with the estimate, a solve that would run out of memory or disk."""
    if cost.memory > (memory := available_memory()):
        short = f"{format_bytes(memory)} of memory is available; lower T or use a larger machine"
    elif cost.disk > (disk := free_disk(folder)):
        short = f"{format_bytes(disk)} is free in {folder}; make room or set POLICYSTORE_SHARDS"
    else:
        return
    raise ResourceError(f"{key} needs {describe_cost(cost)}, but only {short}")
