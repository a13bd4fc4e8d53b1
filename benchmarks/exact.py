"""Exact evaluation of large trials, beside the time that it takes to solve them."""

import csv
import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.baseline import solve_textbook
from benchmarks.command import Finished, run_command, run_script
from benchmarks.harness import Figure
from benchmarks.solve import spec_of
from policystore import Store
from policystore.designs import parse_design
from policystore.evaluation.limits import forward_pass_cost

_EVALUATE = """
import json, sys, time, policystore
store = policystore.connect()
store.evaluate("crdp:T=20", (0.5, time.time() % 1))  # start-up, and loading the kernels
seconds = []
for scenarios in sys.argv[2:]:
    started = time.perf_counter()
    store.evaluate(sys.argv[1], scenarios)
    seconds.append(time.perf_counter() - started)
print(json.dumps(seconds))
"""


def run(store: Store, full: bool) -> Iterator[Figure]:
    store.solve(design := "crdp:T=480")
    solve_textbook(spec_of("dp:T=2"))
    started = time.perf_counter()
    solve_textbook(spec_of(design))
    baseline = time.perf_counter() - started
    done = run_script(_EVALUATE, design, "grid", "0.35,0.55")
    yield Figure(f"the baseline's solve of {design}", baseline, "s")
    yield Figure(f"evaluate {design} in 66 scenarios", done.answer[0], "s")
    yield Figure("over the baseline", done.answer[0] / baseline, "×", at_most=0.5)
    yield Figure("its peak memory", done.memory / 1e6, "MB", at_most=1500)
    yield Figure("a further scenario in the same process", done.answer[1], "s")
    if not full:
        return
    solve = store.solve(design := "crdp:T=1440").seconds
    done = run_script(_EVALUATE, design, "0.5,0.55")
    yield Figure(f"solve {design}", solve, "s")
    yield Figure("evaluate it in one scenario", done.answer[0], "s")
    yield Figure("over its solve", done.answer[0] / solve, "×", at_most=5)
    yield Figure("its peak memory", done.memory / 1e6, "MB", at_most=10_000)
    estimated = forward_pass_cost(parse_design(design)).memory / done.memory
    yield Figure("estimated memory over actual", estimated, "×", at_least=0.8, at_most=1.5)
    done = run_script(_EVALUATE, "fixed:n=3000", "0.5,0.55")
    yield Figure("evaluate fixed:n=3000", done.answer[0], "s")
    yield Figure("its peak memory", done.memory / 1e6, "MB")
    done = _analysed(store, "crdp:T=1000", 1000)
    yield Figure("the command analyse crdp:T=1000 --test exact", done.seconds, "s")
    yield Figure("its peak memory", done.memory / 1e6, "MB")


def _analysed(store: Store, design: str, patients: int) -> Finished:
    policy, pick, state, rows = store.policy(design), random.Random(0), [0, 0, 0, 0], []
    for patient in range(patients):
        arm = int(pick.random() < policy.probabilities(*state)[1])
        success = pick.random() < (0.5, 0.6)[arm]
        state[2 * arm + (not success)] += 1
        rows.append((patient, "AB"[arm], int(success)))
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "trial.csv")).open("w") as file:
            csv.writer(file).writerows([("patient", "arm", "outcome"), *rows])
        return run_command("analyse", design, str(path), "--test", "exact")
