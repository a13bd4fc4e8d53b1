"""What a solve will cost, and whether this machine can afford it."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

from policystore.costs import Cost, format_bytes, format_seconds
from policystore.designs import Spec, TableSpec
from policystore.errors import ResourceError
from policystore.system import available_memory

_LOADING = 0.9  # seconds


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
