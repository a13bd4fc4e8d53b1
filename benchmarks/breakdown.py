"""Where a solve's time goes on one thread, and what the first use after installing costs."""

import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

from benchmarks.command import run_command
from benchmarks.harness import Figure
from policystore import Store
from policystore.compiler import kernel
from policystore.shards.writer import TableWriter
from policystore.solver import pipeline

DESIGN = "crdp:T=480"
FIRST_USES = (
    "lookup crdp:T=75 --state 3,1,0,2",
    "evaluate crdp:T=75 --theta 0.5,0.7",
    "simulate crdp:T=75 --theta 0.5,0.7",
)


def run(store: Store, full: bool) -> Iterator[Figure]:
    spent: dict[str, float] = defaultdict(float)

    def timed(function: Callable[..., Any], name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = function(*arguments)
            spent[name] += time.perf_counter() - started
            return result

        return call

    store.solve("crdp:T=20")  # compiles or loads the kernel
    with (
        patch.object(pipeline, "kernel", lambda f: timed(kernel(f), f.__name__)),
        patch.object(TableWriter, "finish", timed(TableWriter.finish, "finish")),
    ):
        whole = store.solve(DESIGN, threads=1).seconds
    yield Figure(f"solve {DESIGN} on one thread", whole, "s")
    yield Figure("the kernel's arithmetic", 100 * spent["sweep"] / whole, "%")
    yield Figure("encoding actions as runs", 100 * spent["encode"] / whole, "%")
    yield Figure("compressing and writing", 100 * spent["finish"] / whole, "%")

    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        for command in FIRST_USES:
            yield Figure(f"the first {command}", run_command(*command.split()).seconds, "s")
