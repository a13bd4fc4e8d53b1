"""Exact evaluation and simulation, through the store, with tables solved and code compiled."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.harness import Figure
from policystore import Store

MILLION = 1_000_000
RATES = (0.5, 0.7)


def run(store: Store, full: bool) -> Iterator[Figure]:
    store.evaluate("crdp:T=20", RATES)
    store.simulate("crdp:T=75", RATES, reps=100, seed=0)

    for design, limit in [("dp:T=240", 10), *[("crdp:T=240", None)] * full]:
        store.solve(design)
        seconds = _seconds(store.evaluate, design, "grid")
        yield Figure(f"evaluate {design}, 66 scenarios", seconds, "s", at_most=limit)
    yield Figure("the same again, from the store", _seconds(store.evaluate, design, "grid"), "s")

    def simulation(reps: int, seed: int = 1, delay: str | None = None) -> float:
        return _seconds(store.simulate, "crdp:T=75", RATES, reps=reps, seed=seed, delay=delay)

    million = simulation(MILLION)
    yield Figure("simulate a million trials of crdp:T=75", million, "s", at_most=2)
    for delay in ("fixed:5", "geometric:5"):
        seconds = simulation(MILLION, delay=delay)
        yield Figure(f"the same with the delay {delay}", seconds, "s", at_most=4)
    spent = []
    for reps in (MILLION, 4 * MILLION):
        started = time.process_time()
        simulation(reps, seed=3)
        spent.append(time.process_time() - started)
    ratio = spent[1] / spent[0]
    yield Figure("processor time for 4 million trials over 1", ratio, "×", at_least=3, at_most=5)

    peaks = []
    for reps in (MILLION // 5, 2 * MILLION):
        tracemalloc.start()
        simulation(reps, seed=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    growth = peaks[1] / peaks[0]
    yield Figure("peak memory for 2 million trials over 200,000", growth, "×", at_most=1.5)


def _seconds(work: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    started = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - started
