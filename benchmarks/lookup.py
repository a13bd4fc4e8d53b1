"""Lookups through `Policy` and through the command line, once a table exists."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.command import run_command
from benchmarks.harness import Figure
from policystore import Store
from tests.solver.tables import random_states


def run(store: Store, full: bool) -> Iterator[Figure]:
    yield from lookups(store, "dp:T=480", 480)

    policy, states = store.policy("crdp:T=120"), random_states(120, 5_000_000).copy()
    started = time.perf_counter()
    policy.actions(states)
    rate = len(states) / (time.perf_counter() - started) / 1e6
    yield Figure("actions in crdp:T=120, first call", rate, "million states/s", at_least=5)


def lookups(store: Store, design: str, horizon: int) -> Iterator[Figure]:
    """One state at a time. The first pass includes opening and checksumming the shards."""
    policy, states = store.policy(design), random_states(horizon, 2000).tolist()
    cold, warm = np.empty((2, len(states)))
    for seconds in (cold, warm):
        for index, state in enumerate(states):
            started = time.perf_counter()
            policy.action(*state)
            seconds[index] = time.perf_counter() - started
    yield Figure(f"action at a random state of {design}", 1e3 * cold.mean(), "ms", at_most=1)
    yield Figure("the slowest, which opens shards", 1e3 * cold.max(), "ms")
    yield Figure("the same states again", 1e6 * warm.mean(), "µs", at_most=20)

    runs = [run_command("lookup", design, "--state", ",".join(map(str, x))) for x in states[:3]]
    middle = float(np.median([each.seconds for each in runs]))
    yield Figure(f"the command lookup {design}", middle, "s", at_most=1.5)
    yield Figure("its peak memory", max(each.memory for each in runs) / 1e6, "MB", at_most=200)
