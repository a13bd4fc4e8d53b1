"""The constrained design and `size` as whole commands, with nothing stored; the exact interval."""

import time
from collections.abc import Iterator

from benchmarks.command import run_command
from benchmarks.harness import Figure
from policystore import Store
from policystore.designs import parse_design
from policystore.evaluation.exact.forward_pass import final_distribution
from policystore.evaluation.exact.interval import exact_interval
from policystore.evaluation.finished_trials import FinishedTrials

CONSTRAINED = "tune --constrained --power equal --n {} --effect {} --test boschloo --with guard=yes"


def run(store: Store, full: bool) -> Iterator[Figure]:
    run_command(*CONSTRAINED.format(16, 0.6).split())  # compiles the kernels
    for n, effect, limit in ((75, 0.3, 20), (200, 0.2, 180)):
        done = run_command(*CONSTRAINED.format(n, effect).split())
        assert done.answer["reached"]
        yield Figure(
            f"tune --constrained on fair terms at n = {n}", done.seconds, "s", at_most=limit
        )
        yield Figure("its peak memory", done.memory / 1e6, "MB", at_most=2000)
        yield Figure("its gap to the bound", done.answer["gap"], "successes", at_most=0.15)
    done = run_command("size", "crdp", "--test", "exact", "--theta", "0.5,0.7")
    yield Figure(
        f"size crdp --test exact, which is {done.answer['n']}", done.seconds, "s", at_most=60
    )

    for design, state in (("crdp:T=200", (16, 18, 115, 51)), ("rpw:T=200", (38, 41, 84, 37))):
        started = time.perf_counter()
        distribution = final_distribution(store._catalog.rule(parse_design(design)))
        exact_interval(distribution, FinishedTrials.of_states([state]), 0.05)
        seconds = time.perf_counter() - started
        yield Figure(f"the exact interval under {design}, from nothing", seconds, "s", at_most=5)
